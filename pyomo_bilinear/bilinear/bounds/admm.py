"""A splitting method for the doubly non-negative relaxation, with a bound valid at every step.

The relaxation is max <C, Y> over Y = V R V^T with R positive semidefinite, 0 <= Y <= U and
Y[0, 0] = 1. A step is one clip and one projection, which is mostly a linearized one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ...lp.arrays import Array
from ...runtime.control import Control
from .concave import box_limit
from .projection import Projection

_RELAXATION = 1.9  # the step's over-relaxation, which must stay below 2
_COLD_PENALTY = 0.6  # over the objective's norm for each root of the order
_STEADY = 0.8, 1.25  # factors on the penalty that are not worth a restart
_LARGEST_CHANGE = 4.0  # of the penalty, in one restart
_AGE_A_STRIDE = 8  # steps of age for each further step between exact projections
_LONGEST_STRIDE = 15  # steps from one exact projection to the next


@dataclass(frozen=True, eq=False)
class Matrices:
    """A point's Y is the outer product of factors @ (1, v), and its variables are lift @ (1, v)."""

    basis: Array  # V
    objective: Array  # C
    ceiling: Array  # U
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
        """The Douglas-Rachford variable."""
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
    ceiling = matrices.ceiling.astype(dtype)
    boxed, mirrored, moments = (np.empty_like(state) for _ in range(3))
    next_exact = 0
    for step in range(steps):
        control.check()
        np.add(state, pull, out=boxed)
        np.minimum(np.maximum(boxed, 0, out=boxed), ceiling, out=boxed)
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
    """Valid for any multiplier L, and computed in double precision.

    As Y >= 0, raising entries of C to those of L only raises <C, Y>. An entry that the iterate has
    at its ceiling is lowered to L instead, and paid for. What is left is nearly L, and so nearly a
    concave function of the variables.
    """
    objective, ceiling, factors = matrices.objective, matrices.ceiling, matrices.factors
    multiplier = iterate.multiplier.astype(float)
    multiplier = (multiplier + multiplier.T) / 2
    excess = np.maximum(objective - multiplier, 0.0)
    paid = excess * (iterate.moments + excess / iterate.penalty >= ceiling)
    paid = np.minimum(paid, paid.T)
    raised = multiplier + (excess - paid)
    raised[0, 0] = paid[0, 0] = 0.0  # these stand for a constant, and C has none
    size = float(np.linalg.norm(raised) + np.linalg.norm(objective))
    size *= float(np.einsum("ij,ij->j", factors, factors).max())
    rest = box_limit(factors.T @ raised @ factors, matrices.lift, size)
    return float(np.vdot(paid, ceiling)) + rest
