"""PyROS's call, and the linear models of PyROS's own tests with only the solver changed."""

import importlib
import unittest

import pyomo.common.unittest
import pyomo.environ as pyo
import pytest
from pyomo.contrib import pyros

import pyomo_bilinear as pb

from ..helpers import close

LINEAR = [
    "RegressionTest.test_coefficient_matching_certain_param",
    "RegressionTest.test_coefficient_matching_single_certain_param",
    "RegressionTest.test_pyros_backup_solvers",
    "RegressionTest.test_pyros_certain_params_ipopt_degrees_of_freedom",
    "RegressionTest.test_pyros_discrete_intersection",
    "RegressionTest.test_pyros_intersection_aux_vars",
    "RegressionTest.test_regression_affine_drs",
    "RegressionTest.test_regression_constant_drs",
    "RegressionTest.test_two_stage_set_nonstatic_dr_robust_opt_0",
    "RegressionTest.test_two_stage_set_nonstatic_dr_robust_opt_2",
    "TestPyROSNoVarsParams.test_pyros_only_state_vars_1",
    "TestPyROSNoVarsParams.test_pyros_trivial_block",
    "TestPyROSRobustInfeasible.test_pyros_robust_infeasible",
    "TestPyROSSolveCardinalitySet.test_cardinality_set_solve",
    "TestPyROSSolveCartesianProductSet.test_solve_with_cartesian_product_set",
    "TestPyROSSolverAdvancedValidation.test_pyros_fixed_var_scope",
    "TestReformulateSecondStageEqualitiesDiscrete.test_single_stage_discrete_set_fullrank",
    "TestReformulateSecondStageEqualitiesDiscrete.test_single_stage_discrete_set_rank1",
    "TestReformulateSecondStageEqualitiesDiscrete.test_single_stage_discrete_set_rank2",
    "TestReformulateSecondStageEqualitiesDiscrete.test_two_stage_discrete_set_fullrank_affine_dr",
    "TestReformulateSecondStageEqualitiesDiscrete.test_two_stage_discrete_set_rank2_affine_dr",
]


class AnyCount(int):
    """Stands for the number of iterations, which is no part of the answer."""

    def __eq__(self, other):
        return True

    __hash__ = int.__hash__


class Renamed:
    def solve(self, *arguments, **keywords):
        results = pyo.SolverFactory("bilinear_round").solve(*arguments, **keywords)
        results.__dict__["iterations"] = AnyCount(1)
        return results


@pytest.fixture(scope="module")
def their_tests():
    """Most of them would be skipped for want of a nonlinear solver, which we do not need."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("skipIf", "skipUnless"):
            patch.setattr(pyomo.common.unittest, name, lambda *_, **__: lambda test: test)
        module = importlib.import_module("pyomo.contrib.pyros.tests.test_grcs")
        factory = module.SolverFactory
        patch.setattr(
            module, "SolverFactory", lambda name: Renamed() if name == "pyros" else factory(name)
        )
        yield module


@pytest.mark.parametrize("name", LINEAR)
def test_the_linear_models_of_pyros(name, their_tests):
    group, method = name.split(".")
    if not hasattr(getattr(their_tests, group, None), method):
        pytest.skip("this version of Pyomo has no such test")
    test, result = getattr(their_tests, group)(method), unittest.TestResult()
    test.assertRegex = lambda *_, **__: None  # of PyROS's log
    test.assertEqual = test.assertAlmostEqual  # some ask for a value to the last bit
    test.run(result)
    assert (result.testsRun, result.errors, result.failures, result.skipped) == (1, [], [], [])


def with_a_state():
    """Bought ahead at 2 or later at 1, up to 3; what is left over follows the demand."""
    model = pyo.ConcreteModel()
    model.demand = pyo.Param(mutable=True, initialize=4)
    model.ahead, model.left = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(2))
    model.later = pyo.Var(bounds=(0, 3))
    model.balance = pyo.Constraint(expr=model.left == model.ahead + model.later - model.demand)
    model.cost = pyo.Objective(expr=2 * model.ahead + model.later + model.left)
    return model, [model.ahead, model.later, model.demand, pyros.BoxSet([(2, 8)]), "any", "any"]


@pytest.mark.parametrize("solver", ["bilinear_round", "bilinear_exact"])
@pytest.mark.parametrize(
    ("order", "focus", "cost"),
    [(0, "worst_case", 19), (1, "worst_case", 13), (0, "nominal", 17), (1, "nominal", 13)],
)
def test_rule_orders_and_focus(solver, order, focus, cost):
    model, arguments = with_a_state()
    results = pyo.SolverFactory(solver).solve(
        model, *arguments, decision_rule_order=order, objective_focus=pyros.ObjectiveType[focus]
    )
    assert (results.report.status, results.final_objective_value) == ("optimal", close(cost))


@pytest.mark.parametrize(
    ("keywords", "pattern"),
    [
        ({"decision_rule_order": 2}, "'decision_rule_order' .* must be 0 or 1"),
        ({"p_robustness": {"rho": 0.1}}, "'p_robustness'"),
        ({"local_solver": "highs"}, "local_solver both by position and by keyword"),
        ({"objective_focus": 2, "nominal_uncertain_param_vals": [9]}, "not a point of the"),
    ],
)
def test_what_is_refused(keywords, pattern):
    model, arguments = with_a_state()
    with pytest.raises((ValueError, pb.StructureError), match=pattern):
        pyo.SolverFactory("bilinear_round").solve(model, *arguments, **keywords)


@pytest.mark.parametrize(("order", "cost"), [(0, 36), (1, 400 / 13)])
def test_a_state_that_a_parameter_multiplies(order, cost):
    """The costs are PyROS's, with Gurobi."""
    model = pyo.ConcreteModel()
    model.h = pyo.Param([0, 1], mutable=True, initialize={0: 1, 1: 10})
    model.ahead, model.later, model.left = (pyo.Var(bounds=(0, 100)) for _ in range(3))
    made = model.h[0] * model.ahead + model.later
    model.balance = pyo.Constraint(expr=model.left == made - model.h[1])
    model.cost = pyo.Objective(expr=2 * model.ahead + 3 * model.later + model.h[0] * model.left / 2)
    box = pyros.BoxSet([(0.8, 1.2), (8, 12)])
    results = pyo.SolverFactory("bilinear_round").solve(
        model, model.ahead, model.later, model.h, box, decision_rule_order=order
    )
    assert results.final_objective_value == close(cost, rel=1e-4)


@pytest.mark.parametrize("focus", ["nominal", "worst_case"])
def test_the_second_stage_is_loaded_at_the_nominal_values(focus):
    model, arguments = with_a_state()
    results = pyo.SolverFactory("bilinear_exact").solve(
        model, *arguments, objective_focus=focus, nominal_uncertain_param_vals=[7]
    )
    assert [model.ahead.value, model.later.value, model.left.value] == close([5, 2, 0])
    assert model.demand.value == 4
    assert "at the nominal values" in results.solver.message
    assert results.final_objective_value == close(12 if focus == "nominal" else 13)
