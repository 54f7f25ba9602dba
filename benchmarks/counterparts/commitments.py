"""A retailer's flexible commitments (Ben-Tal, Golany, Nemirovski and Vial, 2005), over a ball.

Orders are promised ahead. Changing the promise from month to month costs a fee, and so does
departing from it once the demand so far is known. The numbers are those that ROC++ ships.
"""

import os
import time

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import AxisAlignedEllipsoidalSet

import pyomo_bilinear as pb

from ..peers import Result, ours

USUAL, RADIUS, LARGEST_ORDER = 100, 30, 200
PRICE, FEE, HOLDING, BACKLOG = 10, 10, 2, 10


def commitments(months, uncertainty_set=None):
    model = pyo.ConcreteModel(name="commitments")
    model.months = pyo.RangeSet(0, months - 1)
    model.demand = pyo.Param(model.months, mutable=True, initialize=USUAL)
    model.promised = pyo.Var(model.months, domain=pyo.NonNegativeReals)
    model.ordered = pyo.Var(model.months, bounds=(0, LARGEST_ORDER))
    model.changed, model.departed, model.storage = (pyo.Var(model.months) for _ in range(3))
    model.charges = pyo.ConstraintList()
    stock, promised_before, sight = 0, USUAL, []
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
        sight.append(([model.ordered[month], model.departed[month]], past))
        sight.append((model.storage[month], [*past, model.demand[month]]))
    fees = FEE * (sum(model.changed.values()) + sum(model.departed.values()))
    goods = PRICE * sum(model.ordered.values()) + sum(model.storage.values())
    model.cost = pyo.Objective(expr=fees + goods)
    ball = AxisAlignedEllipsoidalSet([USUAL] * months, [RADIUS] * months)
    pb.declare_two_stage(
        model,
        second_stage_variables=[model.ordered, model.departed, model.storage],
        uncertain_params=model.demand,
        uncertainty_set=uncertainty_set or ball,
        depends_on=sight,
    )
    return model


def with_ours(months):
    start = time.perf_counter()
    model = commitments(months)
    return time.perf_counter() - start, ours(model, "bilinear_round", policy="affine")


def with_rsome(months):
    """ECOS is the one free cone solver that RSOME has an interface to."""
    try:
        import rsome
        from rsome import eco_solver, ro
    except ImportError:
        return Result(missing="missing")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # ECOS cannot be told to be quiet through RSOME
    start, model = time.perf_counter(), ro.Model()
    promised, changed, surprise = model.dvar(months), model.dvar(months), model.rvar(months)
    ordered, departed, storage = (model.ldr(months) for _ in range(3))
    for month in range(months):
        storage[month].adapt(surprise[: month + 1])
        if month:
            ordered[month].adapt(surprise[:month])
            departed[month].adapt(surprise[:month])
    fees = FEE * (changed.sum() + departed.sum())
    model.minmax(fees + PRICE * ordered.sum() + storage.sum(), rsome.norm(surprise) <= 1)
    stock = np.tri(months) @ (ordered - USUAL - RADIUS * surprise)
    change = promised - np.eye(months, k=-1) @ promised - USUAL * np.eye(months)[0]
    model.st(changed >= change, changed >= -change, promised >= 0)
    model.st(departed >= ordered - promised, departed >= promised - ordered)
    model.st(storage >= HOLDING * stock, storage >= -BACKLOG * stock)
    model.st(ordered >= 0, ordered <= LARGEST_ORDER)
    model.solve(eco_solver, display=False)
    return Result(time.perf_counter() - start, model.get())
