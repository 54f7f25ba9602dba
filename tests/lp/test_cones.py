"""Cone programs against closed forms, and against enumeration of their integers."""

import itertools

import numpy as np
import pytest
from hypothesis import given

from pyomo_bilinear.lp import arrays
from pyomo_bilinear.lp.cones import Cones
from pyomo_bilinear.lp.polyhedron import Polyhedron
from pyomo_bilinear.lp.program import LinearProgram, Status
from pyomo_bilinear.lp.solve import solve
from pyomo_bilinear.runtime.control import Control

from ..generators import seeds
from ..helpers import close


def ellipsoid(rng, size, radius=1.0):
    """|matrix @ (x - centre)| <= radius."""
    matrix, centre = np.eye(size) + rng.uniform(-0.3, 0.3, (size, size)), rng.uniform(-2, 2, size)
    cones = Cones.one(np.vstack([np.zeros(size), matrix]), np.r_[radius, -matrix @ centre])
    return cones, matrix, centre


def maximized(cones, cost, integer=False, reach=np.inf):
    region = Polyhedron.box(np.full(len(cost), -reach), np.full(len(cost), reach))
    program = LinearProgram(region, cost, True, np.full(len(cost), integer), cones=cones)
    return solve(program, Control())


@given(seeds)
def test_a_linear_form_over_an_ellipsoid(seed):
    rng = np.random.default_rng(seed)
    (cones, matrix, centre), cost = ellipsoid(rng, 4), rng.standard_normal(4)
    optimum = cost @ centre + np.linalg.norm(np.linalg.solve(matrix.T, cost))
    found, ellipsoids = maximized(cones, cost), cones.ellipsoids
    assert (found.status, found.value) == (Status.SOLVED, close(optimum))
    assert optimum - 1e-9 <= found.bound == close(optimum)
    assert ellipsoids.maxima(arrays.csr(cost[None]))[0] == close(optimum)
    assert cost @ ellipsoids.maximizing_point(cost) == close(optimum)


@given(seeds)
def test_whole_points_of_an_ellipsoid(seed):
    rng = np.random.default_rng(seed)
    radius = rng.choice([0.4, 2.5])
    (cones, matrix, centre), cost = ellipsoid(rng, 3, radius), rng.standard_normal(3)
    points = np.array(list(itertools.product(range(-9, 10), repeat=3)))
    inside = points[np.linalg.norm((points - centre) @ matrix.T, axis=1) <= radius]
    found = maximized(cones, cost, integer=True, reach=9.0)
    if len(inside) == 0:
        assert found.status is Status.INFEASIBLE
    else:
        assert (found.value, found.bound) == (close((inside @ cost).max()),) * 2


@pytest.mark.parametrize(("slope", "status"), [(0.9, Status.SOLVED), (1.1, Status.UNBOUNDED)])
def test_a_cone_may_be_unbounded(slope, status):
    cones = Cones.one(np.eye(2), np.zeros(2))
    assert maximized(cones, np.array([-1.0, slope])).status is status
