"""Ranges, scaling, integrality and bounds from multipliers, against vertices by brute force."""

import numpy as np
from hypothesis import assume, given

from pyomo_bilinear.lp import arrays, ranges
from pyomo_bilinear.lp.certificate import upper_bound
from pyomo_bilinear.lp.integrality import binary_at_vertices
from pyomo_bilinear.lp.scaling import balance
from pyomo_bilinear.runtime.control import Control

from ..generators import general_side, seeds
from ..helpers import close
from ..robust.building import region_of, unit_side


def drawn(seed):
    rng = np.random.default_rng(seed)
    side = general_side(rng, int(rng.integers(1, 5)))
    assume(len(vertices := side.vertices()))
    return rng, region_of(side), vertices


@given(seeds)
def test_propagation_is_safe_and_tightening_is_exact(seed):
    _, region, vertices = drawn(seed)
    assert max(map(ranges.propagated(region).violation, vertices)) <= 1e-9
    tight = ranges.tightened(region, np.ones(region.size, bool), Control())
    assert np.r_[tight.lower, tight.upper] == close(
        np.r_[vertices.min(axis=0), vertices.max(axis=0)]
    )


@given(seeds)
def test_any_multipliers_give_a_bound(seed):
    rng, region, vertices = drawn(seed)
    cost, duals = rng.standard_normal(region.size), rng.standard_normal(region.row_count)
    assert upper_bound(region, cost, duals, vertices[0]) >= (vertices @ cost).max() - 1e-12


@given(seeds)
def test_the_scaled_matrix_does_not_depend_on_the_units(seed):
    rng = np.random.default_rng(seed)
    matrix, sides = rng.integers(1, 9, (3, 4)) * 1.0, rng.integers(1, 9, 3) * 1.0
    scaled = []
    for spread in (0, 8):
        rows, columns = (10 ** rng.uniform(-spread, spread, count) for count in matrix.shape)
        given_matrix = matrix * np.outer(rows, columns)
        factors = balance(arrays.csr(given_matrix), [sides * rows], [])
        scaled.append(given_matrix * np.outer(*factors))
    assert scaled[1] == close(scaled[0])


@given(seeds)
def test_what_is_called_binary_is_0_or_1_at_every_vertex(seed):
    rng = np.random.default_rng(seed)
    side = unit_side(rng.choice([0, 0, 1, 1, 2], (3, 4)), -np.inf, rng.choice([1, 1, 2, 1.5], 3))
    claimed = side.vertices()[:, binary_at_vertices(region_of(side))]
    assert claimed == close(claimed.round())


def test_an_assignment_is_known_to_be_binary_and_a_triangle_is_not():
    assignment = unit_side([[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]], 1, 1)
    assert binary_at_vertices(region_of(assignment)).all()
    assert not binary_at_vertices(region_of(unit_side(1 - np.eye(3), -np.inf, 1))).any()
