import numpy as np
from hypothesis import given

from pyomo_bilinear.lp.rational import as_floats, generators_of
from pyomo_bilinear.runtime.control import Control

from ..generators import general_side, seeds
from ..helpers import close
from ..oracles import Side
from ..robust.building import as_set, region_of


def listed(side, most=1000):
    return generators_of(region_of(side), most, Control())


@given(seeds)
def test_vertices_and_rays_are_those_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    side = general_side(rng, int(rng.integers(1, 6)), bounded=seed % 2)
    found = listed(side)
    assert as_set(as_floats(found.vertices)[:, :-1]) == as_set(side.vertices())
    rays = as_floats(found.rays)[:, :-1]
    for direction in rng.standard_normal((20, len(side.lower))):
        assert (rays @ direction > 1e-9).any() == (side.rays() @ direction > 1e-9).any()


def test_a_line_is_two_rays():
    ends = np.array([0.0, -np.inf]), np.array([1.0, np.inf])
    found = listed(Side(np.zeros((0, 2)), np.zeros(0), np.zeros(0), *ends))
    assert as_set(as_floats(found.rays)) == {(0, 1, 0), (0, -1, 0)}


def test_rows_that_agree_but_for_rounding_lose_no_vertex():
    rows = np.array([[0.1, 0.7, 0.0, 0.3], [0.2, 0.0, 0.6, 0.1]])
    rows, sides = np.vstack([rows, rows.sum(axis=0)]), np.array([0.1, 0.2, 0.1 + 0.2])
    vertices = as_floats(listed(Side(rows, sides, sides, np.zeros(4), np.ones(4))).vertices)[:, :-1]
    expected = Side(rows[:2], sides[:2], sides[:2], np.zeros(4), np.ones(4)).vertices()
    directions = np.random.default_rng(0).standard_normal((4, 30))
    assert (vertices @ directions).max(axis=0) == close((expected @ directions).max(axis=0))


def test_it_stops_at_the_limit():
    box = Side(np.zeros((0, 6)), np.zeros(0), np.zeros(0), np.zeros(6), np.ones(6))
    assert len(listed(box, 64).vertices) == 64
    assert listed(box, 63) is None
