"""Variables that only define something, and convex objectives."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb

from ...helpers import close, exact, quick, transformed
from ...oracles import Side
from .test_errors import refused


def mill():
    """Its best profit is 3 * 6 * 0.7 + 2 * 4 * 0.3 - 6 - 2 - 0.7 = 6.3, from a revenue of 15."""
    model = pyo.ConcreteModel()
    model.tonnes, model.rate = pyo.Var([0, 1], bounds=(0, 6)), pyo.Var([0, 1], bounds=(0.2, 0.7))
    model.plant = pyo.Constraint(expr=sum(model.tonnes.values()) <= 10)
    model.split = pyo.Constraint(expr=sum(model.rate.values()) <= 1)
    model.revenue, model.cost = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(2))
    model.profit, model.tax = pyo.Var(), pyo.Var()
    model.goal = pyo.Objective(expr=model.profit, sense=pyo.maximize)
    sales = 3 * model.tonnes[0] * model.rate[0] + 2 * model.tonnes[1] * model.rate[1]
    model.profit_is = pyo.Constraint(expr=model.profit == model.revenue - model.cost)
    model.revenue_is = pyo.Constraint(expr=sales == model.revenue)
    spent = model.tonnes[0] + model.tonnes[1] / 2 + model.rate[0]
    model.cost_is = pyo.Constraint(expr=model.cost >= spent)
    model.tax_is = pyo.Constraint(expr=5 * model.tax == model.profit)
    return model


@pytest.mark.parametrize("solver", [quick, exact])
def test_chains_and_sums_across_the_sides(solver):
    model = mill()
    assert solver(model).report.objective == close(6.3)
    values = [each.value for each in (model.profit, model.revenue, model.cost, model.tax)]
    assert values == close([6.3, 15, 8.7, 1.26])


def test_they_get_their_values_from_a_transformation_too():
    model = mill()
    report = pb.pull_back(transformed("bilinear.rlt_level1", model), into=model)
    assert report.objective == close(model.revenue.value - model.cost.value) == model.profit.value
    assert report.bound >= 6.3 - 1e-6


def test_a_definition_within_one_side_keeps_its_bound():
    model = mill()
    model.cost_is.set_value(model.cost == model.tonnes[0] + model.tonnes[1] / 2)
    model.cost.setub(5)
    assert exact(model).report.objective == close(3 * 5 * 0.7 - 5)


def test_a_sum_across_the_sides_without_any_product_row():
    model = pb.instances.bilinear_family(3)
    best = exact(model).report.objective
    model.total = pyo.Var()
    model.total_is = pyo.Constraint(expr=model.total == model.x[0] + model.y[0])
    assert exact(model).report.objective == close(best, rel=1e-4)
    assert model.total.value == close(model.x[0].value + model.y[0].value)


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        (lambda m: m.revenue.setub(10), "A bound on the variable 'revenue'"),
        (lambda m: m.cost.setub(3), "A bound on the variable 'cost'"),
        (
            lambda m: m.add_component("rule", pyo.Constraint(expr=m.revenue >= 2 * m.tonnes[0])),
            "'revenue_is' has the product",
        ),
    ],
)
def test_a_limit_on_a_definition_joins_the_sides(change, pattern):
    change(model := mill())
    refused(model, exact, pattern)


def product():
    """It lies between 2 and 20."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(2, 10)), pyo.Var(bounds=(1, 2))
    return model


@pytest.mark.parametrize("most", [None, 500])
def test_a_limit_on_a_definition_without_a_cost_is_not_lost(most):
    model = product()
    model.x.setub(most)
    model.spend = pyo.Var(bounds=(None, 100))
    model.spend_is = pyo.Constraint(expr=model.spend == model.x * model.y)
    model.goal = pyo.Objective(expr=model.x, sense=pyo.maximize)
    refused(model, exact, "A bound on the variable 'spend'")


@pytest.mark.parametrize("also", [0, 1])
def test_the_defined_variable_is_the_one_that_stands_alone(also):
    model = product()
    model.total, model.extra = pyo.Var(bounds=(0, 1e6)), pyo.Var(domain=pyo.NonNegativeReals)
    model.total_is = pyo.Constraint(expr=model.total == model.x * model.y + 5 * model.extra)
    model.goal = pyo.Objective(expr=model.total + also * model.extra)
    assert exact(model).report.objective == close(2)


