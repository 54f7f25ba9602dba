"""Several items made on shared machines, with stock and backlog."""

import numpy as np
import pyomo.environ as pyo

from .stages import declare

MACHINES, DEMAND_RISE = 3, 0.5
HOLDING_PRICE, BACKLOG_PRICE, UNDELIVERED_PRICE = 0.8, 5, 40


def production(items, periods, budget, seed):
    """Machine hours are booked ahead; `budget` of the demands then rise, and output adapts."""
    rng = np.random.default_rng(seed)
    usual_demand = rng.uniform(20, 100, (items, periods))
    hours_needed = rng.uniform(0.2, 1.5, (MACHINES, items))
    making_price = rng.uniform(2, 6, items)
    booking_price = rng.uniform(1, 3, (MACHINES, periods))

    model = pyo.ConcreteModel(name="production")
    model.products = pyo.RangeSet(0, items - 1)
    model.periods = pyo.RangeSet(0, periods - 1)
    model.machines = pyo.RangeSet(0, MACHINES - 1)
    model.booked = pyo.Var(model.machines, model.periods, domain=pyo.NonNegativeReals)
    model.made = pyo.Var(model.products, model.periods, domain=pyo.NonNegativeReals)
    model.held = pyo.Var(model.products, model.periods, domain=pyo.NonNegativeReals)
    model.backlog = pyo.Var(model.products, model.periods, domain=pyo.NonNegativeReals)
    model.rise = pyo.Var(model.products, model.periods, bounds=(0, 1))

    model.budgets = pyo.Block()
    model.budgets.rises = pyo.Constraint(expr=sum(model.rise.values()) <= budget)

    @model.Constraint(model.machines, model.periods)
    def workload(model, machine, period):
        used = sum(hours_needed[machine, item] * model.made[item, period] for item in range(items))
        return used <= model.booked[machine, period]

    @model.Constraint(model.products, model.periods)
    def balance(model, item, period):
        opening = 0
        if period > 0:
            opening = model.held[item, period - 1] - model.backlog[item, period - 1]
        closing = model.held[item, period] - model.backlog[item, period]
        demand = usual_demand[item, period] * (1 + DEMAND_RISE * model.rise[item, period])
        return opening + model.made[item, period] - closing == demand

    def item_cost(item, period):
        delay_price = BACKLOG_PRICE if period < periods - 1 else UNDELIVERED_PRICE
        making = making_price[item] * model.made[item, period]
        holding = HOLDING_PRICE * model.held[item, period]
        return making + holding + delay_price * model.backlog[item, period]

    booking = sum(booking_price[slot] * model.booked[slot] for slot in model.booked)
    operating = sum(item_cost(item, period) for item, period in model.made)
    model.cost = pyo.Objective(expr=booking + operating)
    declare(model, [model.made, model.held, model.backlog], [model.rise])
    return model
