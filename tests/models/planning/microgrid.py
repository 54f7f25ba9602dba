"""A day of a site with solar panels, a gas turbine, a battery and a link to the grid."""

import numpy as np
import pyomo.environ as pyo

from .daily_load import SHARE_OF_PEAK
from .stages import declare

PEAK_LOAD, LOAD_RISE = 800, 0.1
PEAK_SUN, SUN_LOSS = 900, 0.15
TURBINE_RANGE, FUEL_PRICE = (80, 600), 0.67
STORAGE_RANGE, STORED_AT_MIDNIGHT = (400, 1800), 1000
BATTERY_POWER, EFFICIENCY, WEAR_PRICE = 500, 0.95, 0.1
LINK_POWER, EXPORT_SHARE = 1500, 0.8
NIGHT_TARIFF, DAY_TARIFF, PEAK_TARIFF = 0.48, 0.9, 1.35


def _tariff(hour):
    if hour < 7 or hour >= 23:
        return NIGHT_TARIFF
    if 8 <= hour < 11 or hour >= 18:
        return PEAK_TARIFF
    return DAY_TARIFF


def microgrid(steps, budget):
    """The directions of the battery and of the link are set ahead; all power flows adapt.

    Clouds come in `budget` steps, and the load rises in twice as many. Nothing can be shed, so a
    plan can be infeasible.
    """
    step_hours = 24 / steps
    clock = step_hours * np.arange(steps)
    usual_load = PEAK_LOAD * np.interp(clock, np.arange(24), SHARE_OF_PEAK)
    sun_height = np.sin((clock - 6) * np.pi / 12)
    clear_sun = PEAK_SUN * sun_height.clip(min=0)

    model = pyo.ConcreteModel(name="microgrid")
    model.steps = pyo.RangeSet(0, steps - 1)
    model.may_charge = pyo.Var(model.steps, domain=pyo.Binary)
    model.may_import = pyo.Var(model.steps, domain=pyo.Binary)
    model.turbine = pyo.Var(model.steps, bounds=TURBINE_RANGE)
    model.stored = pyo.Var(model.steps, bounds=STORAGE_RANGE)
    model.charge = pyo.Var(model.steps, domain=pyo.NonNegativeReals)
    model.discharge = pyo.Var(model.steps, domain=pyo.NonNegativeReals)
    model.imported = pyo.Var(model.steps, domain=pyo.NonNegativeReals)
    model.exported = pyo.Var(model.steps, domain=pyo.NonNegativeReals)
    model.cloud = pyo.Var(model.steps, bounds=(0, 1))
    model.rush = pyo.Var(model.steps, bounds=(0, 1))

    model.budgets = pyo.Block()
    model.budgets.clouds = pyo.Constraint(expr=sum(model.cloud.values()) <= budget)
    model.budgets.rushes = pyo.Constraint(expr=sum(model.rush.values()) <= 2 * budget)

    @model.Constraint(model.steps)
    def charge_limit(model, step):
        return model.charge[step] <= BATTERY_POWER * model.may_charge[step]

    @model.Constraint(model.steps)
    def discharge_limit(model, step):
        return model.discharge[step] <= BATTERY_POWER * (1 - model.may_charge[step])

    @model.Constraint(model.steps)
    def import_limit(model, step):
        return model.imported[step] <= LINK_POWER * model.may_import[step]

    @model.Constraint(model.steps)
    def export_limit(model, step):
        return model.exported[step] <= LINK_POWER * (1 - model.may_import[step])

    @model.Constraint(model.steps)
    def storage(model, step):
        before = model.stored[step - 1] if step > 0 else STORED_AT_MIDNIGHT
        inflow = EFFICIENCY * model.charge[step] - model.discharge[step] / EFFICIENCY
        return model.stored[step] == before + step_hours * inflow

    model.refilled = pyo.Constraint(expr=model.stored[steps - 1] == STORED_AT_MIDNIGHT)

    @model.Constraint(model.steps)
    def balance(model, step):
        from_battery = model.discharge[step] - model.charge[step]
        from_grid = model.imported[step] - model.exported[step]
        load = usual_load[step] * (1 + LOAD_RISE * model.rush[step])
        sun = clear_sun[step] * (1 - SUN_LOSS * model.cloud[step])
        return model.turbine[step] + from_battery + from_grid == load - sun

    def hourly_cost(step):
        fuel = FUEL_PRICE * model.turbine[step]
        wear = WEAR_PRICE * (model.charge[step] + model.discharge[step])
        billed = model.imported[step] - EXPORT_SHARE * model.exported[step]
        return fuel + wear + _tariff(clock[step]) * billed

    model.cost = pyo.Objective(expr=step_hours * sum(map(hourly_cost, model.steps)))
    battery = [model.stored, model.charge, model.discharge]
    link = [model.imported, model.exported]
    declare(model, [model.turbine, *battery, *link], [model.cloud, model.rush])
    return model
