"""Benders cuts: tangents of the total cost in the first stage, from the duals of one scenario.

Among several optimal duals, those are preferred whose cut is high at a core point (Magnanti and
Wong, 1981).
"""

from __future__ import annotations

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask
from ...lp.highs import PersistentModel
from ...lp.names import Names
from ...lp.program import Solution
from ...runtime.control import Control
from ...runtime.work import charge
from ..problem import TwoStageProblem, first_stage_builder
from ..recourse import CALL_WORK, Recourse

_MOST_IN_LP = 150  # cuts; the others wait in a table until a point breaks them
_ADDED_AT_ONCE = 15
_CORE_DRIFT = 0.1  # the core is a running mean of the points that were cut
_BROKEN = 1e-9  # relative violation from which a waiting cut enters the LP
_FIRST_TABLE_ROWS = 64  # it doubles when full


class CutLp:
    """Minimizes the total cost over the first stage and the cuts. Its points are (x, total cost).

    `pool` is the shared list of scenarios, and `bound` a known lower bound on the optimum.
    """

    def __init__(
        self, problem: TwoStageProblem, pool: list[Array], bound: float, control: Control
    ) -> None:
        self._problem, self._pool = problem, pool
        builder = first_stage_builder(problem)
        builder.columns("total_cost", Names(1), bound)
        self.region = builder.build().region
        self._model = PersistentModel(self.region, control, solver="simplex", presolve="off")
        self._cost = np.r_[np.zeros(problem.first.size), 1.0]
        self._recourse = Recourse(problem, control)
        self._by_first = problem.technology.T
        self._core = problem.first.clip(np.full(problem.first.size, 0.5))
        # Each row of the table has a cut's entries, and then its right-hand side.
        self._table = np.zeros((_FIRST_TABLE_ROWS, self.region.size + 1))
        self._source = np.zeros(_FIRST_TABLE_ROWS, int)  # the scenario of each cut
        self._count = 0
        self._in_lp = np.zeros(0, int)

    def solved(self, lower: Array, upper: Array) -> Solution:
        """Return the optimum within those bounds over all cuts so far."""
        self._model.set_bounds(lower, upper)
        while True:
            found = self._model.minimize(self._cost)
            charge(CALL_WORK)
            if found.point is None:
                return found
            excess = self._excess(found.point)
            room, excess[self._in_lp] = -excess[self._in_lp], 0.0
            broken = np.flatnonzero(excess > _BROKEN * max(1.0, abs(found.value)))
            if len(broken) == 0:
                return found
            if len(self._in_lp) > _MOST_IN_LP:
                self._drop(room > max(np.median(room), _BROKEN))
            self._enter(broken[np.argsort(-excess[broken])[:_ADDED_AT_ONCE]])

    def cut_off(self, point: Array, depth: float, tries: int) -> bool:
        """Look for a cut that deep in the `tries` scenarios whose cuts are highest at the point."""
        first = point[:-1]
        self._core += _CORE_DRIFT * (first - self._core)
        height = np.full(len(self._pool), -np.inf)
        np.maximum.at(height, self._source[: self._count], self._excess(point))
        uncut = np.isinf(height)
        height[uncut] = np.inf
        for source in np.argsort(-height, kind="stable")[: uncut.sum() + tries].tolist():
            is_met = self.add_cut(first, source)
            least = max(depth * is_met, 2 * _BROKEN * max(1.0, abs(point[-1])))
            if self._excess(point, self._count - 1)[0] > least:
                return True
        return False

    def add_cut(self, first: Array, source: int) -> bool:
        """Add the tangent of a scenario's cost; if it cannot be met, of its infeasibility."""
        self._recourse.move_to(first)
        tilt = self._problem.technology @ (first - self._core)
        evaluation = self._recourse.evaluate(self._pool[source], tilt)
        assert evaluation.duals is not None
        gradient, is_met = -(self._by_first @ evaluation.duals), evaluation.cost < np.inf
        if is_met:
            gradient += self._problem.first_cost
        if products := self._problem.products:
            rates = is_met * products.cost - evaluation.duals @ products.matrix
            rates *= self._pool[source][products.parameter]
            gradient += np.bincount(products.variable, rates, len(first))
        side = (
            (evaluation.cost if is_met else evaluation.infeasibility)
            - evaluation.duality_gap
            - gradient @ first
        )
        if self._count == len(self._table):
            self._table = np.vstack([self._table, self._table])
            self._source = np.r_[self._source, self._source]
        self._table[self._count] = np.concatenate([-gradient, [is_met, side]])
        self._source[self._count] = source
        self._count += 1
        return is_met

    def _excess(self, point: Array, start: int = 0) -> Array:
        cuts = self._table[start : self._count]
        return cuts[:, -1] - cuts[:, :-1] @ point

    def _enter(self, cuts: Array) -> None:
        rows = self._table[cuts]
        self._model.add_rows(
            arrays.from_dense(rows[:, :-1]), rows[:, -1], np.full(len(cuts), np.inf)
        )
        self._in_lp = np.r_[self._in_lp, cuts]

    def _drop(self, idle: Mask) -> None:
        self._model.drop_rows(np.r_[np.zeros(self.region.row_count, bool), idle])
        self._in_lp = self._in_lp[~idle]
