"""Bilinear programs whose terms dwarf their optimum."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.bilinear.exact import enumeration
from pyomo_bilinear.bilinear.problem import BilinearProblem

from ..generators import bilinear_model
from ..helpers import close, exact, quick
from ..realistic.bilinear import Case


def test_integers_in_the_millions():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 3e7))
    model.y = pyo.Var(bounds=(250_000, 250_000))
    model.total = pyo.Constraint(expr=model.x[0] + model.x[1] >= 41_234_567)
    model.cost = pyo.Objective(expr=3.7 * model.x[0] * model.y - 0.5 * model.x[1])
    for solver in (quick, exact):
        assert solver(model).report.status == "optimal"
        assert (model.x[0].value, model.x[1].value) == (11_234_567, 3e7)


def test_a_penalty_does_not_set_the_tolerance_of_a_model_too_large_to_list(leave_out):
    leave_out("vertex enumeration")
    model = pb.instances.bilinear_family(6)
    best = exact(model).report.objective
    model.overtime = pyo.Var(bounds=(0, 1e3))
    model.limit = pyo.Constraint(expr=sum(model.x.values()) - model.overtime <= 6)
    objective = next(model.component_data_objects(pyo.Objective))
    objective.expr -= 1e9 * model.overtime * (1 + model.y[0])
    report = exact(model).report
    assert (report.status, report.objective) == ("optimal", close(best, rel=1e-4))


@pytest.mark.parametrize("seed", [4, 20, 49, 88, 160])
def test_one_listed_side_is_enough(seed, monkeypatch):
    case, listed = Case(seed), enumeration._listed
    sides = []

    def only_the_first(view, most):
        sides.append(view)
        return listed(view, most) if len(sides) % 2 else None

    monkeypatch.setattr(enumeration, "_listed", only_the_first)
    report = exact(case.model()).report
    if case.optimum == np.inf:
        assert report.status == "unbounded"
    else:
        assert (report.status, report.objective) == ("optimal", close(case.optimum, rel=1e-4))


def test_an_open_gap_is_explained(leave_out):
    leave_out("vertex enumeration")
    report = exact(Case(88).model()).report
    assert report.status == "feasible"
    assert "too many vertices" in report.message


def test_a_point_that_breaks_the_users_rows_is_never_reported(monkeypatch):
    """The solver is made to believe that every row of one side is twice as loose."""
    problem, plain = Case(2).problem, BilinearProblem.__init__
    problem.x.high[:], problem.x.low[:] = 1.0, -np.inf
    problem.x.A[:], problem.x.lower[:], problem.x.upper[:] = 1.0, 0.0, 9.0
    problem.M[:], problem.c[:], problem.d[:] = 0.0, 1.0, 0.0

    def mistaken(self, x, y, *rest):
        x, y = (side.with_limits(row_upper=2 * side.row_upper) for side in (x, y))
        plain(self, x, y, *rest)

    monkeypatch.setattr(BilinearProblem, "__init__", mistaken)
    report = exact(bilinear_model(problem)).report
    assert report.status != "optimal"
    assert report.objective is None or report.objective <= 1 + 1e-6


def test_far_bounds_do_not_make_contradictory_rows_look_like_rounding():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var([0, 1], bounds=(-1e9, 1e9)), pyo.Var(bounds=(0, None))
    model.below = pyo.Constraint(expr=model.x[0] - model.x[1] <= -1e-4)
    model.above = pyo.Constraint(expr=model.x[0] - model.x[1] >= 0)
    model.value = pyo.Objective(expr=model.x[0] * model.y, sense=pyo.maximize)
    assert exact(model).report.status == "infeasible"
