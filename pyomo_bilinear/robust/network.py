"""Derived limits on the prices of a recourse that is a network flow, as in location models.

After scaling, the prices are node potentials p and each variable limits one difference
p_head - p_tail. The dual's objective is then supermodular, so by Topkis's theorem the optimal
potentials rise with the demands: those of the lowest and of the highest demands enclose an
optimum of every scenario.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..bilinear.problem import BilinearProblem
from ..lp import arrays
from ..lp.arrays import Array
from ..lp.control import Control
from ..lp.highs import HotModel
from ..lp.polyhedron import Polyhedron
from ..lp.program import Status
from .dual import Dual
from .uncertainty import UncertaintySet


@dataclass(frozen=True, eq=False)
class Enclosed:
    """The dual with limited prices. It has the plan's worst cost if every scenario can be met."""

    problem: BilinearProblem
    always_met: bool  # whether that is already proven


def enclosed(dual: Dual, uncertainty: UncertaintySet, control: Control) -> Enclosed | None:
    """Return None unless the recourse is a network."""
    scale = _node_scales(dual.rows)
    if scale is None:
        return None
    rows, prices = dual.rows.rows_scaled(scale), dual.problem.y
    demand = arrays.scaled(dual.demand, scale)
    base = dual.rows.row_lower * scale
    lowest, highest = base - uncertainty.support(-demand, control), base + uncertainty.support(demand, control)
    nodes = len(scale)

    def extremes(region: Polyhedron) -> list[Array] | None:
        model, found = HotModel(region, control), []
        for demands in (lowest, highest):
            solution = model.maximize(np.r_[demands / scale, dual.problem.y_cost[nodes:]])
            if solution.status is not Status.SOLVED or solution.point is None:
                return None
            found.append(solution.point[:nodes] / scale)
        return [found[0], np.maximum(*found)]

    def limited(low: Array, high: Array) -> Polyhedron:
        ends = np.sort([low * scale, high * scale], axis=0)
        lower, upper = prices.lower.copy(), prices.upper.copy()
        lower[:nodes] = np.clip(ends[0], prices.lower[:nodes], prices.upper[:nodes])
        upper[:nodes] = np.clip(ends[1], prices.lower[:nodes], prices.upper[:nodes])
        return prices.with_limits(lower=lower, upper=upper)

    ends = extremes(prices)
    always_met = ends is not None
    if ends is None:
        ends = extremes(limited(*_vertex_limits(rows, dual.cost, lowest)))
    if ends is None:
        return None
    return Enclosed(replace(dual.problem, y=limited(*ends)), always_met)


def _node_scales(rows: Polyhedron) -> Array | None:
    """Return row factors under which each column's two entries cancel, if there are any."""
    columns = arrays.csr(rows.matrix.T)
    if rows.row_count == 0 or arrays.row_sizes(columns).max(initial=0) > 2:
        return None
    arcs = columns[arrays.row_sizes(columns) == 2]
    ends, entries = arcs.indices.reshape(-1, 2), arcs.data.reshape(-1, 2)
    ratio = dict(zip(map(tuple, ends.tolist()), -entries[:, 0] / entries[:, 1], strict=True))
    graph = arrays.from_entries(1.0, ends[:, 0], ends[:, 1], (rows.row_count,) * 2)
    scale = np.zeros(rows.row_count)
    # Start at inequalities, so that where their signs agree their potentials are non-negative.
    for root in np.argsort(np.isfinite(rows.row_upper), kind="stable"):
        if scale[root] == 0:
            order, parent = csgraph.breadth_first_order(graph, root, directed=False)
            scale[root] = 1.0
            for node in order[1:]:
                known = parent[node]
                forward = ratio.get((known, node))
                scale[node] = scale[known] * (1 / ratio[node, known] if forward is None else forward)
    flows = scale[ends] * entries
    return scale if np.allclose(flows[:, 0], -flows[:, 1], rtol=1e-11, atol=0) else None


def _vertex_limits(rows: Polyhedron, cost: Array, lowest: Array) -> tuple[Array, Array]:
    """Limits on the potentials that keep an optimum of every scenario that can be met."""
    matrix = rows.matrix
    # At a vertex, a path of tight arcs joins each node to one of potential zero.
    longest = arrays.row_max(matrix, np.abs(cost[matrix.indices] / matrix.data)).sum()
    low, high = np.full(rows.row_count, -longest), np.full(rows.row_count, longest)
    columns = arrays.csr(matrix.T)
    plain = (arrays.row_sizes(columns) == 2).all() and (cost >= 0).all() and not rows.lower.any()
    if not plain or np.isfinite(rows.upper).any() or np.isinf(rows.row_lower).any():
        return low, high
    # Raise each pure customer to its cheapest supply, then lower all potentials together until a
    # supplier's is zero: total demand is met, so that loses nothing.
    customer = (arrays.row_max(-matrix, empty=-1.0) < 0) & (lowest >= 0)
    if np.isfinite(rows.row_upper[~customer]).any() or customer.all():
        return low, high
    ends, entries = columns.indices.reshape(-1, 2), columns.data.reshape(-1, 2)
    heads, tails = ends[entries > 0], ends[entries < 0]
    lengths = np.full((rows.row_count,) * 2, np.inf)
    np.minimum.at(lengths, (tails, heads), cost / entries[entries > 0])
    graph = csgraph.csgraph_from_dense(lengths, null_value=np.inf)
    farthest = csgraph.dijkstra(sparse.csr_array(graph), indices=np.flatnonzero(~customer)).max(axis=0)
    return np.where(customer, 0.0, low), np.minimum(farthest, 2 * longest)
