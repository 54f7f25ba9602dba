"""Column-and-constraint generation as Zeng and Zhao describe it, on default HiGHS.

Each round solves the master MILP and then the exact subproblem, a MILP over the recourse's dual
with a binary for each customer's surge. It is given what a user would add by hand: a row for
total capacity, which makes recourse complete, and the tightest simple big-M, the dearest freight.
"""

import math
import time

import highspy
import numpy as np

from .peers import Result


def _highs(deadline):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 1e-6)
    highs.setOptionValue("time_limit", max(deadline - time.perf_counter(), 1e-3))
    return highs


def _master(data, total, scenarios, deadline):
    opening, largest, freight, base, deviation, capacity_cost = data
    highs = _highs(deadline)
    opened, worst = highs.addBinaries(len(opening)), highs.addVariable()
    capacity, cost = opened * largest, highs.qsum(opened * opening)
    if capacity_cost is not None:
        capacity = highs.addVariables(len(opening))
        highs.addConstrs(capacity <= opened * largest)
        cost += highs.qsum(capacity * capacity_cost)
    highs.addConstr(highs.qsum(capacity) >= total)
    for surge in scenarios:
        ship = highs.addVariables(*freight.shape, out_array=True)
        highs.addConstrs(ship.sum(axis=1) <= capacity)
        highs.addConstrs(ship.sum(axis=0) >= base + deviation * surge)
        highs.addConstr(worst >= highs.qsum((ship * freight).ravel()))
    highs.minimize(cost + worst)
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    value = highs.getObjectiveValue()
    return value, value - highs.val(worst), np.array(highs.vals(capacity))


def _subproblem(data, budget, capacity, deadline):
    _, _, freight, base, deviation, _ = data
    highs, (sites, customers), big = _highs(deadline), freight.shape, freight.max(axis=0)
    rent, price = highs.addVariables(sites), highs.addVariables(customers, ub=big.tolist())
    surge, extra = highs.addBinaries(customers), highs.addVariables(customers)
    for site in range(sites):
        highs.addConstrs(price - rent[site] <= freight[site])
    highs.addConstrs(extra <= price)
    highs.addConstrs(extra <= surge * big)
    highs.addConstr(highs.qsum(surge) <= budget)
    highs.maximize(highs.qsum(price * base + extra * deviation) - highs.qsum(rent * capacity))
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return highs.getObjectiveValue(), np.round(highs.vals(surge))


def textbook(data, budget, time_limit):
    """`data` is (opening, largest, freight, base, deviation, capacity cost or None)."""
    start = time.perf_counter()
    deadline = start + time_limit
    total = data[3].sum() + np.sort(data[4])[::-1][:budget].sum()
    scenarios, lower, upper = [], -math.inf, math.inf
    while master := _master(data, total, scenarios, deadline):
        lower, first_stage_cost, capacity = master
        if upper - lower <= 1e-4 * lower:
            break
        if not (worst := _subproblem(data, budget, capacity, deadline)):
            break
        upper = min(upper, first_stage_cost + worst[0])
        if upper - lower <= 1e-4 * lower:
            break
        scenarios.append(worst[1])
    return Result(time.perf_counter() - start, upper, lower, upper - lower <= 1e-4 * lower)
