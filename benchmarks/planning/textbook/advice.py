"""What a careful user works out by hand for each model before writing the dual subproblem.

A row's dual is the rise in the recourse's cost when the row's parameters tighten it by a unit.
An adviser takes the model and its builder's arguments.
"""

from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.repn import generate_standard_repn

from tests.models.planning.lot_sizing import store_distances, total_demand
from tests.models.planning.microgrid import EFFICIENCY, PEAK_TARIFF, WEAR_PRICE
from tests.models.planning.production import BACKLOG_PRICE, UNDELIVERED_PRICE
from tests.models.planning.unit_commitment import IMBALANCE_PRICE


class Advice(NamedTuple):
    dual_bounds: dict  # the least and the greatest dual of each row that holds a parameter
    complete: bool = True  # whether every first stage of a master has a recourse in every scenario


def _costs(model):
    terms = generate_standard_repn(model.cost.expr)
    return ComponentMap(zip(terms.linear_vars, terms.linear_coefs, strict=True))


def _microgrid(model, steps, budget):
    # The dearest power is bought at the peak and passed through the battery. The cheapest is still
    # worth exporting.
    dearest = (PEAK_TARIFF + WEAR_PRICE) / EFFICIENCY**2 + WEAR_PRICE
    return Advice(dict.fromkeys(model.balance.values(), (0, dearest * 24 / steps)), complete=False)


def _unit_commitment(model, case, hours, loads, budget, shedding=True):
    # With shedding these bounds are exact. Without it congestion admits no simple bound, so they
    # are a guess, and only the first stage's feasibility is proven outright.
    limits = -IMBALANCE_PRICE, IMBALANCE_PRICE
    return Advice(dict.fromkeys(model.balance.values(), limits), complete=shedding)


def _production(model, items, periods, budget, seed):
    # At worst an order waits to the end and is never delivered.
    dual_bounds = {
        row: (0, BACKLOG_PRICE * (periods - 1 - period) + UNDELIVERED_PRICE)
        for (_, period), row in model.balance.items()
    }
    return Advice(dual_bounds)


def _lot_sizing(model, stores, seed):
    # This row makes the recourse complete; a unit then comes from the farthest store at worst.
    model.enough_stock = pyo.Constraint(expr=sum(model.stock.values()) >= total_demand(stores))
    farthest = store_distances(stores, seed).max(axis=0)
    return Advice({row: (0, farthest[store]) for store, row in model.supplied.items()})


def _falling_demand(model, instance, budget):
    # A lost sale forgoes the customer's best margin at most.
    costs = _costs(model)
    dual_bounds = {
        row: (0, max(-costs[sale] for sale in model.sold[:, customer]))
        for customer, row in model.within_demand.items()
    }
    return Advice(dual_bounds)


def _site_failures(model, sites, customers, share, budget):
    # At worst a customer of the failed site goes unserved.
    costs, dual_bounds = _costs(model), {}
    for (site, customer), row in model.unless_failed.items():
        extra = costs[model.unserved[customer]] - costs.get(model.served[site, customer], 0)
        dual_bounds[row] = 0, max(extra, 0)
    return Advice(dual_bounds)


ADVISERS = {
    "microgrid": _microgrid,
    "unit_commitment": _unit_commitment,
    "production": _production,
    "lot_sizing": _lot_sizing,
    "falling_demand": _falling_demand,
    "site_failures": _site_failures,
}
