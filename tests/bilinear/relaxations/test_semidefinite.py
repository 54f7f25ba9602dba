"""The bounds that need no convergence, against enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from pyomo_bilinear.bilinear.heuristics.annealing import recombined
from pyomo_bilinear.bilinear.presolve.packing_form import PairedPacking
from pyomo_bilinear.bilinear.problem import BilinearProblem
from pyomo_bilinear.bilinear.relaxations.admm import Projection, box_bound
from pyomo_bilinear.bilinear.relaxations.low_rank import low_rank_bound
from pyomo_bilinear.bilinear.relaxations.squares import square_bounds
from pyomo_bilinear.lp import arrays
from pyomo_bilinear.lp.packing import UnitPacking
from pyomo_bilinear.lp.polyhedron import Polyhedron
from pyomo_bilinear.runtime.control import Control

from ...generators import seeds
from ...helpers import close
from ...oracles import Bilinear, Side

CORNERS = np.array(list(itertools.product([0.0, 1.0], repeat=5)))


@given(seeds)
def test_any_quadratic_over_the_box(seed):
    rng = np.random.default_rng(seed)
    form = rng.normal(size=(6, 6)) - rng.choice([0, 3]) * np.eye(6)
    points = np.c_[np.ones(532), np.r_[CORNERS, rng.random((500, 5))]]
    assert box_bound(form + form.T) >= ((points @ (form + form.T)) * points).sum(axis=1).max()


def test_a_concave_quadratic_gets_its_maximum():
    assert box_bound(np.array([[0.0, 0.3], [0.3, -1.0]])) == close(0.09)


@given(seeds)
def test_the_linearized_projection_errs_only_to_second_order(seed):
    rng = np.random.default_rng(seed)
    turn, nudge = np.linalg.qr(rng.normal(size=(6, 6)))[0], 1e-4 * rng.normal(size=(6, 6))
    start = turn * [-3, -2, -1, 1, 2, 3] @ turn.T
    values, vectors = np.linalg.eigh(moved := start + nudge + nudge.T)
    projection, result = Projection(None), np.empty((6, 6))
    projection.exact(start, result)
    projection.linearized(moved, result)
    assert result == close(vectors * np.maximum(values, 0) @ vectors.T)


@given(seeds)
def test_squares(seed):
    rng = np.random.default_rng(seed)
    tables = [rng.random((3, 4)) * rng.choice([0.4, 1], (3, 1)) for _ in range(2)]
    weights, costs = rng.uniform(0.1, 2, 4), rng.normal(0, 0.3, (2, 4)) * rng.integers(2)
    sides = (
        Side(table, np.full(3, -np.inf), np.ones(3), np.zeros(4), np.ones(4)) for table in tables
    )
    optimum = Bilinear(*sides, np.diag(weights), *costs, 2.0).optimum()
    packings = (UnitPacking(arrays.csr(table)) for table in tables)
    bounds = list(square_bounds(PairedPacking(*packings, weights, *costs, 2.0), [8, 60], Control()))
    assert optimum <= min(bounds) <= optimum + 0.7 * weights.sum()


def over_boxes(rng):
    box = Polyhedron.box(np.zeros(5), np.ones(5))
    products = arrays.csr(rng.normal(size=(5, 5)) * (rng.random((5, 5)) < 0.5) + np.eye(5))
    return BilinearProblem(box, box, products, *rng.normal(size=(2, 5)), constant=3.0)


@given(seeds)
def test_low_rank(seed):
    problem = over_boxes(np.random.default_rng(seed))
    values = CORNERS @ problem.products @ CORNERS.T + CORNERS @ problem.y_cost + 3.0
    values += (CORNERS @ problem.x_cost)[:, None]
    bound = low_rank_bound(problem, seed, Control())
    assert values.max() <= bound <= values.max() + 0.3 * (values.max() - values.min())


@pytest.mark.parametrize("has_row", [False, True])
@given(seed=seeds)
def test_recombining_keeps_rows_and_never_loses(seed, has_row):
    rng = np.random.default_rng(seed)
    problem = over_boxes(rng)
    if has_row:
        problem = replace(problem, x=problem.x.with_rows(np.ones((1, 5)), 1.0, 1.0))
    points = [(np.eye(5)[rng.integers(5)], rng.choice(CORNERS)) for _ in range(3)]
    best = recombined(problem, points)
    assert problem.violation(*best) == 0
    assert problem.value(*best) >= max(problem.value(*point) for point in points)
