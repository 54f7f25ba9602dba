"""Both solvers, the restrictions and the stress test, against one LP over all vertices."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pyomo_bilinear as pb

from ..generators import (
    Scales,
    covering_problem,
    network_problem,
    seeds,
    storage_problem,
    switched_problem,
    two_stage_model,
    two_stage_problem,
    values,
)
from ..helpers import close, exact, lp_value, objective_value, quick, transformed
from .building import without_shortcuts

covering = st.builds(covering_problem, seeds, st.booleans(), st.booleans())
problems = st.one_of(
    covering,
    *(
        st.builds(kind, seeds)
        for kind in (two_stage_problem, network_problem, storage_problem, switched_problem)
    ),
)


def vertex_enumeration(allowed):
    return nullcontext() if allowed else without_shortcuts()


def policy_cost(problem, model, policy):
    return problem.policy_cost(values(model.x), policy.intercept, policy.slopes.toarray())


def check_bounds(report, optimum, unit=1.0):
    slack = 1e-6 * (1 + abs(optimum))
    assert max(entry.bound / unit for entry in report.history) <= optimum + slack
    assert min(entry.objective / unit for entry in report.history) >= optimum - slack


@given(problems, st.booleans(), st.booleans())
def test_exact_proves_the_optimum(problem, enumerates, maximize):
    model, optimum, sign = (
        two_stage_model(problem, maximize=maximize),
        problem.optimum(),
        -1 if maximize else 1,
    )
    with vertex_enumeration(enumerates):
        results = exact(model)
    report = results.report
    if np.isinf(optimum):
        assert report.status == ("infeasible" if optimum > 0 else "unbounded")
        if optimum > 0:
            assert all(map(problem.set.contains, report.scenarios))
            assert problem.optimum(scenarios=report.scenarios) == np.inf
        return
    assert report.status == "optimal"
    check_bounds(report, optimum, sign)
    assert problem.optimum(plan=values(model.x)) <= sign * report.objective + 1e-6 * (
        1 + abs(optimum)
    )
    assert problem.set.contains(report.scenario)
    y = results.policy(report.scenario)
    cost = problem.c @ values(model.x) + problem.d @ y + problem.g @ report.scenario
    assert cost == pytest.approx(optimum, rel=2e-4, abs=1e-5)


@given(problems, seeds, st.booleans())
def test_units_change_nothing(problem, seed, enumerates):
    scales, optimum = Scales(seed), problem.optimum()
    with vertex_enumeration(enumerates):
        report = exact(two_stage_model(problem, scales)).report
    if np.isinf(optimum):
        assert report.status == ("infeasible" if optimum > 0 else "unbounded")
    else:
        check_bounds(report, optimum, scales.objective)
        assert report.objective / scales.objective == pytest.approx(optimum, rel=2e-4, abs=1e-5)


@given(problems, st.sampled_from(["affine", "static"]))
def test_affine_and_static_policies_are_the_best_of_their_kind(problem, policy):
    model, optimum, best = (
        two_stage_model(problem),
        problem.optimum(),
        problem.affine_optimum(policy == "affine"),
    )
    results = quick(model, policy=policy)
    if np.isinf(best):
        expected = (
            {"unbounded"} if best < 0 else {"noSolution", "infeasible" if optimum == np.inf else ""}
        )
        assert results.report.status in expected | ({"unbounded"} if optimum == -np.inf else set())
        return
    assert results.report.objective == close(best, rel=1e-5)
    assert policy_cost(problem, model, results.policy) == close(results.report.objective)
    check_bounds(results.report, optimum)


@given(covering, st.sampled_from(["none", "search"]))
def test_lp_ar_policy_holds_at_no_more_than_its_cost(problem, improve):
    model, optimum = two_stage_model(problem), problem.optimum()
    results = quick(model, policy="lp_ar", improve=improve)
    if optimum == np.inf:
        assert results.report.status == "infeasible"
        return
    assert policy_cost(problem, model, results.policy) <= results.report.objective + 1e-6
    assert problem.set.contains(results.report.scenario)
    check_bounds(results.report, optimum)


@given(covering)
def test_chain_of_restrictions(problem):
    model, optimum = two_stage_model(problem), problem.optimum()
    assume(optimum < np.inf)
    found = {}
    for name in ("affine_restriction", "eg_restriction", "lp_ar_restriction"):
        copy = transformed(f"robust.{name}", model)
        found[name] = objective_value(copy)
        assert policy_cost(problem, model, pb.pull_back(copy, into=model)) <= found[name] + 1e-6
    assert lp_value("robust.scenario_relaxation", model) <= optimum + 1e-6
    assert optimum <= found["affine_restriction"] + 1e-6
    assert found["affine_restriction"] <= found["eg_restriction"] + 1e-6
    if (np.count_nonzero(problem.H, axis=0) <= 1).all():
        assert found["eg_restriction"] == close(found["lp_ar_restriction"])
    assert found["eg_restriction"] <= found["lp_ar_restriction"] + 1e-6


@given(problems)
def test_relaxation_over_all_vertices_is_exact(problem):
    assume(np.isfinite(optimum := problem.optimum()))
    scenarios = problem.set.vertices()
    assert lp_value(
        "robust.scenario_relaxation", two_stage_model(problem), scenarios=scenarios
    ) == close(optimum)


@given(seeds)
def test_assumption_1_costs_at_most_a_factor_of_two(seed):
    problem = covering_problem(seed, nominal=False, signed=True)
    assume(np.isfinite(optimum := problem.optimum()))
    rows, size = problem.B.shape
    # The appendix's instance: y0 joins the first stage, which must then satisfy A x + B y0 >= 0.
    lifted = replace(
        problem,
        A=np.tile(np.c_[problem.A, problem.B], (2, 1)),
        B=np.vstack([problem.B, 0 * problem.B]),
        H=np.vstack([problem.H, 0 * problem.H]),
        low=np.zeros(2 * rows),
        high=np.full(2 * rows, np.inf),
        c=np.r_[problem.c, problem.d],
        x_bounds=tuple(
            np.r_[a, b] for a, b in zip(problem.x_bounds, problem.y_bounds, strict=True)
        ),
        integer=np.pad(problem.integer, (0, size)),
    )
    model = two_stage_model(lifted)
    assert optimum - 1e-6 <= exact(model).report.objective <= 2 * optimum * (1 + 1e-4) + 1e-6
    assert lp_value("robust.lp_ar_restriction", model) == close(
        lp_value("robust.lp_ar_restriction", two_stage_model(problem))
    )


@given(problems, seeds, st.booleans())
def test_worst_case_of_any_plan(problem, seed, enumerates):
    model = two_stage_model(problem)
    plan = np.clip(np.random.default_rng(seed).integers(0, 12, len(problem.c)), *problem.x_bounds)
    model.x.set_values(dict(enumerate(plan.tolist())))
    worst = problem.optimum(plan=plan)
    assume(worst > -np.inf)
    with vertex_enumeration(enumerates):
        report = pb.worst_case(model)
    assert problem.set.contains(report.scenario)
    assert problem.optimum(plan, report.scenario) == close(report.objective, rel=1e-5)
    if worst == np.inf:
        assert (report.status, report.objective) == ("infeasible", np.inf)
        assert all(name.startswith(("rows.each[", "y[")) for name in report.violated)
        assert report.violated
    else:
        assert report.status == "optimal"
        # The first finite bound of a covering model is Q^LP(x).
        assert min(entry.bound for entry in report.history) >= worst - 1e-6 * (1 + abs(worst))


@given(problems, st.sampled_from([1e6, 1e9, 1e12]), st.booleans())
def test_a_stand_in_for_infinity_changes_nothing(problem, big, enumerates):
    assume(np.isfinite(optimum := problem.optimum()))
    model = two_stage_model(problem)
    for variable in model.y.values():
        variable.bounds = (
            -big if variable.lb is None else variable.lb,
            big if variable.ub is None else variable.ub,
        )
    with vertex_enumeration(enumerates):
        report = exact(model).report
    check_bounds(report, optimum)
    assert report.objective == pytest.approx(optimum, rel=2e-4, abs=1e-5)
    results = quick(model)
    if isinstance(results.policy, pb.AffinePolicy):
        assert policy_cost(problem, model, results.policy) <= results.report.objective + 1e-5
