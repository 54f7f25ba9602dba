"""This module solves an LP of which few rows and few columns matter, by generating both.

Rows enter when a point breaks them, and columns when their reduced costs are negative. A bound
always comes from weak duality over all the columns, so it holds at whatever step the work ends.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..runtime.control import Control
from ..runtime.work import charge
from . import arrays, first_order
from .arrays import Array, Indices, Mask
from .certificate import upper_bound
from .highs import PersistentModel
from .polyhedron import Polyhedron
from .program import Solution, Status
from .tolerances import LP_ACCURACY

# From a point and a tolerance: rows of the LP that are not in hand and that the point breaks.
RowSource: TypeAlias = Callable[[Array, float], Polyhedron | None]

_VIOLATED = 5 * LP_ACCURACY
_PRICES_IN = 1e-7  # relative to a column's cost
_COLUMNS_A_ROUND, _RELIEVING = 200, 2  # the second is for each new row
_FEW_ROWS = 5_000  # up to which the known rows all enter at once
_OPTIONS = {"solver": "simplex", "simplex_dual_edge_weight_strategy": 1}  # Devex starts at once
_ROUGH_TOLERANCES = 3e-3, 5e-4, 1e-4  # of the first-order method; rows are sought after each
_ROUGH_ROUNDS, _QUICK_ROUNDS = 8, 2  # at each tolerance
_ROUGH_ITERATIONS = 2_000  # in a round
_ROUGH_VIOLATION = 10.0  # in tolerances, from which a row or a column enters
_ENTRY_WORK = 4.0  # of one pass over all rows in hand


class LazyLp:
    """Minimizes over `region` and the rows of `source`, whose every row is `>=` or an equality.

    A `lazy` column has the lower bound 0, and stays there until it enters.
    """

    def __init__(
        self, region: Polyhedron, cost: Array, lazy: Mask, source: RowSource, control: Control
    ) -> None:
        self.region, self.cost, self._source, self._control = region, cost, source, control
        self._is_out = lazy & (region.upper > 0)
        is_idle = (region.lower == 0) & (region.upper == 0)
        self._columns = np.flatnonzero(~(lazy | is_idle))
        self._rows = np.flatnonzero(region.row_lower == region.row_upper)
        self._model: PersistentModel | None = None
        self._iterate = first_order.Iterate(np.zeros(region.size), np.zeros(0))
        self._relieve(self._rows, _RELIEVING)
        if region.row_count <= _FEW_ROWS:
            self._rows = np.arange(region.row_count)

    @property
    def missing(self) -> Mask:
        """Mark the lazy columns that have not entered."""
        return self._is_out

    @property
    def in_hand(self) -> tuple[Indices, Indices]:
        """Return the rows and the columns that have entered."""
        return self._rows, self._columns

    def set_bounds(self, lower: Array, upper: Array) -> None:
        """Change the bounds of columns that have entered."""
        self.region = self.region.with_limits(lower=lower, upper=upper)
        if self._model is not None:
            self._model.set_bounds(lower[self._columns], upper[self._columns])

    def set_right(self, right: Array) -> None:
        upper = np.where(np.isfinite(self.region.row_upper), right, np.inf)
        self.region = self.region.with_limits(row_lower=right, row_upper=upper)
        if self._model is not None:
            self._model.set_row_bounds(right[self._rows], upper[self._rows])

    def solve(self, cutoff: float = np.inf, asks_source: bool = True) -> Solution:
        """Solve by the simplex method. There is no point if the bound reaches `cutoff`.

        Unless it `asks_source`, the point meets only the rows that are known so far.
        """
        relieving = _RELIEVING
        while True:
            found = self._simplex_model().minimize(self.cost[self._columns])
            self._control.check()
            if found.status is Status.INFEASIBLE:
                relieving *= 4
                if self._relieve(self._rows, relieving):
                    continue
                return found
            if found.status is not Status.SOLVED or found.point is None or found.duals is None:
                return Solution(Status.UNFINISHED, -np.inf)
            point, duals = self._spread(found.point, found.duals)
            has_priced = self._price(duals, _PRICES_IN)
            if not has_priced and found.value >= cutoff:
                return Solution(Status.UNFINISHED, self.bound(duals, point), duals=duals)
            if self._enter_broken(point, _VIOLATED) or has_priced:
                continue
            if not (asks_source and self.ask_source(point)):
                return Solution(Status.SOLVED, self.bound(duals, point), point, found.value, duals)

    def solve_roughly(
        self, on_bound: Callable[[float], None] = lambda _: None, is_quick: bool = False
    ) -> Solution:
        """Solve by a first-order method. The bound is valid, but the point only nearly feasible."""
        best = -np.inf
        for tolerance in _ROUGH_TOLERANCES:
            for _ in range(_QUICK_ROUNDS if is_quick else _ROUGH_ROUNDS):
                found = self.iterate(tolerance)
                on_bound(best := max(best, found.bound))
                if not self.extend(found, _ROUGH_VIOLATION * tolerance):
                    break
        assert found.duals is not None
        duals = np.pad(found.duals, (0, self.region.row_count - len(found.duals)))
        return replace(found, bound=best, duals=duals)

    def extend(self, rough: Solution, tolerance: float) -> bool:
        """Let the columns and the source's rows enter that a rough solution calls for, if any."""
        self._control.check()
        assert rough.point is not None and rough.duals is not None
        has_priced = self._price(rough.duals, tolerance)
        return self.ask_source(rough.point, tolerance) or has_priced

    def iterate(self, tolerance: float) -> Solution:
        """Go on with the first-order method over all known rows, from where it last stopped."""
        self._add_rows(np.setdiff1d(np.arange(self.region.row_count), self._rows))
        last, columns = self._iterate, self._columns
        duals = np.pad(last.duals, (0, self.region.row_count - len(last.duals)))
        start = replace(last, point=self.region.clip(last.point)[columns], duals=duals[self._rows])
        found = first_order.minimize(
            self._part, self.cost[columns], start, tolerance, _ROUGH_ITERATIONS, self._control
        )
        point, duals = self._spread(found.point, found.duals)
        self._iterate = replace(found, point=point, duals=duals)
        bound, value = self.bound(duals, point), float(self.cost @ point)
        return Solution(Status.UNFINISHED, bound, point, value, duals)

    def bound(self, duals: Array, near: Array) -> float:
        """Scale the multipliers down until no column without an upper bound would price in."""
        region = self.region
        duals = np.where(np.isfinite(region.row_upper), duals, np.maximum(duals, 0.0))
        worth = duals @ region.matrix
        pays = np.isinf(region.upper) & (worth > self.cost) & (self.cost > 0)
        share = (self.cost[pays] / worth[pays]).min(initial=1.0)
        return -upper_bound(region, -self.cost, -share * duals, near)

    def ask_source(self, point: Array, tolerance: float = _VIOLATED) -> bool:
        """Let the source's rows enter that a point breaks, and tell whether there were any."""
        if (new := self._source(point, tolerance)) is None:
            return False
        rows = self.region.row_count + np.arange(new.row_count)
        self.region = self.region.with_rows(new.matrix, new.row_lower, new.row_upper)
        self._add_rows(rows)
        self._relieve(rows, _RELIEVING)
        return True

    def _enter_broken(self, point: Array, tolerance: float) -> bool:
        region = self.region
        if len(self._rows) == region.row_count:
            return False
        charge(_ENTRY_WORK * region.matrix.nnz)
        is_broken = region.row_lower - region.matrix @ point > tolerance
        is_broken[self._rows] = False
        self._add_rows(np.flatnonzero(is_broken))
        return bool(is_broken.any())

    @property
    def _part(self) -> Polyhedron:
        return self.region.rows(self._rows).columns(self._columns)

    def _simplex_model(self) -> PersistentModel:
        if self._model is None:
            self._model = PersistentModel(self._part, self._control, None, **_OPTIONS)
        return self._model

    def _spread(self, point: Array, duals: Array) -> tuple[Array, Array]:
        whole_point, whole_duals = np.zeros(self.region.size), np.zeros(self.region.row_count)
        whole_point[self._columns], whole_duals[self._rows] = point, duals
        return whole_point, whole_duals

    def _price(self, duals: Array, tolerance: float) -> bool:
        used = np.flatnonzero(duals)
        gains = duals[used] @ self.region.matrix[used] - self.cost
        gains /= np.maximum(np.abs(self.cost), LP_ACCURACY)
        entering = np.flatnonzero(self._is_out & (gains > tolerance))
        self._add_columns(entering[np.argsort(-gains[entering], kind="stable")[:_COLUMNS_A_ROUND]])
        return len(entering) > 0

    def _relieve(self, rows: Indices, count: int) -> bool:
        """Let the lazy columns enter that ease each row most for their cost."""
        is_equal = np.isfinite(self.region.row_upper[rows])
        matrix = self.region.matrix[rows]
        matrix = arrays.vstack([matrix, -matrix[is_equal]])
        row, column = arrays.entry_rows(matrix), matrix.indices
        eases = (matrix.data > 0) & self._is_out[column]
        row, column = row[eases], column[eases]
        yields = matrix.data[eases] / np.maximum(self.cost[column], LP_ACCURACY)
        order = np.lexsort((-yields, row))
        is_best = np.arange(len(row)) - np.searchsorted(row, row) < count
        self._add_columns(np.unique(column[order[is_best]]))
        return len(row) > 0

    def _add_rows(self, rows: Indices) -> None:
        self._rows = np.r_[self._rows, rows]
        if self._model is not None and len(rows):
            new = self.region.rows(rows)
            self._model.add_rows(new.matrix[:, self._columns], new.row_lower, new.row_upper)

    def _add_columns(self, columns: Indices) -> None:
        self._columns, self._is_out[columns] = np.r_[self._columns, columns], False
        if self._model is not None and len(columns):
            new = self.region.columns(columns).rows(self._rows)
            self._model.add_columns(new.matrix, new.lower, new.upper)
