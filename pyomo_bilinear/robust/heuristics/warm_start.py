"""A warm start: a first stage, decision rules and scenarios from before the solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...lp.arrays import Array
from ...runtime.progress import Progress
from .. import ccg
from ..problem import TwoStageProblem
from ..recourse import Recourse
from ..separation.portfolio import Certification
from ..solutions import DecisionRule, TwoStageSolution
from ..solver import Strategy, solve_two_stage
from ..state import State

METHOD = "the warm start"


@dataclass(frozen=True, eq=False)
class WarmStart:
    """`first` meets its own rows, and `proven_cost` is its worst case if that is known.

    The rules are for that first stage, and may be infeasible. The scenarios need not be in the set.
    """

    first: Array | None
    rules: tuple[DecisionRule, ...] = ()
    scenarios: tuple[Array, ...] = ()
    proven_cost: float = np.inf
    decisive_steps: frozenset[str] = frozenset()  # that gave the last solve its bounds and its plan
    work: float = 0.0  # that it took
    gap: float = 0.0  # that it left, relatively

    def for_policy(self, policy: str) -> WarmStart:
        """Keep the rules that are of the kind asked for."""
        is_allowed = {"lp_ar": lambda _: False, "static": lambda rule: rule.slopes.nnz == 0}
        return replace(self, rules=tuple(filter(is_allowed.get(policy), self.rules)))


def submit_known(start: WarmStart, state: State) -> None:
    """Make an incumbent of whatever needs no solve."""
    if start.first is None:
        return
    for rule in start.rules:
        solution = TwoStageSolution(start.first, rule)
        if (cost := state.checked_cost(-np.inf, solution)) < np.inf:
            state.submit(cost, solution, METHOD)
    state.refused_row = None
    if start.proven_cost < np.inf and not state.settings.keeps_rules:
        state.submit(start.proven_cost, TwoStageSolution(start.first), METHOD)


def add_old_scenarios(start: WarmStart, state: State) -> None:
    """Give the masters the old scenarios that the set holds, and extreme ones near the others."""
    _add(_within_set(start, state), state)


def resume(start: WarmStart, state: State) -> None:
    """Climb from each old scenario first, since a set that has grown holds them in its interior."""
    assert start.first is not None
    separation = state.local_search(start.first)
    _add([separation.climb(old).scenario for old in _within_set(start, state)], state)
    state.examine(start.first, separation=separation)


def _within_set(start: WarmStart, state: State) -> list[Array]:
    uncertainty, scenarios = state.problem.uncertainty, []
    for old in start.scenarios:
        near = np.clip(old, 0.0, 1.0)
        is_held = uncertainty.confirms(near)
        scenarios.append(near if is_held else state.maximizer(old - uncertainty.centre()))
    return scenarios


def _add(scenarios: list[Array], state: State) -> None:
    state.extensive_form.forget_guess(scenarios)
    for scenario in scenarios:
        state.extensive_form.add(scenario)


def may_beat_incumbent(start: WarmStart, state: State) -> bool:
    """Tell whether the first stage could still be better than the incumbent."""
    incumbent, value = state.progress.incumbent, state.progress.value
    if start.first is None or (incumbent is not None and incumbent.first is start.first):
        return start.first is not None and state.settings.keeps_rules
    level, problem = value - state.allowed_gap(value), state.problem
    recourse = problem.risk.separation_problem(problem.after(start.first), state.control)
    evaluator = Recourse(recourse, state.control)
    if any(evaluator.evaluate(known).cost >= level for known in state.extensive_form.pool[::-1]):
        return False
    return state.local_search(start.first).worst.cost < level


def certify(start: WarmStart, state: State) -> None:
    """Let the oracles bound the first stage's worst case, until it is seen to be no better."""
    assert start.first is not None
    solution, separation = TwoStageSolution(start.first), state.local_search(start.first)
    certification = Certification(
        separation,
        state.settings.oracles + state.settings.rule_oracles,
        state.allowed_gap(separation.worst.cost),
        lambda bound: state.submit(bound, solution, ccg.METHOD, separation),
    )
    while not (certification.is_done or state.is_out_of_work):
        if separation.worst.cost >= state.progress.value:
            return
        state.control.check()
        certification.step(state.work_limit - state.work)


def adapt(
    start: WarmStart, strategy_for: Callable[[TwoStageProblem], Strategy], state: State
) -> None:
    """Solve again with the first stage fixed, which gives it a policy of the kind asked for."""
    assert start.first is not None
    problem, progress = state.problem.without_integers(start.first), state.progress
    fixed = replace(problem, first=problem.first.fixed(~problem.integer, start.first))
    inner = Progress[TwoStageSolution](False, progress.tolerance, progress.unit)
    try:
        solve_two_stage(fixed, strategy_for(fixed), inner, state.parallel)
    finally:
        value, solution = inner.best
        if solution is not None and not (solution.any_rule is None and state.has_rule_as_incumbent):
            state.submit(value, solution, inner.method)
