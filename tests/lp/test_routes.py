"""Each LP route against SciPy's own HiGHS, and the certificates on their own."""

import highspy
import numpy as np
import pytest
from hypothesis import given
from scipy import sparse
from scipy.optimize import linprog

from pyomo_bilinear.lp import arrays, interior
from pyomo_bilinear.lp.certificate import upper_bound
from pyomo_bilinear.lp.highs import PersistentModel
from pyomo_bilinear.lp.packing import _PDLP_TOLERANCES, UnitPacking
from pyomo_bilinear.lp.polyhedron import Polyhedron
from pyomo_bilinear.lp.program import Status
from pyomo_bilinear.runtime.control import Control

from ..generators import general_side, seeds


def packing(rows, columns, density):
    rng = np.random.default_rng(rows)
    matrix = arrays.csr(sparse.random_array((rows, columns), density=density, random_state=rng))
    cost = rng.random(columns)
    return (
        UnitPacking(matrix),
        cost,
        -linprog(-cost, matrix, np.ones(rows), bounds=(0, 1), method="highs-ipm").fun,
    )


@pytest.mark.parametrize(
    ("shape", "route", "accuracy"),
    [
        ((30, 40, 0.5), "simplex", 1e-9),
        ((200, 120, 1.0), "interior", 1e-7),
        ((90, 300, 1.0), "interior", 1e-7),
        ((2000, 200, 0.05), "interior", 1e-7),
        ((1800, 1800, 0.003), "pdlp", 1e-3),
    ],
)
def test_each_route_brackets_the_optimum(shape, route, accuracy):
    problem, cost, optimum = packing(*shape)
    found = problem.maximize(cost, Control())
    assert problem.route() == route
    assert (problem.matrix @ found.point).max() <= 1 + 1e-12
    assert optimum * (1 - accuracy) <= found.value <= optimum * (1 + 1e-9)
    assert optimum * (1 - 1e-9) <= found.bound <= optimum * (1 + accuracy)


def test_each_tolerance_of_pdlp_takes_effect():
    default = highspy.Highs().getOptionValue("kkt_tolerance")[1]
    assert min(_PDLP_TOLERANCES) > default  # which HiGHS reads as not set


def test_a_stalled_interior_point_falls_back_to_highs(monkeypatch):
    monkeypatch.setattr(interior, "_MAX_ITERATIONS", 2)
    problem, cost, optimum = packing(200, 120, 1.0)
    assert problem.maximize(cost, Control()).bound == pytest.approx(optimum, rel=1e-7)


def test_a_packing_out_of_time_still_brackets_the_optimum():
    problem, cost, optimum = packing(200, 120, 1.0)
    found = problem.maximize(cost, Control(0))
    assert (problem.matrix @ found.point).max() <= 1
    assert 0 < found.value < optimum < found.bound < np.inf


@given(seeds)
def test_any_multipliers_give_a_valid_bound_and_the_best_a_tight_one(seed):
    rng = np.random.default_rng(seed)
    side, cost = general_side(rng, 3), rng.standard_normal(3)
    region = Polyhedron.box(side.lower, side.upper).with_rows(side.A, side.low, side.high)
    found = PersistentModel(region, Control()).maximize(1e-12 * cost)
    if len(side.vertices()) == 0:
        assert found.status is Status.INFEASIBLE
        return
    optimum = (side.vertices() @ cost).max()
    assert (
        upper_bound(region, cost, rng.standard_normal(len(side.A)), np.zeros(3)) >= optimum - 1e-12
    )
    assert found.bound * 1e12 == pytest.approx(optimum, abs=1e-8)


def test_a_row_without_columns_can_be_infeasible():
    region = Polyhedron.box(np.zeros(0), np.zeros(0)).with_rows(np.zeros((1, 0)), lower=1.0)
    assert PersistentModel(region, Control()).maximize(np.zeros(0)).status is Status.INFEASIBLE


@pytest.mark.parametrize("total", [5.0, 3.0])
def test_an_lp_is_decided_where_the_simplex_method_gives_no_verdict(total, monkeypatch):
    """HiGHS ends so on infeasible chains of cash or water balances."""
    status, unknown = highspy.Highs.getModelStatus, highspy.HighsModelStatus.kUnknown

    def reticent(highs):
        is_simplex = highs.getOptionValue("solver")[1] != "ipx"
        return unknown if is_simplex and highs.getNumCol() == 2 else status(highs)

    monkeypatch.setattr(highspy.Highs, "getModelStatus", reticent)
    region = Polyhedron.box(np.zeros(2), np.full(2, 2.0)).with_rows(np.ones((1, 2)), total, total)
    found = PersistentModel(region, Control()).maximize(np.array([1.0, 0.0]))
    assert (found.status, found.bound) == (
        (Status.INFEASIBLE, -np.inf) if total > 4 else (Status.SOLVED, pytest.approx(2))
    )
