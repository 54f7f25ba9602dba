"""Rows and bounds that a separation priority of None confines to the nominal scenario."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.pyros import BoxSet

import pyomo_bilinear as pb

from ...helpers import close, exact, listing, lp_value


def farm(unit=1):
    """Each field needs yield * area >= need: 5 in the nominal scenario, and 16 in the worst."""
    model = pyo.ConcreteModel()
    model.crop = pyo.Param(mutable=True, initialize=2)
    model.need = pyo.Param(mutable=True, initialize=10 * unit)
    model.area = pyo.Var([1, 2], domain=pyo.NonNegativeReals)
    model.store = pyo.Var(bounds=(model.need, None))
    model.fed = pyo.Constraint([1, 2], rule=lambda m, k: m.crop * m.area[k] >= m.need)
    model.cost = pyo.Objective(expr=model.area[1] + 10 * model.area[2] + 100 * model.store)
    model.pyros_separation_priority = pyo.Suffix()
    stages = {
        "second_stage_variables": [],
        "uncertain_params": [model.crop, model.need],
        "uncertainty_set": BoxSet([(1, 4), (8 * unit, 16 * unit)]),
    }
    return model, stages


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
@pytest.mark.parametrize(
    ("name", "cost"), [("fed[2]", 1666), ("fed", 1655), ("store", 1176), (None, 1055)]
)
def test_the_suffix_on_a_row_a_container_a_bound_or_everything(name, cost, unit):
    model, stages = farm(unit)
    model.pyros_separation_priority[name and model.find_component(name)] = None
    report = exact(model, **stages).report
    assert (report.status, report.objective / unit) == ("optimal", close(cost))
    assert "nominal scenario only" in report.message


def test_the_keyword_yields_to_the_suffix_and_uses_the_nominal_values():
    model, stages = farm()
    model.pyros_separation_priority[model.fed[1]] = 3
    order = {"fed[1]": None, "fed[2]": None, "store": 1}
    exact(model, **stages, separation_priority_order=order, nominal_uncertain_param_vals=[4, 12])
    assert [model.area[1].value, model.area[2].value, model.store.value] == close([16, 3, 16])


def test_a_transformation_and_a_stress_test_read_the_suffix_too():
    model, stages = farm()
    model.pyros_separation_priority[None] = None
    pb.declare_two_stage(model, **stages)
    assert lp_value("robust.static_restriction", model) == close(1055)
    exact(model)
    assert pb.worst_case(model).objective == close(1055)


@pytest.mark.parametrize(("name", "cost"), [("fed[2]", 1666), ("area[2]", 1776)])
def test_a_second_stage_variable_must_be_static(name, cost):
    model, stages = farm()
    stages["second_stage_variables"], before = [model.area[2]], listing(model)
    options = stages | {"separation_priority_order": {name: None}}
    with pytest.raises(pb.StructureError, match=r"'area\[2\]'.* adapts"):
        exact(model, **options, decision_rule_order=1)
    assert listing(model) == before
    assert exact(model, **options, decision_rule_order=0).report.objective == close(cost)


def test_a_state_variable_adapts_under_static_rules():
    model, stages = farm()
    stages["first_stage_variables"] = [model.area[1], model.store]
    with pytest.raises(pb.StructureError, match=r"'fed\[2\]' has a separation priority of None"):
        exact(model, **stages, decision_rule_order=0, separation_priority_order={"fed[2]": None})
