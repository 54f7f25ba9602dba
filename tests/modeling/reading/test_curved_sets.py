"""Spellings of sets with cones, abs() and lists, and what stays outside."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.contrib import pyros

from ...helpers import close, exact, quick
from .test_errors import refused


def reach():
    """Its optimum is the largest value of h[0] + 2 h[1] in the set."""
    model = pyo.ConcreteModel()
    model.h, model.x = pyo.Var([0, 1], initialize=0), pyo.Var()
    model.row = pyo.Constraint(expr=model.x >= model.h[0] + 2 * model.h[1])
    model.cost = pyo.Objective(expr=model.x)
    return model


def with_rows(rows):
    model = reach()
    model.set = pyo.Block()
    model.set.rows = pyo.ConstraintList()
    for row in rows(*model.h.values(), model.x):
        model.set.rows.add(row)
    return model


def solved(model, solver=quick, given=None):
    return solver(model, uncertain_params=model.h, uncertainty_set=given or model.set).report


@pytest.mark.parametrize(
    ("rows", "value"),
    [
        (lambda a, b, _: [a * a + b * b <= 4], 2 * math.sqrt(5)),
        (lambda a, b, _: [(a**2 + (b - 1) ** 2) ** 0.5 <= 1], 2 + math.sqrt(5)),
        (lambda a, b, _: [(a - 1e6) ** 2 + b**2 <= 1], 1e6 + math.sqrt(5)),
        (lambda a, b, _: [a**2 + b**2 <= 1, b <= 0], 1),
        (lambda a, b, _: [a**2 + b**2 <= 0], 0),
        (lambda a, b, _: [1e9 * (a - b) ** 2 + (a + b) ** 2 <= 1], 1.5),
        (lambda a, b, _: [(a + b) ** 2 <= 1, (0, b, 3)], 4),
        (lambda a, b, _: [a**2 + b <= 1, b >= 0], 2.125),
        (lambda a, b, _: [abs(a) + abs(b - 1) <= 1], 4),
        (lambda a, b, _: [abs(a + b) + abs(a) <= 2, a >= 0], 4),
    ],
)
def test_rows_of_a_block(rows, value):
    report = solved(with_rows(rows))
    assert (report.status, report.objective) == ("optimal", close(value))


@pytest.mark.parametrize("solver", [quick, exact])
@pytest.mark.parametrize(
    ("given", "value"),
    [
        (lambda: pyros.AxisAlignedEllipsoidalSet([1, 1], [3, 2]), 8),
        (lambda: pyros.AxisAlignedEllipsoidalSet([1, 1], [3, 0]), 6),
        (lambda: pyros.EllipsoidalSet([0, 0], [[1, 0.5], [0.5, 1.5]], scale=4), 6),
        (
            lambda: pyros.IntersectionSet(
                ball=pyros.AxisAlignedEllipsoidalSet([0, 0], [5, 5]),
                box=pyros.BoxSet([(-5, 5), (-3, 3)]),
            ),
            10,
        ),
    ],
)
def test_sets_of_pyros(given, value, solver):
    report = solved(reach(), solver, given())
    assert (report.status, report.objective) == ("optimal", close(value))


@pytest.mark.skipif(not hasattr(pyros, "CartesianProductSet"), reason="new in Pyomo 6.10.1")
def test_a_list_times_a_box():
    parts = [pyros.DiscreteScenarioSet([[1], [4]]), pyros.BoxSet([(0, 3)])]
    assert solved(reach(), exact, pyros.CartesianProductSet(parts)).objective == close(10)


@pytest.mark.parametrize(
    ("rows", "pattern"),
    [
        (lambda a, b, _: [a * a + b * b >= 1], r"'set.rows\[1\]' .* is not convex"),
        (lambda a, b, _: [a * a + b * b == 1], r"'set.rows\[1\]' .* is not convex"),
        (lambda a, b, _: [abs(a) + abs(b) >= 1], r"'set.rows\[1\]' .* is not convex"),
        (lambda a, b, _: [pyo.exp(a) + b <= 1], r"'set.rows\[1\]' has the nonlinear term exp"),
        (lambda a, b, _: [1e12 * (a - b) ** 2 + (a + b) ** 2 <= 1], "being multiplied out"),
        (lambda a, b, _: [1e20 * (a - b) ** 2 + (a + b) ** 2 <= 1], "being multiplied out"),
        (lambda a, b, _: [a * a + b * b <= -1], "is empty"),
        (lambda a, b, _: [a * a <= 1], r"unbounded in 'h\[1\]'"),
        (lambda a, b, x: [a * a + b * b <= x], "'x' .* may depend on a decision only"),
    ],
)
def test_what_stays_outside(rows, pattern):
    refused(with_rows(rows), solved, pattern)
