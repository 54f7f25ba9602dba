"""A bound and an answer that contradict each other: one of them must go."""

import math

import pytest

from pyomo_bilinear.runtime.progress import Progress


def contradicted(answer_first, stands):
    progress = Progress(False, recheck=lambda value, answer: stands)
    progress.update_bound(5.0)
    steps = [lambda: progress.update_incumbent(7.0, "plan"), lambda: progress.update_bound(9.0)]
    for step in steps if answer_first else reversed(steps):
        step()
    return progress


@pytest.mark.parametrize("answer_first", [True, False])
def test_an_answer_that_stands_removes_only_the_wrong_bound(answer_first):
    progress = contradicted(answer_first, stands=True)
    assert (progress.value, progress.bound, progress.closed) == (7, 5, False)
    assert max(bound for _, _, bound in progress.history) == 5
    assert "was withdrawn" in progress.notes[0]


@pytest.mark.parametrize("answer_first", [True, False])
def test_an_answer_that_fails_is_removed(answer_first):
    progress = contradicted(answer_first, stands=False)
    assert (progress.incumbent, progress.bound) == (None, 9)
    assert min(value for _, value, _ in progress.history) == math.inf


def test_a_huge_term_does_not_excuse_a_contradiction():
    progress = Progress(True, magnitude=1e9)
    progress.update_incumbent(50.0, "point")
    progress.update_bound(30.0)
    assert not progress.closed


@pytest.mark.parametrize("name", ["best", "incumbent", "value", "bound", "status"])
def test_results_cannot_be_assigned(name):
    with pytest.raises(AttributeError):
        setattr(Progress(True), name, None)


def test_an_incumbent_disproves_infeasibility_in_either_order():
    progress = Progress(True)
    progress.update_status("infeasible")
    assert progress.status == "infeasible"
    progress.update_incumbent(1.0, "point")
    assert progress.status is None
    progress.update_status("infeasible")
    assert (progress.status, progress.incumbent) == (None, "point")


def test_a_solve_that_is_given_up_on_returns_its_reserve():
    progress = Progress(False, reserve=(8.0, "first stage"))
    assert (progress.snapshot().best, progress.incumbent) == ((8, "first stage"), None)
    progress.update_incumbent(9.0, "rule")
    assert progress.snapshot().best == (9, "rule")
