"""This module partitions the vertices of a budgeted set into faces, for branch and bound.

Each independent block of the set either has 0/1 vertices, or is one knapsack. A vertex of a
knapsack has at most one fractional coordinate, which takes the rest of the budget (Dantzig, 1957).
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import CELLS_AT_ONCE, Array, Indices, Mask
from ...lp.integrality import binary_at_vertices
from ...lp.polyhedron import Polyhedron

_ROUNDING = 1e-10  # in a budget whose largest weight is 1
_SAMPLE, _SAMPLE_ERROR = 2_000, 1.5  # points that estimate a long list's length, and to what factor


@dataclass(frozen=True, eq=False)
class Face:
    """A face holds the vertices that equal `levels` outside `free`, where `levels` is 0.

    Only the free coordinates in `partial` may be fractional, and only those in `undecided` may
    still be branched on.
    """

    levels: Array
    free: Mask
    partial: Mask
    undecided: Mask


class Faces:
    """This class splits the faces of a budgeted set, and lists their vertices.

    `rising` marks the coordinates in which the recourse cost never falls. Only vertices that are
    maximal in those coordinates are listed.
    """

    def __init__(self, budgets: Polyhedron, binary: Mask, rising: Mask) -> None:
        self._weights, self._capacity = budgets.matrix.toarray(), budgets.row_upper
        self._row_block, self._block = arrays.components(budgets.matrix)
        self._binary, self._rising = binary, rising
        self.weight = np.where(binary, 1.0, self._weights.max(axis=0, initial=0.0))

    @staticmethod
    def of(region: Polyhedron, rising: Mask) -> Faces | None:
        """Return the faces of a packing region in normal form.

        The result is None unless each block has 0/1 vertices or is one knapsack.
        """
        budgets = region.without_slack_rows().one_sided()[0].rows_scaled()
        row_block, block = arrays.components(budgets.matrix)
        binary = binary_at_vertices(budgets)
        rows = np.bincount(row_block, minlength=block.max(initial=0) + 1)[block]
        if (~binary & (rows != 1)).any() or budgets.row_count * budgets.size > CELLS_AT_ONCE:
            return None
        return Faces(budgets, binary, rising)

    def root(self) -> Face:
        everyone = np.ones(len(self._binary), bool)
        return self._tidied(np.zeros(len(everyone)), everyone, ~self._binary, everyone)

    def children(self, face: Face, coordinate: int) -> list[Face]:
        """Split a face by whether an undecided coordinate is 0, 1 or fractional."""
        own = np.arange(len(face.levels)) == coordinate
        free, undecided = face.free & ~own, face.undecided & ~own
        faces = [self._tidied(face.levels, free, face.partial, undecided)]
        left = self._left(face.levels)
        if (self._weights[:, coordinate] <= left + _ROUNDING).all():
            faces.append(self._tidied(face.levels + own, free, face.partial, undecided))
        if face.partial[coordinate]:
            mates = self._block == self._block[coordinate]
            partial = face.partial & ~mates | own
            weights = self.weight[mates & face.free]
            if np.ptp(weights) > _ROUNDING / len(weights):
                faces.append(self._tidied(face.levels, face.free, partial, undecided))
            else:  # equal weights leave the same remainder, whichever of the others are 1
                row = np.argmax(self._weights[:, coordinate])
                remainder = left[row] / self.weight[coordinate] % 1.0
                faces.append(self._tidied(face.levels + remainder * own, free, partial, undecided))
        return faces

    def vertices(self, face: Face, most: float) -> Array | None:
        """Return the face's maximal vertices, one a row, or None if there are more than `most`."""
        points = face.levels[None]
        for block in np.unique(self._block[face.free]).tolist():
            members = np.flatnonzero(face.free & (self._block == block))
            rows = self._row_block == block
            own = self._block_vertices(face, members, rows, most / len(points))
            if own is None:
                return None
            earlier = len(points)
            points = np.repeat(points, len(own), axis=0)
            points[:, members] = np.tile(own, (earlier, 1))
            if len(points) == 0:
                break
        return points

    def _left(self, levels: Array) -> Array:
        return self._capacity - self._weights @ levels

    def _tidied(self, levels: Array, free: Mask, partial: Mask, undecided: Mask) -> Face:
        """Return the face in which each coordinate that can be neither 1 nor fractional is 0."""
        left = self._left(levels)[:, None]
        too_heavy = (self._weights > left + _ROUNDING).any(axis=0)
        no_room = ((self._weights > 0) & (left <= _ROUNDING)).any(axis=0)
        free = free & ~no_room & (partial | ~too_heavy)
        return Face(levels, free, partial & free, undecided & free)

    def _block_vertices(
        self, face: Face, members: Indices, rows: Array, most: float
    ) -> Array | None:
        weights, rising = self._weights[rows][:, members], self._rising[members]
        partial, capacity = face.partial[members], self._left(face.levels)[rows]
        if _least_count(weights, capacity, partial) > float(most):  # NumPy would overflow
            return None
        spare = weights[:, partial].max(axis=1, initial=0.0)  # what a partial one could take
        subsets = functools.partial(_subsets, weights, capacity, spare, rising)
        if _SAMPLE < most < np.inf and subsets(_SAMPLE_ERROR * most, _SAMPLE) is None:
            return None
        chosen = subsets(most)
        if chosen is None or not partial.any():
            return chosen
        left = capacity[0] - chosen @ weights[0]
        maximal = (left <= _ROUNDING) | (chosen[:, rising] == 1).all(axis=1)
        fills = (chosen == 0) & partial & (weights[0] > left[:, None] + _ROUNDING)
        subset, member = np.nonzero(fills & (left > _ROUNDING)[:, None])
        if maximal.sum() + len(subset) > most:
            return None
        filled = chosen[subset]
        filled[np.arange(len(subset)), member] = left[subset] / weights[0, member]
        return np.vstack([chosen[maximal], filled])


