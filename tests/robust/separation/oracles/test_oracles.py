"""Each oracle alone and by its name, against the cost of every scenario that can be the worst."""

import itertools
from unittest.mock import Mock

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given

import pyomo_bilinear as pb
from pyomo_bilinear.robust.separation.local_search import Separation
from pyomo_bilinear.robust.separation.oracles.face_branching import faces_of
from pyomo_bilinear.robust.separation.oracles.rule_bound import RuleBound
from pyomo_bilinear.robust.separation.oracles.simplex_bound import SimplexBound
from pyomo_bilinear.robust.separation.portfolio import Certification
from pyomo_bilinear.robust.sets.faces import Faces
from pyomo_bilinear.robust.strategy import oracles, rule_oracles
from pyomo_bilinear.runtime.control import Control
from pyomo_bilinear.runtime.parallel import ParallelMap
from pyomo_bilinear.runtime.strategy import leaving_out

from ....generators import seeds
from ....helpers import close
from ...building import read, region_of, turns, unit_side

SIZE = 5


class Workshop:
    """Jobs of uncertain length are done in-house up to a capacity, or else bought in.

    Without `lots` the cost of each scenario is that of a continuous knapsack, and with them the
    purchases are tried one by one. `coupling` adds a row that keeps the recourse from being a
    network, and never binds.
    """

    def __init__(self, seed, region="budget", lots=False, coupling=True, uncertain_price=False):
        rng = np.random.default_rng(seed)
        self.usual, self.more = rng.uniform(1, 3, SIZE), rng.uniform(1, 4, SIZE)
        self.price, self.capacity = rng.uniform(2, 9, SIZE), self.usual.sum()
        self.lots, self.uncertain_price = lots, uncertain_price
        m = self.model = pyo.ConcreteModel()
        m.u = pyo.Var(
            range(SIZE), bounds=(0, 1), domain=pyo.Binary if region == "binary" else pyo.Reals
        )
        m.made, m.bought = (pyo.Var(range(SIZE), bounds=(0, None)) for _ in range(2))
        m.set, m.rows = pyo.Block(), pyo.ConstraintList()
        self.scenarios = self._write_set(m, region)
        m.crews = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 3 * lots))
        for k in m.u:
            m.rows.add(m.made[k] + m.bought[k] >= self._lengths(m.u)[k])
        m.rows.add(sum(m.made.values()) <= self.capacity + (2 * m.crews if lots else 0))
        if coupling:
            m.rows.add(sum((k + 1) * m.made[k] for k in m.u) <= (SIZE + 1) * (self.capacity + 6))
        bought = sum(price * m.bought[k] for k, price in enumerate(self._prices(m.u)))
        m.cost = pyo.Objective(expr=bought + (7 * m.crews if lots else 0))
        second = [m.made, m.bought, *[m.crews] * lots]
        pb.declare_two_stage(
            m, second_stage_variables=second, uncertain_params=m.u, uncertainty_set=m.set
        )

    def _write_set(self, m, region):
        if region == "disc":
            for k in range(2, SIZE):
                m.u[k].setub(0)
            m.set.round = pyo.Constraint(expr=m.u[0] ** 2 + m.u[1] ** 2 <= 0.8**2)
            angles = np.linspace(0, np.pi / 2, 2001)
            return np.pad(0.8 * np.c_[np.cos(angles), np.sin(angles)], [(0, 0), (0, SIZE - 2)])
        m.set.budget = pyo.Constraint(expr=sum(m.u.values()) <= 2)
        corners = np.array(list(itertools.product((0, 1), repeat=SIZE)))
        return corners[corners.sum(axis=1) <= 2]

    def _lengths(self, u):
        moves = not self.uncertain_price
        return [self.usual[k] + self.more[k] * (u[k] if moves else 0.5) for k in range(SIZE)]

    def _prices(self, u):
        return [
            self.price[k] + (self.more[k] * u[k] if self.uncertain_price else 0)
            for k in range(SIZE)
        ]

    def cost(self, u):
        lengths, prices = np.array(self._lengths(u)), np.array(self._prices(u))
        order, costs = np.argsort(-prices), []
        for crews in range(1 + 3 * self.lots):
            overflow = np.cumsum(lengths[order]) - self.capacity - 2 * crews
            costs.append(7 * crews + prices[order] @ np.clip(overflow, 0, lengths[order]))
        return min(costs)

    @property
    def worst(self):
        return max(map(self.cost, self.scenarios))


def unsearched(case):
    """Return the case's separation problem with only its mildest scenario known, and its unit."""
    reading = read(case.model)
    separation = Separation(reading.problem.after(np.zeros(0)), ParallelMap(Control()))
    separation.evaluate(separation.maximizer(-np.ones(reading.problem.uncertainty.size)))
    return separation, reading.cost_unit


