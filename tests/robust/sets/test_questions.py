"""A set's support, vertices, faces and packing form, against its vertices by brute force."""

import numpy as np
import pytest
from hypothesis import given

from pyomo_bilinear.lp import arrays
from pyomo_bilinear.robust.sets.faces import Faces
from pyomo_bilinear.robust.sets.support import Support
from pyomo_bilinear.robust.sets.vertices import listed_vertices
from pyomo_bilinear.runtime.control import Control
from pyomo_bilinear.runtime.work import spent

from ...generators import seeds
from ...helpers import close
from ..building import as_set, region_of, unit_side

INF = np.inf


def signed_side(rng):
    """Rows of any sign and sense through a point of the unit box, often in separate pieces."""
    size, rows = int(rng.integers(1, 6)), int(rng.integers(1, 4))
    matrix = rng.integers(-2, 4, (rows, size)) * (rng.random((rows, size)) < 0.5)
    matrix[np.arange(rows), rng.integers(0, size, rows)] = 1
    centre, kind = matrix @ (rng.integers(1, 4, size) / 4), rng.integers(0, 6, rows)
    return unit_side(matrix, np.where(kind < 2, centre, -INF), np.where(kind > 0, centre, INF))


def budgets(rng):
    """A whole budget, a fractional one and a knapsack, side by side."""
    weights = np.zeros((2, 6))
    weights[0, :3], weights[1, 3:] = 1, rng.choice([1, 1, 2, 3], 3)
    return unit_side(weights, -INF, [rng.choice([1, 2, 1.5]), rng.choice([3, 3.5, 4])])


@given(seeds)
def test_support_is_the_largest_value_at_a_vertex(seed):
    rng = np.random.default_rng(seed)
    side = signed_side(rng)
    forms, support = rng.integers(-3, 4, (5, len(side.lower))), Support(region_of(side), Control())
    highest = (forms @ side.vertices().T).max(axis=1)
    assert support.maxima(arrays.csr(forms)) == close(highest)
    for form, value in zip(forms, highest, strict=True):
        point = support.maximizing_point(form * 1.0)
        assert side.contains(point)
        assert form @ point == close(value)


@pytest.mark.parametrize("is_nested", [True, False])
@given(seeds)
def test_budgets_within_budgets_need_no_lp(is_nested, seed):
    rng = np.random.default_rng(seed)
    members = [[1, 1, 0, 0, 0], [0, 1 - is_nested, 1, 1, 0], [1, 1, 1, 1, 0], [1, 1, 1, 1, 1]]
    weights = np.array(members) * rng.integers(1, 4, 5) * rng.choice([-1, 1], 5)
    weights = weights * rng.integers(1, 4, (4, 1))
    side = unit_side(weights, -INF, weights @ rng.uniform(0.2, 0.8, 5))
    forms, support = rng.integers(-3, 4, (6, 5)), Support(region_of(side), Control())
    started = spent()
    assert support.maxima(arrays.csr(forms)) == close((forms @ side.vertices().T).max(axis=1))
    assert (spent() == started) == is_nested


@given(seeds)
def test_the_list_holds_exactly_the_vertices(seed):
    side = signed_side(np.random.default_rng(seed))
    assert as_set(listed_vertices(region_of(side), 500)) == as_set(side.vertices())


def test_a_list_is_limited_by_its_vertices_and_not_by_its_bases():
    one_of_forty = region_of(unit_side(np.ones((1, 40)), -INF, 1))
    assert len(listed_vertices(one_of_forty, 41)) == 41
    assert listed_vertices(one_of_forty, 40) is None


@given(seeds)
def test_branching_on_faces_loses_no_vertex_that_counts(seed):
    rng = np.random.default_rng(seed)
    side, rising = budgets(rng), rng.random(6) < 0.5
    faces = Faces.of(region_of(side), rising)
    leaves = [faces.root()]
    for _ in range(rng.integers(0, 8)):
        face = leaves.pop(int(rng.integers(len(leaves))))
        undecided = np.flatnonzero(face.undecided)
        leaves += faces.children(face, int(rng.choice(undecided))) if len(undecided) else [face]
    listed = np.vstack([faces.vertices(face, INF) for face in leaves])
    assert all(map(side.contains, listed))
    for vertex in side.vertices():
        at_least = np.where(rising, listed >= vertex - 1e-9, np.abs(listed - vertex) < 1e-9)
        assert at_least.all(axis=1).any()


@pytest.mark.parametrize("budget, count", [(2, 15), (2.5, 60), (0.5, 6), (6, 1)])
def test_a_list_is_refused_only_if_it_is_too_long(budget, count):
    faces = Faces.of(region_of(unit_side(np.ones((1, 6)), -INF, [budget])), np.ones(6, bool))
    assert len(faces.vertices(faces.root(), count)) == count
    assert faces.vertices(faces.root(), count - 0.5) is None


def test_a_count_of_vertices_may_be_beyond_any_float():
    faces = Faces.of(region_of(unit_side(np.ones((1, 1200)), -INF, [600])), np.ones(1200, bool))
    assert faces.vertices(faces.root(), np.float64(1800)) is None
