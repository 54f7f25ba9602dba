"""This module finds a vertex close to a point of a cone program.

An interior-point method leaves every value that should be 0 near 1e-9, which the user's units may
magnify. The simplex method leaves none, but needs a polyhedron. So each cone `t >= |w|` is replaced
by `w = s d + r` and `t >= s + sum(|r|)`, where `d` is the direction of the point's own `w`. By the
triangle inequality that lies within the cone, and it holds the point.
"""

from __future__ import annotations

import numpy as np

from ..runtime.control import Control
from . import arrays
from .arrays import Array
from .cones import Cones
from .highs import PersistentModel
from .polyhedron import Polyhedron
from .tolerances import LP_ACCURACY


def vertex_within_cones(
    region: Polyhedron, cones: Cones, cost: Array, point: Array, control: Control
) -> Array | None:
    """Minimize cost @ x over the inner approximation of the cones at `point`."""
    entries = cones.matrix @ point + cones.offset
    directions = cones.directions(entries * (np.abs(entries) > LP_ACCURACY))
    own = arrays.scaled(cones.members, columns=np.where(cones.in_tail, directions, 1.0))
    tail = np.flatnonzero(cones.in_tail)
    axes, heads = (
        arrays.selector(each, len(entries)) for each in (tail, cones.heads[cones.owner[tail]])
    )
    rays = arrays.vstack([own, heads + axes, heads - axes])
    added = rays.shape[0]
    wide = region.with_columns(np.zeros(added), np.full(added, np.inf))
    wide = wide.with_rows(
        arrays.hstack([cones.matrix, -rays.T]),
        -cones.offset,
        np.where(cones.in_tail, -cones.offset, np.inf),
    )
    vertex = PersistentModel(wide, control).minimize(np.pad(cost, (0, added))).point
    return None if vertex is None else vertex[: region.size]
