"""The steps for large networks, on networks so small that their scenarios can be listed."""

import json
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.modeling.results import affine_policy
from pyomo_bilinear.robust.reduced import search
from pyomo_bilinear.robust.reduced.probing import Probing
from pyomo_bilinear.robust.reduced.reduction import Reduction, Rows
from pyomo_bilinear.robust.strategy import builder
from pyomo_bilinear.runtime.control import Control

from ...generators import Scales, two_stage_model
from ...helpers import close, exact, needs_data, quick, repickled
from ...mixed_integer import minimum
from ...models import planning
from ...models.networks import committed_network
from ...models.planning import known
from ...models.planning.unit_commitment import largest_violation
from ..building import read, turns

STEPS = ["reduced relaxation", "block rule", "scenario ascent", "rule dive"]
EXTRAS = ["reduced MILP", "second dive"]
PARTS = ["mixing rows", "capped rows"]
GENERAL = ["handover", "affine rule", "generated rule", "rule by splitting", "linear relaxation"]
GENERAL += ["diving", "branch and cut", "heaviest scenario", "Benders", "1-opt", "further search"]
GENERAL += ["early guarantee", "branch and price", "persevering rule", "polishing"]


@pytest.fixture
def counted_as_large(monkeypatch):
    monkeypatch.setattr(builder, "is_large_network", lambda _: True)


@pytest.fixture
def network_steps_alone(counted_as_large, leave_out):
    leave_out(*GENERAL)


def assert_sound(problem, report, policy):
    optimum, plan = problem.optimum(), np.array(list(policy.first_stage.values()))
    assert max(bound for _, _, bound in report.history) <= optimum * (1 + 1e-7)
    assert problem.policy_cost(plan, policy.intercept, policy.slopes.toarray()) == close(
        report.objective
    )
    return optimum


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["simplex", "first-order method"])
@pytest.mark.sweep
def test_the_steps_enclose_the_optimum(seed, method, network_steps_alone, monkeypatch):
    if method != "simplex":
        monkeypatch.setattr(search, "_SIMPLEX_WORK", 0.0)
    problem = committed_network(seed)
    with turns() as taken:
        results = quick(two_stage_model(problem))
    assert {*STEPS, *PARTS} <= set(taken)
    assert ("first-order method" in taken) == (method != "simplex")
    optimum = assert_sound(problem, results.report, results.policy)
    assert results.report.bound > 0.75 * optimum


@pytest.mark.parametrize("name", STEPS[1:] + EXTRAS + PARTS)
def test_no_step_needs_the_others(name, network_steps_alone, leave_out):
    leave_out(name)
    problem = committed_network(5)
    results = quick(two_stage_model(problem))
    assert_sound(problem, results.report, results.policy)


def test_the_milp_raises_the_relaxations_bound(network_steps_alone, leave_out):
    model = two_stage_model(committed_network(1))
    with turns() as taken:
        with_milp = quick(model).report.bound
    leave_out(*EXTRAS)
    assert set(EXTRAS) <= set(taken)
    assert quick(model).report.bound < with_milp


@pytest.mark.parametrize(("seed", "shedding"), [(0, True), (1, False), (2, False), (3, False)])
def test_the_loop_goes_on_to_the_optimum(seed, shedding, counted_as_large):
    problem = committed_network(seed, shedding=shedding)
    with turns() as taken:
        report = exact(two_stage_model(problem, scales := Scales(seed))).report
    assert "reduced relaxation" in taken
    if (optimum := problem.optimum()) == np.inf:
        assert report.status == "infeasible"
    else:
        assert report.status == "optimal"
        assert report.objective / scales.objective == close(optimum, rel=2e-4)


def test_probing_cuts_off_no_integer_first_stage():
    problem = read(two_stage_model(committed_network(2, hours=3))).problem
    reduction = Reduction(problem, Control())
    probing, stated, box = Probing.of(reduction), reduction.stated, reduction.stated_box
    equal = stated.take(problem.equalities)
    capped = probing.capped_rows(Rows.stacked([equal, equal.scaled(-np.ones(len(equal)))]))
    assert len(probing.mixing_rows()) > 0 and len(capped) > 0
    cuts, right = Rows.stacked([probing.mixing_rows(), capped]), stated.at(np.full(6, 0.7))
    high, integer = np.where(problem.equalities, right, np.inf), np.arange(box.size) < 9
    for row, side in zip(cuts.matrix.toarray(), cuts.right, strict=True):
        assert minimum(row, stated.matrix, right, high, box.lower, box.upper, integer) > side - 1e-6


