"""An internal failure leaves what was proven, or an error that names the user's component."""

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.plugins import solving

from ..helpers import close, exact, listing, quick, transformed

pytestmark = pytest.mark.provokes_failure
NUMERICAL = ArithmeticError("lost"), np.linalg.LinAlgError("lost")
PANIC = type("PanicException", (BaseException,), {})("lost")
DEFECTS = AssertionError("lost"), IndexError("lost"), ValueError("lost"), PANIC
every_failure = pytest.mark.parametrize("failure", NUMERICAL + DEFECTS, ids=repr)


def failing(failure):
    def fail(*arguments):
        raise failure.with_traceback(None)

    return fail


def depot():
    """Its worst demand is 7, at h = (3, 1), and stock is cheaper than a rush order."""
    model = pyo.ConcreteModel("depot")
    model.h = pyo.Var([0, 1], bounds=(0, 9), initialize=1)
    model.stock, model.rush = (pyo.Var(bounds=(0, 20), initialize=2) for _ in range(2))
    model.demand = pyo.Block()
    model.demand.total = pyo.Constraint(expr=model.h[0] + model.h[1] <= 4)
    model.demand.skew = pyo.Constraint(expr=model.h[0] - model.h[1] <= 2)
    model.demand.least = pyo.Constraint(expr=model.h[0] + 2 * model.h[1] >= 1)
    model.met = pyo.Constraint(expr=model.stock + model.rush >= 2 * model.h[0] + model.h[1])
    model.cost = pyo.Objective(expr=model.stock + 3 * model.rush)
    declare(model)
    return model


def declare(model):
    pb.declare_two_stage(
        model,
        second_stage_variables=model.rush,
        uncertain_params=model.h,
        uncertainty_set=model.demand,
    )


@every_failure
def test_a_solve_without_an_answer_keeps_its_bound(failure, monkeypatch):
    def solve(problem, strategy, progress, parallel, checker):
        progress.update_bound(5 / progress.unit)
        parallel.map(failing(failure), None, [0])

    monkeypatch.setattr(solving, "solve_two_stage", solve)
    before = listing(model := depot())
    report = exact(model).report
    assert (report.status, report.objective, report.bound) == ("noSolution", None, close(5))
    assert "ended early" in report.message and "lost" in report.message
    assert listing(model) == before


@every_failure
def test_a_solve_with_an_answer_keeps_it(failure, monkeypatch):
    monkeypatch.setattr("pyomo_bilinear.robust.strategy.builder.polish", failing(failure))
    report = quick(model := depot()).report
    assert [report.objective, model.stock.value] == close([7, 7])
    assert "lost" in report.message


def test_a_stress_test_that_fails(monkeypatch):
    monkeypatch.setattr(solving, "stress_test", failing(NUMERICAL[0]))
    report = pb.worst_case(depot())
    assert (report.status, report.bound) == ("noSolution", np.inf)
    assert "lost" in report.message


RELAXATION = pyo.TransformationFactory("robust.scenario_relaxation")


@pytest.mark.parametrize("failure", [NUMERICAL[0], *DEFECTS[1:]], ids=repr)
@pytest.mark.parametrize(
    "call", [declare, quick, pb.worst_case, RELAXATION.apply_to, RELAXATION.create_using]
)
def test_a_call_with_nothing_to_return_names_the_set(call, failure, monkeypatch):
    before = listing(model := depot())
    monkeypatch.setattr(highspy.Highs, "run", failing(failure))
    kind = pb.StructureError if failure in NUMERICAL else RuntimeError
    with pytest.raises(kind, match=r"'depot' over the uncertainty set 'demand'.*lost") as caught:
        call(model)
    assert caught.value.__cause__ is failure
    assert listing(model) == before


def test_pull_back_names_the_model(monkeypatch):
    copy = transformed("robust.affine_restriction", model := depot())
    before = listing(model)
    monkeypatch.setattr(highspy.Highs, "run", failing(NUMERICAL[0]))
    with pytest.raises(pb.StructureError, match=r"model 'depot' failed\. lost"):
        pb.pull_back(copy, into=model)
    assert listing(model) == before


def test_a_defect_in_a_policy_is_explained(monkeypatch):
    policy = exact(depot()).policy
    monkeypatch.setattr(type(policy), "_second_stage_values", failing(DEFECTS[1]))
    with pytest.raises(RuntimeError, match=r"The policy failed.*IndexError: lost"):
        policy([1, 1])


def test_ctrl_c_while_a_transformation_writes_changes_nothing(monkeypatch):
    before = listing(model := depot())
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(type(model.cost), "deactivate", failing(KeyboardInterrupt()))
        RELAXATION.apply_to(model)
    assert listing(model) == before
    assert quick(model).report.objective == close(7)


def test_an_error_of_the_users_own_stream_is_not_taken_for_ours():
    class Closing:
        def write(self, text):
            if text.endswith("%"):
                raise ValueError("closed file")

        def flush(self):
            pass

    with pytest.raises(ValueError, match=r"^closed file$"):
        quick(pb.instances.bilinear_family(4), tee=Closing())
