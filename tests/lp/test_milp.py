"""MILPs with big Ms, against an LP for each choice of the switches."""

import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from pyomo_bilinear.lp import big_m
from pyomo_bilinear.lp.milp import Milp
from pyomo_bilinear.lp.polyhedron import Polyhedron
from pyomo_bilinear.lp.program import Status
from pyomo_bilinear.lp.solve import MILP_OPTIONS
from pyomo_bilinear.runtime.control import Control

from ..generators import seeds
from ..helpers import close

INF = np.inf


def switched(matrix, right, equal, big, mirrored):
    """Rows in x, and x <= big * z; a `mirrored` switch is open at 0."""
    size = matrix.shape[1]
    box = Polyhedron.box(np.zeros(2 * size), np.repeat([INF, 1.0], size))
    region = box.with_rows(np.c_[matrix, 0 * matrix], right, np.where(equal, right, INF))
    switches = np.c_[np.eye(size), np.diag(np.where(mirrored, big, -big))]
    return region.with_rows(switches, upper=big * mirrored), np.arange(2 * size) >= size


@given(seeds, st.sampled_from([1e3, 1e6, 1e9, 1e12]), st.booleans())
def test_no_big_m_changes_the_optimum(seed, big, distrust):
    rng, size = np.random.default_rng(seed), 4
    matrix, right = rng.integers(-1, 4, (3, size)) * 1.0, rng.integers(0, 6, 3) * 1.0
    equal, mirrored = rng.random(3) < 0.4, rng.random(size) < 0.3
    unit_cost, fixed_cost = rng.integers(0, 4, size) * 1.0, rng.integers(1, 30, size) * 1.0
    best = INF
    for is_open in itertools.product((0, 1), repeat=size):
        bounds = [(0, big * each) for each in is_open]
        found = linprog(unit_cost, -matrix, -right, matrix[equal], right[equal], bounds)
        best = min(best, found.fun + fixed_cost @ is_open) if found.status == 0 else best
    region, integer = switched(matrix, right, equal, big, mirrored)
    cost = np.r_[unit_cost, np.where(mirrored, -fixed_cost, fixed_cost)]
    found = Milp(region, Control(), integer, distrust, **MILP_OPTIONS).minimize(cost)
    found = found.mapped(1.0, fixed_cost @ mirrored)
    assert found.status is (Status.SOLVED if best < INF else Status.INFEASIBLE)
    assert found.bound == close(best)
    assert best == INF or found.value == close(best)


def test_an_m_shrinks_to_what_the_demand_can_use():
    region, integer = switched(
        np.array([[1.0, 2.0]]), np.array([6.0]), False, 1e9, np.array([False, True])
    )
    everything = np.ones(4, bool)
    tight = big_m.with_ms_lowered(region, integer, everything, ~everything)
    assert tight.matrix.toarray()[1:, 2:] == close(np.diag([-6, 3]))
    assert tight.row_upper[1:] == close([0, 3])
