"""A scenario counts only if it is in the set as the user stated it."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.modeling.checks.scenarios import ScenarioCheck
from pyomo_bilinear.modeling.reading import stated_set
from pyomo_bilinear.modeling.reading.declaration import required_declaration
from pyomo_bilinear.modeling.reading.sets import read_set
from pyomo_bilinear.modeling.reading.two_stage_model import read_two_stage
from pyomo_bilinear.robust.master.extensive_form import ExtensiveForm
from pyomo_bilinear.runtime.control import Control

from ...helpers import exact


def one_of_two_surges():
    """The optimum is 0.02, and would be 0.04 if both surges could come at once."""
    model = pyo.ConcreteModel()
    model.h, model.x = pyo.Var([0, 1], bounds=(0, 0.02)), pyo.Var(bounds=(0, 0.03))
    model.y = pyo.Var([0, 1])
    model.met = pyo.Constraint([0, 1], rule=lambda _, k: model.y[k] >= model.h[k])
    model.shared = pyo.Constraint(expr=model.y[0] + model.y[1] <= model.x)
    model.cost = pyo.Objective(expr=model.x)
    model.set = block = pyo.Block()
    block.on = pyo.Var([0, 1], domain=pyo.Binary)
    block.tied = pyo.Constraint([0, 1], rule=lambda _, k: model.h[k] <= 1e9 * block.on[k])
    block.one = pyo.Constraint(expr=2 * block.on[0] + 3 * block.on[1] <= 4)
    pb.declare_two_stage(
        model, second_stage_variables=model.y, uncertain_params=model.h, uncertainty_set=block
    )
    return model


@pytest.mark.parametrize(
    ("scenario", "is_inside"),
    [([0.02, 0], True), ([1e-12, 0.007], True), ([0.01, 1e-6], False), ([0.02001, 0], False)],
)
def test_membership_takes_no_leak_through_a_big_m(scenario, is_inside):
    model = one_of_two_surges()
    stated = read_set(model.set, list(model.h.values()), model)[0]
    assert ScenarioCheck(stated, stated.normalized()).holds(np.array(scenario)) is is_inside


@pytest.mark.provokes_failure
@pytest.mark.parametrize("call", [lambda model: exact(model).report, pb.worst_case])
def test_no_claim_rests_on_a_scenario_of_a_wrongly_widened_set(call, monkeypatch):
    def without_the_knapsack(shape, parameters):
        shape = tightened(shape, parameters)
        in_h = shape.region.magnitudes @ ~shape.integer > 0
        return replace(shape, region=shape.region.rows(in_h))

    model, tightened = one_of_two_surges(), stated_set.with_tight_ms
    monkeypatch.setattr(stated_set, "with_tight_ms", without_the_knapsack)
    model.x.value = 0.025
    report = call(model)
    assert report.status != "infeasible" and report.objective is None
    assert "not in the uncertainty set as it was stated" in report.message


def test_a_master_takes_no_scenario_from_outside_the_set():
    model = one_of_two_surges()
    problem = read_two_stage(model, required_declaration(model, {}, "test")).problem
    master = ExtensiveForm(problem, Control())
    assert not master.add(np.array([1.0, 0.01])) and master.pool == []
    assert master.add(np.array([1.0, 0.0]))
