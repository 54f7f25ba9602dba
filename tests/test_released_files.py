"""Files that releases 3d65041 and a791b24 wrote, which every later release must open."""

import json
import pickle
from pathlib import Path

import numpy as np
import pyomo.version
import pytest

import pyomo_bilinear as pb

from .helpers import close, exact

FOLDER = Path(__file__).parent / "data" / "release_3d65041"
SCENARIOS = [[14.0, 12.0], [10.0, 16.0]]
SEEN = json.loads((FOLDER / "values.json").read_text())
LATER = FOLDER.with_name("release_a791b24")
LATER_SCENARIOS = [[13.0, 12.0], [11.0, 14.0]]
LATER_SEEN = json.loads((LATER / "values.json").read_text())
TRANSFORMED = [
    *(f"bilinear.{name}" for name in ("lp_pdb", "lp_pdb shared", "rlt_pdb", "rlt_level1")),
    *(f"robust.{name}_restriction" for name in ("lp_ar", "eg", "affine")),
    "robust.scenario_relaxation",
]


def unpickled(name, folder=FOLDER):
    if pyomo.version.version_info < (6, 11):
        pytest.skip("Pyomo 6.11 wrote these models, and an older Pyomo cannot read them")
    return pickle.loads((folder / name).read_bytes())


@pytest.mark.parametrize("kind", SEEN)
def test_policy_files(kind):
    policy = pb.AffinePolicy.read(FOLDER / f"{kind}.json")
    assert [policy(SCENARIOS).tolist(), policy.guarantee, policy.first_stage] == SEEN[kind]


def test_a_solved_model():
    model = unpickled("solved_model.pickle")
    for copy in (model, model.clone(), pickle.loads(pickle.dumps(model))):
        assert pb.get_policy(copy)(SCENARIOS).tolist() == SEEN["packing"][0]
    assert exact(model).report.objective == close(58)


@pytest.mark.parametrize("name", TRANSFORMED)
def test_a_transformed_model_is_pulled_back(name):
    model, value = unpickled("models.pickle")[name]
    answer = pb.pull_back(model)
    found = answer.objective if isinstance(answer, pb.Report) else answer.guarantee
    assert found is value is None or found == close(value)


def test_an_exact_plan_and_its_report():
    model, report = unpickled("models.pickle")["exact"]
    assert (report.status, report.candidate) == ("optimal", None)
    for copy in (model, pickle.loads(pickle.dumps(model))):
        assert pb.get_policy(copy).cost(report.scenario) == close(report.objective)
    assert np.array(report.history)[-1, 1] == report.objective


def assert_answers_as_in_a791b24(policy, kind):
    family, costs, guarantee, plan = LATER_SEEN[kind]
    for copy in (policy, pickle.loads(pickle.dumps(policy))):
        assert (type(copy).__name__, copy.guarantee, copy.first_stage) == (family, guarantee, plan)
        assert copy.cost(LATER_SCENARIOS) == close(costs, rel=1e-9)


@pytest.mark.parametrize("kind", LATER_SEEN)
def test_policy_files_of_a791b24(kind, tmp_path):
    policy = pb.AffinePolicy.read(LATER / f"{kind}.json")
    assert_answers_as_in_a791b24(policy, kind)
    policy.save(tmp_path / "again.json")
    assert_answers_as_in_a791b24(pb.AffinePolicy.read(tmp_path / "again.json"), kind)


@pytest.mark.parametrize("kind", LATER_SEEN)
def test_pickled_answers_of_a791b24(kind):
    report, policy = unpickled(f"{kind}_answer.pickle", LATER)
    assert_answers_as_in_a791b24(policy, kind)
    assert report.objective == close(policy.guarantee)


@pytest.mark.parametrize("kind", LATER_SEEN)
def test_solved_models_of_a791b24(kind):
    model, (family, costs, guarantee, _) = (
        unpickled(f"{kind}_model.pickle", LATER),
        LATER_SEEN[kind],
    )
    policy = pb.get_policy(model)
    assert_answers_as_in_a791b24(policy, kind)
    policy.load(model, LATER_SCENARIOS[0])
    assert model.cost() == close(costs[0])
    if family == "RecoursePolicy":
        assert exact(model).report.objective == close(guarantee, rel=1e-4)


@pytest.mark.filterwarnings("ignore:A scenario lies outside")
@pytest.mark.parametrize(
    ("opened", "names"),
    [
        (lambda: pb.RecoursePolicy.read(LATER / "constant.json"), r"'h\[south\]'"),
        (lambda: pb.RecoursePolicy.read(LATER / "tied.json"), r"'h\[north\]', 'h\[south\]'"),
        (lambda: unpickled("constant_policy.pickle", LATER), r"'h\[south\]'"),
        (lambda: unpickled("constant_policy.pickle"), r"'h\[south\]'"),
    ],
)
def test_an_old_policy_refuses_only_the_deviations_that_it_lacks(opened, names, tmp_path):
    """It owns 2 at 1 each, and hires the rest of north + 2 south at 5.

    The set holds south at 4, or north + 2 south at 12.
    """
    policy = opened()
    policy.save(tmp_path / "again.json")
    again = pb.RecoursePolicy.read(tmp_path / "again.json")
    outside, cost = ([14, -1], 52) if "north" in names else ([14, 4], 102)
    for copy in (policy, again, pickle.loads(pickle.dumps(policy))):
        assert copy.cost([[4, 4], outside]) == close([52, cost])
        with pytest.raises(ValueError, match=f"deviation in {names}, and the earlier release"):
            copy.cost([4, 4.001])
