"""Two kinds of rows that every integer first stage meets, and that its relaxation may not.

Both follow from probing, which sets a binary to 0 and propagates the rows (Savelsbergh, 1994).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import Array, Sparse
from ...lp.normal import LOOSE
from ...lp.tolerances import SUM_ROUNDING
from .reduction import Reduction, Rows

_ROUNDS = 5  # each follows one more row from the binary
_SHORT_ROW = 4  # entries, up to which a row takes part
_LEAST_GAIN = 1e-3  # of a variable's range
_SAFETY = 1e-10  # by which a derived limit is widened, relative to that range


@dataclass(frozen=True, eq=False)
class Probing:
    """`upper` bounds all of z. If binary k is 0, variable j is at most upper[j] - drops[j, k]."""

    reduction: Reduction
    upper: Array
    drops: Sparse

    @staticmethod
    def of(reduction: Reduction) -> Probing:
        problem, direct = reduction.problem, reduction.direct
        direct = direct.take(arrays.row_sizes(direct.matrix) <= _SHORT_ROW)
        own = problem.first.rows(arrays.row_sizes(problem.first.matrix) <= _SHORT_ROW)
        region = reduction.stated_box.with_rows(direct.matrix, _easiest(direct))
        region = region.with_rows(
            arrays.widened(own.matrix, region.size), own.row_lower, own.row_upper
        )
        rows = ranges.propagated(region).inequalities()
        lower, upper = rows.lower, rows.upper
        is_binary = (
            np.pad(problem.integer, (0, problem.recourse.size)) & (lower == 0) & (upper == 1)
        )
        room = rows.row_upper - arrays.row_ranges(rows.matrix, lower, upper)[0]
        is_usable = np.isfinite(room) & (room < LOOSE)
        matrix, room = rows.matrix[is_usable], room[is_usable]
        easing, pushing = (
            arrays.csr(arrays.with_data(matrix, np.maximum(sign * matrix.data, 0.0)))
            for sign in (-1, 1)
        )
        width = upper - lower
        drops = arrays.csr(arrays.selector(np.arange(region.size), region.size, 1.0 * is_binary))
        for _ in range(_ROUNDS):
            lost = arrays.csr(easing @ drops).tocoo()  # of each row's room, by each binary
            entry, variable, weight = arrays.expanded_rows(pushing, lost.row)
            left = np.maximum(room[lost.row] - lost.data, 0.0)[entry] / weight
            drop = width[variable] * (1 - _SAFETY * (left > SUM_ROUNDING * width[variable])) - left
            gains = (drop > _LEAST_GAIN * width[variable]) & (width[variable] < LOOSE)
            drop = np.where(is_binary[variable], 1.0, drop)
            drops = drops.maximum(
                _largest(drop[gains], variable[gains], lost.col[entry][gains], region.size)
            )
        is_second = np.arange(region.size) >= problem.first.size
        return Probing(reduction, upper, arrays.scaled(arrays.csr(drops), rows=1.0 * is_second))

    def mixing_rows(self) -> Rows:
        """Return mixing inequalities (Günlük and Pochet, 2001), from chains of binaries.

        Let binaries z_1 ... z_k at 0 give a variable the limits b_1 < ... < b_k, with b_k+1 its
        upper bound. Then it is at most b_1 + sum of (b_i+1 - b_i) z_i, which is at least b_i
        if z_i is the first at 0. Among binaries with one limit, one chain takes the first and
        another the last, which in a model over time are the past and the future.
        """
        chains = [self._chains(sign) for sign in (1, -1)]
        differs = arrays.row_sizes(arrays.csr(chains[0].matrix != chains[1].matrix)) > 0
        is_long = arrays.row_sizes(chains[0].matrix) > 2
        return Rows.stacked([chains[0].take(is_long), chains[1].take(is_long & differs)])

    def _chains(self, tie_break: int) -> Rows:
        drops, size = self.drops, self.reduction.size
        variable, binary = arrays.entry_rows(drops), drops.indices
        shares = np.round(drops.data / arrays.row_max(drops)[variable] / _LEAST_GAIN)
        order = np.lexsort((tie_break * binary, -shares, variable))
        is_new = (np.diff(variable[order], prepend=-1) > 0) | (
            np.diff(shares[order], prepend=0) != 0
        )
        variable, binary, drop = (each[order[is_new]] for each in (variable, binary, drops.data))
        is_last = np.diff(variable, append=size) > 0
        steps = drop - np.where(is_last, 0.0, np.roll(drop, -1))
        limited, first, row = np.unique(variable, return_index=True, return_inverse=True)
        matrix = arrays.from_entries(steps, row, binary, (len(limited), size))
        matrix = arrays.csr(matrix - arrays.selector(limited, size))
        parameters = self.reduction.problem.uncertainty.size
        return Rows.certain(matrix, drop[first] - self.upper[limited], parameters)

    def capped_rows(self, rows: Rows) -> Rows:
        """Return a row for each switched variable that one of `rows` keeps below its upper bound.

        With all others at their bounds, the row reads a y - (unbounded terms) <= C. Those terms are
        not negative, and y is 0 if its binary z is, so the right side may be C z. A unit behind a
        weak line then pays for all of its binary.
        """
        reduction, matrix = self.reduction, rows.matrix
        lower, upper, size = reduction.stated_box.lower, self.upper, reduction.size
        row, column, data = arrays.entry_rows(matrix), matrix.indices, matrix.data
        is_kept = (data > 0) & (upper[column] > LOOSE) & (lower[column] >= 0)
        bounded = arrays.csr(arrays.with_data(matrix, data * ~is_kept))
        most = arrays.row_ranges(bounded, lower, upper)[1]
        room = most - _easiest(rows)
        room += SUM_ROUNDING * (np.abs(most) + np.abs(rows.right))
        switch = arrays.row_argmax(self.drops)
        is_switched = (lower == 0) & (switch >= 0) & (arrays.row_max(self.drops) >= upper)
        is_capped = (data < 0) & is_switched[column] & (room[row] >= 0)
        is_capped[is_capped] = (
            room[row][is_capped] < (1 - _LEAST_GAIN) * (-data * upper[column])[is_capped]
        )
        row, column = row[is_capped], column[is_capped]
        capped = arrays.csr(arrays.with_data(matrix, data * is_kept))[row]
        capped += arrays.selector(column, size, data[is_capped])
        capped += arrays.selector(switch[column], size, room[row])
        return Rows.certain(arrays.csr(capped), np.zeros(len(row)), rows.moving.shape[1])


def _easiest(rows: Rows) -> Array:
    """Return a lower bound on each right side, over the unit box that holds the set."""
    size = rows.moving.shape[1]
    return rows.right + arrays.row_ranges(rows.moving, np.zeros(size), np.ones(size))[0]


def _largest(values: Array, rows: Array, columns: Array, size: int) -> Sparse:
    """Assemble a square matrix, with the largest of the values at each position."""
    order = np.argsort(-values, kind="stable")
    first = order[np.unique((rows.astype(np.int64) * size + columns)[order], return_index=True)[1]]
    return arrays.from_entries(values[first], rows[first], columns[first], (size, size))
