"""The projection onto semidefinite matrices within a subspace, exact and linearized.

With eigenvalues e and eigenvectors W of the last exact projection, the derivative multiplies entry
(i, j) of W^T M W by (e_i+ - e_j+) / (e_i - e_j). The projection is homogeneous, so that is its
whole first-order expansion. It needs only the positive eigenvectors' rows, and no decomposition.
"""

from __future__ import annotations

import numpy as np

from ...lp.arrays import Array
from .eigen import eigh


class Projection:
    """`basis` is orthonormal; None stands for the whole space."""

    def __init__(self, basis: Array | None) -> None:
        self._basis = basis

    def exact(self, matrix: Array, out: Array) -> None:
        basis = self._basis
        values, vectors = eigh(matrix if basis is None else basis.T @ (matrix @ basis))
        self._vectors = vectors if basis is None else basis @ vectors
        first = int(np.searchsorted(values, 0, side="right"))
        positive = values[first:, None]
        self._positive = np.ascontiguousarray(self._vectors[:, first:])
        # Half of the result is formed, and then added to its transpose.
        self._factors = np.full((len(positive), len(values)), 1 / 2, matrix.dtype)
        self._factors[:, :first] = positive / (positive - values[:first])
        root = self._positive * np.sqrt(positive.T)
        np.matmul(root, root.T, out=out)

    def linearized(self, matrix: Array, out: Array) -> None:
        """`matrix` is overwritten."""
        rows = self._positive.T @ matrix @ self._vectors
        rows *= self._factors
        np.matmul(self._positive, rows @ self._vectors.T, out=matrix)
        np.add(matrix, matrix.T, out=out)
