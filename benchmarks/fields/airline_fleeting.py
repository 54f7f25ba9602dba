"""An airline assigns aircraft types to the round trips from its hub.

It decides now which type, if any, flies to each spoke in each bank of the day. Later it sells
seats by market and fare class, and recaptures some spilled passengers on the next bank. Daily
demand in each market is uncertain, and follows a PyROS factor model with one national factor and
one for each city. Recourse is complete. The objective is the profit in dollars a day.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import FactorModelSet


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    hub = 10 * scale
    spokes, banks, classes, types = range(hub), range(3), range(3), range(3)
    seats, hourly_cost = [76, 143, 186], [2900, 4700, 5600]
    block_hours = np.append(rng.uniform(0.9, 2.4, hub), 0)
    fleet_hours = np.array([40, 45, 25]) * scale
    markets = [(s, hub) for s in spokes] + [(hub, s) for s in spokes]
    markets += [(s, (s + step) % hub) for s in spokes for step in (2, 3, 5, 7)]
    mean = np.array([rng.uniform(130, 300) if hub in k else rng.uniform(25, 70) for k in markets])
    share = np.outer([0.4, 0.25, 0.35], [0.12, 0.33, 0.55])
    fare = {k: (60 + 42 * block_hours[list(k)].sum()) * np.array([2.4, 1.3, 0.7]) for k in markets}
    loading = np.zeros((len(markets), hub + 2))
    for row, market in enumerate(markets):
        loading[row, [*market, hub + 1]] = mean[row] * rng.uniform(0.06, 0.15, 3)
    economy = FactorModelSet(origin=mean, number_of_factors=hub + 2, psi_mat=loading, beta=0.3)

    m = pyo.ConcreteModel()
    m.demand = pyo.Param(markets, mutable=True, initialize=dict(zip(markets, mean, strict=True)))
    m.fly = pyo.Var(spokes, banks, types, domain=pyo.Binary)
    m.sold = pyo.Var(markets, banks, classes, domain=pyo.NonNegativeReals)
    m.recaptured = pyo.Var(markets, banks[1:], classes, domain=pyo.NonNegativeReals)
    carried = {k: m.sold[k] + (m.recaptured[k] if k[2] > 0 else 0) for k in m.sold}

    m.fleet = pyo.ConstraintList()
    for a in types:
        flown = sum(2 * block_hours[s] * m.fly[s, b, a] for s in spokes for b in banks)
        m.fleet.add(flown <= fleet_hours[a])
    m.cabin = pyo.ConstraintList()
    for s in spokes:
        for b in banks:
            m.fleet.add(sum(m.fly[s, b, a] for a in types) <= 1)
            offered = sum(seats[a] * m.fly[s, b, a] for a in types)
            for end in (0, 1):  # the leg from the spoke, then the leg to it
                aboard = sum(carried[(*k, b, c)] for k in markets if k[end] == s for c in classes)
                m.cabin.add(aboard <= 0.95 * offered)
    m.bookings = pyo.ConstraintList()
    for o, d, b, c in m.sold:
        spill = share[b, c] * m.demand[o, d] - m.sold[o, d, b, c]
        m.bookings.add(spill >= 0)
        if b + 1 in banks:
            m.bookings.add(m.recaptured[o, d, b + 1, c] <= 0.3 * spill)
    m.profit = pyo.Objective(
        expr=sum(fare[o, d][c] * carried[o, d, b, c] for o, d, b, c in carried)
        - sum(2 * block_hours[s] * hourly_cost[a] * m.fly[s, b, a] for s, b, a in m.fly),
        sense=pyo.maximize,
    )
    return m, {
        "second_stage_variables": [m.sold, m.recaptured],
        "uncertain_params": [m.demand],
        "uncertainty_set": economy,
    }
