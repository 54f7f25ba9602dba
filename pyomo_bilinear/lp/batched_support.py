"""This module bounds many linear forms over one polytope at once.

The LPs share their matrix, so a step of the primal-dual hybrid gradient method (Chambolle and Pock,
2011) is two matrix products for all of them. Any multipliers give a bound by weak duality, so the
method may stop at any step.
"""

from __future__ import annotations

import numpy as np

from ..runtime.control import Control
from ..runtime.work import charge
from . import arrays
from .arrays import CELLS_AT_ONCE, Array, Sparse
from .polyhedron import Polyhedron
from .tolerances import CANCELLED

_FEWEST_STEPS, _MOST_STEPS = 40, 150
_MOST_OPERATIONS = 5e10  # multiplications in all steps together
_SPARSE_FACTOR = 10  # by which a sparse product is slower for each nonzero
_WORK_AN_OPERATION = 0.02
_POWER_STEPS, _STEP_SHARE = 20, 0.95  # for the matrix's norm, and of the longest safe step
_STEPS_A_BALANCING = 10


def affordable_steps(region: Polyhedron, count: int) -> int:
    """Return the steps that this many forms can have, or 0 if the method does not suit them."""
    if not region.is_bounded_box or count * (region.size + region.row_count) > CELLS_AT_ONCE:
        return 0
    steps = int(min(_MOST_OPERATIONS / _step_operations(region, count), _MOST_STEPS))
    return steps if steps >= _FEWEST_STEPS else 0


def batched_support(region: Polyhedron, forms: Sparse, steps: int, control: Control) -> Array:
    """Return a proven upper bound on each form, over a region whose variables are all bounded."""
    sided, costs = region.inequalities(), forms.toarray()
    duals = _multipliers(sided, costs, steps, control)
    charge(_WORK_AN_OPERATION * steps * _step_operations(region, len(costs)))
    matrix = arrays.fastest_layout(sided.matrix)
    reduced = costs - duals @ matrix
    ends = np.where(reduced > 0, region.upper, region.lower)
    reach = np.maximum(np.abs(region.lower), np.abs(region.upper))
    sizes = duals @ (np.abs(sided.row_upper) + sided.magnitudes @ reach) + np.abs(costs) @ reach
    return duals @ sided.row_upper + (reduced * ends).sum(axis=1) + CANCELLED * sizes


def _step_operations(region: Polyhedron, count: int) -> float:
    cells = min(region.size * region.row_count, _SPARSE_FACTOR * region.matrix.nnz)
    return 2.0 * max(count, 1) * (cells + _SPARSE_FACTOR * (region.size + region.row_count))


def _multipliers(sided: Polyhedron, costs: Array, steps: int, control: Control) -> Array:
    """Return a row of multipliers for each row of `costs`, working over the unit box."""
    width = sided.upper - sided.lower
    boxed = arrays.scaled(sided.matrix, columns=width)
    row_unit = arrays.reciprocal(np.sqrt(boxed.power(2) @ np.ones(sided.size)))
    matrix = arrays.fastest_layout(arrays.scaled(boxed, row_unit)).astype(np.float32)
    right = ((sided.row_upper - sided.matrix @ sided.lower) * row_unit).astype(np.float32)
    cost_unit = arrays.reciprocal(np.linalg.norm(costs * width, axis=1))[:, None]
    costs = (costs * width * cost_unit).astype(np.float32)

    step = np.float32(_STEP_SHARE / _norm(matrix))
    points, weight = np.zeros_like(costs), np.ones((len(costs), 1), np.float32)
    duals = np.zeros((len(costs), len(right)), np.float32)
    best, least = duals.copy(), np.full(len(costs), np.inf)
    for number in range(1, steps + 1):
        reduced = costs - duals @ matrix
        bounds = duals @ right + np.maximum(reduced, 0).sum(axis=1)
        is_better = bounds < least
        best[is_better], least[is_better] = duals[is_better], bounds[is_better]
        moved = np.clip(points + step / weight * reduced, 0, 1)
        excess = (2 * moved - points) @ matrix.T - right
        points, duals = moved, np.maximum(duals + step * weight * excess, 0)
        if number % _STEPS_A_BALANCING == 0:
            control.check()
            weight = _balanced(weight, points, duals)
    return best * row_unit / cost_unit


def _balanced(weight: Array, points: Array, duals: Array) -> Array:
    """Move each form's primal weight halfway to the ratio of its norms (Applegate et al., 2021)."""
    primal, dual = (np.linalg.norm(each, axis=1, keepdims=True) for each in (points, duals))
    ratio = np.divide(dual, primal, out=weight.copy(), where=(primal > 0) & (dual > 0))
    return np.sqrt(weight * ratio)


def _norm(matrix: arrays.Matrix) -> float:
    vector, size = np.random.default_rng(0).random(matrix.shape[1]), 1.0
    for _ in range(_POWER_STEPS):
        vector = (matrix @ vector) @ matrix
        size = float(np.linalg.norm(vector)) or 1.0
        vector /= size
    return float(np.sqrt(size))
