"""This module solves the DNN relaxation by ADMM (Oliveira, Wolkowicz and Xu, 2018).

The relaxation is max <C, Y> over Y = V R V^T with R positive semidefinite, 0 <= Y <= U and
Y[0, 0] = 1. A step is one clip and one projection, and gives a valid bound before it converges.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ...lp.arrays import Array
from ...runtime.control import Control
from .eigen import eigh

_RELAXATION = 1.9  # the step's over-relaxation, which must stay below 2
_COLD_PENALTY = 0.6  # over the objective's norm for each root of the order
_STEADY = 0.8, 1.25  # factors on the penalty that are not worth a restart
_LARGEST_CHANGE = 4.0  # of the penalty, in one restart
_AGE_A_STRIDE = 8  # steps of age for each further step between exact projections
_LONGEST_STRIDE = 15  # steps from one exact projection to the next
_SHIFTS = np.geomspace(1e-14, 10, 150)  # beyond the least that will do, in the matrix's norm
_MARGIN_ULPS = 16  # for each row, against the rounding of the matrix and of its eigenvalues


@dataclass(frozen=True, eq=False)
class Matrices:
    """A point's Y is the outer product of factors @ (1, v), and its variables are lift @ (1, v)."""

    basis: Array  # V
    objective: Array  # C
    upper: Array  # U
    factors: Array
    lift: Array | None
    balance: float  # the best penalty, over the ratio of the dual and primal norms


@dataclass(frozen=True, eq=False)
class Iterate:
    moments: Array  # the last semidefinite Y
    multiplier: Array  # L, with V^T L V nearly negative semidefinite
    penalty: float
    age: int = 0  # in steps; a young iterate moves too fast for long strides

    @property
    def state(self) -> Array:
        """This is the variable of the equivalent Douglas-Rachford iteration."""
        return self.moments - self.multiplier / self.penalty


def cold(objective: Array) -> Iterate:
    zero = np.zeros(objective.shape, np.float32)
    size = float(np.linalg.norm(objective)) or 1.0
    return Iterate(zero, zero, _COLD_PENALTY * size / float(np.sqrt(len(objective))))


def stride(age: int) -> int:
    return min(1 + age // _AGE_A_STRIDE, _LONGEST_STRIDE)


def advanced(
    iterate: Iterate, matrices: Matrices, steps: int, dtype: DTypeLike, control: Control
) -> Iterate:
    state, projection = iterate.state.astype(dtype), Projection(matrices.basis.astype(dtype))
    pull = (matrices.objective / iterate.penalty).astype(dtype)
    upper = matrices.upper.astype(dtype)
    boxed, mirrored, moments = (np.empty_like(state) for _ in range(3))
    next_exact = 0
    for step in range(steps):
        control.check()
        np.add(state, pull, out=boxed)
        np.minimum(np.maximum(boxed, 0, out=boxed), upper, out=boxed)
        boxed[0, 0] = 1
        np.add(np.subtract(boxed, state, out=mirrored), boxed, out=mirrored)
        if step == steps - 1:
            multiplier = mirrored.copy()
        if step == next_exact:
            projection.exact(mirrored, moments)
            next_exact += stride(iterate.age + step)
        else:
            projection.linearized(mirrored, moments)
        boxed -= moments
        boxed *= _RELAXATION
        state -= boxed
    multiplier = (multiplier - moments) * iterate.penalty
    return Iterate(moments, multiplier, iterate.penalty, iterate.age + steps)


def rebalanced(iterate: Iterate, balance: float) -> Iterate:
    """Move the penalty towards the ratio of the dual and primal norms."""
    norms = float(np.linalg.norm(iterate.multiplier)), float(np.linalg.norm(iterate.moments))
    if not min(norms) > 0:
        return iterate
    change = np.sqrt(balance * norms[0] / norms[1] / iterate.penalty)
    if _STEADY[0] < change < _STEADY[1]:
        return iterate
    change = float(np.clip(change, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE))
    return Iterate(iterate.moments, iterate.multiplier, iterate.penalty * change, iterate.age)


def proven_bound(iterate: Iterate, matrices: Matrices) -> float:
    """Return a bound that is valid for any multiplier L, computed in double precision.

    As Y >= 0, raising entries of C to those of L only raises <C, Y>. An entry that the iterate has
    at its upper is lowered to L instead, and paid for. What is left is nearly L, and so nearly a
    concave function of the variables.
    """
    objective, upper, factors = matrices.objective, matrices.upper, matrices.factors
    multiplier = iterate.multiplier.astype(float)
    multiplier = (multiplier + multiplier.T) / 2
    excess = np.maximum(objective - multiplier, 0.0)
    paid = excess * (iterate.moments + excess / iterate.penalty >= upper)
    paid = np.minimum(paid, paid.T)
    raised = multiplier + (excess - paid)
    raised[0, 0] = paid[0, 0] = 0.0  # these stand for a constant, and C has none
    size = float(np.linalg.norm(raised) + np.linalg.norm(objective))
    size *= float(np.einsum("ij,ij->j", factors, factors).max())
    rest = box_bound(factors.T @ raised @ factors, matrices.lift, size)
    return float(np.vdot(paid, upper)) + rest


class Projection:
    """This projects onto the semidefinite matrices in an orthonormal `basis`; None is the identity.

    With the eigenvalues e and eigenvectors W of the last exact projection, the derivative
    multiplies entry (i, j) of W^T M W by (e_i+ - e_j+) / (e_i - e_j). The projection is
    homogeneous, so that is its first-order expansion, which needs no decomposition.
    """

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
        """Apply the expansion at the last exact projection. This overwrites `matrix`."""
        rows = self._positive.T @ matrix @ self._vectors
        rows *= self._factors
        np.matmul(self._positive, rows @ self._vectors.T, out=matrix)
        np.add(matrix, matrix.T, out=out)


def box_bound(form: Array, lift: Array | None = None, size: float = 0.0) -> float:
    """Bound (1, v) @ form @ (1, v) where z = lift @ (1, v) is in the unit box; by default z = v.

    On the box, adding t * sum(z - z**2) with t >= 0 only raises it (Maranas and Floudas, 1994).
    Once t is above the largest eigenvalue the sum is concave, and its maximum has a closed form.

    The columns of `lift` are orthogonal, and all but the first have length 1. `size` is the norm
    of the terms that `form` was summed from.
    """
    if not np.isfinite(form).all():
        return np.inf
    size = max(size, float(np.linalg.norm(form)))
    if lift is None:
        level, slope, count = 0.0, np.ones(len(form) - 1), len(form)
    else:
        level = float(lift[:, 0] @ (1 - lift[:, 0]))
        slope, count = (1 - 2 * lift[:, 0]) @ lift[:, 1:], len(lift) + 1
    values, vectors = np.linalg.eigh(form[1:, 1:])
    shifts = values.max(initial=0.0) + _SHIFTS * (size or 1.0)
    linear = form[0, 1:] @ vectors + shifts[:, None] * (slope @ vectors / 2)
    maxima = shifts * level + (linear**2 / (shifts[:, None] - values)).sum(axis=1)
    margin = _MARGIN_ULPS * np.finfo(float).eps * len(form) * count * (size + shifts)
    return float(form[0, 0] + (maxima + margin).min())
