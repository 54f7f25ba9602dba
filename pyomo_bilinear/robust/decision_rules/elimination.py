"""This module eliminates the recourse's equalities by solving them for basic variables.

Only a nonbasic variable then needs slopes. Each comes with the response of the basic variables that
keeps the equalities true, as in the reduced gradient method (Wolfe, 1963).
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
    """The basic variables are chosen among `movable`, and preferably have much `room` to move."""

    def __init__(self, matrix: Sparse, movable: Mask, room: Array, control: Control) -> None:
        self._size = matrix.shape[1]
        self._rows, self.basics = _basis(matrix, np.flatnonzero(movable), room, control)
        self._matrix = matrix[self._rows]
        self._columns = self._matrix.tocsc()
        self._factors = splu(self._columns[:, self.basics]) if len(self._rows) else None
        self.nonbasics = movable.copy()
        self.nonbasics[self.basics] = False

    def response(self, rhs: Sparse) -> Sparse:
        """Return the moves of the basic variables that meet each column of right-hand sides."""
        return self._solved(rhs[self._rows].tocsc())

    def directions(self, nonbasics: Indices) -> Sparse:
        """Return a column for each nonbasic variable: its unit move, and the basic response."""
        own = arrays.selector(nonbasics, self._size).T
        return arrays.csr(own - self._solved(self._columns[:, nonbasics]))

    def reduced(self, gradients: Array) -> Array:
        """Turn columns of gradients into reduced gradients."""
        if self._factors is None:
            return gradients
        duals = self._factors.solve(gradients[self.basics], trans="T")
        return gradients - self._matrix.T @ duals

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

    They are the optimal basis of the cheapest way to meet a generic right-hand side, where moving
    a variable costs the inverse of its room. The simplex method keeps this sparse and stable.
    """
    columns, count = matrix[:, movable], len(movable)
    if columns.nnz == 0:
        return np.zeros(0, int), np.zeros(0, int)
    right = columns @ np.random.default_rng(0).uniform(-1.0, 1.0, count)
    builder = Builder(maximize=False)
    for direction in ("up", "down"):
        builder.columns(direction, Names(count), cost=1 / room[movable])
    builder.rows("met", Names(len(right)), {"up": columns, "down": -columns}, right, right)
    program = builder.build()
    model = PersistentModel(program.region, control, solver="simplex", presolve="off")
    found = model.minimize(program.cost)
    control.check()
    if found.point is None:
        return np.zeros(0, int), np.zeros(0, int)
    basic_columns, basic_rows = model.basic()
    return np.flatnonzero(~basic_rows), movable[np.flatnonzero(basic_columns) % count]
