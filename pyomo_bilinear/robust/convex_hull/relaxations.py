"""Two lower bounds on the worst case of all first stages within some bounds.

Both let the first stage be mixed like the second. `LinearBound` mixes the points of the linear
relaxation, which takes one LP. `Pricing` generates the integer points, one MILP for each.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...lp import arrays, big_m
from ...lp.arrays import Array, Mask
from ...lp.highs import PersistentModel
from ...lp.milp import Milp
from ...lp.names import Names
from ...lp.program import Builder, Solution
from ...lp.solve import PROVING_OPTIONS
from ...lp.tolerances import LP_ACCURACY, NOISE
from ...runtime.control import Control
from ...runtime.work import charge
from ..problem import TwoStageProblem, first_stage_builder
from ..recourse import CALL_WORK

PRICING_WORK, _LP_WORK = 40 * CALL_WORK, 4 * CALL_WORK  # beside the pivots
_POOL_ENTRIES = 200_000  # above which the oldest decisions are dropped


@dataclass(frozen=True, eq=False)
class LinearOptimum:
    """A bound, with the first stage and the scenario of the saddle point if the LP found one."""

    bound: float
    first: Array | None = None
    scenario: Array | None = None


class LinearBound:
    """The static policy with all integers relaxed, which the minimax theorem makes a lower bound.

    The worst cost over a polytope is dualized. Any other set gets no bound.
    """

    def __init__(self, problem: TwoStageProblem, control: Control) -> None:
        self._problem, self._control = problem, control
        uncertainty, products = problem.uncertainty, problem.products
        builder = _both_stages(problem)
        sided, equal = uncertainty.region.one_sided(bounds=True)
        builder.columns("sided", Names(sided.row_count), cost=sided.row_upper)
        builder.columns("equal", Names(equal.row_count), -np.inf, cost=equal.row_upper)
        size, shape = problem.first.size, (sided.size, problem.decisions)
        rates = arrays.from_entries(products.cost, products.parameter, products.variable, shape)
        blocks = {"first_stage": -rates[:, :size], "second_stage": -rates[:, size:]}
        blocks |= {"sided": sided.transposed, "equal": equal.transposed}
        right = np.pad(problem.scenario_cost, (0, sided.size - uncertainty.size))
        builder.rows("scenario", Names(sided.size), blocks, right, right)
        self._program = program = builder.build()
        doubtful = big_m.big_rows(program.region, program.integer)
        trusted = big_m.without_rows(program.region, doubtful)
        self._lp = PersistentModel(trusted, control, solver="simplex")

    def within(self, lower: Array, upper: Array) -> LinearOptimum:
        problem, program, size = self._problem, self._program, len(lower)
        if not problem.uncertainty.is_hull:
            return LinearOptimum(-np.inf)
        region = program.region
        self._lp.set_bounds(np.r_[lower, region.lower[size:]], np.r_[upper, region.upper[size:]])
        found = self._lp.minimize(program.cost).mapped(1.0, problem.constant)
        charge(_LP_WORK)
        self._control.check()
        if found.point is None or found.duals is None:
            return LinearOptimum(found.bound)
        scenario = found.duals[-problem.uncertainty.region.size :][: problem.uncertainty.size]
        return LinearOptimum(found.bound, found.point[:size], np.clip(scenario, 0.0, 1.0))


class Pricing:
    """Finds the cheapest decision (x, y) in a scenario, and keeps a pool of those found."""

    def __init__(self, problem: TwoStageProblem, control: Control) -> None:
        self._problem, self._control = problem, control
        self._program = _both_stages(problem).build()
        self._pool = np.zeros((0, problem.decisions))

    def cheapest(
        self, lower: Array, upper: Array, scenario: Array, gap: float, start: Array | None
    ) -> Solution:
        """Solve the MILP of both stages to an absolute `gap`, with x between these bounds."""
        problem, program, products = self._problem, self._program, self._problem.products
        region = program.region.with_limits(
            lower=np.r_[lower, problem.recourse.lower], upper=np.r_[upper, problem.recourse.upper]
        )
        added = products.cost * scenario[products.parameter]
        cost = program.cost + np.bincount(products.variable, added, problem.decisions)
        # The worst scenario often cancels a cost, and the residue would look like bad scaling.
        cost[np.abs(cost) <= NOISE * np.abs(program.cost)] = 0.0
        options: dict[str, Any] = PROVING_OPTIONS | {"mip_abs_gap": gap}
        found = Milp(region, self._control, program.integer, **options).minimize(cost, start)
        charge(PRICING_WORK)
        self._control.check()
        if found.point is not None:
            # A best mixture may need one decision more than there are parameters.
            kept = max(_POOL_ENTRIES // problem.decisions, 2 * (problem.uncertainty.size + 1))
            self._pool = np.r_[self._pool[-kept:], found.point[None]]
        return found.mapped(1.0, problem.constant + problem.scenario_cost @ scenario)

    def known_within(self, lower: Array, upper: Array) -> Array:
        """Return the pool's decisions whose x is in these bounds, or can be moved into them."""
        moved = self._pool.copy()
        moved[:, : len(lower)] = np.clip(moved[:, : len(lower)], lower, upper)
        return moved[self.are_feasible(moved) | (moved == self._pool).all(axis=1)]

    def are_feasible(self, decisions: Array) -> Mask:
        region = self._program.region
        activity = (region.matrix @ decisions.T).T
        charge(len(decisions) * region.matrix.nnz)
        excess = np.maximum(region.row_lower - activity, activity - region.row_upper)
        return excess.max(axis=1, initial=0.0) <= LP_ACCURACY


def _both_stages(problem: TwoStageProblem) -> Builder:
    """Write the rows of x and y, with their costs at u = 0."""
    recourse, builder = problem.recourse, first_stage_builder(problem)
    bounds, integer = (recourse.lower, recourse.upper), problem.integer_recourse
    builder.columns("second_stage", recourse.names, *bounds, problem.recourse_cost, integer)
    blocks = {"first_stage": problem.technology, "second_stage": recourse.matrix}
    builder.rows("recourse", recourse.row_names, blocks, recourse.row_lower, recourse.row_upper)
    return builder
