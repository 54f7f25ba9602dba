"""Equalities, used up by letting some second-stage variables follow the others.

The followers form a basis of the equalities' matrix. A slope is then needed only for each other
variable, and comes with the followers' response that keeps the equalities true.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import splu

from ...lp import arrays
from ...lp.arrays import CELLS_AT_ONCE, Array, Indices, Mask, Sparse
from ...lp.highs import PersistentModel
from ...lp.names import Names
from ...lp.program import Builder
from ...runtime.control import Control

_NOISE = 1e-12  # a response this small beside the largest is rounding error


class Elimination:
    """Followers are chosen among `movable`, by preference those with the most `room` to move."""

    def __init__(self, matrix: Sparse, movable: Mask, room: Array, control: Control) -> None:
        self._size = matrix.shape[1]
        self._rows, self.basics = _basis(matrix, np.flatnonzero(movable), room, control)
        self._matrix = matrix[self._rows]
        self._columns = self._matrix.tocsc()
        self._factors = splu(self._columns[:, self.basics]) if len(self._rows) else None
        self.nonbasics = movable.copy()
        self.nonbasics[self.basics] = False

    def response(self, demand: Sparse) -> Sparse:
        """The followers' moves that meet each column of `demand` on the equalities' right."""
        return self._solved(demand[self._rows].tocsc())

    def directions(self, nonbasics: Indices) -> Sparse:
        """A column for each of `nonbasics`: its unit move, and the followers' response."""
        own = arrays.selector(nonbasics, self._size).T
        return arrays.csr(own - self._solved(self._columns[:, nonbasics]))

    def reduced(self, gradients: Array) -> Array:
        """Turn columns of derivatives in each variable into ones along its direction."""
        if self._factors is None:
            return gradients
        prices = self._factors.solve(gradients[self.basics], trans="T")
        return gradients - self._matrix.T @ prices

    def _solved(self, right: Sparse) -> Sparse:
        count = right.shape[1]
        if self._factors is None or count == 0:
            return arrays.zeros(self._size, count)
        batch, parts = max(1, CELLS_AT_ONCE // len(self._rows)), []
        for start in range(0, count, batch):
            moves = self._factors.solve(right[:, start : start + batch].toarray(order="F"))
            sizes = np.abs(moves)
            moves[sizes <= _NOISE * sizes.max(axis=0)] = 0.0
            parts.append(arrays.csr(moves))
        return arrays.csr(arrays.selector(self.basics, self._size).T @ arrays.hstack(parts))


def _basis(matrix: Sparse, movable: Indices, room: Array, control: Control) -> tuple[Array, Array]:
    """Return independent rows, and as many variables that make them a nonsingular matrix.

    They are the optimal basis of the cheapest way to meet a generic right side, where moving a
    variable costs the inverse of its room. The simplex method keeps this sparse and stable.
    """
    columns, count = matrix[:, movable], len(movable)
    if columns.nnz == 0:
        return np.zeros(0, int), np.zeros(0, int)
    right = columns @ np.random.default_rng(0).uniform(-1.0, 1.0, count)
    builder = Builder(maximize=False)
    for way in ("up", "down"):
        builder.columns(way, Names(count), cost=1 / room[movable])
    builder.rows("met", Names(len(right)), {"up": columns, "down": -columns}, right, right)
    program = builder.build()
    model = PersistentModel(program.region, control, solver="simplex", presolve="off")
    found = model.minimize(program.cost)
    control.check()
    if found.point is None:
        return np.zeros(0, int), np.zeros(0, int)
    basic_columns, basic_rows = model.basic()
    return np.flatnonzero(~basic_rows), movable[np.flatnonzero(basic_columns) % count]
