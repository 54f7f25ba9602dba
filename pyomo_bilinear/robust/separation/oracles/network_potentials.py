"""Bounds on the duals of a recourse that is a network flow, as in location models.

After scaling, the duals are node potentials p, and each variable limits one difference
p_head - p_tail. The dual's objective is then supermodular, so the optimal potentials rise with the
demands (Topkis, 1978). Those of the lowest and of the highest demands therefore enclose an optimum
of every scenario.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csgraph

from ....bilinear import BilinearProblem
from ....lp import arrays
from ....lp.arrays import Array
from ....lp.highs import PersistentModel
from ....lp.polyhedron import Polyhedron
from ....lp.potentials import longest_path, node_scales
from ....lp.program import Status
from ....lp.tolerances import LP_ACCURACY
from ....runtime.control import Control
from ...recourse_dual import RecourseDual
from ...sets.uncertainty import UncertaintySet

_MAX_CASES = 200  # suppliers, each of which is a case


@dataclass(frozen=True, eq=False)
class BoundedCases:
    """Dual problems with bounded duals. If all scenarios can be met, the best is the worst case."""

    cases: list[BilinearProblem]
    always_met: bool  # whether that is already proven
    total_demand: Array  # as a direction in u


def bounded_cases(
    dual: RecourseDual, uncertainty: UncertaintySet, control: Control
) -> BoundedCases | None:
    """Return None unless the recourse is a network."""
    # Start at inequalities, so that where their signs agree their potentials are non-negative.
    roots = np.argsort(np.isfinite(dual.rows.row_upper), kind="stable")
    scale = node_scales(arrays.csr(dual.rows.matrix.T), roots)
    if scale is None or len(scale) == 0:
        return None
    rows, duals, nodes = dual.rows.rows_scaled(scale), dual.problem.y, len(scale)
    demand, base = arrays.scaled(dual.rhs_uncertainty, scale), dual.rows.row_lower * scale
    lowest = base - uncertainty.support(-demand, control)
    highest = base + uncertainty.support(demand, control)
    model, total = PersistentModel(duals, control, solver="simplex"), demand.T @ np.ones(nodes)

    def bounded(low: Array, high: Array) -> Polyhedron:
        ends = np.clip(
            np.sort([low * scale, high * scale], axis=0), duals.lower[:nodes], duals.upper[:nodes]
        )
        return duals.with_limits(
            lower=np.r_[ends[0], duals.lower[nodes:]], upper=np.r_[ends[1], duals.upper[nodes:]]
        )

    def narrowed(region: Polyhedron) -> BilinearProblem | None:
        model.set_bounds(region.lower, region.upper)
        ends = []
        for demands in (lowest, highest):
            found = model.maximize(np.r_[demands / scale, dual.problem.y_cost[nodes:]])
            if found.status is not Status.SOLVED or found.point is None:
                return None
            ends.append(found.point[:nodes] / scale)
        return replace(dual.problem, y=bounded(ends[0], np.maximum(*ends)))

    if single := narrowed(duals):
        return BoundedCases([single], True, total)
    # At a vertex, a path of tight arcs joins each node to one of potential zero.
    longest = np.full(nodes, longest_path(arrays.csr(rows.matrix.T), dual.cost))
    boxes, always_met = [(-longest, longest)], False
    if (routes := _routes(rows, dual.cost, lowest)) is not None:
        suppliers, distances = routes
        boxes = [(0 * longest, np.minimum(reach, 2 * longest)) for reach in distances]
        # Where every supplier reaches every customer, only the totals matter.
        if np.isfinite(distances[:, ~suppliers]).all() and (highest[suppliers] <= 0).all():
            excess = base.sum() + uncertainty.support(arrays.csr(total[None]), control)[0]
            always_met = bool(excess <= LP_ACCURACY * np.abs(base).sum())
    cases = [narrowed(bounded(*box)) for box in boxes]
    found = [case for case in cases if case is not None]
    return BoundedCases(found, always_met, total) if len(found) == len(cases) else None


def _routes(rows: Polyhedron, cost: Array, lowest: Array) -> tuple[Array, Array] | None:
    """For uncapacitated arcs of non-negative cost: the suppliers, and their distances to all nodes.

    Then some optimum has a supplier at potential zero. Raise each customer to its cheapest
    supply, and lower all potentials together: total demand is met, so neither step loses.
    """
    columns = arrays.csr(rows.matrix.T)
    plain = (arrays.row_sizes(columns) == 2).all() and (cost >= 0).all() and not rows.lower.any()
    if not plain or np.isfinite(rows.upper).any() or np.isinf(rows.row_lower).any():
        return None
    suppliers = (arrays.row_max(-rows.matrix, empty=-1.0) > 0) | (lowest < 0)
    if np.isfinite(rows.row_upper[suppliers]).any() or not 0 < suppliers.sum() <= _MAX_CASES:
        return None
    ends, entries = columns.indices.reshape(-1, 2), columns.data.reshape(-1, 2)
    lengths = np.full((rows.row_count,) * 2, np.inf)
    np.minimum.at(lengths, (ends[entries < 0], ends[entries > 0]), cost / entries[entries > 0])
    graph = csgraph.csgraph_from_dense(lengths, null_value=np.inf)
    return suppliers, csgraph.dijkstra(graph, indices=np.flatnonzero(suppliers))
