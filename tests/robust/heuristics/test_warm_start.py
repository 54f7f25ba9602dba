"""What `warmstart=True` takes from a model, and that it changes no claim."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb

from ...helpers import close, exact, quick
from ...models import from_data
from ...models.classes import sets
from ...models.classes.cases import sound_case
from ...models.published import zeng_zhao
from ..building import turns

SEARCHES = "static rule", "affine rule", "generated rule", "rule by splitting", "early guarantee"
MASTERS = "linear relaxation", "branch and cut", "diving", "fixed integers", "in-out"


@pytest.mark.parametrize("solver", [quick, exact])
def test_a_bilinear_point_is_kept_without_any_time(solver):
    best = exact(model := pb.instances.bilinear_family(8)).report.objective
    assert solver(model, warmstart=True, time_limit=0).report.objective == close(best)


def test_an_infeasible_bilinear_point_is_no_start():
    best = exact(model := pb.instances.bilinear_family(5)).report.objective
    for variable in model.component_data_objects(pyo.Var):
        variable.value = 100
    assert exact(model, warmstart=True).report.objective == close(best, rel=1e-4)


@pytest.mark.parametrize("solver", [quick, exact])
def test_the_last_answer_needs_no_solve(solver, leave_out):
    best = solver(model := zeng_zhao()).report.objective
    solver(model, warmstart=True, time_limit=0, load_solutions=False)
    leave_out(*SEARCHES, *MASTERS, "exact separation", "old first stage", "old scenarios")
    with turns() as taken:
        report = solver(model.clone(), warmstart=True).report
    assert "known solutions" in taken
    assert report.objective == close(best)


def test_a_changed_model_does_not_inherit_the_proof():
    best = exact(model := zeng_zhao()).report.objective
    next(model.component_data_objects(pyo.Objective)).expr += 1
    assert exact(model, warmstart=True, rel_gap=1e-7).report.objective == close(best + 1, rel=1e-7)


@pytest.mark.parametrize("solver", [quick, exact])
def test_a_sweep_takes_fewer_turns_to_the_same_answer(solver):
    model, reports, counts = from_data.stores(6, 1)[0], [], []
    solver(model, uncertainty_set=pb.BudgetedSet(0, (0, 20), 2))
    for warmstart in (False, True):
        with turns() as taken:
            given = pb.BudgetedSet(0, (0, 20), 2.2)
            reports.append(solver(model.clone(), uncertainty_set=given, warmstart=warmstart).report)
        counts.append(sum(name in (*MASTERS, "secant search") for name in taken))
    assert {"old scenarios", "decisive steps"} <= set(taken)
    assert reports[1].objective == close(reports[0].objective, rel=2e-4)
    assert counts[1] < counts[0]


@pytest.mark.parametrize("solver", [quick, exact])
def test_a_first_stage_in_the_model_gets_its_own_guarantee(solver, leave_out):
    exact(model := zeng_zhao())
    for variable in model.component_data_objects(pyo.Var):
        variable.value = (
            None if variable.name not in pb.get_policy(model).first_stage else variable.value
        )
    next(model.component_data_objects(pyo.Objective)).expr += 1
    leave_out(*MASTERS, "exact separation", "old scenarios", "heaviest scenario", "known solutions")
    leave_out(*SEARCHES[1:], "branch and price", "persevering rule", "repair")
    with turns() as taken:
        report = solver(model, warmstart=True).report
    assert "old first stage" in taken
    assert solver is quick or report.objective == close(33681, rel=1e-4)


@pytest.mark.parametrize("kind", [sets.diamond, sets.ellipse, sets.knapsack])
@pytest.mark.parametrize("solver", [quick, exact])
def test_a_start_from_another_set_leaves_the_answer_sound(kind, solver):
    case = sound_case(3, "first products", kind, has_optimum=True)
    model, box = case.model(), pb.BudgetedSet(case.centre, 0.3 * case.spread, np.inf)
    solver(model, uncertainty_set=box)
    assert case.faults(model, solver(model, warmstart=True)) == []


def test_a_first_stage_that_breaks_its_rows_gets_a_note():
    exact(model := zeng_zhao())
    model.find_component(next(iter(pb.get_policy(model).first_stage))).set_value(7, True)
    report = exact(model, warmstart=True).report
    assert "so it was no warm start" in report.message and report.objective == close(33680)
