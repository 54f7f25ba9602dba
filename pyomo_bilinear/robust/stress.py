"""The worst case of a given plan."""

import numpy as np

from ..errors import SHOWN
from ..lp.arrays import Array
from ..lp.highs import SECOND_OF_WORK
from ..lp.tolerances import USER_TOLERANCE
from ..runtime.progress import Progress
from ..runtime.spread import Spread
from .master.scenarios import first_scenario
from .problem import TwoStageProblem
from .separation.proof import Proof
from .separation.search import THOROUGH_STARTS, Separation

_DEFAULT_WORK = 60 * SECOND_OF_WORK  # of a proof without a time limit

_PROOF_SLACK = 0.99  # of the allowed gap


def stress_test(
    problem: TwoStageProblem, first: Array, seed: int, progress: Progress[Array], spread: Spread
) -> None:
    """Publish the costliest scenario as the answer, and a limit on all costs as the bound."""
    control = spread.control
    progress.method = "separation"
    start = first_scenario(problem, control)
    own = problem.first
    broken = list(own.row_names.take(own.row_violations(first) > USER_TOLERANCE))
    outside = np.abs(first - own.clip(first)) > USER_TOLERANCE * np.maximum(1.0, np.abs(first))
    broken += [f"the bounds of {name}" for name in own.names.take(outside)]
    if broken:
        _infeasible(progress, start, broken, "The plan breaks its own first-stage constraints")
        return
    separation = Separation(problem, first, spread)

    def publish(bound: float) -> None:
        worst = separation.worst
        if worst.cost < np.inf:
            progress.offer(worst.cost, worst.scenario)
        progress.prove(bound)

    try:
        separation.evaluate(start)
        if separation.worst.cost == -np.inf:
            progress.verdict = "unbounded"
            return
        separation.check_stranded_rows()
        if separation.paired is not None and separation.worst.cost < np.inf:
            publish(separation.relaxed_bound((seed,)))
        separation.search([start, separation.worst.scenario], (seed,), THOROUGH_STARTS)
        publish(np.inf)
        if not progress.closed:
            work = _DEFAULT_WORK if control.remaining == np.inf else np.inf
            proof = Proof(separation, _PROOF_SLACK * progress.slack, publish)
            while not proof.finished and proof.work < work:
                proof.step(work - proof.work)
        control.check()
    finally:
        if separation.found and separation.worst.cost == np.inf:
            unmet = problem.recourse.row_names.take(separation.worst.unmet)
            _infeasible(
                progress,
                separation.worst.scenario,
                list(unmet),
                "In this scenario the plan cannot meet",
            )
        elif separation.found:
            publish(np.inf)


def _infeasible(progress: Progress[Array], scenario: Array, rows: list[str], opening: str) -> None:
    rows = list(dict.fromkeys(rows))
    progress.best = (np.inf, scenario)
    progress.verdict = "infeasible"
    progress.facts.violated = tuple(rows)
    more = f" and {len(rows) - SHOWN} more" if len(rows) > SHOWN else ""
    progress.notes.append(f"{opening}: {', '.join(rows[:SHOWN])}{more}.")