def test_a_one_sided_definition_without_a_cost_meets_its_own_bound():
    model = product()
    model.excess, model.share = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 5))
    model.excess_is = pyo.Constraint(expr=model.excess >= model.x * model.y - 1000)
    model.share_is = pyo.Constraint(expr=model.share <= model.x * model.y)
    model.goal = pyo.Objective(expr=model.x * model.y, sense=pyo.maximize)
    assert [exact(model).report.objective, model.excess.value, model.share.value] == [20, 0, 5]


def game(seed, size=12):
    """Both players' regret is 0 at a Nash equilibrium, and one always exists."""
    rng, model = np.random.default_rng(seed), pyo.ConcreteModel()
    first = rng.uniform(0, 10, (size, size))
    second = rng.uniform(-2, 2, (size, size)) - first
    model.x, model.y = (pyo.Var(range(size), bounds=(0, 1)) for _ in range(2))
    model.best, model.regret, model.rows = pyo.Var([0, 1]), pyo.Var(), pyo.ConstraintList()
    x, y = (np.array(list(side.values())) for side in (model.x, model.y))
    for mix, payoffs, best in ((y, first, model.best[0]), (x, second.T, model.best[1])):
        model.rows.add(mix.sum() == 1)
        for payoff in payoffs:
            model.rows.add(payoff @ mix <= best)
    return model, model.best[0] + model.best[1] - x @ (first + second) @ y


@pytest.mark.parametrize("solver", [quick, exact])
@pytest.mark.parametrize("spelling", ["bound", "row", "equality", "maximized", "chain"])
def test_a_declared_floor_is_a_bound_and_ends_the_solve(spelling, solver):
    model, regret = game(1)
    model.rows.add(model.regret == regret if spelling == "equality" else model.regret >= regret)
    if spelling == "row":
        model.rows.add(2 * model.regret >= 0)
    else:
        model.regret.setlb(0)
    goal, best = (7 - 3 * model.regret, 7) if spelling == "maximized" else (model.regret, 0)
    if spelling == "chain":
        model.total = pyo.Var()
        model.rows.add(model.total >= 2 * model.regret + 5)
        goal, best = model.total, 5
    model.goal = pyo.Objective(expr=goal, sense=-1 if spelling == "maximized" else 1)
    report = solver(model).report
    assert (report.status, report.bound) == ("optimal", close(best))
    assert report.objective == close(model.goal()) == close(best, rel=1e-4)
    assert pyo.value(regret) <= model.regret.value + 1e-7
    assert report.notes == ()


@pytest.mark.parametrize(("floor", "least"), [(-50, 2), (0, 2), (2, 2), (3, 3), (1e9, 1e9)])
def test_a_floor_counts_only_where_it_binds(floor, least):
    model = product()
    model.t = pyo.Var(bounds=(floor, None))
    model.t_is = pyo.Constraint(expr=model.t >= model.x * model.y)
    model.goal = pyo.Objective(expr=model.t)
    report = quick(model).report
    assert [report.objective, report.bound, model.t.value] == close([least] * 3)


def convex_model(seed, domain=pyo.Reals):
    rng = np.random.default_rng(seed)
    root, slope = rng.normal(size=(rng.integers(2, 6), 4)), rng.normal(size=4)
    side = Side(
        rng.uniform(-1, 2, (3, 4)),
        np.full(3, -np.inf),
        rng.uniform(1, 3, 3),
        -np.ones(4),
        np.full(4, 2.0),
    )
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=(-1, 2), domain=domain)
    x = np.array(list(model.x.values()))
    model.rows = pyo.Constraint(range(3), rule=lambda _, i: side.A[i] @ x <= side.high[i])
    model.value = pyo.Objective(expr=-sum((root @ x) ** 2) - slope @ x)
    return model, side, lambda point: -((root @ point) ** 2).sum() - slope @ point


@pytest.mark.parametrize("seed", range(8))
def test_a_concave_minimum(seed):
    model, side, value = convex_model(seed, pyo.Integers if seed % 4 == 3 else pyo.Reals)
    grid = filter(side.contains, map(np.array, itertools.product(range(-1, 3), repeat=4)))
    least = min(map(value, grid if seed % 4 == 3 else side.vertices()))
    report = exact(model).report
    assert (report.status, report.objective) == ("optimal", close(least, rel=1e-4))
    assert report.objective == close(model.value())
    assert quick(model).report.bound <= least + 1e-6


def test_a_convex_minimum_is_left_to_others():
    model = convex_model(0)[0]
    model.value.sense = pyo.maximize
    refused(model, exact, r"square of x\[0\].* Use a quadratic solver")
