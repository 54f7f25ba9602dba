"""No part of a set is lost: thin directions, domains, a custom set's bounds, and labels."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pyros import uncertainty_sets as pyros

import pyomo_bilinear as pb

from ...helpers import close, exact, lp_value, quick


def metered(steps, top, auxiliary):
    """Readings rise by 3 at most in all, and each step has its own capacity: 3 * (7 steps + 1)."""
    model, T = pyo.ConcreteModel(), range(steps)
    model.reading = h = pyo.Var(range(steps + 1), bounds=(0, top), initialize=0)
    model.limits = limits = pyo.Block()
    if auxiliary:
        limits.rise = pyo.Var(T, bounds=(0, top))
        limits.defined = pyo.Constraint(T, rule=lambda b, t: h[t + 1] == h[t] + b.rise[t])
        limits.total = pyo.Constraint(expr=sum(limits.rise.values()) <= 3)
    else:
        limits.rising = pyo.Constraint(T, rule=lambda _, t: h[t + 1] >= h[t])
        limits.total = pyo.Constraint(expr=h[steps] - h[0] <= 3)
    model.size, model.flow = (pyo.Var(T, bounds=(0, None)) for _ in range(2))
    model.met = pyo.Constraint(T, rule=lambda m, t: m.flow[t] >= h[t + 1] - h[t])
    model.held = pyo.Constraint(T, rule=lambda m, t: m.flow[t] <= m.size[t])
    model.cost = pyo.Objective(expr=sum(7 * model.size[t] + model.flow[t] for t in T))
    pb.declare_two_stage(
        model, second_stage_variables=model.flow, uncertain_params=h, uncertainty_set=limits
    )
    return model


@pytest.mark.parametrize("auxiliary", [False, True])
@pytest.mark.parametrize(("steps", "top"), [(1, 1e8), (4, 1e4), (9, 1e7)])
def test_a_thin_set(steps, top, auxiliary, tmp_path):
    model, optimum = metered(steps, top, auxiliary), 3 * (7 * steps + 1)
    for solver in (exact, quick):
        results = solver(model)
        assert (results.report.status, results.report.objective) == ("optimal", close(optimum))
        assert np.ptp(results.report.scenario) == close(3)
    assert pb.worst_case(model).bound == close(optimum)
    assert lp_value("robust.affine_restriction", model) == close(optimum)
    results.policy.save(tmp_path / "policy.json")
    scenario = top / 2 + 3.0 * (np.arange(steps + 1) > 0)
    assert pb.AffinePolicy.read(tmp_path / "policy.json")(scenario) == close(
        3.0 * (np.arange(steps) == 0)
    )


def test_a_thin_set_with_an_order_of_time():
    model = metered(4, 1e7, False)
    seen = [(model.flow[t], [model.reading[k] for k in range(t + 2)]) for t in range(4)]
    results = quick(model, depends_on=seen)
    assert results.report.objective == close(87)
    assert not np.triu(results.policy.slopes.toarray(), 2).any()


def covered(parameters):
    """The optimum is the largest 5 a + 2 b in the set."""
    model = pyo.ConcreteModel()
    model.h, model.x = parameters, pyo.Var()
    model.row = pyo.Constraint(expr=model.x >= 5 * model.h["a"] + 2 * model.h["b"])
    model.cost = pyo.Objective(expr=model.x)
    return model


def solved(model, uncertainty_set):
    return exact(
        model, second_stage_variables=[], uncertain_params=model.h, uncertainty_set=uncertainty_set
    ).report


KEYS = ["a", "b"]


@pytest.mark.parametrize(
    ("domain", "uncertainty_set", "worst"),
    [
        (pyo.Binary, pb.PackingSet([[2, 2]], [3]), 5),
        (pyo.NonNegativeIntegers, pb.PackingSet([[3, 1]], [5.5]), 10),
        (pyo.Integers, pyros.BoxSet([(0, 1.5), (0, 2.5)]), 9),
        (pyo.UnitInterval, pb.PackingSet([[1, 1]], [9]), 7),
        (pyo.NonPositiveReals, pyros.BoxSet([(-1, 1), (-1, 1)]), 0),
        (pyo.Binary, pyros.DiscreteScenarioSet([(0, 1), (2, 0), (0.5, 1)]), 2),
    ],
)
def test_a_domain_counts_with_every_set(domain, uncertainty_set, worst):
    for parameters in (
        pyo.Var(KEYS, domain=domain),
        pyo.Param(KEYS, mutable=True, within=domain, initialize=0),
    ):
        report = solved(covered(parameters), uncertainty_set)
        assert (report.status, report.objective) == ("optimal", close(worst))


def test_bounds_that_would_cut_a_given_set_get_a_note():
    demands = pb.PackingSet([[1, 1]], [3])
    report = solved(covered(pyo.Var(KEYS, bounds=(0, 1))), demands)
    assert report.objective == close(15)
    assert "bounds of 'h[a]'" in report.message
    assert "bounds of" not in solved(covered(pyo.Var(KEYS, bounds=(0, 3))), demands).message


class Capped(pyros.PolyhedralSet):
    parameter_bounds = ((0, 1), (0, 2))


def test_a_custom_sets_own_bounds_count():
    capped = Capped([[1, 1], [-1, 0], [0, -1]], [2.5, 0, 0])
    for given in (capped, pyros.IntersectionSet(capped=capped, box=pyros.BoxSet([(0, 9)] * 2))):
        assert solved(covered(pyo.Var(KEYS)), given).objective == close(8)


@pytest.mark.parametrize("labels", [["b", "a"], ["h[b]", "h[a]"]])
def test_labelled_data_is_matched_by_label(labels):
    model = covered(pyo.Param(KEYS, mutable=True, initialize=0))
    limits = pb.PackingSet(
        pd.DataFrame([[1, 1], [0, 1]], ["both", "one"], labels),
        pd.Series({"one": 2, "both": 100}),
        upper=pd.Series([1, 3], labels),
        origin=pd.Series([0, 10], labels),
    )
    assert solved(model, limits).objective == close(5 * 12 + 2)
    model.x.value = None
    pb.declare_two_stage(
        model, second_stage_variables=model.x, uncertain_params=model.h, uncertainty_set=limits
    )
    policy, table = exact(model).policy, pd.DataFrame([[1, 10], [0, 11]], columns=labels)
    assert policy(table).ravel() == close([52, 55])
    assert policy(table.iloc[1]) == close([55])
    assert policy([table.iloc[1], table.iloc[0]]).ravel() == close([55, 52])
    assert lp_value("robust.scenario_relaxation", model, scenarios=table) == close(55)
    with pytest.warns(UserWarning, match="by position"):
        numbered = lp_value("robust.scenario_relaxation", model, scenarios=pd.DataFrame([[10, 1]]))
    assert numbered == close(52)
    with pytest.raises(ValueError, match=r"'h\[c\]'"):
        policy(pd.Series({"h[a]": 10, "h[c]": 0}))


def test_a_listed_scenario_is_not_lost_to_rounding_nor_dropped_in_silence():
    model = covered(pyo.Param(KEYS, mutable=True, within=pyo.NonNegativeIntegers, initialize=1))
    rounded = pyros.DiscreteScenarioSet([(1, 1), (1.1 * 100, 0.3 - 0.1 - 0.2)])
    report = solved(model, rounded)
    assert (report.objective, report.notes) == (close(550), ())
    assert "'h[a]'" in solved(model, pyros.DiscreteScenarioSet([(1, 1), (2.5, 1)])).message


@pytest.mark.parametrize(
    ("labels", "worst"), [(["2", "1"], 11), ([2, 1], 11), ([0, 1], 23), (["x", "y"], 23)]
)
@pytest.mark.filterwarnings("ignore:.*read by position")
def test_which_labels_are_indices(labels, worst):
    model = pyo.ConcreteModel()
    model.h, model.x = pyo.Param([1, 2], mutable=True, initialize=0), pyo.Var()
    model.row = pyo.Constraint(expr=model.x >= 5 * model.h[1] + model.h[2])
    model.cost = pyo.Objective(expr=model.x)
    limits = pb.PackingSet(
        [[1, 1]], [99], upper=pd.Series([4.5, 0.5] if worst == 23 else [6, 1], labels)
    )
    assert solved(model, limits).objective == close(worst)


def test_a_mistyped_label_is_refused():
    limits = pb.PackingSet([[1, 1]], [99], upper=pd.Series({"b": 1, "A": 2}))
    with pytest.raises(ValueError, match="'A'"):
        solved(covered(pyo.Var(KEYS)), limits)
