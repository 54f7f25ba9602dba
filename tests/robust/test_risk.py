"""Each risk measure in a master and in separation, on a model that is solved by hand.

Stock costs 1 and a rush order 1.5, for at most 4 units. The demand lies between 2 and 10.
"""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.lp.solve import solve
from pyomo_bilinear.robust.master.scenarios import scenario_relaxation
from pyomo_bilinear.robust.recourse import Recourse
from pyomo_bilinear.robust.risk import Nominal, WorstCase
from pyomo_bilinear.runtime.control import Control

from ..helpers import close, exact
from .building import read


def shop():
    model = pyo.ConcreteModel()
    model.demand, model.set = pyo.Var(bounds=(2, 10), initialize=4), pyo.Block()
    model.stock, model.rush = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 4))
    model.met = pyo.Constraint(expr=model.stock + model.rush >= model.demand)
    model.cost = pyo.Objective(expr=model.stock + 1.5 * model.rush)
    stages = {"second_stage_variables": model.rush, "uncertain_params": model.demand}
    pb.declare_two_stage(model, **stages, uncertainty_set=model.set)
    return model


def measured(nominal):
    """Return the problem, the scenario of a demand, and the unit of cost."""
    reading = read(shop())

    def scenario(demand):
        return reading.problem.own_scenario(np.array([demand], float))

    risk = WorstCase() if nominal is None else Nominal(scenario(nominal))
    return replace(reading.problem, risk=risk), scenario, reading.cost_unit


@pytest.mark.parametrize(
    ("nominal", "demands", "cost"),
    [(None, [4], 4), (None, [4, 10], 10), (4, [4], 4), (4, [4, 10], 6), (4, [9, 4], 5)],
)
def test_a_master_meets_every_scenario_but_pays_only_the_measure(nominal, demands, cost):
    problem, scenario, unit = measured(nominal)
    master = scenario_relaxation(problem, list(map(scenario, demands))).target
    assert unit * solve(master, Control()).bound == close(cost)


@pytest.mark.parametrize(
    ("nominal", "stock", "costs"),
    [
        (None, 7, [7, 8.5, 11.5]),
        (8, 7, [8.5, 8.5, 8.5]),
        (8, 5, [9.5, 9.5, np.inf]),
        (10, 5, [5, 9.5, np.inf]),
    ],
)
def test_the_worst_case_of_the_separation_problem_is_the_measure(nominal, stock, costs):
    problem, scenario, unit = measured(nominal)
    fixed = problem.after(stock / problem.units.first)
    recourse = Recourse(problem.risk.separation_problem(fixed, Control()), Control())
    assert [unit * recourse.evaluate(scenario(each)).cost for each in (2, 8, 10)] == close(costs)


@pytest.mark.parametrize(("focus", "cost"), [("worst_case", 10), ("nominal", 6)])
def test_the_loop_proves_the_optimum_of_either_measure(focus, cost):
    report = exact(model := shop(), objective_focus=focus).report
    assert report.status == "optimal"
    assert [report.objective, model.stock.value] == close([cost, cost])
