"""Subproblems that users dualize themselves, against one primal LP for each choice."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse import csgraph

from ..helpers import close, exact


@pytest.mark.parametrize("weights", [[1] * 16, [2, 3] * 8])
@pytest.mark.parametrize("spare", [1.0, 0.99])
def test_a_transport_problem(weights, spare):
    rng, places = np.random.default_rng(0), range(16)
    fare, base, rise = (
        rng.integers(5, 40, (16, 16)),
        rng.integers(100, 300, 16),
        rng.integers(20, 60, 16),
    )
    budget = 2 * max(weights) - (max(weights) > 1)
    pairs = [
        list(pair)
        for pair in itertools.combinations(places, 2)
        if np.take(weights, pair).sum() <= budget
    ]
    supply = spare * (base.sum() + max(rise[pair].sum() for pair in pairs)) / 16
    model = pyo.ConcreteModel()
    model.rent, model.price = (pyo.Var(places, domain=pyo.NonNegativeReals) for _ in range(2))
    model.up = pyo.Var(places, domain=pyo.Binary)
    model.lane = pyo.Constraint(
        places, places, rule=lambda m, i, j: m.price[j] - m.rent[i] <= fare[i, j]
    )
    model.budget = pyo.Constraint(expr=sum(weights[j] * model.up[j] for j in places) <= budget)
    income = sum((base[j] + rise[j] * model.up[j]) * model.price[j] for j in places)
    model.cost = pyo.Objective(expr=income - supply * sum(model.rent.values()), sense=pyo.maximize)
    report = exact(model).report
    if spare < 1:
        assert report.status == "unbounded"
        return
    rows = np.r_[np.kron(np.eye(16), np.ones(16)), -np.kron(np.ones(16), np.eye(16))]
    demands = (base + rise * np.isin(places, pair) for pair in pairs)
    worst = max(linprog(fare.ravel(), rows, np.r_[[supply] * 16, -each]).fun for each in demands)
    assert (report.status, report.objective) == ("optimal", close(worst, rel=1e-4))


@pytest.mark.parametrize("seed", range(3))
def test_interdicting_a_flow(seed):
    rng = np.random.default_rng(seed)
    arcs = [(i, j) for i, j in itertools.combinations(range(8), 2) if j - i <= 3]
    size, price = rng.integers(3, 30, len(arcs)), rng.integers(3, 7, len(arcs))
    model = pyo.ConcreteModel()
    model.hit, model.level = pyo.Var(arcs, domain=pyo.Binary), pyo.Var(range(8))
    model.cut = pyo.Var(arcs, domain=pyo.NonNegativeReals)
    model.arc = pyo.Constraint(arcs, rule=lambda m, i, j: m.cut[i, j] >= m.level[i] - m.level[j])
    model.apart = pyo.Constraint(expr=model.level[0] - model.level[7] >= 1)
    model.budget = pyo.Constraint(expr=sum(price * list(model.hit.values())) <= 8)
    flows = (c * (1 - model.hit[arc]) * model.cut[arc] for c, arc in zip(size, arcs, strict=True))
    model.flow = pyo.Objective(expr=sum(flows))

    def flow_without(hit):
        left = (size * ~np.isin(range(len(arcs)), hit)).astype(np.int32)
        graph = sparse.csr_matrix((left, np.transpose(arcs)), shape=(8, 8))
        return csgraph.maximum_flow(graph, 0, 7).flow_value

    hits = itertools.combinations_with_replacement(range(len(arcs)), 2)
    least = min(flow_without(hit) for hit in hits if price[list(set(hit))].sum() <= 8)
    report = exact(model).report
    assert (report.status, report.objective) == ("optimal", close(least))
