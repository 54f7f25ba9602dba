"""A generated policy that keeps a plan's guarantee, and is cheapest in one scenario."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.highs import PRIMAL_SIMPLEX
from ...lp.program import LinearProgram
from ..problem import Plan
from .frame import Frame
from .generated import PolicyGeneration, Start
from .restricted import Restricted


class ThriftyGeneration(PolicyGeneration):
    """The slopes of `start` must allow a rule for `first` whose worst cost is within `ceiling`.

    Each rule that it keeps is cheaper in the `scenario` than the last.
    """

    def __init__(
        self, frame: Frame, start: Start, first: Array, ceiling: float, scenario: Array
    ) -> None:
        super().__init__(frame, start)
        problem, self._first, self._strategy = frame.problem, first, PRIMAL_SIMPLEX
        self._ceiling = ceiling - float(problem.first_cost @ first + problem.constant)
        self._offset = scenario - frame.slacks.anchor[: len(scenario)]

    def _posed(self, lp: Restricted) -> LinearProgram:
        program, slopes, prices = lp.program, lp.slopes, self.frame.problem.recourse_cost
        columns, cost = program.columns, np.zeros(len(program.cost))
        lower, upper = program.region.lower.copy(), program.region.upper.copy()
        lower[columns["first_stage"]] = upper[columns["first_stage"]] = self._first
        upper[columns["worst_cost"]], upper[columns["shortfall"]] = self._ceiling, 0.0
        moves = slopes.rates[:, : len(self._offset)] @ self._offset
        cost[columns["constant"]] = prices
        cost[columns["slope"]] = prices[slopes.leader] * slopes.level
        cost[columns["slope"]] += (slopes.directions @ prices) * moves
        region = program.region.with_limits(lower=lower, upper=upper)
        return replace(program, region=region, cost=cost)

    def _reduced_costs(self, lp: Restricted, duals: Array) -> tuple[Array, Sparse]:
        level_costs, rate_costs = super()._reduced_costs(lp, duals)
        prices = self.frame.problem.recourse_cost
        own = arrays.csr(prices[:, None]) @ arrays.csr(self._offset[None])
        return level_costs + prices, rate_costs + arrays.widened(own, rate_costs.shape[1])

    def _keep(self, cost: float, plan: Plan) -> None:
        self.cost, self.plan = cost, plan
