"""Interdiction of a grid network, as a bilinear model and as the MILP that an expert would write.

The attacker removes arcs, and the operator then sends the largest flow or takes the shortest path.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse import csgraph


@dataclass
class Grid:
    """Node 0 is the source and node 1 the sink. Their own arcs cannot be removed."""

    arcs: list
    weight: dict
    budget: int

    @staticmethod
    def of(width, budget, seed=0):
        rng, node = np.random.default_rng(seed), 2 + np.arange(width**2).reshape(width, width)
        pairs = [(node[:, :-1], node[:, 1:]), (node[1:, 1:-1], node[:-1, 1:-1])]
        pairs += [(node[:-1, 1:-1], node[1:, 1:-1]), (node[1:, :-1], node[:-1, 1:])]
        inner = [(int(i), int(j)) for a, b in pairs for i, j in zip(a.flat, b.flat, strict=True)]
        outer = [(0, int(v)) for v in node[:, 0]] + [(int(v), 1) for v in node[:, -1]]
        weight = {arc: int(rng.integers(10, 50)) for arc in inner} | dict.fromkeys(outer, 500)
        return Grid(inner + outer, weight, budget)

    @property
    def nodes(self):
        return range(1 + max(map(max, self.arcs)))

    @property
    def targets(self):
        return [arc for arc in self.arcs if min(arc) > 1]

    def attacked(self):
        """Return a model with the attacker's binaries, and whether each arc is left."""
        model = pyo.ConcreteModel()
        model.hit = pyo.Var(self.targets, domain=pyo.Binary)
        return model, {arc: 1 - model.hit[arc] if min(arc) > 1 else 1 for arc in self.arcs}

    def by_enumeration(self, is_flow):
        values = []
        for hit in itertools.combinations(self.targets, self.budget):
            left = [arc for arc in self.arcs if arc not in hit]
            entries = np.int32([self.weight[arc] for arc in left]), np.int32(left).T
            graph = sparse.csr_matrix(entries, shape=(len(self.nodes),) * 2)
            flow = is_flow and csgraph.maximum_flow(graph, 0, 1).flow_value
            values.append(flow if is_flow else csgraph.dijkstra(graph, indices=0)[1])
        return min(values) if is_flow else max(values)


def dualized(grid, is_flow, in_balances=False):
    """Pyomo's `core.lp_dual` dualizes the operator's LP.

    An attack lowers an arc's capacity, or with `in_balances` multiplies its flow in the balances.
    """
    primal, is_left = grid.attacked()
    primal.flow, primal.rows = pyo.Var(grid.arcs, domain=pyo.NonNegativeReals), pyo.ConstraintList()
    net = dict.fromkeys(grid.nodes, 0)
    for arc, flow in primal.flow.items():
        moved, capacity = (
            flow * (is_left[arc] if in_balances else 1),
            grid.weight[arc] if is_flow else 1,
        )
        net[arc[0]], net[arc[1]] = net[arc[0]] - moved, net[arc[1]] + moved
        if is_flow or not in_balances:
            primal.rows.add(flow <= capacity * (1 if in_balances else is_left[arc]))
    for node in grid.nodes[2:]:
        primal.rows.add(net[node] == 0)
    if is_flow:
        primal.value = pyo.Objective(expr=net[1], sense=pyo.maximize)
    else:
        primal.rows.add(net[1] == 1)
        primal.value = pyo.Objective(expr=sum(grid.weight[a] * primal.flow[a] for a in grid.arcs))
    dualize = pyo.TransformationFactory("core.lp_dual").create_using
    model = dualize(primal, parameterize_wrt=[primal.hit])
    model.budget = pyo.Constraint(expr=sum(primal.hit.values()) <= grid.budget)
    model.primal = [primal]  # which keeps the attacker's variables alive
    return model


def by_hand(grid, is_flow):
    """This is Wood's (1993) MILP for the flow, or Israeli and Wood's (2002) for the path."""
    model, is_left = grid.attacked()
    model.level = pyo.Var(grid.nodes, bounds=(0, 1 if is_flow else None))
    model.paid, model.rows = pyo.Var(grid.arcs, bounds=(0, 1)), pyo.ConstraintList()
    model.level[0].fix(0)
    detour = 50 * len(grid.nodes)  # is longer than any path
    for arc in grid.arcs:
        hit = 1 - is_left[arc]
        room = model.paid[arc] + hit if is_flow else grid.weight[arc] + detour * hit
        model.rows.add(model.level[arc[1]] - model.level[arc[0]] <= room)
    model.rows.add(sum(model.hit.values()) <= grid.budget)
    if is_flow:
        model.level[1].fix(1)
        model.value = pyo.Objective(expr=sum(grid.weight[a] * model.paid[a] for a in grid.arcs))
    else:
        model.value = pyo.Objective(expr=model.level[1], sense=pyo.maximize)
    return model
