"""Policy files of versions 2 and 3: curved and integer sets, and second stages that are solved."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb

from ...helpers import close, exact, quick
from ...models.classes import sets
from ...models.classes.cases import sound_case

DATA = Path(__file__).parents[2] / "data"


def trucks():
    """Own trucks carry 10 and cost 4; hired ones cost 7, and carry less on a wet day."""
    model = pyo.ConcreteModel()
    model.h = pyo.Var(["surge", "wet"], domain=pyo.Binary, initialize=0)
    model.own = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 2))
    model.hired = pyo.Var(domain=pyo.NonNegativeIntegers)
    carried = 10 * model.own + (10 - 6 * model.h["wet"]) * model.hired
    model.carried = pyo.Constraint(expr=carried >= 29 + 20 * model.h["surge"])
    model.cost = pyo.Objective(expr=4 * model.own + (7 + model.h["wet"]) * model.hired)
    model.set = pyo.Block()
    model.set.either = pyo.Constraint(expr=sum(model.h.values()) <= 1)
    pb.declare_two_stage(
        model,
        second_stage_variables=model.hired,
        uncertain_params=model.h,
        uncertainty_set=model.set,
    )
    return model


def test_the_stored_recourse_policy():
    policy, model = pb.RecoursePolicy.read(DATA / "recourse_policy_v2.json"), trucks()
    assert (policy.first_stage, policy.guarantee) == ({"own": 2}, close(32))
    assert policy([[0, 0], [1, 0], [0, 1]]).ravel() == close([1, 3, 3])
    policy.load(model, [0, 1])
    assert model.cost() == close(32) == exact(trucks()).report.objective


def test_the_stored_policy_of_version_3(tmp_path):
    """The rent, its last parameter, is constant and in no constraint."""
    policy = pb.RecoursePolicy.read(DATA / "recourse_policy_v3.json")
    with pytest.warns(UserWarning, match="outside"):
        assert policy.cost([12, 5, 4, 0.5, 50, 10, 9]) == close(10 + 4 * 14 + 9)
    policy.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["version"] == 3


def test_the_stored_policy_over_a_ball():
    """It meets h[0] + h[1] over the unit ball with the second stage alone."""
    policy = pb.AffinePolicy.read(DATA / "affine_policy_v2.json")
    assert policy.guarantee == close(2**0.5)
    assert policy([0.6, -0.8]) == close([-0.2])
    with pytest.warns(UserWarning, match="outside"):
        policy([0.8, 0.8])


@pytest.mark.parametrize(
    ("feature", "kind", "solver", "version"),
    [
        ("first products", sets.diamond, quick, 1),
        ("first products", sets.cut_ellipse, quick, 2),
        ("recourse products", sets.switched, quick, 2),
        ("all", sets.cardinality, quick, 2),
        ("all", sets.knapsack, exact, 2),
        ("costs", sets.integers, exact, 2),
    ],
)
def test_round_trips(feature, kind, solver, version, tmp_path):
    case = sound_case(1, feature, kind, has_optimum=True)
    policy = solver(case.model(), **{"policy": "affine"} if solver is quick else {}).policy
    policy.save(tmp_path / "policy.json")
    assert json.loads((tmp_path / "policy.json").read_text())["version"] == version
    scenarios = case.centre + case.spread * case.set.inner
    for again in (type(policy).read(tmp_path / "policy.json"), pickle.loads(pickle.dumps(policy))):
        assert (again.first_stage, again.guarantee) == (policy.first_stage, policy.guarantee)
        assert again(scenarios) == close(policy(scenarios), rel=1e-12)
        assert again.cost(scenarios) == close(policy.cost(scenarios), rel=1e-12)


@pytest.mark.parametrize(
    ("name", "path", "value", "pattern"),
    [
        ("affine", "set.cones.heads", [1], "does not rise from 0"),
        ("affine", "set.steps", [0.5, 0], "not a count"),
        ("affine", "set.steps", [1e25, 0], "not a count"),
        ("affine", "set.range", [-2, 2], "negative"),
        ("affine", "set.lower", [None, 0], "outside its range"),
        ("recourse", "second_stage.upper", [-1], 'exceeds "second_stage.upper" at position 0'),
        ("recourse", "second_stage.row_upper", [5], "neither null nor equal"),
        ("recourse", "second_stage.cost", [-1], "not a multiple"),
        ("recourse", "objective.second_stage", [9], "not a multiple"),
        ("recourse", "second_stage.integer", [9], "second_stage.integer"),
        ("recourse", "second_stage.products.variables", [], "differ in length"),
    ],
)
def test_damage_is_named(name, path, value, pattern, tmp_path):
    document = part = json.loads((DATA / f"{name}_policy_v2.json").read_text())
    *parents, last = path.split(".")
    for key in parents:
        part = part[key]
    part[last] = value
    (tmp_path / "bad.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"damaged.*{pattern}"):
        pb.AffinePolicy.read(tmp_path / "bad.json")


def entries(part):
    """Each place in a document, as its container and its key."""
    keys = part if isinstance(part, dict) else range(len(part)) if isinstance(part, list) else ()
    for key in keys:
        yield part, key
        yield from entries(part[key])


@pytest.mark.filterwarnings("error", "ignore:A scenario lies outside")
@pytest.mark.parametrize(
    ("name", "scenario"),
    [
        ("policy_v1", [1, 1.5, 2]),
        ("affine_policy_v2", [0.6, -0.8]),
        ("recourse_policy_v2", [0, 1]),
        ("recourse_policy_v3", [12, 5, 4, 0.5, 50, 10, 9]),
        ("release_a791b24/tied", [4, 4]),
    ],
)
def test_an_edit_gives_a_finite_cost_or_a_value_error(name, scenario, tmp_path):
    document, path = json.loads((DATA / f"{name}.json").read_text()), tmp_path / "edited.json"
    values, costs, errors = [None, -1, 0, 1e-300, 1e25, 1e308, -1e308, "text"], [], []
    rng = np.random.default_rng(0)
    for part, key in list(entries(document)):
        original, part[key] = part[key], values[rng.integers(len(values))]
        path.write_text(json.dumps(document))
        part[key] = original
        try:
            costs.append(pb.RecoursePolicy.read(path).cost(scenario))
        except ValueError as error:
            errors.append(str(error))
    assert costs
    assert np.isfinite(costs).all()
    assert all(re.search("edited|No second stage|deviation", error) for error in errors)


@pytest.mark.filterwarnings("error", "ignore:A scenario lies outside")
def test_a_scenario_beyond_floating_point_gets_no_cost():
    policy = pb.RecoursePolicy.read(DATA / "recourse_policy_v3.json")
    with pytest.raises(ValueError, match="too large"):
        policy.cost([1e300, 0, 1e300, 1, 1e301, 10, 7])
