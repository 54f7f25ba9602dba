"""Every kind of policy is run a day at a time, saved, read and pickled."""

import json
from pathlib import Path

import pandas as pd
import pytest

import pyomo_bilinear as pb

from ...helpers import close, exact, quick, repickled
from ...robust.periods.trees import Production, grid

DATA, CASE, PATHS = Path(__file__).parents[2] / "data", Production(0), grid(-1, 0, 1, budget=2)


@pytest.fixture(scope="module", params=["affine", "piecewise", "tree"])
def solved(request):
    if request.param == "tree":
        return (model := CASE.model(uncertainty_set=PATHS)), exact(model).policy
    return (model := CASE.model(budget=2)), quick(model, policy=request.param).policy


def test_todays_decisions_need_only_the_past(solved):
    model, policy = solved
    whole = dict(zip(policy.variable_names, policy([1, -1, 0]), strict=True)) | policy.first_stage
    for known in ({"shock[0]": 1}, pd.Series({"shock[0]": 1.0})):
        today = policy.decide(known)
        assert {"make[0]", "make[1]", "charge[0]"} <= set(today)
        assert "charge[2]" not in today
        assert today == close({name: whole[name] for name in today})
    assert policy.decide({"shock[0]": 1, "shock[1]": -1, "shock[2]": 0}) == close(whole)
    with pytest.raises(ValueError, match="storm"):
        policy.decide({"storm": 1})
    policy.load(model, [1, -1, 0])
    assert model.cost() == close(policy.cost([1, -1, 0]))


def test_a_policy_is_saved_and_pickled(solved, tmp_path):
    _, policy = solved
    policy.save(tmp_path / "policy.json")
    for copy in (pb.AffinePolicy.read(tmp_path / "policy.json"), repickled(policy)):
        assert (type(copy), copy.guarantee) == (type(policy), policy.guarantee)
        assert copy(PATHS) == close(policy(PATHS))
        assert copy.decide({"shock[0]": -1}) == close(policy.decide({"shock[0]": -1}))


def test_a_file_that_lacks_a_field_is_refused(solved, tmp_path):
    solved[1].save(path := tmp_path / "policy.json")
    document = json.loads(path.read_text())
    for name in document["second_stage"]:
        path.write_text(
            json.dumps(document | {"second_stage": document["second_stage"] | {name: "?"}})
        )
        with pytest.raises(ValueError, match="second_stage"):
            pb.AffinePolicy.read(path)


def test_a_tree_warns_of_a_past_that_it_does_not_hold():
    policy = exact(CASE.model(uncertainty_set=PATHS)).policy
    with pytest.warns(UserWarning, match="outside the uncertainty set"):
        policy.decide({"shock[0]": 0.5})


@pytest.mark.parametrize("kind", ["piecewise", "tree"])
def test_the_first_files_of_each_kind_open(kind):
    policy = pb.PiecewisePolicy.read(DATA / f"{kind}_policy_v2.json")
    evaluation = pb.evaluate(CASE.model(budget=2), PATHS, policy=policy)
    assert not any(evaluation.violated)
    assert evaluation.cost.max() == close(policy.guarantee)
