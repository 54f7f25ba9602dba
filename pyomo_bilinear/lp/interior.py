"""This module solves dense packing LPs by a predictor-corrector method (Mehrotra, 1992).

On their small and dense normal equations, HiGHS's sparse factorizations are an order of magnitude
slower than BLAS is; see docs/benchmarks.md.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg

from ..runtime.threads import Cores
from . import arrays
from .arrays import Array, Matrix

_MAX_ITERATIONS = 80
_ROUGH_GAP = 1e-4  # relative, down to which single precision serves
_SINGLE_PRECISION_ORDER = 300  # from which early steps are worth factoring in single precision
_BLOCKS, _THREADED_FLOPS = 2, 1e8  # of rows, in normal equations that take more than that
_STEP_SHARE = 0.995  # of the distance to the boundary
_DIAGONAL_ULPS = 20  # added to the normal equations, so that rounding leaves them definite


def iterates(matrix: Matrix, cost: Array, cores: Cores) -> Iterator[tuple[Array, Array]]:
    """Yield Mehrotra's iterates (w, row multipliers) for max cost @ w, A w <= 1, 0 <= w <= 1.

    `primal` stacks w and the slacks of w <= 1 and of the rows; `dual` stacks their multipliers.
    The caller judges the iterates; they end early if the factorization fails.
    """
    rows, size = matrix.shape
    single = (
        matrix.astype(np.float32)
        if isinstance(matrix, np.ndarray) and min(rows, size) > _SINGLE_PRECISION_ORDER
        else matrix
    )
    parts = [size, 2 * size]
    start = np.full(size, 0.5 / max(1.0, (matrix @ np.ones(size)).max()))
    primal = np.r_[start, 1 - start, 1 - matrix @ start]
    dual = max(float(cost @ start), float(cost.max())) / (size + rows) / primal
    for _ in range(_MAX_ITERATIONS):
        w, (lower_duals, upper_duals, row_duals) = primal[:size], np.split(dual, parts)
        yield w, row_duals
        residual = cost + lower_duals - upper_duals - matrix.T @ row_duals
        weights = np.split(dual / primal, parts)
        # Far from the optimum a rough direction serves, and the next residual corrects it.
        early = primal @ dual > _ROUGH_GAP * (cost @ w)
        try:
            diagonal = weights[0] + weights[1]
            solve = _normal_solver(single if early else matrix, diagonal, weights[2], cores)
        except linalg.LinAlgError:
            return
        target = -dual
        for correcting in (False, True):
            low, high, row = np.split(target, parts)
            dw = solve(residual + low - high - matrix.T @ row)
            primal_move = np.r_[dw, -dw, -(matrix @ dw)]
            dual_move = target - dual / primal * primal_move
            primal_step, dual_step = _step(primal, primal_move), _step(dual, dual_move)
            if not correcting:
                gap = primal @ dual
                reached = (primal + primal_step * primal_move) @ (dual + dual_step * dual_move)
                centre = (reached / gap) ** 3 * gap / len(primal)
                target = (centre - primal_move * dual_move) / primal - dual
        primal = primal + _STEP_SHARE * primal_step * primal_move
        dual = dual + _STEP_SHARE * dual_step * dual_move
        if not (np.isfinite(primal).all() and np.isfinite(dual).all()):
            return


def _step(values: Array, move: Array) -> float:
    return 1.0 / max(1.0, float((-move / values).max()))


def _normal_solver(
    matrix: Matrix, diagonal: Array, weights: Array, cores: Cores
) -> Callable[[Array], Array]:
    """Factor diag(diagonal) + A.T diag(weights) A, in the smaller of A's two dimensions."""
    if matrix.shape[1] <= matrix.shape[0]:
        return _cholesky(matrix, weights, diagonal, cores)
    inner = _cholesky(matrix.T, 1 / diagonal, 1 / weights, cores)
    return lambda right: (right - matrix.T @ inner(matrix @ (right / diagonal))) / diagonal


def _dense_gram(matrix: Array, weights: Array, cores: Cores) -> Array:
    """Return A.T diag(weights) A, in blocks that give the same digits on any number of cores."""
    roots = np.sqrt(weights).astype(matrix.dtype)[:, None]
    count = _BLOCKS if matrix.size * matrix.shape[1] > _THREADED_FLOPS else 1

    def of_block(block: int) -> Array:
        rows = slice(block * len(matrix) // count, (block + 1) * len(matrix) // count)
        root = matrix[rows] * roots[rows]
        return root.T @ root

    gram, *others = cores.map(of_block, range(count))
    for other in others:
        gram += other
    return gram


def _cholesky(
    matrix: Matrix, weights: Array, diagonal: Array, cores: Cores
) -> Callable[[Array], Array]:
    if isinstance(matrix, np.ndarray):
        gram = _dense_gram(matrix, weights, cores)
    else:
        root = arrays.scaled(arrays.csr(matrix), rows=np.sqrt(weights))
        gram = (root.T @ root).toarray()
    gram[np.diag_indices_from(gram)] = (
        gram.diagonal() * (1 + _DIAGONAL_ULPS * np.finfo(gram.dtype).eps) + diagonal
    )
    factor = linalg.cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)
    return lambda right: linalg.cho_solve(
        factor, right.astype(gram.dtype), check_finite=False
    ).astype(float)
