"""The steps that bound and solve a large network, each of which goes on from those before it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...lp.arrays import Array
from ...lp.highs import pivot_work
from ...lp.program import Solution, Status
from ...lp.tolerances import FEASIBILITY
from ...runtime.strategy import log_turn
from ...runtime.work import SECOND_OF_WORK
from ..master.strengthening import strengthened
from ..problem import TwoStageProblem
from ..state import MASTER_SHARE, State
from .block_rule import BlockRules
from .diving import NEARLY_INTEGRAL, dive, rough_dive
from .probing import Probing
from .reduction import Reduction, Rows, possible_states
from .relaxation import ScenarioLp

METHOD = "an affine policy with one direction for each balance"
_SLOW_LP = 0.25 * SECOND_OF_WORK  # of one scenario as it was written, from which states are sought
_SLOW_LP_OF_STATES, _NEARLY_ALL = _SLOW_LP / 100, 0.8
_LEAST_STATES = 0.75  # for each equality
_SIMPLEX_WORK = 8 * SECOND_OF_WORK  # above which a first-order method is quicker
_ASCENTS, _WORTHWHILE_ASCENT = 4, 2e-4  # the second is relative


def scenario_lp_work(problem: TwoStageProblem) -> float:
    """Estimate the work of one scenario's LP as it was written, at a pivot for each row."""
    return problem.recourse.row_count * pivot_work(problem.recourse)


def is_large_network(problem: TwoStageProblem) -> bool:
    """Tell whether the LPs are slow, and most equalities only determine states.

    Where nearly all variables are states, a smaller LP is slow too, since its factors fill in.
    """
    is_plain = not (problem.products or problem.integer_recourse.any())
    if not is_plain or problem.information is not None or problem.risk.cost_scenario is not None:
        return False
    work = scenario_lp_work(problem)
    if work < _SLOW_LP_OF_STATES or problem.uncertainty.size == 0:
        return False
    states, equalities = possible_states(problem).sum(), problem.equalities.sum()
    is_slow = work >= _SLOW_LP or min(states, equalities) >= _NEARLY_ALL * problem.recourse.size
    return bool(is_slow and 0 < _LEAST_STATES * equalities <= states)


def network_step(step: Callable[[NetworkSearch], None], state: State) -> None:
    """Take a step. After a numerical failure the others are skipped, and the loop takes over."""
    if state.has_network_failed:
        return
    try:
        state.network = state.network or NetworkSearch(state)
        step(state.network)
    except ArithmeticError:
        state.has_network_failed = True


