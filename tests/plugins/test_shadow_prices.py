"""Shadow prices, against finite differences of the oracle's optimum and against HiGHS's signs."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

import pyomo_bilinear as pb

from ..helpers import close, exact, quick
from ..models.classes import sets
from ..models.classes.cases import sound_case


def with_duals(model):
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def one_sided_rates(value_at, step=1e-3):
    below, at, above = (value_at(shift) for shift in (-step, 0.0, step))
    return sorted([(at - below) / step, (above - at) / step])


def assert_between(price, rates):
    give = 1e-3 * max([1.0, *(abs(rate) for rate in rates if np.isfinite(rate))])
    assert rates[0] - give <= price <= rates[1] + give


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("feature", ["one stage", "first products", "recourse products"])
@pytest.mark.sweep
def test_prices_are_the_rates_of_the_optimum(seed, feature):
    case = sound_case(seed, feature, sets.knapsack if "recourse" in feature else sets.diamond, True)
    report, problem = exact(model := with_duals(case.model()), rel_gap=1e-7).report, case.problem
    held = problem.integer & (np.arange(len(problem.integer)) < problem.split)
    plan = np.pad(case.plan(model), (0, len(held) - problem.split))
    problem = replace(
        problem,
        lower=np.where(held, plan, problem.lower),
        upper=np.where(held, plan, problem.upper),
    )
    assert "estimate" not in report.message
    for k, row in enumerate(model.rows.values()):

        def optimum(shift, k=k):
            moved = shift * (np.arange(len(problem.low)) == k)
            shifted = replace(problem, low=problem.low + moved, high=problem.high + moved)
            return shifted.optimum(case.set.inner[:, None])

        price = model.dual[row] * case.row_units[k] / case.cost_unit
        assert_between(price, one_sided_rates(optimum))


def stores(sense=1, ball=False):
    m = pyo.ConcreteModel()
    m.shift = pyo.Param(range(5), mutable=True, initialize=0)
    m.demand, m.set = pyo.Var([0, 1], bounds=(0, 10), initialize=0), pyo.Block()
    m.stock, m.rush = pyo.Var(bounds=(0, None)), pyo.Var([0, 1], bounds=(0, None))
    m.rows = pyo.ConstraintList()
    m.rows.add(m.shift[0] + 4 >= m.stock)
    m.rows.add(m.stock + m.rush[0] - m.demand[0] >= m.shift[1])
    m.rows.add(m.stock + m.rush[1] - m.demand[1] >= m.shift[2])
    m.rows.add((m.shift[3] + 1, m.rush[1], m.shift[3] + 50))
    m.rows.add(abs(m.stock - 9) <= m.shift[4] + 7)
    m.cost = pyo.Objective(expr=sense * (m.stock + 3 * m.rush[0] + 2 * m.rush[1]), sense=sense)
    total = sum(each ** (1 + ball) for each in m.demand.values())
    m.set.budget = pyo.Constraint(expr=total <= (110 if ball else 13))
    stages = {"second_stage_variables": m.rush, "uncertain_params": m.demand}
    pb.declare_two_stage(m, **stages, uncertainty_set=m.set)
    return with_duals(m)


@pytest.mark.parametrize(
    ("sense", "ball", "policy"), [(1, False, "static"), (-1, False, "affine"), (1, True, "affine")]
)
def test_a_rule_is_priced_by_its_own_objective(sense, ball, policy):
    report = quick(m := stores(sense, ball), policy=policy).report
    assert ("only an estimate" in report.message) == (report.status != "optimal")
    for k, price in enumerate([m.dual[row] for row in m.rows.values()]):

        def objective(shift, k=k):
            (moved := stores(sense, ball)).shift[k] = shift
            return quick(moved, policy=policy).report.objective

        assert_between(price, one_sided_rates(objective, 1e-2))


@pytest.mark.parametrize("sense", [1, -1])
def test_the_signs_are_those_of_pyomo(sense):
    m = with_duals(pyo.ConcreteModel())
    m.x, m.p = pyo.Var(range(4)), pyo.Param(mutable=True, initialize=3)
    m.rows = pyo.ConstraintList()
    for row in (m.x[0] >= m.p, m.x[1] >= 2 * m.x[0], m.p == m.x[2], m.x[0] == m.x[3] - 1):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=sense * sum(m.x.values()), sense=sense)
    pyo.SolverFactory("highs").solve(m)
    theirs = dict(m.dual.items())
    for keywords in ({}, {"uncertain_params": m.p, "uncertainty_set": [[3.0]]}):
        loader = NewFactory("bilinear_exact").solve(m, **keywords).solution_loader
        assert dict(m.dual.items()) == loader.get_duals() == close(theirs)


def test_a_bilinear_model_has_its_kkt_multipliers():
    m = with_duals(pyo.ConcreteModel())
    m.x, m.y, m.sales = pyo.Var([0, 1], bounds=(0, None)), pyo.Var([0, 1], bounds=(0, 4)), pyo.Var()
    m.space = pyo.Constraint(expr=1e-4 * m.x[0] + 2e-4 * m.x[1] <= 1e-3)
    m.budget = pyo.Constraint(expr=3 * m.y[0] + m.y[1] <= 9)
    m.sold = pyo.Constraint(expr=m.sales <= m.x[0] * m.y[0] + m.x[1] * m.y[1])
    m.profit = pyo.Objective(expr=2 * m.sales, sense=pyo.maximize)
    results = exact(m, load_solutions=False)
    assert len(m.dual) == 0
    m.solutions.load_from(results)
    assert [m.dual[row] for row in (m.space, m.budget, m.sold)] == close([6e4, 20 / 3, 2])


def test_get_duals_warns_of_an_open_gap_and_names_a_row_without_a_price():
    (m := stores()).del_component("dual")
    loader = NewFactory("bilinear_round").solve(m, policy="static").solution_loader
    with pytest.warns(UserWarning, match="only an estimate"):
        assert loader.get_duals([m.rows[2]]) == {m.rows[2]: close(3)}
        with pytest.raises(ValueError, match=r"'set\.budget' has no shadow price"):
            loader.get_duals([m.set.budget])
