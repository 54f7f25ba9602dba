"""Two-stage models with big Ms, and with no gap allowed at all."""

import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb

from ..generators import switched_problem, two_stage_model
from ..helpers import close, exact, quick


def sales(big, trucks):
    """Only the switch's M limits a profitable sale; with `trucks` it also takes whole vehicles."""
    model = pyo.ConcreteModel()
    model.trucks, model.open = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Var(domain=pyo.Binary)
    model.sold, model.served = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    model.demand = pyo.Param(mutable=True, initialize=1)
    model.met = pyo.Constraint(expr=model.served >= model.demand)
    model.switch = pyo.Constraint(expr=model.sold + model.served <= big * model.open)
    model.carried = pyo.Constraint(
        expr=model.sold <= 2 * model.trucks if trucks else pyo.Constraint.Skip
    )
    model.cost = pyo.Objective(expr=5 * model.open + trucks * model.trucks - model.sold)
    pb.declare_two_stage(
        model,
        second_stage_variables=model.served,
        uncertain_params=model.demand,
        uncertainty_set=pb.PackingSet([[1]], [2]),
    )
    return model


@pytest.mark.parametrize("solver", [quick, exact])
@pytest.mark.parametrize("trucks", [0, 1])
@pytest.mark.parametrize("big", [1e6, 1e9, 3e9])
def test_an_m_that_alone_bounds_the_model(solver, trucks, big):
    report = solver(sales(big, trucks), time_limit=20).report
    assert (report.status, report.objective) == (
        "optimal",
        close(5 - (big - 2) / (1 + trucks), rel=1e-4),
    )


def test_a_big_m_does_not_hide_a_true_ray():
    model = sales(1e8, 0)
    model.free = pyo.Var(bounds=(0, None))
    model.cost.expr -= model.free
    assert [solver(model).report.status for solver in (quick, exact)] == ["unbounded"] * 2


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.sweep
def test_no_gap_at_all_ends_at_the_optimum(seed):
    problem = switched_problem(seed)
    report = exact(two_stage_model(problem), rel_gap=0, abs_gap=0, time_limit=20).report
    assert report.status != "maxTimeLimit"
    assert report.objective is None or (report.objective, report.bound) == close(
        (problem.optimum(),) * 2
    )
