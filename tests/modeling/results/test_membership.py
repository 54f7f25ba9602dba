"""A policy warns of exactly the scenarios outside its set, and mostly asks no solver."""

import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression

import pyomo_bilinear as pb
from pyomo_bilinear.robust.sets.uncertainty import UncertaintySet

from ...helpers import quick

LOADINGS = np.array([[1.0, 0.4, 0.0], [0.2, 1.0, -0.5], [0.0, 0.3, 1.0]])
CENTRE, SPREAD = np.array([5.0, -2e3, 0.0]), np.array([1.0, 300.0, 1e-3])


def ball(block, h):
    block.rows.add(sum(each**2 for each in h) <= 1)
    return lambda v: v @ v <= 1


def ball_and_diamond(block, h):
    block.rows.add(sum(each**2 for each in h) <= 1)
    block.rows.add(sum(map(abs, h)) <= 1.4)
    return lambda v: v @ v <= 1 and np.abs(v).sum() <= 1.4


def sum_of_norms(block, h):
    block.rows.add(pyo.sqrt(h[0] ** 2 + h[1] ** 2) + abs(h[2]) <= 1)
    return lambda v: np.hypot(v[0], v[1]) + abs(v[2]) <= 1


def nested(block, h):
    block.rows.add(MaxExpression((abs(h[0]), abs(h[1]) - 0.2)) + abs(h[2]) <= 1)
    return lambda v: max(abs(v[0]), abs(v[1]) - 0.2) + abs(v[2]) <= 1


def rises_and_falls(block, h):
    block.up, block.down = pyo.Var(range(3), bounds=(0, 1)), pyo.Var(range(3), bounds=(0, 1))
    for k in range(3):
        block.rows.add(h[k] == block.up[k] - block.down[k])
    block.rows.add(sum(block.up.values()) + sum(block.down.values()) <= 1.3)
    return lambda v: np.abs(v).max() <= 1 and np.abs(v).sum() <= 1.3


def factors(block, h):
    block.f = pyo.Var(range(3))
    for k, row in enumerate(LOADINGS.tolist()):
        block.rows.add(h[k] == sum(a * block.f[j] for j, a in enumerate(row)))
    block.rows.add(sum(each**2 for each in block.f.values()) <= 1)
    return lambda v: np.linalg.norm(np.linalg.solve(LOADINGS, v)) <= 1


def switches(block, h):
    block.on = pyo.Var(range(3), domain=pyo.Binary)
    for k in range(3):
        block.rows.add((-1, h[k], 1))
        block.rows.add(h[k] <= block.on[k])
    block.rows.add(2 * block.on[0] + 3 * block.on[1] + 2 * block.on[2] <= 4)
    return lambda v: np.abs(v).max() <= 1 and (v > 0) @ [2, 3, 2] <= 4


def shared_cover(block, h):
    """Either auxiliary can cover the first parameter, so only a solver finds them."""
    block.a = pyo.Var(range(2), bounds=(0, 1))
    for k in range(3):
        block.rows.add((-1, h[k], 1))
    block.rows.add(h[0] <= block.a[0] + block.a[1])
    for k in range(2):
        block.rows.add(block.a[k] + h[k + 1] <= 0.3)
    return lambda v: (
        np.abs(v).max() <= 1 and v[1:].max() <= 0.3 and v[0] <= np.minimum(0.3 - v[1:], 1).sum()
    )


def policy_over(write):
    model = pyo.ConcreteModel()
    model.h, model.y = pyo.Var(range(3), initialize=dict(enumerate(CENTRE))), pyo.Var()
    h = [(model.h[k] - float(CENTRE[k])) / float(SPREAD[k]) for k in range(3)]
    model.covered, model.cost = pyo.Constraint(expr=model.y >= sum(h)), pyo.Objective(expr=model.y)
    model.set = pyo.Block()
    model.set.rows = pyo.ConstraintList()
    holds = write(model.set, h)
    pb.declare_two_stage(
        model, second_stage_variables=model.y, uncertain_params=model.h, uncertainty_set=model.set
    )
    return quick(model, policy="affine", improve="none").policy, holds


def warns(policy, points):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        policy(CENTRE + SPREAD * points)
    assert all("outside the uncertainty set" in str(each.message) for each in caught)
    return bool(caught)


def boundary_point(holds, direction):
    inner, outer = 0 * direction, 50 * direction
    for _ in range(60):
        middle = (inner + outer) / 2
        inner, outer = (middle, outer) if holds(middle) else (inner, middle)
    return inner


@pytest.fixture
def solves(monkeypatch):
    calls, contains = [], UncertaintySet.contains
    monkeypatch.setattr(
        UncertaintySet, "contains", lambda *given: calls.append(given) or contains(*given)
    )
    return calls


@pytest.mark.parametrize(
    "write",
    [
        ball,
        ball_and_diamond,
        sum_of_norms,
        nested,
        rises_and_falls,
        factors,
        switches,
        shared_cover,
    ],
)
def test_the_warning_agrees_with_the_sets_formula(write, solves):
    policy, holds = policy_over(write)
    solves.clear()
    points = np.random.default_rng(0).uniform(-0.9, 0.9, (40, 3))
    inside = np.array(list(map(holds, points)))
    assert 0 < inside.sum() < len(points)
    assert [warns(policy, point) for point in points] == (~inside).tolist()
    edge = np.array([boundary_point(holds, point) for point in points[inside][:6]])
    assert not warns(policy, np.r_[points[inside], edge])
    assert all(warns(policy, np.r_[edge, 1.001 * point[None]]) for point in edge)
    assert bool(solves) == (write is shared_cover)


def test_solving_stops_at_the_first_outsider(solves):
    policy, _ = policy_over(shared_cover)
    solves.clear()
    assert warns(policy, np.tile([0.5, 0.2, 0.2], (30, 1)))
    assert len(solves) == 1
