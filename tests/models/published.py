"""Small examples from the literature, which need no data files."""

import math

import pyomo.environ as pyo
from pyomo.contrib.pyros import AxisAlignedEllipsoidalSet, BoxSet

import pyomo_bilinear as pb

from .datasets import location_model

USUAL, RADIUS, LARGEST_ORDER = 100, 30, 200
PRICE, FEE, HOLDING, BACKLOG = 10, 10, 2, 10


def zeng_zhao():
    """Three sites and three customers, with the figures of Zeng and Zhao (2013)."""
    return location_model(
        opening=[400, 414, 326],
        largest=[800] * 3,
        freight=[[22, 33, 24], [33, 23, 30], [20, 25, 27]],
        base=[206, 274, 220],
        deviation=[40] * 3,
        surges=pb.PackingSet([[1, 1, 1], [1, 1, 0]], [1.8, 1.2], upper=1),
        capacity_cost=[18, 25, 20],
    )


def newsvendor():
    """One order serves five shops, of which two may deviate. The figures are JuMPeR's."""
    usual = [28, 32, 38, 40, 46]
    shops = range(len(usual))
    model = pyo.ConcreteModel(name="newsvendor")
    model.order = pyo.Var(domain=pyo.NonNegativeReals)
    model.sales = pyo.Var(shops, domain=pyo.NonNegativeReals)
    model.shock = pyo.Var(shops, bounds=(-1, 1), initialize=0)
    model.demand = pyo.Constraint(
        shops, rule=lambda m, i: m.sales[i] <= usual[i] * (1 + m.shock[i] / 2)
    )
    model.stock = pyo.Constraint(expr=sum(model.sales.values()) <= model.order)
    profit = sum(model.sales.values()) - model.order / 2
    model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    model.shocks = block = pyo.Block()
    block.size = pyo.Var(shops)
    block.sized = pyo.Constraint(
        shops, [-1, 1], rule=lambda b, i, sign: sign * model.shock[i] <= b.size[i]
    )
    block.budget = pyo.Constraint(expr=sum(block.size.values()) <= 2)
    pb.declare_two_stage(
        model,
        second_stage_variables=model.sales,
        uncertain_params=model.shock,
        uncertainty_set=block,
    )
    return model


def inventory():
    """Three plants fill one warehouse for 24 periods, and see only the past demands.

    The figures are those of Ben-Tal, Goryashko, Guslitzer and Nemirovski (2004), with demands that
    may be 20% off.
    """
    periods, unit_cost = range(24), [1, 1.5, 2]
    season = [1 + math.sin(math.pi * t / 12) / 2 for t in periods]
    model = pyo.ConcreteModel(name="inventory")
    model.make = pyo.Var(range(3), periods, bounds=(0, 567))
    model.demand = pyo.Param(periods, mutable=True, initialize=lambda _, t: 1000 * season[t])
    model.total = pyo.Constraint(range(3), rule=lambda m, i: sum(m.make[i, :]) <= 13600)

    @model.Constraint(periods)
    def stock(m, t):
        return 500, 500 + sum(sum(m.make[:, s]) - m.demand[s] for s in range(t + 1)), 2000

    model.cost = pyo.Objective(
        expr=sum(unit_cost[i] * season[t] * model.make[i, t] for i, t in model.make)
    )
    pb.declare_two_stage(
        model,
        second_stage_variables=model.make,
        uncertain_params=model.demand,
        uncertainty_set=BoxSet([(800 * level, 1200 * level) for level in season]),
        depends_on=[(model.make[:, t], [model.demand[s] for s in range(t)]) for t in periods],
    )
    return model


def commitments(months, uncertainty_set=None):
    """A retailer's flexible commitments (Ben-Tal, Golany, Nemirovski and Vial, 2005), over a ball.

    Orders are promised ahead. Changing the promise from month to month costs a fee, and so does
    departing from it once the demand so far is known. The numbers are those that ROC++ ships.
    """
    model = pyo.ConcreteModel(name="commitments")
    model.months = pyo.RangeSet(0, months - 1)
    model.demand = pyo.Param(model.months, mutable=True, initialize=USUAL)
    model.promised = pyo.Var(model.months, domain=pyo.NonNegativeReals)
    model.ordered = pyo.Var(model.months, bounds=(0, LARGEST_ORDER))
    model.changed, model.departed, model.storage = (pyo.Var(model.months) for _ in range(3))
    model.charges = pyo.ConstraintList()
    stock, promised_before, information = 0, USUAL, []
    for month in model.months:
        stock = stock + model.ordered[month] - model.demand[month]
        change = model.promised[month] - promised_before
        departure = model.ordered[month] - model.promised[month]
        for charge, options in (
            (model.changed, (change, -change)),
            (model.departed, (departure, -departure)),
            (model.storage, (HOLDING * stock, -BACKLOG * stock)),
        ):
            for option in options:
                model.charges.add(charge[month] >= option)
        promised_before, past = model.promised[month], [model.demand[k] for k in range(month)]
        information.append(([model.ordered[month], model.departed[month]], past))
        information.append((model.storage[month], [*past, model.demand[month]]))
    fees = FEE * (sum(model.changed.values()) + sum(model.departed.values()))
    goods = PRICE * sum(model.ordered.values()) + sum(model.storage.values())
    model.cost = pyo.Objective(expr=fees + goods)
    ball = AxisAlignedEllipsoidalSet([USUAL] * months, [RADIUS] * months)
    pb.declare_two_stage(
        model,
        second_stage_variables=[model.ordered, model.departed, model.storage],
        uncertain_params=model.demand,
        uncertainty_set=uncertainty_set or ball,
        depends_on=information,
    )
    return model
