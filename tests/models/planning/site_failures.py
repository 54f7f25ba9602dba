"""Facility location when sites can fail, on the data of Cheng, Adulyasak and Rousseau (2021)."""

import math

import numpy as np
import pyomo.environ as pyo
from scipy.spatial.distance import cdist

from ..datasets import DATA
from .stages import declare

PEOPLE_PER_UNIT, FREIGHT_PER_DEGREE = 100_000, 20


def _quantile(values, share):
    # Rounding keeps a product such as 0.8 * 150 from landing just over a whole number.
    rank = math.ceil(round(share * values.size, 9))
    return np.sort(values, axis=None)[rank - 1]


def site_failures(sites, customers, share, budget):
    """Sites are opened ahead; `budget` of them then fail, and customers go to the others.

    A unit of demand that no site serves costs the `share` quantile of the freight rates.
    """
    path = DATA / "site_failures" / f"Cap_F{sites}_C{customers}.txt"
    cities = np.loadtxt(path, skiprows=1)
    position, population, opening_price = cities[:, 1:3], cities[:, 3], cities[:, 4]
    demand = population // PEOPLE_PER_UNIT
    freight = np.floor(FREIGHT_PER_DEGREE * cdist(position[:sites], position[:customers]))
    unserved_price = _quantile(freight, share)

    model = pyo.ConcreteModel(name="site failures")
    model.sites = pyo.RangeSet(0, sites - 1)
    model.customers = pyo.RangeSet(0, customers - 1)
    model.opened = pyo.Var(model.sites, domain=pyo.Binary)
    model.failed = pyo.Var(model.sites, bounds=(0, 1))
    model.served = pyo.Var(model.sites, model.customers, domain=pyo.NonNegativeReals)
    model.unserved = pyo.Var(model.customers, domain=pyo.NonNegativeReals)

    model.budgets = pyo.Block()
    model.budgets.failures = pyo.Constraint(expr=sum(model.failed.values()) <= budget)

    @model.Constraint(model.sites, model.customers)
    def only_if_opened(model, site, customer):
        return model.served[site, customer] <= model.opened[site]

    @model.Constraint(model.sites, model.customers)
    def unless_failed(model, site, customer):
        return model.served[site, customer] <= 1 - model.failed[site]

    @model.Constraint(model.customers)
    def accounted_for(model, customer):
        return sum(model.served[:, customer]) + model.unserved[customer] >= 1

    def customer_cost(customer):
        carriage = sum(freight[k, customer] * model.served[k, customer] for k in model.sites)
        return demand[customer] * (carriage + unserved_price * model.unserved[customer])

    opening = sum(opening_price[site] * model.opened[site] for site in model.sites)
    model.cost = pyo.Objective(expr=opening + sum(map(customer_cost, model.customers)))
    declare(model, [model.served, model.unserved], [model.failed])
    return model
