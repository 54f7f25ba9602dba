"""Lot sizing on a network, after Bertsimas and de Ruiter (2016)."""

import math
from itertools import permutations

import numpy as np
import pyomo.environ as pyo
from scipy.spatial.distance import cdist

from .stages import declare

STOCK_PRICE, LARGEST_STOCK, LARGEST_DEMAND = 20, 20, 20


def store_distances(stores, seed):
    positions = np.random.default_rng(seed).uniform(0, 10, (stores, 2))
    return cdist(positions, positions)


def total_demand(stores):
    return LARGEST_DEMAND * math.sqrt(stores)


def lot_sizing(stores, seed):
    """Stores are stocked ahead, and pass goods on once demand is known. All of it must be met."""
    distance = store_distances(stores, seed)

    model = pyo.ConcreteModel(name="lot sizing")
    model.stores = pyo.RangeSet(0, stores - 1)
    model.routes = pyo.Set(initialize=list(permutations(range(stores), 2)))
    model.stock = pyo.Var(model.stores, bounds=(0, LARGEST_STOCK))
    model.demand = pyo.Var(model.stores, bounds=(0, LARGEST_DEMAND))
    model.shipped = pyo.Var(model.routes, domain=pyo.NonNegativeReals)

    model.budgets = pyo.Block()
    model.budgets.demands = pyo.Constraint(expr=sum(model.demand.values()) <= total_demand(stores))

    @model.Constraint(model.stores)
    def supplied(model, store):
        received = sum(model.shipped[:, store])
        sent = sum(model.shipped[store, :])
        return model.stock[store] + received - sent >= model.demand[store]

    stocking = STOCK_PRICE * sum(model.stock.values())
    transport = sum(distance[route] * model.shipped[route] for route in model.routes)
    model.cost = pyo.Objective(expr=stocking + transport)
    declare(model, [model.shipped], [model.demand])
    return model
