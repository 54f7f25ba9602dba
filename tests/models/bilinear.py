"""Bilinear models of the kinds that people write. Each builder returns the model and its optimum.

The optimum comes from enumeration or from a primal problem, and is computed when it is called.
"""

import itertools

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse import csgraph

from ..generators import bilinear_model
from ..oracles import Bilinear, Side


def dualized_transport(weights, spare=1.0):
    """This is the dual of a transport LP, in which a budget of `weights` raises some demands."""
    size = len(weights)
    rng, places = np.random.default_rng(0), range(size)
    fare = rng.integers(5, 40, (size, size))
    base, rise = rng.integers(100, 300, size), rng.integers(20, 60, size)
    budget = 2 * max(weights) - (max(weights) > 1)
    pairs = map(list, itertools.combinations(places, 2))
    pairs = [pair for pair in pairs if np.take(weights, pair).sum() <= budget]
    supply = spare * (base.sum() + max(rise[pair].sum() for pair in pairs)) / size
    model = pyo.ConcreteModel()
    model.rent, model.price = (pyo.Var(places, domain=pyo.NonNegativeReals) for _ in range(2))
    model.up = pyo.Var(places, domain=pyo.Binary)
    model.lane = pyo.Constraint(
        places, places, rule=lambda m, i, j: m.price[j] - m.rent[i] <= fare[i, j]
    )
    model.budget = pyo.Constraint(expr=sum(weights[j] * model.up[j] for j in places) <= budget)
    income = sum((base[j] + rise[j] * model.up[j]) * model.price[j] for j in places)
    model.cost = pyo.Objective(expr=income - supply * sum(model.rent.values()), sense=pyo.maximize)

    def optimum():
        rows = np.r_[np.kron(np.eye(size), np.ones(size)), -np.kron(np.ones(size), np.eye(size))]
        demands = (base + rise * np.isin(places, pair) for pair in pairs)
        return max(linprog(fare.ravel(), rows, np.r_[[supply] * size, -d]).fun for d in demands)

    return model, optimum


def flow_interdiction(nodes, seed=0):
    """Up to two arcs are removed to minimize the largest flow, which is written as a cut."""
    rng, last = np.random.default_rng(seed), nodes - 1
    arcs = [(i, j) for i, j in itertools.combinations(range(nodes), 2) if j - i <= 3]
    size, price = rng.integers(3, 30, len(arcs)), rng.integers(3, 7, len(arcs))
    model = pyo.ConcreteModel()
    model.hit, model.level = pyo.Var(arcs, domain=pyo.Binary), pyo.Var(range(nodes))
    model.cut = pyo.Var(arcs, domain=pyo.NonNegativeReals)
    model.arc = pyo.Constraint(arcs, rule=lambda m, i, j: m.cut[i, j] >= m.level[i] - m.level[j])
    model.apart = pyo.Constraint(expr=model.level[0] - model.level[last] >= 1)
    model.budget = pyo.Constraint(expr=sum(price * list(model.hit.values())) <= 8)
    flows = (c * (1 - model.hit[arc]) * model.cut[arc] for c, arc in zip(size, arcs, strict=True))
    model.flow = pyo.Objective(expr=sum(flows))

    def flow_without(hit):
        left = (size * ~np.isin(range(len(arcs)), hit)).astype(np.int32)
        graph = sparse.csr_matrix((left, np.transpose(arcs)), shape=(nodes, nodes))
        return csgraph.maximum_flow(graph, 0, last).flow_value

    def optimum():
        hits = itertools.combinations_with_replacement(range(len(arcs)), 2)
        return min(flow_without(hit) for hit in hits if price[list(set(hit))].sum() <= 8)

    return model, optimum


