"""A splitting method for the doubly non-negative relaxation, with a bound valid at every step.

The relaxation is max <C, Y> over Y = V R V^T with R positive semidefinite, 0 <= Y <= U and
Y[0, 0] = 1. A step is one eigendecomposition and one clip.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import lapack

from ...lp.arrays import Array

_RELAXATION = 1.8  # the step's over-relaxation, which must stay below 2
_PENALTY_PER_RATIO = 0.15  # the penalty, over the ratio of the dual and primal norms
_STEADY = 0.8, 1.25  # factors on the penalty that are not worth a restart
_LARGEST_CHANGE = 4.0  # of the penalty, in one restart
_MARGIN_ULPS = 16  # for each row, against the rounding of a bound


@dataclass(frozen=True, eq=False)
class Iterate:
    moments: Array  # the last semidefinite Y
    multiplier: Array  # L, with V^T L V negative semidefinite up to rounding
    state: Array  # the Douglas-Rachford variable
    penalty: float


def cold(order: int, objective: Array) -> Iterate:
    zero = np.zeros((order, order), np.float32)
    return Iterate(
        zero, zero, zero, _PENALTY_PER_RATIO * float(np.linalg.norm(objective)) / np.sqrt(order)
    )


def advanced(
    iterate: Iterate, basis: Array, objective: Array, ceiling: Array, steps: int, dtype: DTypeLike
) -> Iterate:
    state, basis = iterate.state.astype(dtype), basis.astype(dtype)
    pull, ceiling = (objective / iterate.penalty).astype(dtype), ceiling.astype(dtype)
    for _ in range(steps):
        boxed = state + pull
        np.minimum(np.maximum(boxed, 0, out=boxed), ceiling, out=boxed)
        boxed[0, 0] = 1
        mirrored = 2 * boxed - state
        root = _positive_root(basis, mirrored)
        moments = root @ root.T
        boxed -= moments
        boxed *= _RELAXATION
        state -= boxed
    return Iterate(moments, (mirrored - moments) * iterate.penalty, state, iterate.penalty)


def rebalanced(iterate: Iterate) -> Iterate:
    """Move the penalty towards the ratio of the dual and primal norms."""
    norms = float(np.linalg.norm(iterate.multiplier)), float(np.linalg.norm(iterate.moments))
    if not min(norms) > 0:
        return iterate
    change = np.sqrt(_PENALTY_PER_RATIO * norms[0] / norms[1] / iterate.penalty)
    if _STEADY[0] < change < _STEADY[1]:
        return iterate
    change = float(np.clip(change, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE))
    return restarted(iterate.moments, iterate.multiplier, iterate.penalty * change)


def restarted(moments: Array, multiplier: Array, penalty: float) -> Iterate:
    return Iterate(moments, multiplier, moments - multiplier / penalty, penalty)


def proven_bound(multiplier: Array, basis: Array, objective: Array, ceiling: Array) -> float:
    """Bound <C, Y> = <C - L, Y> + <L, Y>, in double precision, for any matrix L.

    Taking away L's positive part in V's range makes the second term at most zero, and the first
    is at most its maximum over the box. The margin covers the rounding error of both steps.
    """
    multiplier = multiplier.astype(float)
    multiplier = (multiplier + multiplier.T) / 2
    if not np.isfinite(multiplier).all():
        return np.inf
    root = _positive_root(basis, multiplier)
    reduced = objective - multiplier + root @ root.T
    bound = np.vdot(np.maximum(reduced, 0), ceiling) + min(reduced[0, 0], 0)
    size = np.linalg.norm(multiplier) + np.linalg.norm(objective)
    return float(bound + _MARGIN_ULPS * np.finfo(float).eps * len(basis) * size * np.trace(ceiling))


def _positive_root(basis: Array, matrix: Array) -> Array:
    """Return G such that G G^T is the positive part of `matrix` within the basis's range."""
    inner = basis.T @ (matrix @ basis)
    values, vectors = _eigh(inner)
    first = np.searchsorted(values, 0, side="right")
    return basis @ (vectors[:, first:] * np.sqrt(values[first:]))


def _eigh(matrix: Array) -> tuple[Array, Array]:
    # NumPy would widen single precision, which gives away a third of the speed.
    if matrix.dtype == np.float32:
        values, vectors, failed = lapack.ssyevd(matrix)
        if not failed:
            return values, vectors
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors
