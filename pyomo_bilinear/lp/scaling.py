"""This module scales a model so that the units in which it was written do not matter."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from . import arrays
from .arrays import Array, Mask, Sparse
from .tolerances import CANCELLED, DATA_ROUNDING

_BOUND_WEIGHT = 1e-3  # bounds are often loose, so they settle only what the rows leave open
_OUTLIER = np.log(100.0)  # a scaled entry above this starts to lose its weight
_TOLERATED = 1.5 * _OUTLIER  # up to which the fit is not repeated
_RESIDUE = np.log(1e-8)  # a suspect stays residue if the fit of the others leaves it below this
_LEAST_LOG_WEIGHT = -12
_FITS = 4
_MOST_CG_STEPS = 500


def balance(
    matrix: Sparse,
    rhs: list[Array],
    bounds: list[Array],
    pinned: Mask | None = None,
    integer: Mask | None = None,
) -> tuple[Array, Array]:
    """Return factors (r, u) that bring r_i a_ij u_j, r_i rhs_i and bound_j / u_j near 1.

    This is a least-squares fit of the logarithms (Curtis and Reid, 1972). Rescaling a row or a
    variable only moves the minimizer, so the scaled problem is the same. A big M would drag the fit
    along, so it is repeated with less weight on what stays far above 1. `pinned` variables keep u =
    1. The coefficient of an `integer` one is often a bound in disguise, and weighs as little.
    Rounding residue, such as 0.1 + 0.2 - 0.3, has no weight at all.
    """
    rows, columns = matrix.shape
    # An anchor asks one unknown, the log of an r or a u, to be near a target.
    values = np.concatenate([*rhs, *bounds])
    owners = np.concatenate(
        [np.arange(rows)] * len(rhs) + [rows + np.arange(columns)] * len(bounds)
    )
    telling = np.isfinite(values) & (values != 0)
    values, owners = values[telling], owners[telling]
    # A pinned variable is near 1, so its entries compare with the right-hand sides as well.
    peers = np.zeros(columns) if pinned is None else pinned * arrays.largest(values[owners < rows])
    ignored = np.r_[
        _is_residue_entry(matrix, integer, peers), _is_residue_bound(matrix, values, owners)
    ]
    fit, scaled = _fitted(matrix, values, owners, ignored, pinned, integer)
    if (ignored & (scaled > _RESIDUE)).any():  # those were only written in tiny units
        fit = _fitted(matrix, values, owners, ignored & (scaled <= _RESIDUE), pinned, integer)[0]
    return np.exp(fit[:rows]), np.exp(fit[rows:])


def _fitted(
    matrix: Sparse,
    values: Array,
    owners: Array,
    ignored: Mask,
    pinned: Mask | None,
    integer: Mask | None,
) -> tuple[Array, Array]:
    """Return the logs of the factors, and those of the scaled entries and then bounds."""
    (rows, columns), logs = matrix.shape, np.log(np.abs(matrix.data))
    signs, trust = np.where(owners < rows, 1.0, -1.0), np.where(owners < rows, 1.0, _BOUND_WEIGHT)
    targets = -signs * np.log(np.abs(values))
    free = np.ones(rows + columns, bool) if pinned is None else np.r_[np.ones(rows, bool), ~pinned]
    credit = np.ones(matrix.nnz)
    if integer is not None:
        credit[integer[matrix.indices]] = _BOUND_WEIGHT
        on_integers = arrays.row_max(matrix, np.abs(matrix.data) * integer[matrix.indices])
        trust[np.abs(values) < 2 * np.r_[on_integers, np.zeros(columns)][owners]] = _BOUND_WEIGHT
    credit, trust = credit * ~ignored[: matrix.nnz], trust * ~ignored[matrix.nnz :]
    weights, pulls = credit, trust
    for _ in range(_FITS):
        anchors = [np.bincount(owners, part, rows + columns) for part in (pulls, pulls * targets)]
        fit = _least_squares(arrays.with_data(matrix, weights), logs, anchors, free)
        entries = (
            logs + np.repeat(fit[:rows], arrays.row_sizes(matrix)) + fit[rows:][matrix.indices]
        )
        scaled_bounds = signs * (fit[owners] - targets)
        if max(entries.max(initial=0.0), scaled_bounds.max(initial=0.0)) < _TOLERATED:
            break
        weights, pulls = (
            np.exp(np.clip(_OUTLIER - part, _LEAST_LOG_WEIGHT, 0))
            for part in (entries, scaled_bounds)
        )
        weights, pulls = weights * credit, pulls * trust
    return fit, np.r_[entries, scaled_bounds]


def _is_residue_entry(matrix: Sparse, integer: Mask | None, peers: Array) -> Mask:
    """Mark the entries that vanish beside their row and beside their column. An M is no measure."""
    sizes, of_column = np.abs(matrix.data), peers.copy()
    of_row = arrays.row_max(matrix, sizes if integer is None else sizes * ~integer[matrix.indices])
    is_residue = sizes <= DATA_ROUNDING * np.repeat(of_row, arrays.row_sizes(matrix))
    if is_residue.any():
        np.maximum.at(of_column, matrix.indices, sizes)
    return is_residue & (sizes <= DATA_ROUNDING * of_column[matrix.indices])


def _is_residue_bound(matrix: Sparse, values: Array, owners: Array) -> Mask:
    """Mark the bounds of rows and variables that vanish beside their coefficients and peers."""
    own = np.r_[-arrays.row_max(matrix, -np.abs(matrix.data)), np.ones(matrix.shape[1])]
    return np.abs(values) <= DATA_ROUNDING * np.minimum(own[owners], arrays.largest(values))


def _least_squares(weights: Sparse, logs: Array, anchors: list[Array], free: Mask) -> Array:
    rows, columns = weights.shape
    pattern = arrays.fastest_layout(weights)
    weighted = arrays.with_data(weights, weights.data * logs)
    diagonal = np.r_[pattern @ np.ones(columns), pattern.T @ np.ones(rows)] + anchors[0]
    free = free & (diagonal > 0)
    right = free * (anchors[1] - np.r_[weighted @ np.ones(columns), weighted.T @ np.ones(rows)])
    if not right.any():
        return right
    inverse, shape = free * arrays.reciprocal(diagonal), (rows + columns,) * 2

    def normal(v: Array) -> Array:
        return free * (diagonal * v + np.r_[pattern @ v[rows:], pattern.T @ v[:rows]])

    jacobi = LinearOperator(shape, lambda v: inverse * v, dtype=float)
    operator = LinearOperator(shape, normal, dtype=float)
    return cg(operator, right, M=jacobi, rtol=CANCELLED, atol=0.0, maxiter=_MOST_CG_STEPS)[0]
