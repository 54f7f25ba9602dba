"""Small models, with optima worked out by hand, on which a method needs special care."""

import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb

from ..helpers import close, exact, quick
from ..models.classes import sets
from ..models.classes.cases import Case


def one_parameter(lower, upper):
    model = pyo.ConcreteModel()
    model.h, model.set = pyo.Var(bounds=(lower, upper), initialize=upper), pyo.Block()
    model.y = pyo.Var(domain=pyo.NonNegativeReals)
    model.rows = pyo.ConstraintList()
    return model


def declared(model, *later):
    pb.declare_two_stage(
        model, second_stage_variables=later, uncertain_params=model.h, uncertainty_set=model.set
    )
    return model


@pytest.mark.parametrize("solver", [quick, exact])
@pytest.mark.parametrize("is_equality", [False, True])
def test_a_yield(solver, is_equality):
    model = one_parameter(0.8, 0.95)
    model.x = pyo.Var(domain=pyo.NonNegativeReals)
    model.rows.add((100, model.h * model.y, 100 if is_equality else None))
    model.rows.add(model.y <= model.x)
    model.cost = pyo.Objective(expr=2 * model.x + model.y)
    report = solver(declared(model, model.y)).report
    assert (report.status, report.objective) == ("optimal", close(375, rel=1e-4))


@pytest.mark.parametrize("kind", [sets.interval, sets.diamond])
def test_random_equalities_with_products(kind):
    cases = (Case(seed, "recourse products", kind) for seed in range(200))
    balanced = (
        case
        for case in cases
        if case.problem.high[0] == 0 and case.problem.rows[1:, 0, case.problem.split : -1].any()
    )
    solvable = (case for case in balanced if case.is_sound and abs(case.optimum_range[0]) < 1e9)
    planned = 0
    for _, case in zip(range(3), solvable, strict=False):
        model = case.model()
        results = quick(model)
        assert case.faults(model, results) == []
        planned += results.report.objective is not None
    assert planned >= 2


def test_a_narrow_hole_in_a_wide_set():
    """A plant runs at 1 or more, or not at all, so demands between 0 and 1 cannot be met."""
    model = one_parameter(0, 1e4)
    model.on = pyo.Var(domain=pyo.Binary)
    for row in (model.y == model.h, model.y <= 1e4 * model.on, model.y >= model.on):
        model.rows.add(row)
    model.cost = pyo.Objective(expr=model.y + model.on)
    report = exact(declared(model, model.y, model.on)).report
    assert report.status == "infeasible"
    assert any(0 < h < 1 for h in report.scenarios.ravel())
