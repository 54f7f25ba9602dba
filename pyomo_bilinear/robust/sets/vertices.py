"""All vertices of a polytope that has few, by the double description method.

A simplex around the polytope is cut by one row at a time. A cut keeps the vertices on its side,
and adds one on each edge that crosses it. The work follows the vertices, not the bases.
"""

from __future__ import annotations

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.polyhedron import Polyhedron
from ...lp.rational import crossing_edges

_MOST_COORDINATES = 60
_INTERIM_FACTOR = 2  # a list may grow this far past the limit before later cuts shrink it
_ON_PLANE = 1e-11  # a vertex this close to a cut lies on it
_CLEARLY_OFF = 1e-7  # between the two, rounding could lose a vertex, so no list is given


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

    points = np.vstack([np.zeros(size), (size + 1.0) * np.eye(size)])
    tight = 1 - np.eye(size + 1, dtype=np.float32)  # of each vertex, in each row so far
    for position, (cut, side) in enumerate(zip(cuts * units[:, None], right * units, strict=True)):
        excess = points @ cut - side
        on_plane = np.abs(excess) <= _ON_PLANE
        if (np.abs(excess[~on_plane]) < _CLEARLY_OFF).any():
            return None
        inside, outside = crossing_edges(tight, ~on_plane & (excess < 0), excess > _ON_PLANE, size)
        share = (excess[inside] / (excess[inside] - excess[outside]))[:, None]
        kept = on_plane if position < equal.row_count else excess <= _ON_PLANE
        points = np.vstack([points[kept], (1 - share) * points[inside] + share * points[outside]])
        tight = np.vstack([tight[kept], tight[inside] * tight[outside]])
        tight = np.c_[tight, np.r_[on_plane[kept], np.ones(len(inside), bool)]]
        if len(points) > _INTERIM_FACTOR * most:
            return None
    return np.clip(points, 0.0, 1.0) if 0 < len(points) <= most else None
