"""Sets, declarations and stages in all the forms that users have."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib import pyros
from scipy import sparse

import pyomo_bilinear as pb

from ...helpers import close, exact, quick

PRICES = (3.0, 4.0, 5.0)


def shop():
    """Order at 2 now, or at PRICES later. With nothing ordered the cost is PRICES @ demand."""
    model = pyo.ConcreteModel()
    model.demand = pyo.Param(range(3), mutable=True, initialize=1)
    model.order = pyo.Var(range(3), bounds=(0, 0))
    model.rush = pyo.Var(range(3), domain=pyo.NonNegativeReals)
    model.met = pyo.Constraint(range(3), rule=lambda m, k: m.demand[k] <= m.order[k] + m.rush[k])
    model.cost = pyo.Objective(
        expr=sum(2 * model.order[k] + PRICES[k] * model.rush[k] for k in range(3))
    )
    return model


def declared(uncertainty_set=None):
    model = shop()
    pb.declare_two_stage(
        model,
        second_stage_variables=model.rush,
        uncertain_params=model.demand,
        uncertainty_set=uncertainty_set or pb.PackingSet(np.ones(3), 1.5, upper=1, origin=1),
    )
    return model


BOX = pyros.BoxSet([(1, 2)] * 3)
BUDGET = pyros.BudgetSet(budget_membership_mat=[[1, 1, 1]], rhs_vec=[1.5], origin=[1, 1, 1])
SETS = {
    "sparse": (
        pb.PackingSet(sparse.csr_matrix([[1, 1, 1]]), [1.5], [1, 1, 1], [1, 1, 1]),
        19,
        True,
    ),
    "point": (pb.PackingSet(np.ones(3), 0, origin=1), 12, True),
    "box": (BOX, 24, True),
    "budget": (BUDGET, 19.5, True),
    "cardinality": (
        pyros.CardinalitySet(origin=[1, 1, 1], positive_deviation=[2, 0, 1], gamma=1.5),
        20.5,
        True,
    ),
    "polyhedral": (
        pyros.PolyhedralSet(np.vstack([-np.eye(3), np.ones(3)]), [-1, -1, -1, 4]),
        17,
        True,
    ),
    "intersection": (pyros.IntersectionSet(box=BOX, budget=BUDGET), 19, True),
    "factor": (
        pyros.FactorModelSet(
            origin=[2, 2, 2], number_of_factors=2, psi_mat=[[1, 0], [0, 1], [0, 1]], beta=0
        ),
        30,
        False,
    ),
    "discrete": (pyros.DiscreteScenarioSet([(1, 1, 1), (3, 1, 1), (1, 1, 2)]), 18, False),
}


@pytest.mark.parametrize("name", SETS)
def test_each_kind_of_set(name):
    uncertainty_set, worst, is_packing = SETS[name]
    model = declared(uncertainty_set)
    report = quick(model).report
    assert (report.status, report.objective) == ("optimal", close(worst))
    assert (quick(model, improve="none").report.method == "LP-AR") == is_packing
    assert report.scenario @ PRICES == close(worst)
    assert exact(model).report.objective == close(worst)
    assert pb.worst_case(model).bound == close(worst)


def test_a_badly_conditioned_vertex_is_not_lost():
    model = pyo.ConcreteModel()
    model.h = pyo.Param(range(5), mutable=True, initialize=0)
    model.y = pyo.Var()
    model.row = pyo.Constraint(
        expr=model.y >= 1e4 * model.h[0] + 0.5 * sum(model.h[k] for k in range(1, 5))
    )
    model.cost = pyo.Objective(expr=model.y)
    thin = pb.PackingSet(np.c_[np.ones(4), 3e-4 * np.eye(4)], 1, upper=[1 - 1.5e-4, 1, 1, 1, 1])
    report = exact(
        model, second_stage_variables=model.y, uncertain_params=model.h, uncertainty_set=thin
    ).report
    assert report.objective == close(1e4 * (1 - 1.5e-4) + 1, rel=1e-8)


@pytest.mark.parametrize("copied", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
@pytest.mark.parametrize("attached", [True, False])
def test_a_block_set_follows_its_model_through_copies_and_changes(copied, attached):
    model = pyo.ConcreteModel()
    model.budget = pyo.Param(mutable=True, initialize=1)
    model.h = pyo.Var([0, 1], bounds=(0, 5))
    model.y = pyo.Var()
    model.row = pyo.Constraint(expr=model.y >= model.h[0] + 2 * model.h[1])
    model.cost = pyo.Objective(expr=model.y)
    block = pyo.Block(concrete=True)
    if attached:
        model.scenarios = block
    block.total = pyo.Constraint(expr=model.h[0] + model.h[1] <= model.budget)
    pb.declare_two_stage(
        model, second_stage_variables=model.y, uncertain_params=model.h, uncertainty_set=block
    )
    copy = copied(model)
    copy.budget = 3
    assert [quick(m).report.objective for m in (model, copy)] == close([2, 6])
    assert quick(model, uncertainty_set=pb.PackingSet([1, 1], 4)).report.objective == close(8)


def test_keywords_as_slices_generators_and_first_stage_lists():
    model, uncertainty_set = shop(), SETS["sparse"][0]
    solver = pyo.SolverFactory(
        "bilinear_round",
        second_stage_variables=(v for v in model.rush.values()),
        uncertain_params=model.demand[:],
        uncertainty_set=uncertainty_set,
    )
    assert [solver.solve(model).policy.variable_names for _ in range(2)] == [
        ("rush[0]", "rush[1]", "rush[2]")
    ] * 2
    results = quick(
        model,
        first_stage_variables=model.order,
        uncertain_params=model.demand,
        uncertainty_set=uncertainty_set,
    )
    assert results.policy.variable_names == ("rush[0]", "rush[1]", "rush[2]")


def test_parameters_in_bounds_and_in_the_objective():
    model = declared()
    model.met.deactivate()
    for k in range(3):
        model.rush[k].setlb(model.demand[k])
    model.order[0].bounds = (model.demand[0], None)
    model.cost.expr -= 4 * model.demand[2]
    assert exact(model).report.objective == close(2 * 2 + 8 + 4 + 1.5)
    assert quick(model).report.objective == close(17.5)


def test_auto_says_which_policy_it_chose_and_why():
    model = declared()
    assert 'chose "lp_ar"' in quick(model).report.message
    model.truck = pyo.Constraint(expr=sum(model.rush.values()) <= 9)
    assert "LP-AR" not in quick(model).report.message
    message = quick(model, improve="none").report.message
    assert "'truck'" in message and 'chose "affine"' in message


def test_a_model_above_max_nonzeros_gets_a_generated_policy():
    model = pb.instances.location_transportation(4, 5, 2)
    whole = quick(model, policy="affine").report.objective
    assert whole < quick(model, policy="static").report.objective
    assert quick(model, policy="affine", max_nonzeros=5).report.objective == close(whole, rel=1e-4)
    report = quick(model, max_nonzeros=5).report
    assert (report.method, report.objective) == (
        "a generated affine policy",
        close(whole, rel=1e-2),
    )


def test_an_infeasible_restriction_is_not_an_infeasible_model():
    """y must be |h0 - h1| on a square, which no affine rule is."""
    model = pyo.ConcreteModel()
    model.h = pyo.Param([0, 1], mutable=True, initialize=0)
    model.y = pyo.Var()
    a, b = model.h.values()
    model.rows = pyo.ConstraintList(
        rule=[model.y >= a - b, model.y >= b - a, model.y <= a + b, model.y <= 2 - a - b]
    )
    model.cost = pyo.Objective(expr=model.y)
    pb.declare_two_stage(
        model,
        second_stage_variables=model.y,
        uncertain_params=model.h,
        uncertainty_set=pyros.BoxSet([(0, 1)] * 2),
    )
    results = quick(model, policy="affine")
    assert str(results.solver.termination_condition) == "noSolution"
    assert "affine restriction is infeasible" in results.report.message
    assert "bilinear_exact" in results.report.message
    assert model.y.value is None
    assert exact(model).report.objective == close(1)
    results = quick(model)
    assert isinstance(results.policy, pb.RecoursePolicy)
    assert results.report.objective == close(1)
    assert "No affine policy" in results.report.message


def test_the_a_priori_factor_needs_a_cone():
    model = pb.instances.two_stage_family(5, 3)
    eta, beta = (3 * np.log(k) / np.log(np.log(k)) + 2 for k in (5, 8))
    assert quick(model).report.a_priori_factor == close(3 * eta * beta)
    model.x[0].setub(1)
    assert quick(model).report.a_priori_factor is None


def test_worst_case_names_the_first_stage_rows_that_a_plan_breaks():
    model = declared()
    model.order.setub(None)
    model.shelf = pyo.Constraint(expr=sum(model.order.values()) <= 2)
    model.order.set_values(dict.fromkeys(range(3), 1))
    report = pb.worst_case(model)
    assert (report.objective, report.violated) == (np.inf, ("shelf",))
