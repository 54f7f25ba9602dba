"""The largest value of many linear forms over a set, piece by independent piece.

A coordinate in no row goes to one of its ends, a piece with one inequality is a continuous
knapsack and needs only a sort, and any other piece needs an LP for each form that touches it.
"""

from __future__ import annotations

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Sparse
from ...lp.highs import PRIMAL_SIMPLEX, PersistentModel
from ...lp.polyhedron import Polyhedron
from ...runtime.control import Control


class Support:
    """For a nonempty region in normal form, whose bounded coordinates range over [0, 1]."""

    def __init__(self, region: Polyhedron, control: Control) -> None:
        self._region, self._control = region, control
        self._row_block, self.block = arrays.components(region.matrix)
        blocks = int(self.block.max(initial=-1)) + 1
        sided, equal = region.one_sided()
        sided_piece = self.block[arrays.row_argmax(sided.magnitudes)]
        hard = np.bincount(sided_piece, minlength=blocks) > 1
        hard[self.block[equal.matrix.indices]] = True
        hard[self.block[(region.lower != 0) | (region.upper != 1)]] = True
        self._needs_lp = hard[self.block]

        # A coordinate of negative weight is measured down from 1, so that all weights are >= 0.
        budgets = sided.rows(~hard[sided_piece])
        weight = budgets.matrix.T @ np.ones(budgets.row_count)
        self._mirrored, self._weight = weight < 0, np.abs(weight)
        self._capacity = 1.0 * np.bincount(self.block, self._weight * self._mirrored, blocks)
        self._capacity[sided_piece[~hard[sided_piece]]] += budgets.row_upper
        self._models: dict[int, tuple[Array, PersistentModel]] = {}

    def highest(self, forms: Sparse, enough: Array | None = None) -> Array:
        """Return each form's largest value, never understated.

        A form that is evidently at most its entry of `enough` may be overstated up to that.
        """
        owner, coordinate = arrays.entry_rows(forms), forms.indices
        easy = ~self._needs_lp[coordinate]
        levels = self._knapsack_levels(owner[easy], coordinate[easy], forms.data[easy])
        values = np.bincount(owner[easy], levels * forms.data[easy], forms.shape[0]).astype(float)
        if easy.all():
            return values
        rest = arrays.csr(arrays.with_data(forms, np.where(easy, 0.0, forms.data)))
        by_box = arrays.row_ranges(rest, self._region.lower, self._region.upper)[1]
        doubtful = arrays.row_sizes(rest) > 0
        if enough is not None:
            doubtful &= values + by_box > enough
        for row in np.flatnonzero(doubtful).tolist():
            self._control.check()
            by_box[row] = min(by_box[row], self._by_lps(arrays.dense_row(rest, row)))
        return values + by_box

    def farthest(self, direction: Array) -> Array:
        """Return a vertex of the region at which `direction` is largest."""
        point = np.zeros(self._region.size)
        easy = np.flatnonzero(~self._needs_lp)
        point[easy] = self._knapsack_levels(0 * easy, easy, direction[easy])
        if len(easy) < len(point):
            coordinates, model = self._model(_ALL_HARD_PIECES)
            found = model.maximize(direction[coordinates])
            if found.point is None:
                self._control.check()
                raise ArithmeticError("HiGHS could not optimize over the uncertainty set.")
            point[coordinates] = found.point
        return point

    def _knapsack_levels(self, owner: Indices, coordinate: Indices, gain: Array) -> Array:
        """Fill each owner's knapsacks in the order of gain per weight."""
        mirrored, weight = self._mirrored[coordinate], self._weight[coordinate]
        gain = np.where(mirrored, -gain, gain)
        levels = (gain > 0).astype(float)
        rivals = np.flatnonzero((gain > 0) & (weight > 0))
        if len(rivals):
            block = self.block[coordinate[rivals]]
            knapsack = owner[rivals].astype(np.int64) * len(self._capacity) + block
            order = np.lexsort((-gain[rivals] / weight[rivals], knapsack))
            rivals, block, knapsack = rivals[order], block[order], knapsack[order]
            # One running sum serves all knapsacks, so it needs the extra digits.
            before = np.cumsum(weight[rivals], dtype=np.longdouble) - weight[rivals]
            before -= before[np.searchsorted(knapsack, knapsack)]
            levels[rivals] = np.clip((self._capacity[block] - before) / weight[rivals], 0.0, 1.0)
        return np.where(mirrored, 1.0 - levels, levels)

    def _by_lps(self, form: Array) -> float:
        total = 0.0
        for block in np.unique(self.block[form != 0]).tolist():
            coordinates, model = self._model(block)
            total += model.maximize(form[coordinates]).bound
        return total

    def _model(self, block: int) -> tuple[Array, PersistentModel]:
        if block not in self._models:
            inside = self._needs_lp if block == _ALL_HARD_PIECES else self.block == block
            rows = np.isin(self._row_block, self.block[inside])
            region = self._region.rows(rows).columns(inside)
            model = PersistentModel(
                region, self._control, solver="simplex", simplex_strategy=PRIMAL_SIMPLEX
            )
            self._models[block] = np.flatnonzero(inside), model
        return self._models[block]


_ALL_HARD_PIECES = -1
