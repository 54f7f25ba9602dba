"""Facility location for profit when demand can fall, on Ardestani-Jaafari and Delage's data."""

import json
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy.io

from ..datasets import DATA
from .stages import declare


class _Market(NamedTuple):
    margin: np.ndarray  # by site and customer
    opening_price: np.ndarray
    capacity_price: np.ndarray
    usual_demand: np.ndarray
    largest_fall: np.ndarray


def _numbered_market(number):
    family = json.loads((DATA / "falling_demand" / "family_10x20.json").read_text())
    member = family["instances"][number]
    margin = np.array(member["eta"])
    sites, customers = margin.shape
    return _Market(
        margin,
        opening_price=np.full(sites, family["K"], float),
        capacity_price=np.full(sites, family["c"], float),
        usual_demand=np.full(customers, family["D_bar"], float),
        largest_fall=np.array(member["D_hat"]),
    )


def _part_of_large_market(sites, customers):
    large = scipy.io.loadmat(DATA / "falling_demand" / "large.mat", squeeze_me=True)
    return _Market(
        large["eta"][:sites, :customers],
        opening_price=large["K"][:sites].astype(float),
        capacity_price=large["c"][:sites],
        usual_demand=large["D_bar"][:customers],
        largest_fall=large["D_hat"][:customers],
    )


def falling_demand(instance, budget):
    """Sites are opened and sized ahead; `budget` demands then fall. The cost is minus the profit.

    `instance` is the number of a 10 x 20 instance, or the (sites, customers) to take from the
    large one.
    """
    numbered = isinstance(instance, int)
    market = _numbered_market(instance) if numbered else _part_of_large_market(*instance)
    sites, customers = market.margin.shape
    largest_capacity = np.sum(market.usual_demand + market.largest_fall)

    model = pyo.ConcreteModel(name="falling demand")
    model.sites = pyo.RangeSet(0, sites - 1)
    model.customers = pyo.RangeSet(0, customers - 1)
    model.opened = pyo.Var(model.sites, domain=pyo.Binary)
    model.capacity = pyo.Var(model.sites, domain=pyo.NonNegativeReals)
    model.sold = pyo.Var(model.sites, model.customers, domain=pyo.NonNegativeReals)
    model.fall = pyo.Var(model.customers, bounds=(0, 1))

    model.budgets = pyo.Block()
    model.budgets.falls = pyo.Constraint(expr=sum(model.fall.values()) <= budget)

    @model.Constraint(model.sites)
    def only_if_opened(model, site):
        return model.capacity[site] <= largest_capacity * model.opened[site]

    @model.Constraint(model.sites)
    def within_capacity(model, site):
        return sum(model.sold[site, :]) <= model.capacity[site]

    @model.Constraint(model.customers)
    def within_demand(model, customer):
        lost = market.largest_fall[customer] * model.fall[customer]
        return sum(model.sold[:, customer]) <= market.usual_demand[customer] - lost

    opening = sum(market.opening_price[site] * model.opened[site] for site in model.sites)
    building = sum(market.capacity_price[site] * model.capacity[site] for site in model.sites)
    earnings = sum(market.margin[route] * model.sold[route] for route in model.sold)
    model.cost = pyo.Objective(expr=opening + building - earnings)
    declare(model, [model.sold], [model.fall])
    return model
