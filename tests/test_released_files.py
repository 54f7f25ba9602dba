"""Files that release 3d65041 wrote, which every later release must open."""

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
TRANSFORMED = [
    *(f"bilinear.{name}" for name in ("lp_pdb", "lp_pdb shared", "rlt_pdb", "rlt_level1")),
    *(f"robust.{name}_restriction" for name in ("lp_ar", "eg", "affine")),
    "robust.scenario_relaxation",
]


def unpickled(name):
    if pyomo.version.version_info < (6, 11):
        pytest.skip("Pyomo 6.11 wrote these models, and an older Pyomo cannot read them")
    return pickle.loads((FOLDER / name).read_bytes())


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