def _least_count(weights: Array, capacity: Array, partial: Mask) -> int:
    """Return a lower bound on a block's number of vertices.

    It is 0 unless the block is one budget with equal weights.
    """
    if len(weights) != 1 or np.ptp(weights) > 0:
        return 0
    size, weight = weights.shape[1], weights[0, 0]
    ones = int((capacity[0] + _ROUNDING) // weight)
    if not 0 <= ones < size:
        return 0
    if capacity[0] - ones * weight <= _ROUNDING:
        return math.comb(size, ones)
    return int(partial.sum()) * math.comb(size - 1, ones)


def _subsets(
    weights: Array, capacity: Array, spare: Array, rising: Mask, most: float, sample: float = np.inf
) -> Array | None:
    """List the feasible 0/1 points, except those in which a rising coordinate could rise.

    A row counts as full if it is within `spare` of its capacity. Beyond `sample` points,
    only some are kept, which serves to estimate whether there are more than `most` (Knuth, 1975).
    """
    size = weights.shape[1]
    chosen, load = np.zeros((1, size)), np.zeros((1, len(capacity)))
    still_to_come = weights.sum(axis=1)
    for member in range(size):
        weight = weights[:, member]
        still_to_come = still_to_come - weight
        fits = (load + weight <= capacity + _ROUNDING).all(axis=1)
        raised = chosen[fits]
        raised[:, member] = 1.0
        chosen, load = np.vstack([chosen, raised]), np.vstack([load, load[fits] + weight])
        may_fill = load + still_to_come + spare >= capacity - _ROUNDING
        passed = np.flatnonzero(rising[: member + 1])
        has_room = (may_fill @ weights[:, passed] == 0) & (chosen[:, passed] == 0)
        kept = ~has_room.any(axis=1)
        chosen, load = chosen[kept], load[kept]
        if len(chosen) > most:
            return None
        if len(chosen) > sample:
            kept = np.random.default_rng(member).random(len(chosen)) < 1 / 2
            chosen, load, most = chosen[kept], load[kept], most / 2
    return chosen
