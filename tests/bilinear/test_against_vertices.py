"""Both solvers and each relaxation, against vertex enumeration."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pyomo_bilinear as pb
from pyomo_bilinear.runtime.strategy import leaving_out

from ..generators import (
    Scales,
    bilinear_model,
    choice_problem,
    covering_bilinear,
    general_problem,
    packing_problem,
    seeds,
    values,
)
from ..helpers import close, exact, lp_value, objective_value, quick, transformed

TREES = {
    "DNN tree": "doubly non-negative",
    "RLT tree": "RLT",
    "McCormick tree": "McCormick",
}
SHORTCUTS = (
    "MILP root",
    *("mountain climbing", "iterated local search"),
    *("McCormick bound", "vertex MILP", "vertex enumeration"),
)
problems = st.one_of(
    st.builds(packing_problem, seeds, st.booleans(), st.booleans()),
    st.builds(general_problem, seeds, st.booleans()),
)


def check(problem, model, report, scales=None, sign=1):
    """The answer is feasible and attains its value, and every bound ever given is valid."""
    optimum, unit = problem.optimum(), sign * (scales.objective if scales else 1.0)
    if np.isinf(optimum):
        assert report.status == ("unbounded" if optimum > 0 else "infeasible")
        return
    x, y = (
        values(model.component(name)) * (getattr(scales, name) if scales else 1) for name in "xy"
    )
    assert problem.x.contains(x)
    assert problem.y.contains(y)
    assert problem.value(x, y) == close(report.objective / unit)
    assert min(entry.bound / unit for entry in report.history) >= optimum - 1e-8 * (
        1 + abs(optimum)
    )
    if report.status == "optimal":
        assert report.objective / unit == pytest.approx(
            optimum, rel=1e-4, abs=2e-6 * max(1, 1 / abs(unit))
        )


@given(problems, st.sampled_from(["none", "alternate", "search"]), st.booleans())
def test_round_is_feasible_and_its_bound_valid(problem, improve, minimize):
    model = bilinear_model(problem, minimize=minimize)
    report = quick(model, improve=improve).report
    check(problem, model, report, sign=-1 if minimize else 1)


@given(problems, st.booleans())
def test_exact_proves_the_optimum(problem, minimize):
    model = bilinear_model(problem, minimize=minimize)
    report = exact(model).report
    check(problem, model, report, sign=-1 if minimize else 1)
    if np.isfinite(problem.optimum()) and not (problem.x.rays().any() and problem.y.rays().any()):
        assert report.status == "optimal"


@given(problems, seeds)
def test_units_change_nothing(problem, seed):
    scales = Scales(seed)
    model = bilinear_model(problem, scales)
    report = exact(model).report
    check(problem, model, report, scales)
    if np.isfinite(problem.optimum()):
        assert report.objective / scales.objective == close(problem.optimum(), rel=2e-4)


@given(seeds, seeds, st.sampled_from(["none", "alternate"]))
def test_units_change_nothing_in_the_rounding(seed, scaling, improve):
    problem, scales = packing_problem(seed), Scales(scaling)
    plain = quick(bilinear_model(problem), improve=improve).report
    scaled = quick(bilinear_model(problem, scales), improve=improve).report
    assert scaled.bound / scales.objective == close(plain.bound)
    assert scaled.objective / scales.objective == close(plain.objective)


@pytest.mark.parametrize("tree", TREES)
@given(problem=st.builds(general_problem, seeds))
def test_each_relaxation_closes_the_gap_alone(tree, problem):
    with leaving_out(*SHORTCUTS, *set(TREES) - {tree}):
        report = exact(bilinear_model(problem), rel_gap=1e-3, abs_gap=1e-3).report
    if np.isfinite(optimum := problem.optimum()):
        assert report.status == "optimal"
        assert TREES[tree] in report.method or not problem.M.any()
        assert min(entry.bound for entry in report.history) >= optimum - 1e-7
        assert report.objective == pytest.approx(optimum, rel=1e-3, abs=1e-3)


@given(seeds)
def test_chain_of_relaxations(seed):
    problem = packing_problem(seed)
    model = bilinear_model(problem)
    level_one, reduced, compact = (
        lp_value(f"bilinear.{name}", model) for name in ("rlt_level1", "rlt_pdb", "lp_pdb")
    )
    assert problem.optimum() <= level_one + 1e-6
    assert level_one <= reduced + 1e-6
    assert reduced == close(compact)
    assert quick(model, improve="none").report.bound == close(compact)
    assert problem.optimum() - 1e-6 <= quick(model).report.bound <= compact + 1e-6


@given(
    st.one_of(
        st.tuples(
            st.sampled_from(["lp_pdb", "rlt_pdb"]),
            st.builds(packing_problem, seeds, st.booleans(), st.booleans()),
        ),
        st.tuples(st.just("rlt_level1"), st.builds(general_problem, seeds)),
    ),
    st.booleans(),
)
def test_pull_back_loads_a_feasible_point(case, minimize):
    name, problem = case
    model = bilinear_model(problem, minimize=minimize)
    if np.isinf(problem.optimum()):
        copy = pyo.TransformationFactory(f"bilinear.{name}").create_using(model)
        results = pyo.SolverFactory("highs").solve(copy, load_solutions=False)
        assert str(results.solver.termination_condition) == "infeasible"
        return
    copy = transformed(f"bilinear.{name}", model)
    report = pb.pull_back(copy, into=model)
    assert report.bound == close(objective_value(copy))
    check(problem, model, report, sign=-1 if minimize else 1)


@given(seeds)
def test_algorithm_1_is_near_integral(seed):
    P, Q = pb.instances.bilinear_arrays(12, seed)
    model = pb.instances.packing_model(P, Q)
    quick(model, improve="none", seed=seed)
    supports = []
    for matrix, variable in ((P, model.x), (Q, model.y)):
        levels = values(variable) * matrix.max(axis=0)
        supports.append((levels > 0).tolist())
        zeta = max(1, (matrix @ ((levels > 0) / matrix.max(axis=0))).max())
        assert levels[levels > 0] == close(np.full(sum(supports[-1]), 1 / zeta))
    assert supports[0] == supports[1]


@given(seeds)
def test_each_improvement_is_at_least_the_last(seed):
    model = pb.instances.bilinear_family(10, seed)
    found = [
        quick(model, improve=improve, seed=seed).report.objective
        for improve in ("none", "alternate", "search")
    ]
    assert found == sorted(found)


@given(
    st.one_of(
        st.builds(general_problem, seeds, st.just(False)), st.builds(covering_bilinear, seeds)
    ),
    st.sampled_from([1e6, 1e9, 1e12]),
)
def test_a_stand_in_for_infinity_changes_nothing(problem, big):
    assume(np.isfinite(optimum := problem.optimum()))
    model = bilinear_model(problem)
    for variable in model.component_data_objects(pyo.Var):
        variable.setub(big if variable.ub is None else variable.ub)
    report = exact(model, time_limit=2).report
    check(problem, model, report)
    assert report.objective == close(optimum, rel=2e-4)


@given(st.builds(covering_bilinear, seeds))
def test_the_covering_class_is_proven(problem):
    model = bilinear_model(problem, minimize=True)
    report = exact(model).report
    check(problem, model, report, sign=-1)
    assert (report.status, report.a_priori_factor) == ("optimal", None)


@given(st.builds(choice_problem, seeds), st.booleans())
def test_rows_that_count_binary_choices(problem, integer):
    """At least one, at most one and exactly one, by the default route and by the DNN tree."""
    model = bilinear_model(problem)
    for variable in model.x.values() if integer else ():
        variable.domain = pyo.Binary
    report = exact(model).report
    check(problem, model, report)
    assert report.status == "optimal"
    assert not integer or set(values(model.x)) <= {0, 1}
    with leaving_out(*SHORTCUTS, "RLT tree", "branch and bound"):
        assert problem.optimum() - 1e-7 <= exact(model).report.bound < np.inf
