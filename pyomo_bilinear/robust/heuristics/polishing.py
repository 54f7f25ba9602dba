"""Polishing seeks a rule with the incumbent's worst cost that is cheapest at the set's centre.

A rule that is optimal only for the worst case may cost as much in a mild scenario. Minimizing the
cost at an interior point makes it Pareto robustly optimal (Iancu and Trichakis, 2014).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import CELLS_AT_ONCE, Array, Sparse
from ...lp.big_m import without_fixed_integers
from ...lp.highs import PRIMAL_SIMPLEX
from ...lp.program import LinearProgram
from ...lp.tolerances import LP_ACCURACY
from ...runtime.work import SECOND_OF_WORK, spent
from ..decision_rules import affine, restrictions
from ..decision_rules.generation import RuleGeneration, RuleSpace, Start
from ..decision_rules.restricted_lp import RestrictedLp
from ..problem import TwoStageProblem
from ..solutions import TwoStageSolution
from ..state import State

_NONZEROS, _CONIC_NONZEROS = 25_000, 10_000  # of a restriction that is written out again
_LEAST_WORK, _WORK_SHARE = 0.4 * SECOND_OF_WORK, 0.15  # of a generated rule; the share is of all
_GIVE, _CONIC_GIVE = 1e-10, 5e-8  # relative, by which the worst cost may rise for rounding


def polish(is_static: bool, state: State) -> None:
    problem, solution, value = state.problem, state.progress.incumbent, state.progress.value
    if solution is None or solution.rule is None or solution.rule.implied is not None:
        return
    is_conic = len(problem.uncertainty.cones) > 0
    size = problem.nonzeros if is_static else affine.affine_nonzeros(problem)
    worst_cost = value + (_CONIC_GIVE if is_conic else _GIVE) * abs(value)
    centre, polished = problem.uncertainty.centre(), None
    if size <= (_CONIC_NONZEROS if is_conic else _NONZEROS):
        polished = _by_restriction(state, solution, worst_cost, centre, is_static)
    elif problem.has_worst_vertex and not is_static:
        polished = _by_generation(state, solution, worst_cost, centre)
    if polished is not None:
        saving = _cost_in(problem, solution, centre) - _cost_in(problem, polished[0], centre)
        if saving > LP_ACCURACY * max(1.0, abs(value)):
            refused_row = state.refused_row
            state.progress.replace_incumbent(
                state.checked_cost(polished[1], polished[0]), polished[0]
            )
            state.refused_row = refused_row


def _by_restriction(
    state: State, solution: TwoStageSolution, worst_cost: float, centre: Array, is_static: bool
) -> tuple[TwoStageSolution, float] | None:
    problem, control = state.problem, state.control
    if not problem.uncertainty.has_small_dual:
        return None
    assert solution.rule is not None
    own = affine.static(problem, control) if is_static else affine.affine(problem, np.inf, control)
    program, values = own.target, np.r_[solution.first, solution.rule.intercept]
    values, region = np.pad(values, (0, len(program.cost) - len(values))), program.region
    region = without_fixed_integers(region.fixed(program.integer, values), program.integer)
    region = region.with_rows(program.cost[None], upper=worst_cost - program.offset)
    program = replace(program, region=region, cost=own.cost_in(centre), integer=values < -np.inf)
    found = restrictions.solve_restriction(replace(own, target=program), control, solver="simplex")
    return None if found.point is None else own.primal(found.point)


def _by_generation(
    state: State, solution: TwoStageSolution, worst_cost: float, centre: Array
) -> tuple[TwoStageSolution, float] | None:
    problem, earlier = state.problem, state.rule_generation
    assert solution.rule is not None
    if np.count_nonzero(problem.recourse_cost) * problem.uncertainty.size > CELLS_AT_ONCE:
        return None
    if earlier is not None and earlier.solution is solution:
        space, start = earlier.space, earlier.start
    elif restrictions.is_dense(problem):
        return None
    else:
        fixed = problem.without_integers(solution.first)
        space = RuleSpace.of(fixed, solution.rule.intercept[None], state.control)
        start = Start(space.catalogue.keys_of(solution.rule.slopes, space.slacks))
    generation = _PolishingGeneration(space, start, solution.first, worst_cost, centre)
    stop = spent() + max(_LEAST_WORK, _WORK_SHARE * state.work)
    while generation.status is None and spent() < stop:
        generation.step(stop - spent())
    return None if generation.solution is None else (generation.solution, generation.cost)


def _cost_in(problem: TwoStageProblem, solution: TwoStageSolution, scenario: Array) -> float:
    assert solution.rule is not None
    first, second = solution.first, solution.rule.intercept + solution.rule.slopes @ scenario
    rate = problem.products.at_decision(np.r_[first, second], len(scenario))[1]
    return float(problem.first_cost @ first + problem.recourse_cost @ second + rate @ scenario)


class _PolishingGeneration(RuleGeneration):
    """The slopes of `start` must allow a rule for `first` whose worst cost is within `worst_cost`.

    Each rule that it keeps is cheaper in the `scenario` than the last.
    """

    def __init__(
        self, space: RuleSpace, start: Start, first: Array, worst_cost: float, scenario: Array
    ) -> None:
        super().__init__(space, start)
        problem, self._first, self._strategy = space.problem, first, PRIMAL_SIMPLEX
        self._worst_cost = worst_cost - float(problem.first_cost @ first + problem.constant)
        self._offset = scenario - space.slacks.anchor[: len(scenario)]

    def _posed(self, lp: RestrictedLp) -> LinearProgram:
        program, slopes, costs = lp.program, lp.slopes, self.space.problem.recourse_cost
        columns, cost = program.columns, np.zeros(len(program.cost))
        lower, upper = program.region.lower.copy(), program.region.upper.copy()
        lower[columns["first_stage"]] = upper[columns["first_stage"]] = self._first
        upper[columns["worst_cost"]], upper[columns["shortfall"]] = self._worst_cost, 0.0
        moves = slopes.rates[:, : len(self._offset)] @ self._offset
        cost[columns["constant"]] = costs
        cost[columns["slope"]] = costs[slopes.nonbasic] * slopes.level
        cost[columns["slope"]] += (slopes.directions @ costs) * moves
        region = program.region.with_limits(lower=lower, upper=upper)
        return replace(program, region=region, cost=cost)

    def _reduced_costs(self, lp: RestrictedLp, duals: Array) -> tuple[Array, Sparse]:
        level_costs, rate_costs = super()._reduced_costs(lp, duals)
        costs = self.space.problem.recourse_cost
        own = arrays.csr(costs[:, None]) @ arrays.csr(self._offset[None])
        return level_costs + costs, rate_costs + arrays.widened(own, rate_costs.shape[1])

    def _keep(self, cost: float, solution: TwoStageSolution) -> None:
        self.cost, self.solution = cost, solution
