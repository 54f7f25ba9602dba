"""Runs a strategy's phases through the loop, and says how the solve ended."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np

from ..lp.arrays import Array
from ..lp.program import Status
from ..lp.tolerances import USER_TOLERANCE
from ..runtime.parallel import ParallelMap
from ..runtime.progress import Progress, Tolerance
from ..runtime.strategy import LOG, Entry, listed, log_turn
from . import ccg
from .interfaces import Step
from .problem import TwoStageProblem
from .reformulations import TwoStageReformulation, recession_problem
from .schedule import Patience, Schedule
from .solutions import TwoStageSolution
from .state import Checker, Settings, State

Entries: TypeAlias = tuple[Entry[Callable[[State], Step]], ...]

_NO_AFFINE_POLICY = (
    "No affine policy was found, so results.policy solves the second stage in each scenario."
)
_BEYOND_RULES = (
    "results.policy solves the second stage in each scenario, which beats any rule found."
)
_STILL_SPLITTING = (
    "Splitting the set has not closed the gap with the work allowed. With a time_limit it goes on."
)
_AFFINE_UNFINISHED = (
    "the search for a better affine one reached its limit on work, size or time. "
    'policy="affine" without a time_limit searches to the end.'
)
_BADLY_SCALED = "Lower any big M or penalty that is far above the other data."
_RESTRICTIONS = {
    "lp_ar": "LP-AR",
    "affine": "The affine restriction",
    "piecewise": "The restriction to piecewise rules",
    "static": "The static restriction",
}


@dataclass(frozen=True)
class Phase:
    """One run of the loop. Steps of the same name carry on from earlier phases."""

    name: str
    entries: Entries
    work: Callable[[State], float] = lambda _: np.inf  # that it may take
    time: float = 1.0  # the share of the remaining time that it may take
    patience: Patience | None = None
    ends_at_incumbent: bool = False
    follows_optimum: bool = False  # whether it runs even after the gap has closed
    is_needed: Callable[[State], bool] = lambda _: True  # asked once, when its turn comes


class StrategyMaker(Protocol):
    def __call__(self, problem: TwoStageProblem, exact: bool = False) -> Strategy: ...


@dataclass(frozen=True)
class Strategy:
    phases: tuple[Phase, ...]
    settings: Settings
    method: str  # what the report names until an incumbent says more
    notes: tuple[str, ...]
    policy_class: (
        str | None
    )  # that the incumbent is expected to have; None if the optimum is sought
    for_subproblem: StrategyMaker

    def __str__(self) -> str:
        groups = [(phase.name, phase.entries) for phase in self.phases]
        names = [(name, [entry.name for entry in entries]) for name, entries in groups]
        names.append(("oracles", [entry.name for entry in self.settings.oracles]))
        return "\n".join(f"{name}: {', '.join(entries)}" for name, entries in names)


class Once:
    """A step that has one turn, however long that takes."""

    lowers_upper_bound = True

    def __init__(self, action: Callable[[State], None], state: State) -> None:
        self._action, self._state, self._is_done = action, state, False

    def next_work(self) -> float | None:
        return None if self._is_done else 0.0

    def run(self, work: float) -> None:
        self._is_done = True
        self._action(self._state)


def alone(name: str, action: Callable[[State], None], time: float = 1.0) -> Phase:
    """Return a phase of one step with one turn."""
    return Phase(name, listed(Entry(name, partial(Once, action))), time=time)


def solve_two_stage(
    problem: TwoStageProblem,
    strategy: Strategy,
    progress: Progress[TwoStageSolution],
    parallel: ParallelMap,
    checker: Checker | None = None,
) -> list[Array]:
    """Publish incumbents, bounds and the status to `progress`, and return the scenarios used."""
    LOG.debug("%s", strategy)
    progress.method = strategy.method
    progress.notes += strategy.notes
    state = State(problem, strategy.settings, progress, parallel, checker)
    progress.facts.used_scenarios = state.extensive_form.pool
    try:
        is_out_of_work = _run_phases(state, strategy)
        while _has_doubtful_descent(state) and _block_descent(state, strategy):
            is_out_of_work = _run_phases(state, strategy)
    finally:
        state.adopt_reserve(ccg.METHOD)
        progress.facts.used_scenarios = state.tree_scenarios or state.extensive_form.scenarios
        if state.samples is not None:
            progress.facts.tried_points = state.samples.assessor.tried_points()
        incumbent = progress.incumbent
        if (
            incumbent is not None
            and incumbent.any_rule is None
            and strategy.policy_class is not None
        ):
            progress.notes.append(_NO_AFFINE_POLICY if state.best_rule is None else _BEYOND_RULES)
        if strategy.policy_class == "affine" and (reason := _why_static(state)) is not None:
            progress.notes.append(f"The policy guarantees no more than a static one: {reason}")
    _conclude(state, strategy, is_out_of_work)
    return state.extensive_form.pool


def _run_phases(state: State, strategy: Strategy) -> bool:
    """Return whether the last phase ended at its limit on work."""
    steps: dict[str, Step] = {}
    for phase in strategy.phases:
        if (state.is_over and not phase.follows_optimum) or not phase.is_needed(state):
            continue
        for entry in phase.entries:
            steps[entry.name] = steps.get(entry.name) or entry.action(state)
        own = {entry.name: steps[entry.name] for entry in phase.entries}
        state.work_limit = state.work + phase.work(state)
        with state.control.share(phase.time):
            if phase.follows_optimum:
                for name, step in own.items():
                    step.run(np.inf)
                    log_turn(name)
            else:
                ccg.generate(state, own, Schedule(state, phase.ends_at_incumbent, phase.patience))
    return state.is_out_of_work


def solve_reformulation(
    reformulation: TwoStageReformulation, strategy_for: StrategyMaker, state: State
) -> None:
    """Solve an equivalent problem, and pass its incumbents and bounds on as they come."""
    progress, passed = state.progress, list[TwoStageSolution]()

    def pass_on(inner: Progress[TwoStageSolution]) -> None:
        value, solution = inner.best
        if solution is not None and not (
            passed and passed[-1] is solution and value >= progress.value
        ):
            passed[:] = [solution]
            state.submit(value, reformulation.primal(solution), ccg.METHOD)
        progress.update_bound(inner.bound)

    inner = Progress[TwoStageSolution](False, progress.tolerance, progress.unit, pass_on)
    problem = reformulation.target
    scenarios = solve_two_stage(problem, strategy_for(problem), inner, state.parallel)
    pass_on(inner)
    progress.nodes += inner.nodes
    if inner.status == "infeasible":
        for scenario in scenarios:
            state.extensive_form.add(scenario)


def _has_doubtful_descent(state: State) -> bool:
    is_unbounded = state.master_status is Status.UNBOUNDED and state.progress.status is None
    return is_unbounded and bool(state.problem.products)


def _block_descent(state: State, strategy: Strategy) -> bool:
    """For an unbounded master with products, add the scenarios that end its descent, if any do.

    The master stays unbounded only if one direction is proven to pay in every scenario.
    """
    problem, rays = state.problem, recession_problem(state.problem)
    found = Progress[TwoStageSolution](False, Tolerance(absolute=USER_TOLERANCE / 100))
    scenarios = solve_two_stage(rays, strategy.for_subproblem(rays, True), found, state.parallel)
    # Directions of integers that a parameter multiplies may have no common integer multiple.
    is_free = problem.information is None and not problem.integer_recourse.any()
    if found.value < -USER_TOLERANCE and is_free:
        return False
    state.master_status = Status.UNFINISHED
    return sum(map(state.extensive_form.add, scenarios)) > 0


def _conclude(state: State, strategy: Strategy, is_out_of_work: bool) -> None:
    progress = state.progress
    if progress.status is not None:
        return
    if state.master_status is Status.UNBOUNDED:
        _settle_unbounded_master(state, strategy)
    elif progress.incumbent is not None:
        state.report_worst_scenario()
        if strategy.policy_class is None and not (progress.closed or state.tree_scenarios):
            progress.notes.append(_why_open(state, is_out_of_work))
    elif state.master_status is Status.INFEASIBLE:
        scenarios = state.extensive_form.pool
        progress.declare("infeasible")
        progress.facts.scenarios, progress.facts.scenario = scenarios, scenarios[-1]
        blind = " without seeing the future" * bool(state.problem.information is not None)
        progress.notes.append(f"No first stage can meet all scenarios in report.scenarios{blind}.")
    else:
        progress.declare("noSolution")
        is_free = strategy.policy_class is None and state.problem.information is None
        is_explained = is_free or state.refused_row is not None
        note = _why_open(state, is_out_of_work) if is_explained else _why_none(state, strategy)
        progress.notes.append(note)


def _settle_unbounded_master(state: State, strategy: Strategy) -> None:
    """The directions of descent are the same in all scenarios, so only feasibility is open."""
    progress = state.progress
    if progress.incumbent is None:
        problem, costless = state.problem.without_costs(), Progress[TwoStageSolution](False)
        solve_two_stage(problem, strategy.for_subproblem(problem), costless, state.parallel)
        if costless.incumbent is None:
            progress.declare(costless.status or "noSolution")
            progress.facts = costless.facts
            progress.notes += costless.notes[-1:]
            return
    progress.declare("unbounded")


def _why_open(state: State, is_out_of_work: bool) -> str:
    if is_out_of_work and state.samples is not None:
        return "The work allowed has not closed the gap. bilinear_exact with a time_limit goes on."
    if is_out_of_work:
        return _STILL_SPLITTING
    if state.refused_row is not None:
        return f"A solution failed its check at {state.refused_row}. {_BADLY_SCALED}"
    return f"The gap is beyond the precision of the linear programs. {_BADLY_SCALED}"


def _why_static(state: State) -> str | None:
    """Explain a static incumbent, unless it is proven that adapting would gain nothing."""
    problem = state.problem
    may_gain = problem.sees_parameters.any() and not problem.static_is_optimal
    if state.is_over or not (may_gain and state.has_static_incumbent):
        return None
    held = problem.nonadjustable_in_any_rule & problem.sees_parameters
    is_all_held = bool((held == problem.sees_parameters).all())
    if not (state.best_affine_is_known or is_all_held):
        if state.refused_row is not None:
            return f"an affine one failed its check at {state.refused_row}. {_BADLY_SCALED}"
        return _AFFINE_UNFINISHED
    if held.any():
        name = problem.recourse.names[np.argmax(held)]
        return (
            f"'{name}' is integer or multiplied by a parameter, so an affine rule cannot move it."
        )
    return "no affine policy does better."


def _why_none(state: State, strategy: Strategy) -> str:
    policy = strategy.policy_class
    if policy is None:
        return (
            "No rule that respects the order of time was found, and no tree of scenarios rules one "
            "out. Give the later decisions a way to meet every scenario, such as a penalized "
            "shortfall, or list the scenarios in a table."
        )
    if policy not in state.infeasible_policies:
        return "No first stage could be proven feasible with the work allowed. Try bilinear_exact."
    is_free = policy in ("affine", "piecewise")
    advice = "bilinear_exact" if is_free else 'policy="affine" or bilinear_exact'
    return f"{_RESTRICTIONS[policy]} is infeasible, but the model may be feasible. Try {advice}."