def certified(separation, unit, *names):
    """Return all bounds that the oracles of these names give on their way to the end."""
    bounds = []
    others = [entry.name for entry in oracles() if entry.name not in names]
    with leaving_out(*others), turns() as taken:
        certification = Certification(separation, oracles(), 1e-6 / unit, bounds.append)
        while not certification.is_done:
            certification.step(np.inf)
    assert names[0] in taken
    return unit * np.array(bounds)


CASES = [
    ("enumeration", {}),
    ("enumeration", {"region": "binary", "lots": True}),
    ("bilinear dual", {}),
    ("network dual", {"coupling": False}),
    ("outer approximation", {"region": "disc"}),
    ("partition", {"region": "binary", "lots": True}),
    ("dual cuts", {"region": "binary", "lots": True}),
    ("cost cuts", {"region": "binary", "lots": True, "uncertain_price": True}),
]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("name", "kind"), CASES)
def test_an_oracle_alone_finds_and_proves_the_worst_cost(name, kind, seed):
    case = Workshop(seed, **kind)
    separation, unit = unsearched(case)
    bounds = certified(separation, unit, name)
    assert bounds.min() >= case.worst - 1e-6
    assert (bounds[-1], unit * separation.worst.cost) == close((case.worst,) * 2, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [SimplexBound, RuleBound], ids=["simplex bound", "rule bound"])
def test_branching_on_faces_closes_without_listing_any(kind, seed):
    case = Workshop(seed)
    separation, unit = unsearched(case)
    assert kind.applied_to(separation) is not None
    oracle = kind(separation, faces_of(separation.problem), lists_small_faces=False)
    while not oracle.is_done:
        oracle.step(separation.worst.cost + 1e-7, 0.0)
        assert unit * oracle.bound >= case.worst - 1e-6
    assert unit * oracle.bound == close(case.worst, rel=1e-5)


def test_minimax_bounds_uncertain_costs_beside_uncertain_demand():
    """Of a demand of up to 6, two suppliers take half each, and then one price can rise by 4."""
    m = pyo.ConcreteModel()
    m.demand, m.rise = pyo.Var(bounds=(2, 6)), pyo.Var(range(2), bounds=(0, 1))
    m.bought, m.set = pyo.Var(range(2), bounds=(0, None)), pyo.Block()
    m.set.one = pyo.Constraint(expr=m.rise[0] + m.rise[1] <= 1)
    m.met = pyo.Constraint(expr=m.bought[0] + m.bought[1] >= m.demand)
    m.cost = pyo.Objective(expr=sum((3 + 4 * m.rise[k]) * m.bought[k] for k in range(2)))
    parameters = [m.demand, m.rise]
    pb.declare_two_stage(
        m, second_stage_variables=m.bought, uncertain_params=parameters, uncertainty_set=m.set
    )
    separation, unit = unsearched(Mock(model=m))
    assert certified(separation, unit, "minimax", "enumeration")[-1] == close(30)
    assert unit * separation.worst.cost == close(30)


def test_every_oracle_has_a_test():
    tested = {name for name, _ in CASES} | {"simplex bound", "rule bound", "minimax"}
    tested |= {"integer cover"}  # in a file of its own
    assert tested | {"splitting bound"} == {entry.name for entry in oracles() + rule_oracles()}


@given(seeds)
def test_an_inherited_plane_is_above_every_vertex_of_its_face(seed):
    rng = np.random.default_rng(seed)
    slopes, heights = rng.uniform(-1, 3, (5, 6)), rng.uniform(0, 2, 5)
    side = unit_side(rng.choice([1, 1, 2, 3], (1, 6)), -np.inf, [rng.choice([3, 3.5, 4])])

    def cost(scenario):
        return (heights + slopes @ scenario).max()

    separation = Mock(control=Control(), worst=Mock(cost=np.inf))
    separation.problem.uncertainty.region = region_of(side)
    separation.recourse.severity = lambda scenario: (cost(scenario), 0.0)
    faces = Faces.of(region_of(side), np.zeros(6, bool))
    oracle, vertices = SimplexBound(separation, faces), side.vertices()
    waiting = [(faces.root(), None)]
    while waiting:
        face, plane = waiting.pop()
        bound = oracle.of_face(face, plane, target=rng.choice([0, 6, np.inf]))
        inside = vertices[np.isclose(vertices, face.levels)[:, ~face.free].all(axis=1)]
        assert all(cost(vertex) <= bound.cost + 1e-9 for vertex in inside)
        if face.undecided.any():
            coordinate = int(rng.choice(np.flatnonzero(face.undecided)))
            waiting += [(child, bound.inheritance) for child in faces.children(face, coordinate)]
