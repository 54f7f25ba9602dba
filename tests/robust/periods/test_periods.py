"""Models with an order of time, held against full trees."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.robust.periods import finite

from ...helpers import close, exact, lp_value, quick
from ...models import from_data, published
from ..building import turns
from .trees import PERIODS, Production, grid, some_paths


def assert_knows_only_the_past(policy, paths):
    for t in PERIODS:
        decided = {}
        for path, values in zip(paths, policy(paths), strict=True):
            named = dict(zip(policy.variable_names, values, strict=True))
            own = [named.get(f"{name}[{t}]", 0) for name in ("make", "on")]
            assert decided.setdefault(tuple(path[:t]), own) == close(own)


def assert_keeps_its_guarantee(model, results, paths):
    evaluation = pb.evaluate(model, paths, policy=results.policy)
    assert not any(evaluation.violated)
    assert evaluation.cost.max() <= results.report.objective * (1 + 1e-6)
    assert_knows_only_the_past(results.policy, paths)


@pytest.mark.parametrize("seed", range(6))
def test_a_list_of_paths_is_solved_exactly(seed):
    case, paths = Production(seed, seed % 2 == 0, 100.0 ** (seed % 3)), some_paths(seed)
    with turns() as taken:
        results = exact(model := case.model(uncertainty_set=paths))
    assert "whole tree" in taken
    assert results.report.status == "optimal"
    assert results.report.objective == close(case.optimum(paths), rel=1e-4)
    assert_keeps_its_guarantee(model, results, paths)


@pytest.mark.parametrize(("seed", "tail"), [(0, 1), (1, 1), (2, 0.25), (3, 0.5)])
def test_means_and_tails_over_a_tree(seed, tail):
    case, paths = Production(seed, seed % 2 == 0), some_paths(seed, 12)
    risk = {"risk": pb.CVaR(1 - tail)} if tail < 1 else {}
    model, optimum = case.model(distribution=pb.Scenarios(paths), **risk), case.optimum(paths, tail)
    results = exact(model)
    assert (results.report.status, results.report.objective) == ("optimal", close(optimum, 1e-4))
    assert_knows_only_the_past(results.policy, paths)

    with turns() as taken:
        rule = quick(model, policy="affine" if seed < 2 else "piecewise")
    costs = np.sort(rule.policy.cost(paths))
    assert "fitted rule" in taken
    assert rule.report.objective == close(costs[-round(tail * len(paths)) :].mean())
    assert rule.report.bound <= optimum * (1 + 1e-6) <= rule.report.objective * (1 + 2e-6)
    assert_knows_only_the_past(rule.policy, paths)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_over_a_box_is_the_tree_of_its_corners(seed):
    case, corners = Production(seed, scale=1000.0 ** (seed % 2)), grid(-1, 1)
    results = exact(model := case.model())
    assert results.report.bound == close(case.optimum(corners), rel=1e-4)
    assert_keeps_its_guarantee(model, results, grid(-1, 0.3, 1))


@pytest.mark.parametrize(("seed", "has_set_ups"), [(0, False), (1, False), (2, True), (3, True)])
@pytest.mark.parametrize("solver", [quick, exact])
@pytest.mark.sweep
def test_a_budget_is_enclosed(solver, seed, has_set_ups):
    case, paths = Production(seed, has_set_ups), grid(-1, 0, 1, budget=2)
    results, on_grid = solver(model := case.model(budget=2)), case.optimum(paths)
    assert results.report.objective >= on_grid * (1 - 1e-6)
    assert results.report.bound <= results.report.objective * (1 + 1e-9)
    assert results.report.bound >= (0.99 if solver is exact else 0.9) * on_grid
    assert_keeps_its_guarantee(model, results, paths)
    assert any("holds it constant" in note for note in results.report.notes) == has_set_ups


def test_rises_and_falls_and_a_grown_tree_close_a_budgets_gap():
    """A separate formulation gave 2814.54 for affine rules, and 2601.17 for these."""
    model = from_data.inventory(12, 1, "budget", 4)
    assert quick(model, policy="affine").report.objective == close(2814.54, rel=1e-5)
    with turns() as taken:
        results = exact(model, rel_gap=0.01)
    assert {"piecewise rule", "tree growth"} <= set(taken)
    assert isinstance(results.policy, pb.PiecewisePolicy)
    assert results.report.objective == close(2601.17, rel=1e-5)
    assert results.report.gap <= 0.01


def test_the_affine_policy_of_ben_tal_is_proven_optimal():
    report = exact(published.inventory()).report
    assert (report.status, report.objective) == ("optimal", close(44272.83, rel=1e-6))


def test_a_piecewise_rule_without_periods_follows_an_absolute_value():
    """With |a| + |b| at most 1, affine misses cost 2 together, and the true ones 1."""
    m = pyo.ConcreteModel()
    m.error, m.miss = pyo.Var(range(2), bounds=(-1, 1)), pyo.Var(range(2))
    m.off = pyo.Constraint(range(2), [-1, 1], rule=lambda m, k, s: m.miss[k] >= s * m.error[k])
    m.cost = pyo.Objective(expr=sum(m.miss.values()))
    stages = {"second_stage_variables": m.miss, "uncertain_params": m.error}
    pb.declare_two_stage(m, **stages, uncertainty_set=pb.BudgetedSet([0, 0], [1, 1], 1))
    assert quick(m, policy="affine").report.objective == close(2)
    results = quick(m, policy="piecewise")
    assert (results.report.status, results.report.objective) == ("optimal", close(1))
    assert results.policy([-0.25, 0.5]) == close([0.25, 0.5])


@pytest.mark.parametrize("is_listed", [True, False])
def test_worst_case_respects_time(is_listed):
    case, paths = Production(1), grid(-1, 1)
    model = case.model(**({"uncertainty_set": paths} if is_listed else {}))
    model.make[0].value, model.on[0].value = 5, 1
    report, true = pb.worst_case(model), case.optimum(paths, first=(5, 1))
    assert report.objective == close(true, rel=1e-4)
    assert report.bound >= true * (1 - 1e-6)
    assert model.make[0].value == 5


def test_the_scenario_relaxation_shares_decisions():
    case, paths = Production(4, has_set_ups=True), some_paths(4)
    value = lp_value("robust.scenario_relaxation", case.model(), scenarios=paths)
    assert value == close(case.optimum(paths))


def guessing(**keywords):
    """A guess that comes before the coin misses by 1, and one that comes after it by 0."""
    m = pyo.ConcreteModel()
    m.hint, m.coin = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(-1, 1))
    m.guess, m.miss, m.set = pyo.Var(), pyo.Var(), pyo.Block()
    m.off = pyo.Constraint([-1, 1], rule=lambda m, s: m.miss >= s * (m.guess - m.coin))
    m.cost = pyo.Objective(expr=m.miss)
    steps = [(m.hint, m.guess), (m.coin, m.miss)]
    pb.declare_two_stage(m, timeline=steps, uncertainty_set=m.set, **keywords)
    return m


def test_a_model_that_only_foresight_can_meet_is_infeasible():
    model = guessing()
    assert exact(model).report.objective == close(1)
    model.miss.setub(0.5)
    assert exact(model).report.status == "infeasible"


@pytest.mark.parametrize("early", ["morning", "morning.guess"])
def test_a_later_block_does_not_show_the_future_to_a_variable_that_is_named_earlier(early):
    m = pyo.ConcreteModel()
    m.hint, m.coin = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(-1, 1))
    m.set, m.day = pyo.Block(), pyo.Block()
    m.day.morning, m.day.miss = pyo.Block(), pyo.Var()
    m.day.morning.guess = guess = pyo.Var()
    m.off = pyo.Constraint(expr=m.day.miss >= abs(guess - m.coin))
    m.cost, early = pyo.Objective(expr=m.day.miss), m.day.find_component(early)
    steps = [(m.hint, early), (m.coin, m.day)]
    assert quick(m, timeline=steps, uncertainty_set=m.set).report.objective == close(1)
    for first, second, cost in ((early, m.day, 1), (m.day, [early, m.day.miss], 0)):
        stages = {"first_stage_variables": first, "second_stage_variables": second}
        results = quick(m, **stages, uncertain_params=m.coin, uncertainty_set=m.set)
        assert results.report.objective == close(cost)


@pytest.mark.parametrize("kind", ["affine", "piecewise", "auto"])
def test_a_policy_that_sees_the_future_is_evaluated_only_on_request(kind):
    policy = quick(m := guessing(), depends_on=[], policy=kind).policy
    with pytest.raises(pb.StructureError, match="'guess' may see, but in this policy"):
        pb.evaluate(m, [[0, 1]], policy)
    assert pb.evaluate(m, [[0, 1]], policy, depends_on=[]).cost == close([0])


@pytest.mark.parametrize(
    "keywords",
    [{"uncertainty_set": pb.BudgetedSet(0, 1, 0)}, {"distribution": pb.Scenarios([[0, 0, 0]])}],
)
def test_the_plan_for_a_single_path_can_be_simulated_on_others(keywords):
    results = exact(model := (case := Production(0, has_set_ups=True)).model(**keywords))
    assert results.report.objective == close(case.optimum([[0, 0, 0]]))
    assert any(pb.evaluate(model, grid(-1, 1), results.policy).violated)
    with pytest.warns(UserWarning, match="outside"):
        assert_knows_only_the_past(results.policy, grid(-1, 1))


@pytest.mark.parametrize(("on", "is_feasible"), [(1, True), (0.9, False), (0, False)])
def test_a_warm_start_counts_if_the_tree_is_left_unsolved(on, is_feasible, monkeypatch):
    monkeypatch.setattr(finite, "solve_tree", lambda *_: None)
    model = Production(0, has_set_ups=True).model(distribution=pb.Scenarios(some_paths(0)))
    for t in PERIODS:
        model.make[t].value, model.charge[t].value = 10, 500
        model.on[t].set_value(on if t else 1, skip_validation=True)
    cost, report = model.cost(), exact(model, warmstart=True, load_solutions=False).report
    assert report.objective == (close(cost) if is_feasible else None)


def test_a_variable_left_out_of_depends_on_gets_a_note():
    m = guessing()
    stages = {"second_stage_variables": [m.guess, m.miss], "uncertain_params": [m.hint, m.coin]}
    pb.declare_two_stage(m, **stages, uncertainty_set=m.set, depends_on=[(m.guess, m.hint)])
    assert any("does not name 'miss'" in note for note in quick(m).report.notes)
    assert not any("does not name" in note for note in quick(guessing()).report.notes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: quick(m, timeline=[m.hint, m.guess]), r"\(parameters, variables\) pairs"),
        (lambda m: quick(m, timeline=[(m.hint, m.guess), (m.hint, m.miss)]), "'hint'"),
        (lambda m: quick(m, timeline=[(m.hint, m.guess), (m.coin, m.guess)]), "'guess'"),
        (lambda m: quick(m, timeline=[(m.hint, m.set), (m.coin, m.set)]), "twice in timeline"),
        (lambda m: quick(m, timeline=[(m.hint, m.cost)]), "timeline's list of variables"),
        (lambda m: quick(m, timeline=[(m.hint, m.guess)], depends_on=[]), "stands for depends_on"),
        (lambda m: quick(m, distribution=pb.Wasserstein([[0, 0]], 0.1)), "order of time"),
        (lambda m: pb.evaluate(m, [[0, 1]]), "'guess' may see"),
    ],
)
def test_what_cannot_respect_time_is_refused(call, message):
    with pytest.raises(pb.StructureError, match=message):
        call(guessing())
