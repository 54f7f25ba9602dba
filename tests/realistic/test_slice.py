"""A quick slice of the long run, and the same without the last resorts that would hide a fault."""

import pytest

from pyomo_bilinear.bilinear.exact import enumeration

from ..robust.building import without_shortcuts
from . import bilinear, two_stage
from .trial import trial


@pytest.mark.parametrize("seed", [*range(40), 1896])
def test_bilinear(seed):
    assert trial(bilinear.Case(seed), seed)[0] == []


@pytest.mark.parametrize("seed", range(40, 60))
def test_bilinear_is_never_wrong_without_enumeration(seed, monkeypatch):
    monkeypatch.setattr(enumeration, "_MOST_VARIABLES", 0)
    findings, _ = trial(bilinear.Case(seed), seed)
    assert [words for kind, words in findings if kind == "wrong"] == []


@pytest.mark.parametrize("seed", range(10, 40))
def test_two_stage(seed):
    assert trial(two_stage.Case(seed), seed)[0] == []


@pytest.mark.parametrize("seed", range(40, 50))
def test_two_stage_without_lists_or_whole_restrictions(seed):
    with without_shortcuts():
        assert trial(two_stage.Case(seed), seed)[0] == []
