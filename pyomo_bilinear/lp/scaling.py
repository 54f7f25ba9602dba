"""Scaling that does not depend on the units in which a model was written."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from . import arrays
from .arrays import Array, Sparse

_BOUND_WEIGHT = 1e-3  # bounds are often loose, so they settle only what the rows leave open


def balance(
    matrix: Sparse, sides: list[Array], bounds: list[Array], pinned: Array | None = None
) -> tuple[Array, Array]:
    """Return factors (r, u) that bring r_i a_ij u_j, r_i side_i and bound_j / u_j near 1.

    This is Curtis and Reid's least-squares fit of the logarithms. Rescaling a row or a variable
    only moves the minimizer, so the scaled problem is the same. `pinned` variables keep u = 1.
    """
    rows, columns = matrix.shape
    logs = arrays.with_data(matrix, np.log(np.abs(matrix.data)))
    pattern = arrays.fastest_layout(arrays.with_data(matrix, np.ones(matrix.nnz)))
    row_weight, row_pull = _anchors(sides, rows)
    column_weight, column_pull = _anchors(bounds, columns)
    diagonal = np.r_[
        pattern @ np.ones(columns) + row_weight,
        pattern.T @ np.ones(rows) + _BOUND_WEIGHT * column_weight,
    ]
    right = np.r_[
        -(logs @ np.ones(columns)) - row_pull,
        -(logs.T @ np.ones(rows)) + _BOUND_WEIGHT * column_pull,
    ]
    free = diagonal > 0
    if pinned is not None:
        free[rows:] &= ~pinned
    inverse = free * arrays.reciprocal(diagonal)

    def normal(v: Array) -> Array:
        return free * (diagonal * v + np.r_[pattern @ v[rows:], pattern.T @ v[:rows]])

    shape = (rows + columns,) * 2
    fit = np.zeros(rows + columns)
    if (free * right).any():
        operator = LinearOperator(shape, normal, dtype=float)
        jacobi = LinearOperator(shape, lambda v: inverse * v, dtype=float)
        fit, _ = cg(operator, free * right, M=jacobi, rtol=1e-13, atol=0.0, maxiter=500)
    return np.exp(fit[:rows]), np.exp(fit[rows:])


def _anchors(values: list[Array], size: int) -> tuple[Array, Array]:
    """Return how many finite nonzero values each position has, and the sum of their logs."""
    count, total = np.zeros(size), np.zeros(size)
    for value in values:
        telling = np.isfinite(value) & (value != 0)
        count += telling
        total += np.log(np.abs(np.where(telling, value, 1.0)))
    return count, total
