"""Rules by splitting, against all of AFF written out at the vertices of the set."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.robust.decision_rules.splitting import RuleSplitting
from pyomo_bilinear.runtime.control import Control
from pyomo_bilinear.runtime.strategy import leaving_out

from ...generators import network_problem, storage_problem, two_stage_model
from ...helpers import close, exact, quick
from ...models.classes import sets
from ...models.classes.cases import sound_case
from ..building import read, turns

OTHER_RULES = "LP-AR", "static rule", "affine rule", "generated rule", "branch and price"


def with_a_finite_optimum(kind, count):
    problems = (kind(seed) for seed in range(100))
    finite = (each for each in problems if np.isfinite(each.affine_optimum()))
    return [each for each, _ in zip(finite, range(count), strict=False)]


@pytest.mark.parametrize("number", range(3))
@pytest.mark.parametrize("kind", [network_problem, storage_problem])
def test_splitting_nears_the_best_affine_rule(kind, number):
    problem = with_a_finite_optimum(kind, 3)[number]
    problem.integer[:] = False
    reading, best = read(two_stage_model(problem)), problem.affine_optimum()
    splitting = RuleSplitting(reading.problem, Control(), 1e-4 * abs(best) / reading.cost_unit)
    while splitting.status is None:
        splitting.step()
    rule = reading.problem.in_user_units(splitting.solution.rule)
    first = reading.problem.units.first * splitting.solution.first
    worst = problem.policy_cost(first, rule.intercept, rule.slopes.toarray())
    assert worst == close(reading.cost_unit * splitting.cost)
    assert worst == close(best, rel=5e-3)


@pytest.mark.parametrize("shape", [sets.diamond, sets.ellipse, sets.cut_ellipse])
def test_a_rule_by_splitting_holds_with_products_and_cones(shape):
    case = sound_case(0, "first products", shape, has_optimum=True)
    with leaving_out(*OTHER_RULES), turns() as taken:
        results = quick(model := case.model())
    assert "rule by splitting" in taken
    assert isinstance(results.policy, pb.AffinePolicy)
    assert case.faults(model, results) == []


def tracking(size):
    """Each y[k] lies above |h[k]|, and the |h[k]| sum to at most 1, so the optimum is 1.

    An affine rule in h pays for every k at once. One in the rises and falls pays only for one.
    """
    m = pyo.ConcreteModel()
    m.h, m.y, m.set = pyo.Var(range(size), bounds=(-1, 1)), pyo.Var(range(size)), pyo.Block()
    m.set.budget = pyo.Constraint(expr=sum(abs(h) for h in m.h.values()) <= 1)
    m.above = pyo.Constraint(range(size), [-1, 1], rule=lambda m, k, sign: m.y[k] >= sign * m.h[k])
    m.cost = pyo.Objective(expr=sum(m.y.values()))
    pb.declare_two_stage(m, second_stage_variables=m.y, uncertain_params=m.h, uncertainty_set=m.set)
    return m


@pytest.mark.parametrize("method", ["rule by splitting", "generated rule"])
def test_only_the_exact_solver_uses_a_rule_in_rises_and_falls(method):
    others = {*OTHER_RULES, "rule by splitting", "exact separation"} - {method}
    with leaving_out(*others):
        proof, affine = exact(tracking(6), rel_gap=1e-3), quick(tracking(6))
    assert proof.report.objective == close(1, rel=1e-3)
    assert affine.report.objective == close(6, rel=1e-3)
    assert isinstance(affine.policy, pb.AffinePolicy)


def test_the_splitting_bound_alone_proves_a_given_first_stage():
    others = "enumeration", "simplex bound", "rule bound", "network dual", "bilinear dual"
    with leaving_out(*others), turns() as taken:
        report = pb.worst_case(tracking(6), rel_gap=1e-3)
    assert "splitting bound" in taken
    assert (report.status, report.bound) == ("optimal", close(1, rel=1e-3))


def test_the_first_stage_gives_where_the_masters_integers_allow_no_rule():
    """An affine rule needs room for 6, or three units, though one unit meets every scenario."""
    m = tracking(6)
    m.capacity = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 20))
    m.within = pyo.Constraint(expr=sum(m.y.values()) <= 2.5 * m.capacity)
    m.cost.expr = m.capacity
    with leaving_out("static rule", "affine rule", "branch and price"):
        results = quick(m)
    assert isinstance(results.policy, pb.AffinePolicy)
    assert (results.report.objective, results.report.bound) == (close(3), close(1))
    assert m.capacity.value == 3
