"""Jobs on one machine, whose order is written with big Ms, against all permutations."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb

from .helpers import close, exact, quick

LENGTH, WEIGHT = np.array([3, 0.5, 12, 7]), np.array([5, 1, 20, 8])


def jobs(count, big, length, switches=1):
    """With two switches a row, the second says that the machine is shared, which it must be."""
    model, pairs = pyo.ConcreteModel(), list(itertools.combinations(range(count), 2))
    model.late = pyo.Param(range(count), mutable=True, initialize=0)
    model.end = pyo.Var(range(count), domain=pyo.NonNegativeReals)
    model.before, model.shared = pyo.Var(pairs, domain=pyo.Binary), pyo.Var(domain=pyo.Binary)
    model.rows = pyo.ConstraintList()
    apart = big * (1 - model.shared) if switches == 2 else 0
    for i in range(count):
        model.rows.add(model.end[i] >= length(model, i))
    for i, j in pairs:
        first = model.before[i, j]
        model.rows.add(model.end[j] >= model.end[i] + length(model, j) - big * (1 - first) - apart)
        model.rows.add(model.end[i] >= model.end[j] + length(model, i) - big * first - apart)
    model.waiting = sum(WEIGHT[i] * model.end[i] for i in range(count)) + 1e4 * (1 - model.shared)
    return model


def with_a_discount(count, big, switches=1):
    """One job's waiting costs 70% less."""
    model = jobs(count, big, lambda _, i: LENGTH[i], switches)
    model.favour = pyo.Var(range(count), domain=pyo.Binary)
    model.one = pyo.Constraint(expr=sum(model.favour.values()) <= 1)
    saved = sum(0.7 * WEIGHT[i] * model.end[i] * model.favour[i] for i in range(count))
    model.cost = pyo.Objective(expr=model.waiting - saved)
    orders = map(list, itertools.permutations(range(count)))
    costs = [WEIGHT[order] * LENGTH[order].cumsum() for order in orders]
    return model, min(cost.sum() - 0.7 * cost.max() for cost in costs)


@pytest.mark.parametrize("big", [1e2, 1e8])
@pytest.mark.parametrize(("count", "switches"), [(2, 1), (4, 1), (3, 2)])
def test_bilinear(count, switches, big):
    model, least = with_a_discount(count, big, switches)
    report = exact(model).report
    assert (report.status, report.objective) == ("optimal", close(least, rel=1e-4))
    report = quick(model).report
    assert report.bound - 1e-5 <= least <= report.objective + 1e-5


def test_switches_are_branched_on_where_no_cost_limits_a_row():
    model, _ = with_a_discount(3, 1e8)
    saved = 0.7 * WEIGHT[0] * model.end[0] * model.favour[0]
    model.cost.set_value(WEIGHT[0] * model.end[0] - saved)
    model.rows.add(model.before[0, 1] + model.before[0, 2] <= 1)
    report = exact(model).report
    assert "indicators" in report.method
    assert (report.status, report.objective) == ("optimal", close(0.3 * 5 * 3.5, rel=1e-4))


def test_no_order_meets_a_deadline():
    model, _ = with_a_discount(3, 1e8)
    model.deadline = pyo.Constraint(range(3), rule=lambda m, i: m.end[i] <= 15)
    assert exact(model).report.status == "infeasible"


@pytest.mark.parametrize("big", [1e2, 1e8])
@pytest.mark.parametrize("switches", [1, 2])
def test_two_stage(switches, big):
    """One job takes half as long again."""
    model = jobs(3, big, lambda m, i: LENGTH[i] * (1 + m.late[i] / 2), switches)
    model.cost = pyo.Objective(expr=model.waiting)
    one = pb.PackingSet([[1, 1, 1]], [1], upper=1)
    pb.declare_two_stage(
        model, second_stage_variables=model.end, uncertain_params=model.late, uncertainty_set=one
    )
    lengths, orders = LENGTH[:3] * (1 + np.eye(3) / 2), map(list, itertools.permutations(range(3)))
    least = min((lengths[:, order].cumsum(1) @ WEIGHT[order]).max() for order in orders)
    report = exact(model).report
    assert (report.status, report.objective) == ("optimal", close(least, rel=1e-4))