@pytest.fixture
def factored(network_steps_alone, monkeypatch):
    """Return a network, and a policy that keeps the slopes of its states implied."""
    monkeypatch.setattr(affine_policy, "_MOST_HELD", 0)
    monkeypatch.setattr(affine_policy, "_MOST_SAVED", 0)
    problem = committed_network(0)
    model = two_stage_model(problem)
    return problem, model, quick(model).policy


def test_a_factored_policy_meets_the_rows_without_its_slopes(factored):
    problem, model, policy = factored
    corners, plan = problem.set.vertices(), np.array(list(policy.first_stage.values()))
    activity = problem.A @ plan + policy(corners) @ problem.B.T + corners @ problem.H.T
    assert (activity > problem.low - 1e-6).all() and (activity < problem.high + 1e-6).all()
    assert policy.cost(corners).max() == close(policy.guarantee)
    policy.load(model, corners[-1])
    flow = model.y[9]
    assert pyo.value(policy.expression(flow)) == close(flow.value)
    assert policy.table(corners[-1])[flow.name] == close(flow.value)
    assert "slopes" not in vars(policy) and "AffinePolicy" in repr(policy)
    assert policy.intercept + corners @ policy.slopes.T == close(policy(corners))


def test_the_first_file_of_version_4_opens():
    policy = pb.AffinePolicy.read(Path(__file__).parents[2] / "data" / "factored_policy_v4.json")
    problem = committed_network(0)
    evaluation = pb.evaluate(two_stage_model(problem), problem.set.vertices(), policy=policy)
    assert not any(evaluation.violated)
    assert evaluation.cost.max() == close(policy.guarantee)


def test_a_factored_policy_is_saved_as_version_4_only_if_it_must(factored, tmp_path, monkeypatch):
    problem, _, policy = factored
    corners, path = problem.set.vertices(), tmp_path / "policy.json"
    assert repickled(policy)(corners) == close(policy(corners))
    for version in (4, 1):
        policy.save(path)
        assert json.loads(path.read_text())["version"] == version
        assert pb.AffinePolicy.read(path)(corners) == close(policy(corners))
        monkeypatch.setattr(affine_policy, "_MOST_SAVED", 10**6)


@pytest.mark.parametrize(
    ("key", "edit"),
    [
        ("variables", lambda listed: listed[:1] * len(listed)),
        ("variables", lambda listed: listed[1:]),
        ("matrix", lambda matrix: {key: each[:3] for key, each in matrix.items()}),
        ("right", lambda _: None),
    ],
)
def test_damaged_implied_slopes_are_refused(key, edit, factored, tmp_path):
    factored[2].save(path := tmp_path / "policy.json")
    document = json.loads(path.read_text())
    implied = document["second_stage"]["implied"]
    implied[key] = edit(implied[key])
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="is damaged"):
        pb.AffinePolicy.read(path)


@needs_data
def test_a_real_grid_is_recognized_and_its_policy_meets_the_users_rows():
    model = planning.unit_commitment("case24_ieee_rts", 24, 8, 3)
    with turns() as taken:
        results = quick(model)
    assert "rule dive" in taken
    assert results.report.gap < 0.0035
    assert results.report.bound <= known.GRID_24.upper
    assert largest_violation(model, results.policy, 3, samples=3) < 1e-4


def test_a_small_model_of_almost_only_states_gets_a_block_rule():
    """Heat spreads along a rod from heaters at its ends, and leaks away at uncertain rates."""
    model, cells = pyo.ConcreteModel(), range(400)
    model.leak = pyo.Param(range(4), mutable=True, initialize=1)
    model.rating, model.power = (pyo.Var([0, 399], bounds=(0, None)) for _ in range(2))
    model.warmth, model.rows = pyo.Var(cells, bounds=(0, None)), pyo.ConstraintList()
    for k in cells:
        inflow = sum(model.warmth[j] - model.warmth[k] for j in (k - 1, k + 1) if j in cells)
        heat = model.power[k] if k in (0, 399) else 0
        model.rows.add(1e3 * inflow + heat == model.leak[k // 100] + 0.1 * model.warmth[k])
    for k in model.power:
        model.rows.add(model.power[k] <= model.rating[k])
    model.cost = pyo.Objective(expr=sum(model.rating.values()) + sum(model.power.values()))
    leaks = pb.BudgetedSet(1, 0.5, 4)
    pb.declare_two_stage(
        model,
        second_stage_variables=[model.power, model.warmth],
        uncertain_params=model.leak,
        uncertainty_set=leaks,
    )
    report = quick(model).report
    # The largest leaks are the worst, so the deterministic model has the optimum.
    model.leak.store_values(1.5)
    pyo.SolverFactory("highs").solve(model)
    assert "one direction for each balance" in report.method
    assert report.bound - 1e-3 <= pyo.value(model.cost) <= report.objective + 1e-3
