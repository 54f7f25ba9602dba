"""Sets in their own coordinates, against the support function of the set as it is written."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.lp import arrays
from pyomo_bilinear.runtime.control import Control

from ...helpers import close
from ..building import read

SIZE = 4


def by_rises_and_falls(m, rng, exclusive=False):
    mean, up, down = rng.uniform(1, 3, (3, SIZE))
    m.set.up, m.set.down = (pyo.Var(range(SIZE), bounds=(0, 1)) for _ in range(2))
    for k in m.h:
        m.set.rows.add(m.h[k] == mean[k] + up[k] * m.set.up[k] - down[k] * m.set.down[k])
        if exclusive:
            m.set.rows.add(m.set.up[k] + m.set.down[k] <= 1)
    m.set.rows.add(sum(m.set.up.values()) + sum(m.set.down.values()) <= 2.5)


def by_exclusive_rises_and_falls(m, rng):
    by_rises_and_falls(m, rng, exclusive=True)


def magnitudes(m, forms, budget):
    m.set.size = pyo.Var(range(len(forms)))
    for size, form in zip(m.set.size.values(), forms, strict=True):
        m.set.rows.add(size >= form)
        m.set.rows.add(size >= -form)
    m.set.rows.add(sum(m.set.size.values()) <= budget)


def by_absolute_values(m, rng):
    mean, up, down = rng.uniform(1, 3, (3, SIZE))
    for k in m.h:
        m.h[k].bounds = mean[k] - down[k], mean[k] + up[k]
    magnitudes(m, [(m.h[k] - mean[k]) / up[k] for k in m.h], 1.7)


def by_factors(m, rng):
    m.set.factor, loadings = pyo.Var(range(3), bounds=(-1, 1)), rng.normal(size=(SIZE, 3))
    for k in m.h:
        m.set.rows.add(m.h[k] == 50 + sum(loadings[k, j] * m.set.factor[j] for j in range(3)))
    magnitudes(m, list(m.set.factor.values()), 2)


def by_shocks_that_linger(m, rng):
    m.set.shock, memory = pyo.Var(range(SIZE), bounds=(-1, 1)), rng.uniform(0.3, 0.9)
    for k in m.h:
        m.set.rows.add(m.h[k] == (memory * m.h[k - 1] if k else 4) + m.set.shock[k])
    magnitudes(m, list(m.set.shock.values()), 2)


def by_steps(m, rng):
    magnitudes(m, [m.h[k] - (m.h[k - 1] if k else rng.uniform(5, 9)) for k in m.h], 3)


def by_a_hull(m, rng):
    m.set.weight, points = pyo.Var(range(7), bounds=(0, 1)), rng.uniform(0, 9, (7, SIZE))
    m.set.rows.add(sum(m.set.weight.values()) == 1)
    for k in m.h:
        m.set.rows.add(m.h[k] == sum(points[j, k] * m.set.weight[j] for j in range(7)))


def by_a_named_total(m, rng):
    m.set.total, weights = pyo.Var(bounds=(None, 3)), rng.uniform(1, 2, SIZE)
    m.h.setlb(0)
    m.h.setub(1)
    m.set.rows.add(m.set.total == sum(weights[k] * m.h[k] for k in m.h))


def by_falls_from_the_top(m, rng):
    m.h.setlb(0)
    m.h.setub(1)
    m.set.rows.add(sum(m.h.values()) >= rng.uniform(1.5, 3))


def by_truncated_factors(m, rng):
    by_factors(m, rng)
    m.h.setlb(49.6)


BUDGETS = [
    by_rises_and_falls,
    by_exclusive_rises_and_falls,
    by_absolute_values,
    by_factors,
    by_shocks_that_linger,
    by_steps,
    by_a_hull,
    by_a_named_total,
    by_falls_from_the_top,
]


def written(spelling, seed):
    m = pyo.ConcreteModel()
    m.h, m.set = pyo.Var(range(SIZE)), pyo.Block()
    m.set.rows = pyo.ConstraintList()
    spelling(m, np.random.default_rng(seed))
    return m


def declared_set(spelling, seed):
    m = written(spelling, seed)
    m.cost = pyo.Objective(expr=sum(m.h.values()))
    pb.declare_two_stage(m, uncertain_params=m.h, uncertainty_set=m.set)
    return read(m).problem.uncertainty


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("spelling", [*BUDGETS, by_truncated_factors])
def test_own_coordinates_hold_the_same_scenarios(spelling, seed):
    uncertainty, oracle = declared_set(spelling, seed), written(spelling, seed)
    scaling, solver = uncertainty.scaling, pyo.SolverFactory("highs")
    oracle.reach = pyo.Objective(expr=0, sense=pyo.maximize)
    for direction in np.random.default_rng(seed).normal(size=(5, SIZE)):
        oracle.reach.expr = sum(direction[k] * oracle.h[k] for k in oracle.h)
        solver.solve(oracle)
        own = direction * scaling.unit
        scenario = scaling.restored(uncertainty.maximizer(Control())(own))
        support = uncertainty.support(arrays.csr(own[None]), Control())[0]
        assert direction @ scenario == close(pyo.value(oracle.reach))
        assert direction @ scaling.origin + support == close(pyo.value(oracle.reach))


@pytest.mark.parametrize("spelling", BUDGETS)
def test_each_spelling_of_a_budget_becomes_one_budget(spelling):
    lifting = declared_set(spelling, 0).lifting
    assert (lifting.is_packing, lifting.region.row_count) == (True, 1)
