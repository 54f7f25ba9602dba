"""A quick slice of the long run, with and without the shortcuts that would hide a fault."""

import pytest

from ..realistic import two_stage
from ..realistic.trial import trial
from .building import without_shortcuts


@pytest.mark.parametrize("seed", range(10, 40))
@pytest.mark.sweep
def test_two_stage(seed):
    assert trial(two_stage.Case(seed), seed)[0] == []


@pytest.mark.parametrize("seed", range(40, 50))
@pytest.mark.sweep
def test_two_stage_without_lists_or_written_out_rules(seed):
    with without_shortcuts():
        assert trial(two_stage.Case(seed), seed)[0] == []
