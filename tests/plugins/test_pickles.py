"""Transformed models pickle as plain data, and those of every earlier format still open."""

import lzma
import pickle
from functools import cache
from pathlib import Path

import pyomo.environ as pyo
import pyomo.version
import pytest

import pyomo_bilinear as pb

from ..helpers import close, listing, repickled
from .test_restrictions import solve_with_cones
from .transformed_models import CASES, pulled_back, solved

pytestmark = pytest.mark.filterwarnings("ignore:A scenario lies outside")

DATA = Path(__file__).parents[1] / "data"
FILES = (
    "release_3d65041/transformed.pickle.xz",
    "release_a791b24/transformed.pickle.xz",
    "transformed_v1.pickle.xz",
)
TOO_NEW_FOR_3D65041 = "integer", "static", "products", "ellipsoid", "binary", "knapsack"
SAVED = [
    (file, case)
    for file in FILES
    for case in CASES
    if not ("3d65041" in file and set(case.split()) & set(TOO_NEW_FOR_3D65041))
]


def solve(model):
    if any(block.component("cones") is not None for block in model.block_data_objects()):
        solve_with_cones(model)
    else:
        pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))


def active_parts(model):
    parts = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    return [part.name for part in parts]


def assert_reverses(case, model, token):
    name, build = CASES[case]
    pyo.TransformationFactory(name).apply_to(model, reverse=token)
    assert active_parts(model) == active_parts(build())


@pytest.mark.parametrize("case", CASES)
def test_a_pickled_copy_pulls_back_and_reverses_like_the_original(case):
    name, build = CASES[case]
    model, token = solved(name, build(), solve)
    copy, its_token = repickled((model, token))
    assert pulled_back(copy) == pulled_back(model)
    assert listing(copy) == listing(model)
    assert_reverses(case, copy, its_token)
    assert_reverses(case, *reversed(repickled((token, model))))


@cache
def saved_cases(file):
    if pyomo.version.version_info < (6, 11):
        pytest.skip("Pyomo 6.11 wrote these models, and an older Pyomo cannot read them")
    return pickle.loads(lzma.decompress((DATA / file).read_bytes()))


@pytest.mark.parametrize(("file", "case"), SAVED)
def test_a_saved_model_gives_what_it_gave_when_it_was_written(file, case):
    model, token, numbers = saved_cases(file)[case]
    assert pulled_back(repickled(model)) == close(numbers, rel=1e-9)
    assert_reverses(case, model, token)


def test_a_newer_format_is_refused():
    token = pyo.TransformationFactory("bilinear.lp_pdb").apply_to(pb.instances.bilinear_family(2))
    with pytest.raises(ValueError, match=r"format version 99, newer .* Upgrade"):
        token.__setstate__({"version": 99})
