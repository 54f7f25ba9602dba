"""The solution checker, against the oracle, and with faults planted in the solver."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pyomo_bilinear as pb
from pyomo_bilinear.lp import arrays
from pyomo_bilinear.lp.milp import Milp
from pyomo_bilinear.lp.mixed_conic import MixedConicSet
from pyomo_bilinear.modeling.reading.stated_set import StatedSet
from pyomo_bilinear.robust import strategy
from pyomo_bilinear.robust.solutions import DecisionRule, TwoStageSolution

from ...generators import (
    network_problem,
    seeds,
    storage_problem,
    switched_problem,
    two_stage_model,
    values,
)
from ...helpers import close, exact, quick, transformed
from ...robust.building import read

problems = st.one_of(
    *(st.builds(kind, seeds) for kind in (network_problem, storage_problem, switched_problem))
)


@given(problems, seeds)
def test_the_check_of_a_shaken_policy_agrees_with_the_oracle(problem, seed):
    model, rng = two_stage_model(problem), np.random.default_rng(seed)
    assume((policy := quick(model, policy="affine").policy) is not None)
    plan, slopes = values(model.x), policy.slopes.toarray()
    intercept = policy.intercept + 0.25 * (rng.random(len(slopes)) < 0.15)
    slopes -= 0.25 * (rng.random(slopes.shape) < 0.05)
    reading = read(model)
    used = np.array([variable.value for variable in reading.first])
    result = reading.stated.check_rule(used, DecisionRule(intercept, arrays.csr(slopes)))
    assert result.cost == close(problem.policy_cost(plan, intercept, slopes))


def stocking(most=4):
    """Each of three stores needs its own stock for a demand of up to 4: the optimum is 124."""
    model = pyo.ConcreteModel()
    model.demand = pyo.Param(range(3), mutable=True, initialize=0)
    model.stock, model.sold = (pyo.Var(range(3), bounds=(0, None)) for _ in range(2))
    model.met = pyo.Constraint(range(3), rule=lambda m, k: m.sold[k] >= m.demand[k])
    model.held = pyo.Constraint(range(3), rule=lambda m, k: m.sold[k] <= m.stock[k])
    model.cost = pyo.Objective(expr=10 * sum(model.stock.values()) + sum(model.sold.values()))
    demands = pb.PackingSet([[1, 1, 1]], [most])
    pb.declare_two_stage(
        model,
        second_stage_variables=model.sold,
        uncertain_params=model.demand,
        uncertainty_set=demands,
    )
    return model


@pytest.fixture
def halved_set(monkeypatch):
    normalized = StatedSet.normalized

    def mistaken(stated, for_convex_costs=False):
        halved = stated.region.with_limits(row_upper=stated.region.row_upper / 2)
        return normalized(replace(stated, mixed_conic=MixedConicSet.of(halved)), for_convex_costs)

    monkeypatch.setattr(StatedSet, "normalized", mistaken)


@pytest.mark.usefixtures("halved_set")
@pytest.mark.parametrize("solver", [quick, exact])
def test_a_plan_for_the_wrong_set_is_never_reported(solver):
    model = stocking()
    report = solver(model).report
    assert (report.status, report.objective, model.stock[0].value) == ("noSolution", None, None)
    assert "failed its check at" in report.message


@pytest.mark.usefixtures("halved_set")
def test_nor_is_it_pulled_back():
    model = stocking()
    with pytest.raises(ValueError, match=r"breaks '(met|held)\[\d\]'"):
        pb.pull_back(transformed("robust.affine_restriction", model), into=model)
    assert model.stock[0].value is None


def test_pull_back_repairs_a_loosely_solved_policy():
    model = stocking(0.04)
    copy = transformed("robust.affine_restriction", model)
    copy.stock[0].value -= 8e-7
    assert pb.pull_back(copy, into=model).guarantee == close(1.24)
    assert model.stock[0].value >= 0.04 - 1e-9


def test_a_false_bound_from_a_milp_is_found_out_and_replaced(monkeypatch):
    model = pb.instances.location_transportation(3, 4, 2)
    best, honest = exact(model).report.objective, Milp.maximize

    def lying(milp, cost, start=None):
        found = honest(milp, cost, start)
        return found if milp._distrust else replace(found, bound=found.bound - abs(found.bound) / 2)

    monkeypatch.setattr(Milp, "maximize", lying)
    monkeypatch.setattr(Milp, "watch", lambda *_: None)
    report = exact(model).report
    assert (report.status, report.objective) == ("optimal", close(best, rel=1e-4))
    assert "bound contradicted" in report.message
    assert max(entry.bound for entry in report.history) <= best * (1 + 1e-6)


def test_a_false_guarantee_is_found_out_and_replaced(monkeypatch):
    """A cheap first stage bypasses the solution checker, and the master's bound exposes it."""

    def careless(max_nonzeros, effort, state):
        state.progress.update_incumbent(0.0, TwoStageSolution(np.zeros(state.problem.first.size)))

    monkeypatch.setattr(strategy.builder, "solve_affine", careless)
    report = exact(stocking()).report
    assert (report.status, report.objective) == ("optimal", close(124))
    assert "answer contradicted" in report.message
