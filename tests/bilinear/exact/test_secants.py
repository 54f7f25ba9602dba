"""Separable concave costs, against the vertices of their polytope."""

import numpy as np
import pyomo.environ as pyo
import pytest

from ...helpers import close, exact, objective_value, quick
from ...oracles import Side
from ..test_integer_sides import slices


@pytest.mark.parametrize("seed", range(12))
def test_random_concave_costs(seed):
    rng, size, integers = np.random.default_rng(seed), 4, seed % 3
    lower = -1.0 * rng.integers(0, 3, size)
    side = Side(
        rng.normal(size=(3, size)), np.full(3, -np.inf), rng.uniform(1, 3, 3), lower, lower + 4
    )
    bend, slope = rng.uniform(0.1, 2, size), rng.normal(0, 3, size)
    vertices = np.vstack([part.vertices() for part in slices(side, integers)])
    scale = 10.0 ** rng.integers(-2, 7)
    optimum = scale * (vertices @ slope - vertices**2 @ bend).min()
    unit = np.where(np.arange(size) < integers, 1, 10.0 ** rng.integers(-2, 5, size))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(size), bounds=lambda _, k: (unit[k] * lower[k], unit[k] * side.upper[k])
    )
    for k in range(integers):
        model.x[k].domain = pyo.Integers
    x = np.array(list(model.x.values())) / unit
    model.rows = pyo.Constraint(range(3), rule=lambda _, k: side.A[k] @ x <= side.high[k])
    model.cost = pyo.Objective(expr=scale * (slope @ x - bend @ x**2))
    for solver in (quick, exact):
        report = solver(model).report
        assert "secants" in report.method
        assert report.bound <= optimum + 1e-7 * scale
        assert objective_value(model) == close(report.objective)
    assert (report.status, report.objective) == ("optimal", close(optimum, rel=1e-4))