def ordered_jobs(count, paying):
    """Jobs share a machine under big-M rows, and one gets a discount. `paying` of them have costs.

    The first job cannot precede all others, so an M stays big unless a cost limits every job.
    """
    rng, jobs = np.random.default_rng(count), range(count)
    length, weight = rng.integers(1, 12, count), rng.integers(1, 20, count)
    weight[paying:] = 0
    model, pairs = pyo.ConcreteModel(), list(itertools.combinations(jobs, 2))
    model.end = end = pyo.Var(jobs, bounds=lambda _, i: (float(length[i]), None))
    model.before = pyo.Var(pairs, domain=pyo.Binary)
    model.favour = pyo.Var(jobs, domain=pyo.Binary)
    model.rows = pyo.ConstraintList()
    for i, j in pairs:
        model.rows.add(end[j] >= end[i] + length[j] - 1e8 * (1 - model.before[i, j]))
        model.rows.add(end[i] >= end[j] + length[i] - 1e8 * model.before[i, j])
    model.rows.add(sum(model.before[0, j] for j in jobs[1:]) <= count - 2)
    model.rows.add(sum(model.favour.values()) <= 1)
    costs = (weight[i] * end[i] * (1 - 0.7 * model.favour[i]) for i in range(paying))
    model.cost = pyo.Objective(expr=sum(costs))

    def optimum():
        orders = (list(order) for order in itertools.permutations(jobs) if order[0] != 0)
        costs = (weight[order] * length[order].cumsum() for order in orders)
        return min(cost.sum() - 0.7 * cost.max() for cost in costs)

    return model, optimum


def open_orders(count):
    """Integer orders have no upper bound, and only their costs limit them."""
    rng, items = np.random.default_rng(count), range(count)
    size, rebate = rng.integers(3, 20, (2, count))
    price = size + rng.uniform(20, 25, count)
    model = pyo.ConcreteModel()
    model.order = pyo.Var(items, domain=pyo.NonNegativeIntegers)
    model.returned = pyo.Var(domain=pyo.NonNegativeReals)
    model.deal = pyo.Var(items, domain=pyo.Binary)
    bought = sum(size[i] * model.order[i] for i in items)
    model.need = pyo.Constraint(expr=bought - model.returned == 47)
    model.one_deal = pyo.Constraint(expr=sum(model.deal.values()) <= 1)
    costs = ((price[i] - rebate[i] * model.deal[i]) * model.order[i] for i in items)
    model.cost = pyo.Objective(expr=sum(costs) - 0.5 * model.returned)

    def optimum():
        orders = np.array(list(np.ndindex(*(2 + 47 // size))))
        orders = orders[orders @ size >= 47]
        return (orders @ price - (orders * rebate).max(axis=1) - 0.5 * (orders @ size - 47)).min()

    return model, optimum


def independent_parts(count, size, rows=0, is_packing=False, seed=0):
    """This sums `count` small problems over boxes, whose sides each have that many rows."""
    rng, parts = np.random.default_rng(seed), []
    for _ in range(count):
        limits = np.full(rows, -np.inf), np.ones(rows), np.zeros(size), np.ones(size)
        sides = [Side(rng.uniform(0.2, 1, (rows, size)), *limits) for _ in range(2)]
        signs = rng.choice([-1.0, 1.0], (size, size)) * rng.uniform(1, 2, (size, size))
        terms = 2 * signs, -signs.sum(axis=1), -signs.sum(axis=0)
        if is_packing:
            terms = np.diag(rng.uniform(1, 2, size)), np.zeros(size), np.zeros(size)
        parts.append(Bilinear(*sides, *terms))

    def joined(items, name):
        blocks = [getattr(item, name) for item in items]
        return sparse.block_diag(blocks).toarray() if blocks[0].ndim > 1 else np.hstack(blocks)

    sides = (
        Side(*(joined(side, name) for name in ("A", "low", "high", "lower", "upper")))
        for side in ([part.x for part in parts], [part.y for part in parts])
    )
    problem = Bilinear(*sides, *(joined(parts, name) for name in "Mcd"))
    return bilinear_model(problem), lambda: sum(part.optimum() for part in parts)


def with_a_penalty(model, optimum):
    """Add overtime that never pays, at a cost that dwarfs the maximized objective."""
    model.overtime = pyo.Var(bounds=(0, 1e3))
    model.limit = pyo.Constraint(expr=sum(model.x.values()) - model.overtime <= len(model.x))
    model.value.expr -= 1e9 * model.overtime * (1 + model.y[0])
    return model, optimum


def with_loose_bounds(model, optimum):
    """Write 1e9 for each upper bound that is infinite."""
    for variable in model.component_data_objects(pyo.Var):
        variable.setub(1e9 if variable.ub is None else variable.ub)
    return model, optimum
