"""The master problem for one scenario, without the states, and with lazy limits and penalties.

Leaving out rows is a relaxation. Leaving out columns is not, so an LP's bound comes from weak
duality over all of them, and a MILP gets a column in each block that stands for the missing ones.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices
from ...lp.lazy import LazyLp
from ...lp.milp import Milp
from ...lp.polyhedron import Polyhedron
from ...lp.program import Solution
from ...lp.solve import PROVING_OPTIONS
from ...runtime.control import Control
from .reduction import Reduction, Rows


def first_stage_rows(reduction: Reduction) -> tuple[Rows, Rows]:
    """Return the first stage's own inequalities and equalities."""
    sided, equal = reduction.problem.first.one_sided()
    size, parameters = reduction.size, reduction.problem.uncertainty.size
    return (
        Rows.certain(arrays.widened(-sided.matrix, size), -sided.row_upper, parameters),
        Rows.certain(arrays.widened(equal.matrix, size), equal.row_upper, parameters),
    )


class ScenarioLp:
    """`cuts` are rows that every integer first stage meets, and `capped` makes more from a limit.

    `upper` bounds the variables wherever the rows do, which weak duality needs.
    """

    def __init__(
        self,
        reduction: Reduction,
        scenario: Array,
        cuts: Rows,
        capped: Callable[[Rows], Rows],
        upper: Array,
        control: Control,
    ) -> None:
        self._reduction, self.scenario, self._capped = reduction, scenario, capped
        self._control = control
        sided, equal = first_stage_rows(reduction)
        equal = Rows.stacked([equal, reduction.balances])
        rows = Rows.stacked([equal, sided, reduction.direct, cuts])
        self._right, self._moving = rows.right, rows.moving
        right, is_equal = rows.at(scenario), np.arange(len(rows)) < len(equal)
        box = reduction.box.with_limits(upper=np.where(reduction.is_state, 0.0, upper))
        region = box.with_rows(rows.matrix, right, np.where(is_equal, right, np.inf))
        self.lp = LazyLp(region, reduction.cost, reduction.penalties, self._broken_limits, control)
        self.limits: Indices = np.zeros(0, int)  # that have entered
        self.cuts = cuts

    @property
    def constant(self) -> float:
        problem = self._reduction.problem
        return float(problem.constant + problem.scenario_cost @ self.scenario)

    def move_to(self, scenario: Array) -> None:
        self.scenario = scenario
        self.lp.set_right(self._right + self._moving @ scenario)

    def subgradient(self, duals: Array) -> Array:
        """Return the rate at which the multipliers' bound rises with each parameter."""
        return duals @ self._moving[: len(duals)] + self._reduction.problem.scenario_cost

    def milp(self, gap: float, on_bound: Callable[[float], bool]) -> Solution:
        """Solve the root of the MILP over the rows in hand. Its point may break other limits."""
        reduction, region, missing = self._reduction, self.lp.region, self.lp.missing
        columns = self.lp.in_hand[1]
        rows = region.inequalities()
        rows = rows.rows_scaled(-np.ones(rows.row_count))
        easing = _easing_by_block(rows.matrix[:, missing], reduction.cost[missing])
        count = easing.shape[1]
        eased = rows.columns(columns).with_columns(np.zeros(count), np.full(count, np.inf))
        matrix = arrays.hstack([rows.matrix[:, columns], easing])
        eased = Polyhedron.box(eased.lower, eased.upper).with_rows(matrix, rows.row_lower)
        integer = np.pad(reduction.problem.integer, (0, reduction.problem.recourse.size))
        options: dict[str, Any] = PROVING_OPTIONS | {"mip_max_nodes": 1, "mip_rel_gap": gap}
        milp = Milp(eased, self._control, np.pad(integer[columns], (0, count)), False, **options)
        milp.watch(lambda bound: on_bound(self.constant - bound))
        found = milp.minimize(np.r_[reduction.cost[columns], np.ones(count)])
        if found.point is None:
            return found.mapped(1.0, self.constant)
        point = np.zeros(region.size)
        point[columns] = found.point[: len(columns)]
        return Solution(found.status, found.bound, point, found.value).mapped(1.0, self.constant)

    def _broken_limits(self, point: Array, tolerance: float) -> Polyhedron | None:
        reduction, limits = self._reduction, self._reduction.limits
        whole = reduction.completed(point, self.scenario)
        violations = limits.at(self.scenario) - limits.matrix @ whole
        violations[self.limits] = 0.0
        broken = np.flatnonzero(violations > tolerance)
        if len(broken) == 0:
            return None
        broken = broken[reduction.worst_of_each_block(broken, violations[broken])]
        rows = reduction.written(broken)
        cuts = self._capped(rows)
        rows = Rows.stacked([rows, cuts])
        self.limits, self.cuts = np.r_[self.limits, broken], Rows.stacked([self.cuts, cuts])
        self._right = np.r_[self._right, rows.right]
        self._moving = arrays.vstack([self._moving, rows.moving])
        return reduction.box.with_rows(rows.matrix, rows.at(self.scenario))


def _easing_by_block(missing: arrays.Sparse, cost: Array) -> arrays.Sparse:
    """Return columns of cost 1 that ease each row as much as any missing column of that cost does.

    A solution of the whole MILP maps to one with these columns at the same cost.
    """
    yields = arrays.scaled(missing, columns=1 / cost)
    yields = arrays.csr(arrays.with_data(yields, np.maximum(yields.data, 0.0)))
    row_label = arrays.components(arrays.csr(missing))[0]
    best = arrays.row_max(yields)
    rows = np.flatnonzero(best > 0)
    blocks, block = np.unique(row_label[rows], return_inverse=True)
    return arrays.from_entries(best[rows], rows, block, (len(best), len(blocks)))
