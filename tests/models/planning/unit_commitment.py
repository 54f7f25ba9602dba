"""Day-ahead unit commitment on a DC network."""

import numpy as np
import pyomo.environ as pyo

from .daily_load import SHARE_OF_PEAK
from .pglib import read_network
from .stages import declare

LOAD_SCALE, LOAD_ERROR = 0.85, 0.15
LEAST_OUTPUT, RAMP = 0.25, 0.3  # shares of a unit's capacity
RUNNING_PRICE, STARTING_PRICE = 3, 10  # for a MW of capacity
LEAST_FUEL_PRICE, IMBALANCE_PRICE = 1, 1000


def unit_commitment(case, hours, loads, budget, shedding=True):
    """Units are switched on ahead; their output and the flows adapt to the whole day's loads.

    The forecasts of the `loads` largest loads can err either way, `budget` of them in an hour.
    Without `shedding`, no bus may be out of balance, so a plan can be infeasible.
    """
    network = read_network(case)
    units, lines = network.units, network.lines
    hours_of_day = np.rint(np.linspace(0, 23, hours)).astype(int)
    forecast = LOAD_SCALE * np.outer(network.loads, SHARE_OF_PEAK[hours_of_day])
    largest_first = sorted(range(len(network.loads)), key=lambda bus: -network.loads[bus])
    imbalance_range = (0, None) if shedding else (0, 0)

    def flow_range(model, line, hour):
        return -lines[line].rating, lines[line].rating

    model = pyo.ConcreteModel(name="unit commitment")
    model.hours = pyo.RangeSet(0, hours - 1)
    model.later_hours = pyo.RangeSet(1, hours - 1)
    model.units = pyo.RangeSet(0, len(units) - 1)
    model.lines = pyo.RangeSet(0, len(lines) - 1)
    model.buses = pyo.RangeSet(0, len(network.loads) - 1)
    model.uncertain_buses = pyo.Set(initialize=largest_first[:loads])
    model.running = pyo.Var(model.units, model.hours, domain=pyo.Binary)
    model.started = pyo.Var(model.units, model.hours, bounds=(0, 1))
    model.output = pyo.Var(model.units, model.hours, domain=pyo.NonNegativeReals)
    model.angle = pyo.Var(model.buses, model.hours)
    model.flow = pyo.Var(model.lines, model.hours, bounds=flow_range)
    model.shortfall = pyo.Var(model.buses, model.hours, bounds=imbalance_range)
    model.surplus = pyo.Var(model.buses, model.hours, bounds=imbalance_range)
    model.above = pyo.Var(model.uncertain_buses, model.hours, bounds=(0, 1))
    model.below = pyo.Var(model.uncertain_buses, model.hours, bounds=(0, 1))

    model.budgets = pyo.Block()

    @model.budgets.Constraint(model.hours)
    def errors(_, hour):
        return sum(model.above[:, hour]) + sum(model.below[:, hour]) <= budget

    @model.Constraint(model.units, model.later_hours)
    def start_up(model, unit, hour):
        switched_on = model.running[unit, hour] - model.running[unit, hour - 1]
        return model.started[unit, hour] >= switched_on

    @model.Constraint(model.units, model.hours)
    def ceiling(model, unit, hour):
        return model.output[unit, hour] <= units[unit].capacity * model.running[unit, hour]

    @model.Constraint(model.units, model.hours)
    def floor(model, unit, hour):
        least = LEAST_OUTPUT * units[unit].capacity
        return model.output[unit, hour] >= least * model.running[unit, hour]

    @model.Constraint(model.units, model.later_hours)
    def ramping(model, unit, hour):
        change = model.output[unit, hour] - model.output[unit, hour - 1]
        most = RAMP * units[unit].capacity
        return pyo.inequality(-most, change, most)

    @model.Constraint(model.lines, model.hours)
    def dc_flow(model, line, hour):
        source, target, susceptance, _ = lines[line]
        angle_across = model.angle[source, hour] - model.angle[target, hour]
        return model.flow[line, hour] == susceptance * angle_across

    @model.Constraint(model.hours)
    def zero_angle(model, hour):
        return model.angle[0, hour] == 0

    @model.Constraint(model.buses, model.hours)
    def balance(model, bus, hour):
        generated = sum(model.output[k, hour] for k, unit in enumerate(units) if unit.bus == bus)
        arriving = sum(model.flow[k, hour] for k, line in enumerate(lines) if line.target == bus)
        leaving = sum(model.flow[k, hour] for k, line in enumerate(lines) if line.source == bus)
        imbalance = model.shortfall[bus, hour] - model.surplus[bus, hour]
        load = forecast[bus, hour]
        if bus in model.uncertain_buses:
            error = model.above[bus, hour] - model.below[bus, hour]
            load = load * (1 + LOAD_ERROR * error)
        return generated + imbalance + arriving - leaving == load

    def unit_cost(unit, hour):
        fuel = max(units[unit].price, LEAST_FUEL_PRICE) * model.output[unit, hour]
        running = RUNNING_PRICE * model.running[unit, hour]
        starting = STARTING_PRICE * model.started[unit, hour]
        return fuel + units[unit].capacity * (running + starting)

    generation = sum(unit_cost(unit, hour) for unit, hour in model.output)
    imbalances = sum(model.shortfall.values()) + sum(model.surplus.values())
    model.cost = pyo.Objective(expr=generation + IMBALANCE_PRICE * imbalances)
    dispatch = [model.output, model.angle, model.flow, model.shortfall, model.surplus]
    declare(model, dispatch, [model.above, model.below])
    return model


def largest_violation(model, policy, budget, samples):
    """Load random corners of the set, and let Pyomo evaluate the rows, the bounds and the cost."""
    rng, buses, worst = np.random.default_rng(0), list(model.uncertain_buses), 0.0
    rows = list(model.component_data_objects(pyo.Constraint, descend_into=False))
    for share_above in np.linspace(1, 0, samples):
        corner = pyo.ComponentMap((parameter, 0.0) for parameter in model.stages.parameters)
        for hour in model.hours:
            for bus in rng.choice(buses, budget, replace=False).tolist():
                corner[(model.above if rng.random() < share_above else model.below)[bus, hour]] = 1
        policy.load(model, corner)
        ranges = [(row.lb, pyo.value(row.body), row.ub) for row in rows]
        ranges += [(variable.lb, variable.value, variable.ub) for variable in model.stages.recourse]
        ranges.append((None, pyo.value(model.cost) / policy.guarantee, 1.0))
        lower, value, upper = np.array(ranges, float).T
        worst = max(worst, np.nanmax(np.r_[lower - value, value - upper]))
    return worst
