"""This module solves a large LP roughly, by the primal-dual hybrid gradient method.

The iteration is reflected, with Halpern's anchor and restarts (Lu and Yang, 2024), and is scaled as
in PDLP (Applegate et al., 2021). HiGHS has such a method too, but it cannot start from the last
solution when rows are added, and it returns nothing when it is stopped.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..runtime.control import Control
from ..runtime.work import charge
from . import arrays
from .arrays import Array, Sparse
from .polyhedron import Polyhedron

_EQUILIBRATIONS = 8
_STEP = 0.99  # over the scaled matrix's norm, which is at most 1
_CHECK_PERIOD = 40
_SUFFICIENT, _NECESSARY, _ARTIFICIAL = 0.2, 0.8, 0.36  # as in `matrix_splitting`
_WEIGHT_POWER = 0.5  # of its imbalance, by which the primal weight moves at a restart
_ENTRY_WORK, _LINE_WORK = 1.0, 5.0  # of an iteration, in the units of `runtime.work`


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point within its bounds that meets the rows only nearly, and multipliers of the rows."""

    point: Array
    duals: Array
    weight: float = 0.0  # of the primal step against the dual one; 0 if it is not known yet


def minimize(
    region: Polyhedron, cost: Array, start: Iterate, tolerance: float, most: int, control: Control
) -> Iterate:
    """Iterate until the relative errors are below `tolerance`, or `most` times, or out of time."""
    rows, columns = _scales(region.matrix)
    problem = _Scaled(region.substituted(0 * columns, columns).rows_scaled(rows), cost * columns)
    point, duals = start.point / columns, start.duals / rows
    weight = start.weight or problem.first_weight
    anchor, since, first_error, error = (point.copy(), duals.copy()), 0, np.inf, np.inf
    for iteration in range(1, most + 1):
        new_point, new_duals = problem.step(point, duals, weight)
        since += 1
        if since == 1 or iteration % _CHECK_PERIOD == 0:
            earlier, error = error, _distance(new_point - point, new_duals - duals, weight)
            first_error = error if since == 1 else first_error
        if iteration % _CHECK_PERIOD == 0:
            charge(_CHECK_PERIOD * problem.work)
            if control.expired or problem.error(new_point, new_duals) <= tolerance:
                break
            has_turned = earlier < error < _NECESSARY * first_error
            if error < _SUFFICIENT * first_error or has_turned or since > _ARTIFICIAL * iteration:
                moves = np.linalg.norm(new_point - anchor[0]), np.linalg.norm(new_duals - anchor[1])
                if min(moves) > 0:
                    weight *= float(moves[1] / moves[0] / weight) ** _WEIGHT_POWER
                point, duals, since = new_point, new_duals, 0
                anchor = point.copy(), duals.copy()
                continue
        point = _anchored(point, new_point, anchor[0], since)
        duals = _anchored(duals, new_duals, anchor[1], since)
    return Iterate(new_point * columns, new_duals * rows, weight)


def _anchored(old: Array, new: Array, anchor: Array, since: int) -> Array:
    """Reflect the old iterate in the new one, and pull it towards the anchor."""
    moved = 2 * new
    moved -= old
    moved *= since
    moved += anchor
    moved /= since + 1
    return moved


def _distance(point: Array, duals: Array, weight: float) -> float:
    return float(np.sqrt(weight * (point @ point) + duals @ duals / weight))


def _scales(matrix: Sparse) -> tuple[Array, Array]:
    """Equilibrate (Ruiz, 2001), and then bring the norm to at most 1 (Pock and Chambolle, 2011)."""
    sizes = abs(matrix)
    transposed, rows, columns = (
        arrays.csr(sizes.T),
        np.ones(sizes.shape[0]),
        np.ones(sizes.shape[1]),
    )
    for _ in range(_EQUILIBRATIONS):
        in_row = rows * arrays.row_max(sizes, sizes.data * columns[sizes.indices])
        in_column = columns * arrays.row_max(transposed, transposed.data * rows[transposed.indices])
        rows, columns = (
            scale * np.sqrt(arrays.reciprocal(largest))
            for scale, largest in ((rows, in_row), (columns, in_column))
        )
    row_sums, column_sums = rows * (sizes @ columns), columns * (transposed @ rows)
    return rows * np.sqrt(arrays.reciprocal(row_sums)), columns * np.sqrt(
        arrays.reciprocal(column_sums)
    )


class _Scaled:
    def __init__(self, region: Polyhedron, cost: Array) -> None:
        self._region, self._cost, self._transposed = region, cost, arrays.csr(region.matrix.T)
        self._lower, self._upper = (
            np.where(np.isfinite(end), end, 0.0) for end in (region.row_lower, region.row_upper)
        )
        self._size = float(np.linalg.norm(np.maximum(np.abs(self._lower), np.abs(self._upper))))
        self.first_weight = float(np.linalg.norm(cost)) / (self._size or 1.0) or 1.0
        lines = region.size + region.row_count
        self.work = _ENTRY_WORK * region.matrix.nnz + _LINE_WORK * lines

    def step(self, point: Array, duals: Array, weight: float) -> tuple[Array, Array]:
        region, dual_step = self._region, _STEP * weight
        moved = self._transposed @ duals
        moved -= self._cost
        moved *= _STEP / weight
        moved += point
        np.minimum(np.maximum(moved, region.lower, out=moved), region.upper, out=moved)
        shifted = region.matrix @ (2 * moved - point)
        shifted -= duals / dual_step
        missing = np.minimum(np.maximum(shifted, region.row_lower), region.row_upper)
        missing -= shifted
        missing *= dual_step
        return moved, missing

    def error(self, point: Array, duals: Array) -> float:
        """Return the largest of the relative infeasibilities and the relative duality gap."""
        region, activity = self._region, self._region.matrix @ point
        missing = activity - np.clip(activity, region.row_lower, region.row_upper)
        reduced = self._cost - self._transposed @ duals
        ends = np.where(reduced > 0, region.lower, region.upper)
        is_open = np.isinf(ends)
        dual_value = reduced[~is_open] @ ends[~is_open]
        dual_value += duals @ np.where(duals > 0, self._lower, self._upper)
        value = self._cost @ point
        return float(
            max(
                np.linalg.norm(missing) / (1 + self._size),
                np.linalg.norm(reduced[is_open]) / (1 + np.linalg.norm(self._cost)),
                abs(value - dual_value) / (1 + abs(value)),
            )
        )
