"""A quick slice of the long run, and the same without the last resorts that would hide a fault."""

import pytest

from ..realistic import bilinear
from ..realistic.trial import trial


@pytest.mark.parametrize("seed", [*range(40), 1896])
@pytest.mark.sweep
def test_bilinear(seed):
    assert trial(bilinear.Case(seed), seed)[0] == []


@pytest.mark.parametrize("seed", range(40, 60))
@pytest.mark.sweep
def test_bilinear_is_never_wrong_without_enumeration(seed, leave_out):
    leave_out("vertex enumeration")
    findings, _ = trial(bilinear.Case(seed), seed)
    assert [words for kind, words in findings if kind == "wrong"] == []