class NetworkSearch:
    def __init__(self, state: State) -> None:
        self._state, self._control = state, state.control
        self._reduction = Reduction(strengthened(state.problem), state.control)
        self._size, self._integer = state.problem.first.size, state.problem.integer
        self._probing = Probing.of(self._reduction)
        self._relaxed: Solution | None = None

    def _uses(self, component: str) -> bool:
        if is_used := component in self._state.settings.components:
            log_turn(component)
        return is_used

    @cached_property
    def _heavy(self) -> Array:
        """The scenario that asks most of the variables that are cheapest in each balance."""
        reduction, problem = self._reduction, self._reduction.problem
        usual = 1.0 * ~reduction.penalties * (reduction.cost > 0)
        signs = np.sign(reduction.balances.matrix @ usual)
        direction = signs @ reduction.balances.moving + problem.scenario_cost
        direction += reduction.direct.moving.sum(axis=0)
        return problem.uncertainty.confirmed(self._state.maximizer(direction))

    @cached_property
    def _master(self) -> ScenarioLp:
        reduction, probing = self._reduction, self._probing
        cuts, capped = reduction.direct.take(np.zeros(0, int)), _no_rows
        if self._uses("mixing rows"):
            cuts = probing.mixing_rows()
        if self._uses("capped rows"):
            equalities = reduction.stated.take(reduction.problem.equalities)
            sides = Rows.stacked([equalities, equalities.scaled(-np.ones(len(equalities)))])
            own = probing.capped_rows(sides)
            own = own.take(abs(own.matrix) @ reduction.is_state == 0)
            cuts, capped = Rows.stacked([cuts, own]), probing.capped_rows
        return ScenarioLp(reduction, self._heavy, cuts, capped, probing.upper, self._control)

    @cached_property
    def _is_rough(self) -> bool:
        region = self._master.lp.region.columns(self._master.lp.in_hand[1])
        is_large = region.row_count * pivot_work(region) > _SIMPLEX_WORK
        return is_large and self._uses("first-order method")

    @cached_property
    def _rules(self) -> BlockRules:
        return BlockRules(self._reduction, self._heavy, self._control)

    def relax(self) -> None:
        """Bound the optimum by one heavy scenario, with the integers relaxed."""
        self._relaxed = self._solve_master()

    def _solve_master(self) -> Solution:
        master, progress = self._master, self._state.progress

        def publish(bound: float) -> None:
            progress.update_bound(bound + master.constant)

        found = master.lp.solve_roughly(publish) if self._is_rough else master.lp.solve()
        progress.nodes += 1
        if found.status is not Status.INFEASIBLE:  # the masters have the scenarios to report that
            publish(found.bound)
        return found

    def round_up(self) -> None:
        """Switch on all that the relaxation uses, and find the best block rule for that."""
        if self._relaxed is not None and self._relaxed.point is not None:
            tolerance = NEARLY_INTEGRAL if self._is_rough else FEASIBILITY
            self._submit_with(np.ceil(self._relaxed.point[: self._size] - tolerance) + 0.0)

    def _submit_with(self, integers: Array) -> None:
        first = self._reduction.problem.first.fixed(self._integer, integers)
        no_cuts = self._master.cuts.take(np.zeros(0, int))
        self._submit(self._rules.lp(first.lower, first.upper, no_cuts).solve())

    def _submit(self, found: Solution) -> None:
        state = self._state
        if found.point is None:
            return
        solution, cost, scenario = self._rules.solution(found.point)
        state.submit(cost, solution, METHOD)
        incumbent = state.progress.incumbent
        if incumbent is not None and incumbent.first is solution.first:
            state.report(solution.first, scenario, None)

    def dive(self, dearest_first: bool = False) -> None:
        """Choose the integers in the rule's own LP, by fractional diving (Berthold, 2006)."""
        if self._relaxed is None or self._relaxed.point is None or not self._integer.any():
            return
        first, relaxed = self._reduction.problem.first, self._relaxed.point[: self._size]
        lower, upper = first.lower.copy(), first.upper.copy()
        integers, cuts = np.flatnonzero(self._integer), self._master.cuts
        if self._is_rough:
            lower[integers] = np.maximum(np.floor(relaxed + NEARLY_INTEGRAL), lower)[integers]
            lower[integers], upper[integers] = rough_dive(
                self._rules.lp(lower, upper, cuts), integers
            )
        self._submit(dive(self._rules.lp(lower, upper, cuts), integers, dearest_first))

    def dive_again(self) -> None:
        """Dive in another order, which settles the large units while the small ones can adapt."""
        if self._relaxed is not None and not self._is_rough:
            self.dive(dearest_first=True)

    def raise_bound(self) -> None:
        """Move the master to dearer scenarios, by mountain climbing on its multipliers."""
        state, master, found = self._state, self._master, self._relaxed
        for _ in range(_ASCENTS):
            if found is None or found.duals is None or state.is_over:
                return
            gradient = master.subgradient(found.duals)
            scenario = state.maximizer(gradient)
            gain = gradient @ (scenario - master.scenario)
            is_worthwhile = gain > _WORTHWHILE_ASCENT * abs(found.value + master.constant)
            if not (is_worthwhile and state.problem.uncertainty.confirms(scenario)):
                return
            master.move_to(scenario)
            found = self._relaxed = self._solve_master()

    def branch(self) -> None:
        """Raise the bound by the cuts of HiGHS's root, and try the integers that it finds."""
        progress = self._state.progress
        if self._relaxed is None or self._is_rough or not self._integer.any():
            return

        def closes(bound: float) -> bool:
            progress.update_bound(bound)
            return progress.closed

        found = self._master.milp(MASTER_SHARE * progress.tolerance.relative, closes)
        if found.status is not Status.INFEASIBLE:
            progress.update_bound(found.bound)
        self._control.check()
        if found.point is not None and found.value < progress.value:
            self._submit_with(found.point[: self._size])

    def hand_over(self) -> None:
        """Give the loop's masters the scenarios that matter, and the best first stage."""
        state, incumbent = self._state, self._state.progress.incumbent
        state.extensive_form.forget_guess([self._master.scenario])
        if incumbent is not None:
            state.examine(incumbent.first, self._rules.scenarios[::-1])


def _no_rows(rows: Rows) -> Rows:
    return rows.take(np.zeros(0, int))
