import json
import subprocess
import sys
from pathlib import Path

import pytest

from ..helpers import close

BILINEAR = """
import pyomo.environ as pyo
model = pyo.AbstractModel()
model.jobs = pyo.Set()
model.weight = pyo.Param(model.jobs)
model.x = pyo.Var(model.jobs, domain=pyo.NonNegativeReals)
model.y = pyo.Var(model.jobs, bounds=(0, 2))
model.unused = pyo.Var()
model.time = pyo.Constraint(rule=lambda m: sum(m.x.values()) <= 3)
model.value = pyo.Objective(rule=lambda m: pyo.sum_product(m.weight, m.x, m.y), sense=pyo.maximize)
"""
TWO_STAGE = """
import pyomo_bilinear as pb
model = pb.instances.covering_model([[1]], [[1]], 1, 3, pb.PackingSet([[1]], 7))
"""


def solve(folder, source, *arguments):
    (folder / "model.py").write_text(source)
    (folder / "jobs.dat").write_text("param: jobs: weight := a 1 b 4;")
    command = [
        Path(sys.executable).with_name("pyomo"),
        "solve",
        "--results-format=json",
        "model.py",
    ]
    subprocess.run([*command, *arguments], cwd=folder, check=True, capture_output=True)
    return json.loads((folder / "results.json").read_text())


@pytest.mark.parametrize(
    ("arguments", "method"),
    [
        (
            ["--solver=bilinear_round", "--solver-options=improve=none seed=3 time_limit=50"],
            "Algorithm 1",
        ),
        (["--solver=bilinear_exact"], "search"),
        (["--solver=bilinear_round", "--transform=bilinear.lp_pdb"], "the LP itself"),
    ],
)
def test_a_model_file_needs_no_import(tmp_path, arguments, method):
    results = solve(tmp_path, BILINEAR, "jobs.dat", *arguments)
    assert results["Problem"][0]["Upper bound"] == close(24)
    assert results["Solution"][1]["Variable"]["x[b]"]["Value"] == close(3)
    assert method in results["Solver"][0]["Message"]


@pytest.mark.parametrize(
    "arguments",
    [["--solver=bilinear_exact"], ["--solver=highs", "--transform=robust.lp_ar_restriction"]],
)
def test_a_two_stage_model_carries_its_declaration(tmp_path, arguments):
    assert solve(tmp_path, TWO_STAGE, *arguments)["Problem"][0]["Upper bound"] == close(7)
