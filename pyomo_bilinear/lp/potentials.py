"""This module recognizes the dual of a network flow, and bounds its vertices.

In such a dual each row limits the difference of two node potentials. At a vertex, a path of tight
rows joins each node to one whose potential is known (Ahuja, Magnanti and Orlin, 1993).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from . import arrays
from .arrays import Array, Indices, Sparse
from .polyhedron import Polyhedron
from .tolerances import DATA_ROUNDING, NOISE


def node_scales(arcs: Sparse, roots: Indices) -> Array | None:
    """Return a factor for each column under which each row's two entries cancel, if there are any.

    `roots` lists all columns. The first of each connected part gets the factor 1.
    """
    if arrays.row_sizes(arcs).max(initial=0) > 2:
        return None
    arcs, nodes = arcs[arrays.row_sizes(arcs) == 2], arcs.shape[1]
    ends, entries = arcs.indices.reshape(-1, 2), arcs.data.reshape(-1, 2)
    ratio = dict(zip(map(tuple, ends.tolist()), -entries[:, 0] / entries[:, 1], strict=True))
    graph = arrays.from_entries(1.0, ends[:, 0], ends[:, 1], (nodes, nodes))
    scale = 1.0 * (arrays.column_sizes(arcs) == 0)
    for root in roots:
        if scale[root] == 0:
            order, parent = csgraph.breadth_first_order(graph, root, directed=False)
            scale[root] = 1.0
            for node in order[1:]:
                known = parent[node]
                forward = ratio.get((known, node))
                scale[node] = scale[known] * (forward or 1 / ratio[node, known])
    flows = scale[ends] * entries
    return scale if np.allclose(flows[:, 0], -flows[:, 1], rtol=NOISE, atol=0) else None


def longest_path(arcs: Sparse, lengths: Array) -> float:
    """Bound the length of any simple path by the sum of each node's longest arc."""
    by_node = arrays.csr(arcs.T)
    return float(arrays.row_max(by_node, np.abs(lengths[by_node.indices] / by_node.data)).sum())


@dataclass(frozen=True, eq=False)
class NetworkDual:
    """These boxes serve a polyhedron, and also each one that has only some of its rows.

    An objective that has a maximum attains it between `lower` and `upper`. Any other rises along a
    ray within `ray_reach` of 0, in which each potential is a multiple of its `step`, since the rows
    are totally unimodular. A slack has the step 0.
    """

    lower: Array
    upper: Array
    ray_reach: Array
    step: Array

    def rays(self, region: Polyhedron) -> Polyhedron:
        """Return the region's recession cone within that reach."""
        cone = region.unit_rays()
        return cone.with_limits(
            lower=cone.lower * self.ray_reach, upper=cone.upper * self.ray_reach
        )


def as_network_dual(region: Polyhedron) -> NetworkDual | None:
    """Return None unless each variable is a potential, or a slack that stands in a single row.

    The price of an arc's capacity is such a slack.
    """
    is_slack = arrays.column_sizes(region.matrix) <= 1
    arcs, slacks = arrays.csr(region.matrix[:, ~is_slack]), arrays.csr(region.matrix[:, is_slack])
    if (scale := node_scales(arcs, np.arange(arcs.shape[1]))) is None:
        return None
    # A variable that is not basic rests at a finite bound, and so does a tight row.
    resting = _finite_ends(region.lower, region.upper)
    low, high = _finite_ends(region.row_lower, region.row_upper)
    least, most = arrays.row_ranges(slacks, resting[0][is_slack], resting[1][is_slack])
    low, high = low - most, high - least

    arcs, is_pair = arrays.scaled(arcs, columns=scale), arrays.row_sizes(arcs) == 2
    is_grounded = arrays.row_sizes(arcs) == 1
    known = np.concatenate([
        *(end[is_grounded] / arcs[is_grounded].data for end in (low, high)),
        *(end[~is_slack] / scale for end in (region.lower, region.upper)),
    ])  # fmt: skip
    known = known[np.isfinite(known)] if np.isfinite(known).any() else np.zeros(1)
    reach = longest_path(arcs[is_pair], np.maximum(-low, high)[is_pair]) * (1 + DATA_ROUNDING)
    ends = [np.full(len(scale), end) for end in (known.min() - reach, known.max() + reach)]

    lower, upper = resting[0].copy(), resting[1].copy()
    lower[~is_slack], upper[~is_slack] = np.sort([end * scale for end in ends], axis=0)
    least, most = arrays.row_ranges(arcs, *ends)
    rows, columns = arrays.entry_rows(slacks), np.flatnonzero(is_slack)[slacks.indices]
    # A basic slack moves from where it would rest by what its row lacks.
    moves = np.sort([(low - most)[rows] / slacks.data, (high - least)[rows] / slacks.data], axis=0)
    lower[columns] += np.minimum(moves[0], 0.0)
    upper[columns] += np.maximum(moves[1], 0.0)

    step = np.zeros(region.size)
    step[~is_slack] = np.abs(scale)
    ray_reach = np.where(is_slack, 1.0, step)
    ray_reach[columns] = np.maximum(
        (abs(arcs) @ np.ones(len(scale)))[rows] / np.abs(slacks.data), 1.0
    )
    boxed = region.within(lower, upper)
    return NetworkDual(boxed.lower, boxed.upper, ray_reach, step)


def _finite_ends(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Put the other end in the place of an infinite one, or 0 in the place of both."""
    low = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    return low, np.where(np.isfinite(upper), upper, low)
