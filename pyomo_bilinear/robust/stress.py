"""The stress test: the worst case of a given first stage."""

from __future__ import annotations

import numpy as np

from ..errors import abridged
from ..lp.arrays import Array
from ..lp.tolerances import INTEGRALITY, USER_TOLERANCE
from ..runtime.parallel import ParallelMap
from ..runtime.progress import Progress, Tolerance
from ..runtime.work import SECOND_OF_WORK, spent
from .distributions.measure import WorstExpectation
from .master.scenarios import first_scenario
from .problem import TwoStageProblem
from .recourse import Evaluation, Recourse
from .reformulations import recession_problem
from .separation.local_search import THOROUGH_STARTS, Separation
from .separation.portfolio import Certification
from .separation.secants import exchange
from .solutions import TwoStageSolution
from .solver import solve_two_stage
from .strategy import Request, build_strategy, oracles, rule_oracles

_DEFAULT_WORK = 60 * SECOND_OF_WORK  # of the oracles, without a time limit
_USABLE_SHARE = 0.99  # of the allowed gap
_UNMET_TOGETHER = (
    "The later decisions cannot meet all scenarios in report.scenarios without seeing the future."
)
_DESCENT_UNPROVEN = (
    "The second stage is unbounded in every scenario that was tried, but that is not proven of all."
)


def stress_test(
    problem: TwoStageProblem,
    first: Array,
    seed: int,
    progress: Progress[Array],
    parallel: ParallelMap,
) -> None:
    """Publish the costliest scenario as the incumbent, and a bound on all scenarios' costs."""
    progress.method = "separation"
    first, start = rounded_integers(problem, first), first_scenario(problem, parallel.control)
    if broken := broken_by_first_stage(problem, first):
        _infeasible(progress, start, broken, "The first stage breaks its own constraints")
        return
    if isinstance(problem.risk, WorstExpectation) or problem.information is not None:
        _test_by_solving(problem, first, seed, progress, parallel)
        return
    separation = Separation(problem.after(first), parallel)
    try:
        _separate(separation, start, seed, progress)
        if separation.worst.cost == -np.inf:
            _settle_descent(separation, seed, progress)
        parallel.control.check()
    finally:
        if separation.evaluations and (worst := separation.worst).cost == np.inf:
            problem.uncertainty.confirmed(worst.scenario)
            _report_unmet(problem, worst, progress)
        elif separation.evaluations:
            _publish_worst(separation, progress)


def _test_by_solving(
    problem: TwoStageProblem,
    first: Array,
    seed: int,
    progress: Progress[Array],
    parallel: ParallelMap,
) -> None:
    """Solve with the first stage fixed. The masters' bounds are then attained, and proofs limit."""
    fixed = problem.after(first)

    def pass_on(inner: Progress[TwoStageSolution]) -> None:
        (value, solution), progress.method = inner.best, inner.method
        outcomes = None if solution is None else solution.outcomes
        attained, scenario = inner.bound, inner.facts.scenario
        if outcomes is not None and solution is not None:
            is_best = solution.any_rule is None and not problem.integer_recourse.any()
            attained, progress.facts.outcomes = outcomes.value if is_best else attained, outcomes
            scenario = outcomes.points[np.argmax(outcomes.costs)]
        if scenario is not None:
            progress.update_incumbent(attained, scenario)
        progress.update_bound(value)

    inner = Progress[TwoStageSolution](False, progress.tolerance, progress.unit, pass_on)
    request = Request(seed=seed, tolerance=progress.tolerance)
    solve_two_stage(fixed, build_strategy(fixed, request, parallel.control), inner, parallel)
    pass_on(inner)
    if inner.status == "infeasible":
        recourse = Recourse(fixed, parallel.control)
        worst = max(
            map(recourse.evaluate, inner.facts.scenarios or ()), key=lambda each: each.severity
        )
        if worst.cost == np.inf:
            _report_unmet(problem, worst, progress)
        else:
            progress.declare("infeasible", witness=worst.scenario)
            progress.facts.scenarios = inner.facts.scenarios
            progress.notes.append(_UNMET_TOGETHER)
    elif inner.status == "unbounded":
        progress.declare("unbounded")
    else:
        progress.notes += inner.notes


