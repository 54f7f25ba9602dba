"""The worst case of a given plan."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import SHOWN
from ..lp.arrays import Array
from ..lp.highs import SECOND_OF_WORK
from ..lp.tolerances import USER_TOLERANCE
from ..runtime.progress import Progress, Tolerance
from ..runtime.spread import Spread
from .master.scenarios import first_scenario
from .nested.responses import Responses
from .nested.stress import NestedStress
from .nested.worst_case import WorstCase
from .problem import TwoStageProblem
from .reductions.recession import recession_problem
from .reductions.swap import cost_parameters, with_costs_dualized
from .separation.proof import Proof
from .separation.search import THOROUGH_STARTS, Separation

_DEFAULT_WORK = 60 * SECOND_OF_WORK  # of a proof without a time limit
_PROOF_SLACK = 0.99  # of the allowed gap
_INTEGRALITY = 1e-5  # the widest default tolerance among the common MILP solvers
_DESCENT_UNPROVEN = (
    "The second stage is unbounded in every scenario that was tried, but that is not proven of all."
)


def stress_test(
    problem: TwoStageProblem, first: Array, seed: int, progress: Progress[Array], spread: Spread
) -> None:
    """Publish the costliest scenario as the answer, and a limit on all costs as the bound."""
    progress.method = "separation"
    first = _rounded(problem, first)
    if broken := _broken_by_plan(problem, first):
        start = first_scenario(problem, spread.control)
        _infeasible(progress, start, broken, "The plan breaks its own first-stage constraints")
        return
    work = _DEFAULT_WORK if spread.control.remaining == np.inf else np.inf
    search: Separation | WorstCase

    def publish(bound: float) -> bool:
        if search.worst.cost < np.inf and problem.uncertainty.confirms(search.worst.scenario):
            progress.offer(search.worst.cost, search.worst.scenario)
        progress.prove(bound)
        return search.worst.cost < np.inf and not progress.closed

    by_vertices = problem.has_worst_vertex and problem.recourse.size > 0
    nested = None if by_vertices else NestedStress(problem, first, spread.control)
    search = Separation(problem, first, spread) if nested is None else nested.search
    try:
        if isinstance(search, Separation):
            _by_vertices(search, seed, work, progress, publish)
        elif nested is not None:
            nested.seek(seed)
            if publish(np.inf):
                _by_swapping(nested, problem, seed, progress, spread)
            if publish(np.inf):
                nested.prove(_PROOF_SLACK * progress.slack, work, publish)
        spread.control.check()
    finally:
        if search.found and search.worst.cost == np.inf:
            unmet = list(problem.recourse.row_names.take(search.worst.unmet))
            problem.uncertainty.confirmed(search.worst.scenario)
            progress.facts.breaks_second_stage = True
            _infeasible(
                progress, search.worst.scenario, unmet, "In this scenario the plan cannot meet"
            )
        elif search.found:
            publish(np.inf)
    if search.worst.cost == -np.inf:
        _settle_descent(problem, first, seed, progress, spread)


def _settle_descent(
    problem: TwoStageProblem, first: Array, seed: int, progress: Progress[Array], spread: Spread
) -> None:
    """Decide a plan whose cost has no lower limit in any scenario that was tried.

    It is unbounded only if every scenario can be met and has a direction of descent.
    """
    costless: Progress[Array] = Progress(True)
    stress_test(problem.without_costs(), first, seed, costless, spread)
    if costless.verdict == "infeasible":
        progress.best, progress.verdict = costless.best, costless.verdict
        progress.facts = costless.facts
        progress.notes += costless.notes
        return
    always_descends = True
    if problem.multiplied_recourse.any():  # then the directions differ from scenario to scenario
        rays: Progress[Array] = Progress(True, Tolerance(absolute=USER_TOLERANCE / 100))
        stress_test(recession_problem(problem.after(first)), np.zeros(0), seed, rays, spread)
        always_descends = rays.bound < -USER_TOLERANCE
        if not always_descends and rays.answer is not None:
            cost = Responses(problem.after(first), spread.control).best(rays.answer).cost
            progress.offer(cost, rays.answer)
    if costless.bound < np.inf and always_descends:
        progress.verdict = "unbounded"
    elif progress.answer is None:
        progress.notes.append(_DESCENT_UNPROVEN)


def _rounded(problem: TwoStageProblem, first: Array) -> Array:
    """Round the integers that a solver left nearly whole, since a big M magnifies the rest."""
    is_near = problem.integer & (np.abs(first - np.round(first)) <= _INTEGRALITY)
    return np.where(is_near, np.round(first) + 0.0, first)


def _broken_by_plan(problem: TwoStageProblem, first: Array) -> list[str]:
    own = problem.first
    broken = list(own.row_names.take(own.row_violations(first) > USER_TOLERANCE))
    outside = np.abs(first - own.clip(first)) > USER_TOLERANCE * np.maximum(1.0, np.abs(first))
    broken += [f"the bounds of {name}" for name in own.names.take(outside)]
    fractional = problem.integer & (first != np.round(first))
    return broken + [f"the integrality of {name}" for name in own.names.take(fractional)]


def _by_vertices(
    separation: Separation,
    seed: int,
    work: float,
    progress: Progress[Array],
    publish: Callable[[float], bool],
) -> None:
    start = first_scenario(separation.problem, separation.control)
    if separation.evaluate(start).cost == -np.inf:
        return
    separation.check_stranded_rows()
    if separation.paired is not None and separation.worst.cost < np.inf:
        publish(separation.relaxed_bound((seed,)))
    separation.search([start, separation.worst.scenario], (seed,), THOROUGH_STARTS)
    if publish(np.inf):
        proof = Proof(separation, _PROOF_SLACK * progress.slack, publish)
        while not proof.finished and proof.work < work:
            proof.step(work - proof.work)


def _by_swapping(
    nested: NestedStress,
    problem: TwoStageProblem,
    seed: int,
    progress: Progress[Array],
    spread: Spread,
) -> None:
    """Where the costs can be dualized, that gives the bound and the rest of the worst scenario."""
    swapped, free = with_costs_dualized(problem), cost_parameters(problem)
    if swapped is None or free is None or problem.waiting_gains_nothing:
        return
    other: Progress[Array] = Progress(True, progress.tolerance, progress.unit)
    stress_test(swapped.problem, nested.search.first, seed, other, spread)
    if other.answer is not None:
        nested.seek_beside(other.answer, free)
        progress.prove(other.bound)


def _infeasible(progress: Progress[Array], scenario: Array, rows: list[str], opening: str) -> None:
    rows = list(dict.fromkeys(rows))
    progress.best = (np.inf, scenario)
    progress.verdict = "infeasible"
    progress.facts.violated = tuple(rows)
    more = f" and {len(rows) - SHOWN} more" if len(rows) > SHOWN else ""
    progress.notes.append(f"{opening}: {', '.join(rows[:SHOWN])}{more}.")
