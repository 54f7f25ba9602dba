"""This module lists a polytope's vertices by the double description method.

A simplex around the polytope is cut by one row at a time. A cut keeps the vertices that satisfy it,
and adds one on each edge that crosses it (Motzkin, Raiffa, Thompson and Thrall, 1953). The work
grows with the number of vertices, and not with that of bases.
"""

from __future__ import annotations

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask
from ...lp.polyhedron import Polyhedron
from ...lp.rational import crossing_edges

_MOST_COORDINATES = 60
_INTERIM_FACTOR = 2  # a list may grow this far past its largest size before later cuts shrink it
_ON_PLANE = 1e-11  # a vertex this close to a cut lies on it
_CLEARLY_OFF = 1e-7  # between the two, rounding could lose a vertex, so no list is given


class VertexList:
    """These are the vertices of the simplex {u >= 0 : sum(u) <= reach}, as cuts are added."""

    def __init__(self, size: int, reach: float) -> None:
        self.points = np.vstack([np.zeros(size), reach * np.eye(size)])
        self._tight = 1 - np.eye(size + 1, dtype=np.float32)  # of each vertex, in each row so far

    def cut(self, row: Array, rhs: float, is_equality: bool = False) -> Mask | None:
        """Add row @ u <= rhs, for a row whose largest entry is 1. New vertices come last.

        The result marks the old vertices that stay. It is None if a vertex is so near the
        hyperplane that rounding could misplace it.
        """
        points, tight = self.points, self._tight
        excess = points @ row - rhs
        on_plane = np.abs(excess) <= _ON_PLANE
        if (np.abs(excess[~on_plane]) < _CLEARLY_OFF).any():
            return None
        inside, outside = crossing_edges(
            tight, ~on_plane & (excess < 0), excess > _ON_PLANE, len(row)
        )
        share = (excess[inside] / (excess[inside] - excess[outside]))[:, None]
        kept = on_plane if is_equality else excess <= _ON_PLANE
        self.points = np.vstack(
            [points[kept], (1 - share) * points[inside] + share * points[outside]]
        )
        tight = np.vstack([tight[kept], tight[inside] * tight[outside]])
        self._tight = np.c_[tight, np.r_[on_plane[kept], np.ones(len(inside), bool)]]
        return kept

    def clear_rhs(self, row: Array, rhs: float) -> float:
        """Return the least right-hand side from `rhs` on whose hyperplane is off every vertex."""
        for level in np.sort(self.points @ row).tolist():
            if abs(level - rhs) < _CLEARLY_OFF:
                rhs = level + 2 * _CLEARLY_OFF
        return rhs


def listed_vertices(region: Polyhedron, most: int) -> Array | None:
    """Return the vertices of a region in normal form, one a row, if there are at most `most`."""
    size = region.size
    if size == 0:
        return np.zeros((1, 0))
    if size > _MOST_COORDINATES or not region.is_bounded_box or most == 0:
        return None
    sided, equal = region.one_sided()
    cuts = arrays.vstack([equal.matrix, sided.matrix, arrays.identity(size)]).toarray()
    right = np.r_[equal.row_upper, sided.row_upper, region.upper]
    units = arrays.reciprocal(np.abs(cuts).max(axis=1))

    listed = VertexList(size, size + 1.0)
    for position, (cut, rhs) in enumerate(zip(cuts * units[:, None], right * units, strict=True)):
        kept = listed.cut(cut, rhs, is_equality=position < equal.row_count)
        if kept is None or len(listed.points) > _INTERIM_FACTOR * most:
            return None
    return np.clip(listed.points, 0.0, 1.0) if 0 < len(listed.points) <= most else None
