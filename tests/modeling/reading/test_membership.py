"""Listed scenarios in an intersection: those on the boundary stay, and those outside go."""

import numpy as np
import pytest
from pyomo.contrib import pyros

from pyomo_bilinear.modeling.reading.pyros_sets import listed_scenarios


class Renamed(pyros.CardinalitySet):
    pass


class EvenOnly(pyros.BoxSet):
    def point_in_set(self, point):
        return point[0] % 2 == 0


def kept(other, points):
    listed = pyros.DiscreteScenarioSet([tuple(h) for h in points])
    return listed_scenarios(pyros.IntersectionSet(listed=listed, other=other))


def sets(origin, unit):
    """Each kind of set, with deviations on its boundary and outside it, in units."""
    ends, steps = np.c_[origin, origin + 0.7 * unit], np.full(2, 0.7 * unit)
    budget = [(0.35, 0.7), (0.7, 0.1 + 0.25), (0.3, 0.2)], [(0.36, 0.7), (-0.01, 0), (0.71, 0)]
    square = [(0.1 * 7, 0.7), (0, 0.3)], [(0.71, 0.7), (0, -0.01)]
    disc = [(0.42, 0.56), (-0.7, 0)], [(0.43, 0.56)]
    for kind in (pyros.CardinalitySet, Renamed):
        yield kind(origin=origin, positive_deviation=steps, gamma=1.5), *budget
    yield pyros.BoxSet(ends), *square
    yield pyros.PolyhedralSet([[1, 1]], [origin.sum() + unit]), [(0.3, 0.7)], [(0.31, 0.7)]
    yield pyros.AxisAlignedEllipsoidalSet(origin, steps), *disc
    yield pyros.EllipsoidalSet(origin, np.diag(steps**2)), *disc
    line = pyros.FactorModelSet(origin, 1, [[0.3 * unit], [0.7 * unit]], 0.5)
    yield line, [(0.15, 0.35), (-0.03, -0.07)], [(0.18, 0.42), (0.07, -0.03)]
    if hasattr(pyros, "CartesianProductSet"):
        first = pyros.CardinalitySet(origin=origin[:1], positive_deviation=steps[:1], gamma=1)
        yield pyros.CartesianProductSet([first, pyros.BoxSet(ends[1:])]), *square


@pytest.mark.parametrize(("start", "unit"), [(0.1, 1), (1e-10, 1e-9), (1e11 / 3, 1e10), (1e6, 1)])
def test_each_kind_of_set_at_each_magnitude(start, unit):
    origin = np.array([start, -3 * start])
    for other, inside, outside in sets(origin, unit):
        points = origin + unit * np.array(inside + outside)
        assert kept(other, points).tolist() == points[: len(inside)].tolist(), other


def test_two_lists_agree_up_to_rounding():
    other = pyros.DiscreteScenarioSet([(3e10 * (0.1 + 0.2), 0), (1, 1), (5, 5)])
    assert kept(other, [(9e9, 0), (1, 1.001)]).tolist() == [[9e9, 0]]


def test_a_users_own_test_of_membership_counts():
    assert kept(EvenOnly([(0, 9)]), [(1,), (2,)]).tolist() == [[2]]