def _report_unmet(problem: TwoStageProblem, worst: Evaluation, progress: Progress[Array]) -> None:
    unmet = list(problem.recourse.row_names.take(worst.unmet))
    progress.facts.breaks_second_stage = True
    _infeasible(progress, worst.scenario, unmet, "In this scenario the first stage cannot meet")


def _publish_worst(separation: Separation, progress: Progress[Array]) -> None:
    worst, uncertainty = separation.worst, separation.problem.uncertainty
    if progress.value < worst.cost < np.inf and uncertainty.confirms(worst.scenario):
        progress.update_incumbent(worst.cost, worst.scenario)


def _separate(separation: Separation, start: Array, seed: int, progress: Progress[Array]) -> None:
    def publish(bound: float) -> None:
        _publish_worst(separation, progress)
        if bound > -np.inf:
            progress.update_bound(bound)

    separation.evaluate(start)
    separation.climb_from_known([start], (seed,))
    if separation.paired is not None and np.isfinite(separation.worst.cost):
        publish(separation.packing_relaxation((seed,)))
    separation.multistart((seed,), THOROUGH_STARTS)
    exchange(separation, np.random.default_rng(seed), SECOND_OF_WORK)
    publish(np.inf)
    if separation.worst.cost == -np.inf and separation.problem.has_convex_recourse:
        return
    stop = spent() + _DEFAULT_WORK if separation.control.remaining == np.inf else np.inf
    certification = Certification(
        separation, oracles() + rule_oracles(), _USABLE_SHARE * progress.allowed_gap, publish
    )
    while not (certification.is_done or progress.closed) and spent() < stop:
        separation.control.check()
        certification.step(stop - spent())
        publish(certification.bound)


def _settle_descent(separation: Separation, seed: int, progress: Progress[Array]) -> None:
    """Decide a first stage whose cost has no lower bound in any scenario that was tried.

    It is unbounded only if every scenario can be met and has a direction of descent.
    """
    problem, none, parallel = separation.problem, np.zeros(0), separation.parallel
    costless, always_descends = Progress[Array](True), True
    stress_test(problem.without_costs(), none, seed, costless, parallel)
    if costless.status == "infeasible" and costless.incumbent is not None:
        separation.evaluate(costless.incumbent)
    elif problem.random_recourse.any():  # then the directions differ from scenario to scenario
        rays = Progress[Array](True, Tolerance(absolute=USER_TOLERANCE / 100))
        stress_test(recession_problem(problem), none, seed, rays, parallel)
        always_descends = rays.bound < -USER_TOLERANCE
        if not always_descends and rays.incumbent is not None:
            separation.evaluate(rays.incumbent)
    if separation.worst.cost > -np.inf:
        return
    if costless.bound < np.inf and always_descends:
        progress.declare("unbounded")
    else:
        progress.notes.append(_DESCENT_UNPROVEN)


def rounded_integers(problem: TwoStageProblem, first: Array) -> Array:
    """Round the integers that a solver left nearly integral, since a big M magnifies the rest."""
    is_near = problem.integer & (np.abs(first - np.round(first)) <= INTEGRALITY)
    return np.where(is_near, np.round(first) + 0.0, first)


def broken_by_first_stage(problem: TwoStageProblem, first: Array) -> list[str]:
    own = problem.first
    broken = list(own.row_names.take(own.row_violations(first) > USER_TOLERANCE))
    outside = np.abs(first - own.clip(first)) > USER_TOLERANCE * np.maximum(1.0, np.abs(first))
    broken += [f"the bounds of {name}" for name in own.names.take(outside)]
    fractional = problem.integer & (first != np.round(first))
    return broken + [f"the integrality of {name}" for name in own.names.take(fractional)]


def _infeasible(progress: Progress[Array], scenario: Array, rows: list[str], finding: str) -> None:
    rows = list(dict.fromkeys(rows))
    progress.declare("infeasible", witness=scenario)
    progress.facts.violated = tuple(rows)
    progress.notes.append(f"{finding}: {abridged(rows)}.")
