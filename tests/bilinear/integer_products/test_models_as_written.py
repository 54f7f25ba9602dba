"""Products and absolute values as people write them, and what is said of those that are refused."""

import itertools
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression

import pyomo_bilinear as pb

from ...helpers import close, exact, objective_value, quick
from ...modeling.reading.test_errors import apply, refused
from ...models import products
from ...oracles import Side


@pytest.mark.parametrize("capacity", [120, 1e9, None])
@pytest.mark.parametrize("solver", [quick, exact])
def test_a_switch_times_an_output(solver, capacity):
    model, optimum = products.switched_plants(5, capacity)
    assert solver(model).report.objective == close(optimum(), rel=1e-4)
    assert objective_value(model) == close(optimum(), rel=1e-4)


def test_a_dense_quadratic_in_binaries_is_proven_by_the_semidefinite_tree():
    model, optimum = products.densest_subset(16, 4)
    report = exact(model).report
    assert (report.status, report.objective) == ("optimal", close(optimum()))
    assert "doubly non-negative" in report.method


def test_an_objective_variable_does_not_hide_a_quadratic_in_binaries():
    model, optimum = products.densest_subset(16, 4)
    model.total = pyo.Var()
    model.defined = pyo.Constraint(expr=model.total == model.spread.expr)
    model.spread.expr = model.total
    assert "doubly non-negative" in exact(model).report.method
    assert model.total.value == close(optimum())


@pytest.mark.parametrize("solver", [quick, exact])
def test_a_bound_on_a_defined_product_may_bind(solver):
    """Without its limit, the sales of 3 shops at 4 each would be 12."""
    model = pyo.ConcreteModel()
    model.shops = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    model.each, model.sales = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 7))
    model.defined = pyo.Constraint(expr=model.sales == model.shops * model.each)
    model.profit = pyo.Objective(expr=2 * model.sales - model.shops, sense=pyo.maximize)
    assert solver(model).report.objective == close(12)
    assert (model.shops.value, model.each.value) == (2, close(3.5))


def polytope(rng, size=3):
    side = Side(
        rng.normal(size=(6, size)),
        *np.outer([-np.inf, 1], np.ones(6)),
        *np.outer([-4, 4], np.ones(size)),
    )
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(-4, 4))
    x = np.array(list(model.x.values()))
    model.inside = pyo.Constraint(range(6), rule=lambda _, k: side.A[k] @ x <= 1)
    return model, x, side.vertices()


@pytest.mark.parametrize("solver", [quick, exact])
@pytest.mark.parametrize(
    "distance",
    [
        lambda x, _: sum(abs(each - 0.3) for each in x),
        lambda x, _: abs(abs(x[0]) + 2 * x[1]) + 1e3 * abs(x[2]) + 3 * abs(x[0]),
        lambda x, largest: largest([x[0] + 1, -2 * x[1], x[2] - x[0]]) + abs(x[1]),
    ],
)
def test_a_convex_function_is_maximized_at_a_vertex(solver, distance):
    model, x, vertices = polytope(np.random.default_rng(1))
    model.far = pyo.Objective(expr=distance(x, MaxExpression), sense=pyo.maximize)
    optimum = max(distance(vertex, max) for vertex in vertices)
    results = solver(model)
    assert results.report.objective == close(optimum) == objective_value(model)
    assert results.report.bound >= optimum - 1e-6


def test_a_minimum_and_a_warm_start():
    model, x, vertices = polytope(np.random.default_rng(2))
    model.near = pyo.Objective(expr=MinExpression([x[0], x[1] - x[2]]) - abs(x[2]))
    values = [min(v[0], v[1] - v[2]) - abs(v[2]) for v in vertices]
    model.x.set_values(dict(enumerate(vertices[np.argmin(values)] * (1 - 1e-9))))
    report = quick(model, warmstart=True, improve="none").report
    assert report.history[0][1] == close(min(values))


def test_shadow_prices_hold_the_switches():
    model, _ = products.switched_plants(5)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    before, prices = exact(model).report.objective, [model.dual[row] for row in model.met.values()]
    for row in model.met.values():
        row.set_value(row.body >= row.lb + 0.01)
    assert exact(model, rel_gap=1e-9).report.objective - before == close(0.01 * sum(prices), 1e-3)
    assert sum(prices) > 0


def test_huge_bounds_that_bind_are_kept():
    model = pyo.ConcreteModel()
    model.on, model.x = pyo.Var(domain=pyo.Binary), pyo.Var(range(2), bounds=(-1e10, 1e10))
    model.row = pyo.Constraint(expr=model.on * model.x[0] - model.x[1] <= 1)
    model.value = pyo.Objective(expr=model.x[0] - 2 * model.x[1] - model.on)
    report = exact(model).report
    assert (report.status, report.objective) == ("optimal", close(-3e10 - 1))


def test_a_model_without_products_goes_straight_to_highs():
    model, sizes = pyo.ConcreteModel(), [5, 7, 11, 13]
    model.take = pyo.Var(sizes, domain=pyo.Binary)
    model.room = pyo.Constraint(expr=sum(k * model.take[k] for k in sizes) <= 22)
    model.value = pyo.Objective(expr=-sum((k + 1) * model.take[k] for k in sizes))
    report = exact(model).report
    picks = (pick for count in range(5) for pick in itertools.combinations(sizes, count))
    assert report.objective == -max(sum(pick) + len(pick) for pick in picks if sum(pick) <= 22)
    assert report.method == "the MILP itself"


def blend():
    """Two streams are mixed in a pool, whose quality multiplies its outflow."""
    model = pyo.ConcreteModel()
    model.feed, model.quality = pyo.Var([1, 3], bounds=(0, 10)), pyo.Var(bounds=(1, 2))
    outflow = sum(model.feed.values())
    model.mixed = pyo.Constraint(expr=model.quality * outflow == model.feed[1] + 3 * model.feed[3])
    model.profit = pyo.Objective(expr=4 * model.feed[3] - model.feed[1], sense=pyo.maximize)
    return model


def test_pooling_is_refused_with_a_call_that_works():
    model = blend()
    refused(model, exact, r"Constraint 'mixed' has the product feed\[1\] \* quality")
    with pytest.raises(pb.StructureError) as refusal:
        exact(model)
    call = re.search(r"SolverFactory\(.*\)", str(refusal.value))[0]
    if "scip_direct" not in pyo.SolverFactory:
        pytest.skip("this Pyomo has no direct interface to SCIP")
    pyo.assert_optimal_termination(eval(call, vars(pyo), {"model": model}))
    assert objective_value(model) == close(30, rel=1e-5)


def test_an_integer_factor_needs_bounds():
    model = blend()
    model.quality.domain, model.quality.bounds = pyo.Integers, (1, None)
    refused(model, exact, r"'mixed' has the product .* Give its integer factor bounds")
    model.limit = pyo.Constraint(expr=2 * model.quality + 0.01 * model.feed[1] <= 5)
    assert exact(model).report.objective == close(30)


def test_a_transformation_points_to_the_solvers():
    model, _ = products.switched_plants(3)
    pattern = r"'met\[0\]' has the product .*rlt_level1 takes only disjoint .* accept this model"
    refused(model, apply("bilinear.rlt_level1"), pattern)
