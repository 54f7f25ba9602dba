"""Both solvers, the policy classes and the stress test, on every class and kind of set."""

import numpy as np
import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.robust.sets import integer

from ..helpers import close, exact, quick, within
from ..models.classes import sets
from ..models.classes.cases import FEATURES, Case, sound_case

EVERY_PAIR = range(len(FEATURES) * len(sets.KINDS))
DISCRETE = sets.cardinality, sets.knapsack, sets.integers
SHORT = 0.5  # seconds for a gap that splitting may never close


@pytest.mark.parametrize("seed", EVERY_PAIR)
@pytest.mark.sweep
def test_exact_never_contradicts_enumeration(seed):
    case = sound_case(seed)
    model, must_close = case.model(), case.set.is_discrete or not case.problem.rigid.any()
    results = exact(model, time_limit=None if must_close else SHORT)
    assert case.faults(model, results) == []
    if must_close:
        assert results.report.status in ("optimal", "infeasible", "unbounded")
    if results.report.status == "optimal":
        assert within(results.report.objective / case.cost_unit, case.optimum_range)


@pytest.mark.parametrize("seed", EVERY_PAIR[1::5])
def test_the_quick_solution_keeps_its_worst_cost(seed):
    case = sound_case(100 + seed, has_optimum=True)
    model = case.model()
    results = quick(model, improve="alternate")
    assert results.report.objective is not None
    assert case.faults(model, results) == []


@pytest.mark.parametrize("policy", ["static", "affine"])
@pytest.mark.parametrize("seed", EVERY_PAIR[::5])
def test_a_class_of_policy_reaches_its_own_optimum(seed, policy):
    case = sound_case(seed)
    model = case.model()
    results = quick(model, policy=policy, improve="none")
    limits = case.class_range(case.adapts & (policy == "affine"))
    assert case.faults(model, results) == []
    if results.report.objective is None:
        assert limits[1] == np.inf or case.optimum_range[0] == -np.inf
    else:
        assert within(results.report.objective / case.cost_unit, limits)


@pytest.mark.parametrize("kind", DISCRETE)
@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.sweep
def test_an_integer_set_that_is_too_large_to_list(feature, kind, monkeypatch):
    monkeypatch.setattr(integer, "MOST_POINTS", 2)
    case = sound_case(7, feature, kind)
    model = case.model()
    results = exact(model)
    assert case.faults(model, results) == []
    assert results.report.status in ("optimal", "infeasible", "unbounded")


@pytest.mark.parametrize("kind", [sets.knapsack, sets.ellipse, sets.switched])
@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.sweep
def test_the_stress_test_encloses_the_worst_cost(feature, kind):
    case = sound_case(3, feature, kind, has_optimum=True)
    model = case.model()
    quick(model, policy="affine", improve="none")
    worst = case.problem.worst_cost(case.plan(model), case.set.inner)
    report = pb.worst_case(model, time_limit=None if case.set.is_discrete else SHORT)
    assert within(worst, (-np.inf, report.bound / case.cost_unit))
    scenario = (report.scenario - case.centre) / case.spread
    attained = case.problem.worst_cost(case.plan(model), scenario[None])
    assert report.objective / case.cost_unit == close(attained, rel=1e-4)
    assert not case.set.is_discrete or attained == close(worst, rel=2e-4)


@pytest.mark.parametrize("kind", [sets.diamond, sets.ellipse, sets.knapsack])
@pytest.mark.parametrize("feature", ["one stage", "first products", "recourse products"])
def test_a_nominal_objective_keeps_every_row_robust(feature, kind):
    case = sound_case(5, feature, kind, has_optimum=True)
    model, nominal = case.model(), case.set.inner[0]
    results = quick(model, objective_focus="nominal", decision_rule_order=1)
    sides = (np.vstack([nominal, side]) for side in (case.set.inner, case.set.outer))
    limits = [case.problem.optimum([side], adapts=case.adapts, nominal=nominal) for side in sides]
    assert within(results.report.objective / case.cost_unit, limits)
    assert case.policy_cost(model, results.policy, case.set.inner) < np.inf


@pytest.mark.parametrize("seed", [178, 214])
def test_a_second_stage_without_a_lower_bound_in_some_scenarios(seed):
    case = Case(seed)
    model = case.model()
    results = quick(model)
    assert results.report.objective is not None or results.report.status == "unbounded"
    assert case.faults(model, results) == []


@pytest.mark.parametrize("kind", sets.HARD_KINDS)
@pytest.mark.parametrize("seed", [6, 7, 13])
@pytest.mark.sweep
def test_big_ms_and_cut_ellipses_in_the_set(seed, kind):
    case = sound_case(seed, kind=kind)
    model = case.model()
    results = exact(model)
    assert case.faults(model, results) == []
    if results.report.status != "infeasible":
        assert results.report.status == "optimal"
        assert within(results.report.objective / case.cost_unit, case.optimum_range)
