"""Policies at points that their set does not allow, against the oracle's own second stage."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb

from ...helpers import close, exact, quick
from ...models.classes import sets
from ...models.classes.cases import FEATURES, sound_case

pytestmark = pytest.mark.filterwarnings("ignore:A scenario lies outside")


def segment(direction, write_rest):
    """The first parameter ranges over [-1, 1], and the others follow it in this direction."""

    def write(block, h):
        block.rows.add((-1, h[0], 1))
        write_rest(block, h)

    grid = np.outer(np.linspace(-1, 1, 3), direction)
    return sets.Described(grid, [grid[:2], grid[1:]], write)


def constant(rng, pyo):
    return segment([1, 0, 0], lambda block, h: [block.rows.add(v == 0) for v in h[1:]])


def tied(rng, pyo):
    return segment([1, -0.5], lambda block, h: block.rows.add(h[0] + 2 * h[1] == 0))


def thin(rng, pyo):
    return segment([1, 1], lambda block, h: block.rows.add((0, h[0] - h[1], 1e-5)))


def single_point(rng, pyo):
    def write(block, h):
        for each in h:
            block.rows.add(each == 0)

    return sets.Described(np.zeros((1, 2)), [np.zeros((1, 2))], write, is_discrete=True)


KINDS = constant, tied, thin, single_point, sets.cardinality


def copies(policy, folder):
    policy.save(folder / "policy.json")
    return policy, type(policy).read(folder / "policy.json"), pickle.loads(pickle.dumps(policy))


def points_around(case, seed):
    shape = 6, case.set.inner.shape[1]
    return np.random.default_rng(seed).uniform(-1, 1, shape) * np.geomspace(0.1, 5, 6)[:, None]


@pytest.mark.parametrize("seed", range(10))
def test_a_recourse_policy_solves_the_stated_second_stage(seed, tmp_path):
    case = sound_case(seed, FEATURES[seed % 6], KINDS[seed % 5], has_optimum=True)
    model = case.model()
    policies = copies(exact(model, rel_gap=0.05, threads=1).policy, tmp_path)
    plan, split = np.nan_to_num(case.plan(model)), case.problem.split
    for point in [*points_around(case, seed), *case.set.inner[:3]]:
        best, given = case.problem.optimum([[point]], plan), case.centre + case.spread * point
        for policy in policies:
            if best == np.inf:
                with pytest.raises(ValueError, match="No second stage meets"):
                    policy(given)
                continue
            cost = case.problem.cost_of(np.r_[plan, policy(given) / case.units[split:]], point)
            assert cost == close(policy.cost(given) / case.cost_unit)
            assert best == -np.inf or cost == close(best, rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_an_affine_policy_prices_its_decisions_with_the_stated_objective(seed, tmp_path):
    case = sound_case(seed, ("all", "costs")[seed % 2], KINDS[seed % 5], has_optimum=True)
    model = case.model()
    policies = copies(quick(model, policy="affine", improve="none").policy, tmp_path)
    plan, split = np.nan_to_num(case.plan(model)), case.problem.split
    for point in points_around(case, seed):
        given = case.centre + case.spread * point
        for policy in policies:
            decisions = np.r_[plan, policy(given) / case.units[split:], 1.0]
            assert policy.cost(given) / case.cost_unit == close(
                case.problem.at(point)[1] @ decisions
            )


def bakery(unit=1.0):
    """Only demand varies in the set. The plan bakes 10, and each other loaf is bought."""
    model = pyo.ConcreteModel()
    usual = {"demand": 10, "extra": 0, "price": 3, "fresh": 1, "van": 50, "oven": 10, "rent": 7}
    model.h = h = pyo.Param(list(usual), initialize=usual, mutable=True)
    model.baked = pyo.Var(bounds=(0, None))
    model.bought = pyo.Var(bounds=(0, unit * h["van"]))
    model.fits = pyo.Constraint(expr=model.baked <= h["oven"])
    supply = model.baked + h["fresh"] * model.bought / unit
    model.served = pyo.Constraint(expr=supply >= h["demand"] + h["extra"])
    model.cost = pyo.Objective(expr=model.baked + h["price"] * model.bought / unit + h["rent"])
    upper = [4, 0, 0, 0, 0, 0, 0]
    region = pb.PackingSet([[1] * 7], [4], upper=upper, origin=list(usual.values()))
    pb.declare_two_stage(
        model, second_stage_variables=model.bought, uncertain_params=h, uncertainty_set=region
    )
    return model, lambda **changes: list((usual | {"demand": 12} | changes).values())


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_constant_parameter_counts_wherever_it_stands(unit, tmp_path):
    model, day = bakery(unit)
    for policy in copies(exact(model).policy, tmp_path):
        days = [day(), day(extra=5), day(price=4), day(fresh=0.5), day(rent=9), day(oven=11)]
        assert policy.cost(days) == close([23, 38, 25, 29, 25, 23])
        assert policy.cost(day(price=-1, van=60)) == close(17 - 60)
        for broken in (day(van=1), day(oven=9), day(fresh=0)):
            with pytest.raises(ValueError, match="No second stage meets"):
                policy(broken)
    with pytest.raises(ValueError, match="see fits"):
        pb.get_policy(model)(day(oven=9))


def line(limit, need, price):
    """A flow at this price must meet a need, within a limit that the set holds constant."""
    model = pyo.ConcreteModel()
    model.h = pyo.Param(range(2), initialize={0: 0, 1: limit}, mutable=True)
    model.flow = pyo.Var(bounds=(0, None))
    model.needed = pyo.Constraint(expr=model.flow >= need * model.h[0])
    model.useful = pyo.Constraint(expr=model.flow <= 5 + model.h[0])
    model.limited = pyo.Constraint(expr=model.flow <= model.h[1])
    model.cost = pyo.Objective(expr=price * model.flow)
    region = pb.PackingSet([[1, 1]], [1], upper=[1, 0], origin=[0, limit])
    declared = {"uncertain_params": model.h, "uncertainty_set": region}
    return exact(model, second_stage_variables=model.flow, **declared).policy


@pytest.mark.parametrize("limit", [1e6, 1e9, 1e12])
def test_a_limit_that_stood_for_infinity_binds_once_it_falls(limit, tmp_path):
    for policy in copies(line(limit, need=1, price=1), tmp_path):
        assert policy.cost([[1, limit], [1, 1]]) == close([1, 1])
        for fallen in (0.999, 0):
            with pytest.raises(ValueError, match="No second stage meets"):
                policy([1, fallen])
    assert line(limit, need=0, price=-1).cost([1, 1 / 3]) == close(-1 / 3)
