"""An infeasible verdict names limits that conflict, and that no longer do without any one."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

import pyomo_bilinear as pb

from ...helpers import exact, quick
from ...mixed_integer import minimum


def limits_of(model):
    """Each constraint and bound by name, as (lower, body, upper)."""
    limits = {
        row.name: (row.lb, row.body, row.ub) for row in model.component_data_objects(pyo.Constraint)
    }
    for variable in model.component_data_objects(pyo.Var):
        limits[f"{variable.name}.lb"] = variable.lb, variable, None
        limits[f"{variable.name}.ub"] = None, variable, variable.ub
    return limits


def can_hold(model, names, scenarios=((),), later=()):
    """By one MILP with a copy of the `later` variables for each scenario."""
    limits, columns, rows, sides = limits_of(model), {}, [], []
    for (copy, scenario), name in itertools.product(enumerate(scenarios), names):
        for k, value in enumerate(scenario):
            model.demand[k] = value
        lower, body, upper = limits_of(model)[name] if len(scenario) else limits[name]
        form, row = generate_standard_repn(body), np.zeros(200)
        for variable, factor in zip(form.linear_vars, form.linear_coefs, strict=True):
            is_later = any(variable is each for each in later)
            key = variable.name, copy * is_later, variable.is_integer()
            row[columns.setdefault(key, len(columns))] = factor
        rows.append(row)
        ends = -np.inf if lower is None else lower, np.inf if upper is None else upper
        sides.append(np.array(ends) - form.constant)
    integer = [key[2] for key in columns]
    if not rows or not columns:
        return all(low <= 1e-9 and high >= -1e-9 for low, high in sides)
    matrix = np.array(rows)[:, : len(columns)]
    return minimum(0.0, matrix, *np.transpose(sides), -np.inf, np.inf, integer) < np.inf


def check_irreducible(model, names, *context):
    assert not can_hold(model, names, *context)
    for name in names:
        assert can_hold(model, set(names) - {name}, *context), name


def overloaded(seed):
    rng, model = np.random.default_rng(seed), pyo.ConcreteModel()
    model.x, model.y = pyo.Var(range(6), bounds=(0, 4)), pyo.Var(bounds=(0, 1))
    x, units = np.array(list(model.x.values())), 10.0 ** rng.integers(-2, 5, 14)
    rows = rng.integers(1, 5, (14, 6)) * (rng.random((14, 6)) < 0.4) + np.eye(6)[np.arange(14) % 6]
    model.most = pyo.Constraint(
        range(7), rule=lambda _, i: units[i] * (rows[i] @ x) <= units[i] * 6
    )
    model.least = pyo.Constraint(range(7, 14), rule=lambda _, i: rows[i] @ x >= 12)
    model.goal = pyo.Objective(expr=model.y * sum(x))
    return model


@pytest.mark.parametrize("seed", range(6))
def test_a_bilinear_model(seed):
    report = (quick, exact)[seed % 2](model := overloaded(seed)).report
    assert report.status == "infeasible"
    check_irreducible(model, report.violated)
    assert report.violated[0] in report.message


def test_a_conflict_that_only_integers_have():
    model = pyo.ConcreteModel()
    model.n, model.y = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 9)), pyo.Var(bounds=(0, 1))
    model.even = pyo.Constraint(expr=model.n[0] == 2 * model.n[1])
    model.odd = pyo.Constraint(expr=model.n[0] == 2 * model.n[2] + 1)
    model.idle = pyo.Constraint(expr=sum(model.n.values()) <= 20)
    model.goal = pyo.Objective(expr=model.n[0] * model.y)
    assert set(exact(model).report.violated) == {"even", "odd"}


def depots(store):
    """Each of three demands may rise from 2 to 6, one at a time; at most 1 can be rushed."""
    model = pyo.ConcreteModel()
    model.demand = pyo.Param(range(3), mutable=True, initialize=0)
    model.stock, model.rush = pyo.Var(range(3), bounds=(0, 9)), pyo.Var(range(3), bounds=(0, None))
    model.met = pyo.Constraint(
        range(3), rule=lambda m, i: m.stock[i] + m.rush[i] >= 2 + 4 * m.demand[i]
    )
    model.van = pyo.Constraint(range(3), rule=lambda m, i: m.rush[i] <= 1)
    model.store = pyo.Constraint(expr=model.stock[0] + model.stock[1] <= store)
    model.cost = pyo.Objective(expr=sum(model.stock.values()) + 3 * sum(model.rush.values()))
    one = pb.PackingSet([[1, 1, 1]], [1], upper=1)
    pb.declare_two_stage(
        model, second_stage_variables=model.rush, uncertain_params=model.demand, uncertainty_set=one
    )
    return model


@pytest.mark.parametrize("solver", [quick, exact])
@pytest.mark.parametrize(("store", "needed"), [(9, 2), (4, 1)])
def test_a_two_stage_model(solver, store, needed):
    report = solver(model := depots(store)).report
    assert (report.status, len(report.scenarios)) == ("infeasible", needed)
    check_irreducible(model, report.violated, report.scenarios, list(model.rush.values()))
    table = report.scenario_table()
    assert list(table.columns) == [f"demand[{k}]" for k in range(3)]
    assert (table.to_numpy() == report.scenarios).all()


def test_a_big_m_adds_no_bound():
    model = depots(20)
    model.open = pyo.Var(domain=pyo.Binary)
    model.opened = pyo.Constraint(expr=model.stock[0] <= 1e9 * model.open)
    model.money = pyo.Constraint(expr=5 * model.open <= 4)
    assert set(exact(model).report.violated) == {"met[0]", "van[0]", "opened", "money"}


def test_a_plan_is_told_of_constraints_on_one_variable():
    model = depots(20)
    model.stock.set_values({0: 5, 1: 4, 2: 5})
    report = pb.worst_case(model)
    assert set(report.violated) == {"met[1]", "van[1]"}
    assert report.scenario_table()["demand[1]"] > 0.75
