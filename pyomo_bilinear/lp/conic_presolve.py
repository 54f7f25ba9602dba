"""Removes the variables that only give a name to an entry of a cone.

A dualized ellipsoid has one for each entry, and they double the size of Clarabel's systems.
"""

from __future__ import annotations

import numpy as np

from . import arrays
from .arrays import Array, Mask, Sparse

_LEAST_PIVOT = 1e-4  # of its row's largest entry


class ConicPresolve:
    """For sides - matrix @ x in a cone, whose rows are `equal` to 0, or `in_tail` of a cone.

    The original x is origin + lift @ v, and `rows` marks those that remain.
    """

    def __init__(self, matrix: Sparse, sides: Array, equal: Mask, in_tail: Mask) -> None:
        self._original = matrix
        self._pivots = row, column, value = _pivots(matrix, equal, in_tail)
        size = matrix.shape[1]
        kept = np.setdiff1d(np.arange(size), column)
        places = arrays.selector(column, size, 1 / value).T
        self.origin = places @ sides[row]
        self.lift = arrays.csr(arrays.selector(kept, size).T - places @ matrix[row][:, kept])
        reduced, sides = arrays.csr(matrix @ self.lift), sides - matrix @ self.origin
        self.rows = ~(in_tail & (arrays.row_sizes(reduced) == 0) & (sides == 0))
        self.rows[row] = False
        self.matrix, self.sides = reduced[self.rows], sides[self.rows]

    def multipliers(self, reduced: Array, cost: Array) -> Array:
        """Those of the removed rows make the removed variables stationary."""
        row, column, value = self._pivots
        multipliers = np.zeros(len(self.rows))
        multipliers[self.rows] = reduced
        multipliers[row] = -(cost + multipliers @ self._original)[column] / value
        return multipliers


def _pivots(matrix: Sparse, equal: Mask, in_tail: Mask) -> tuple[Array, Array, Array]:
    """Entries of equalities, one a row, whose variable is in a tail and in no other equality."""
    is_name = (arrays.column_sizes(matrix[equal]) == 1) & (arrays.column_sizes(matrix[in_tail]) > 0)
    row, column, sizes = arrays.entry_rows(matrix), matrix.indices, np.abs(matrix.data)
    is_stable = sizes >= _LEAST_PIVOT * arrays.row_max(abs(matrix))[row]
    entries = np.flatnonzero(equal[row] & is_name[column] & is_stable)
    entries = entries[np.unique(row[entries], return_index=True)[1]]
    return row[entries], column[entries], matrix.data[entries]
