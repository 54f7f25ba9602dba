"""A highway agency strengthens bridges against an earthquake.

It decides now which bridges to retrofit within its funds. Later, traffic from the main towns is
routed over the roads that remain, and some trips are given up. Which bridges are shaken beyond
their old strength is uncertain: the failures are binary, with a limit in total and in each seismic
zone. A retrofitted bridge survives. Recourse is complete. The objective is the cost of the works
and of travel during half a year of repairs, in millions of dollars.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    width = 5
    nodes = range(width * 5 * scale)
    roads = [(n, n + 1) for n in nodes if (n + 1) % width]
    roads += [(n, n + width) for n in nodes if n + width in nodes]
    arcs = roads + [(j, i) for i, j in roads]
    bridges = [roads[k] for k in sorted(rng.choice(len(roads), 22 * scale, replace=False))]
    towns = sorted(rng.choice(len(nodes), 8, replace=False).tolist())
    journeys = [(o, n) for o in towns for n in nodes if n != o]
    trips = {k: rng.uniform(0.4, 1.6) / scale for k in journeys}  # thousands of vehicles a day
    capacity = {road: rng.choice([18.0, 30.0, 55.0]) for road in roads}
    minutes = {road: rng.uniform(6, 18) for road in roads}
    works = {bridge: rng.uniform(1.5, 7) for bridge in bridges}
    minute_value = 180 * 1000 * 0.35 / 1e6  # a daily minute for a thousand vehicles

    m = pyo.ConcreteModel()
    m.fails = pyo.Var(bridges, domain=pyo.Binary, initialize=0)
    m.quake = pyo.Block()
    m.quake.limits = pyo.ConstraintList()
    m.quake.limits.add(sum(m.fails.values()) <= 3 + scale)
    for zone in np.array_split(np.arange(len(bridges)), 3 * scale):
        m.quake.limits.add(sum(m.fails[bridges[k]] for k in zone) <= 3)

    m.retrofit = pyo.Var(bridges, domain=pyo.Binary)
    m.flow = pyo.Var(towns, arcs, domain=pyo.NonNegativeReals)
    m.forgone = pyo.Var(journeys, bounds=lambda m, o, n: (0, trips[o, n]))
    m.congested = pyo.Var(roads, domain=pyo.NonNegativeReals)

    spent = sum(works[b] * m.retrofit[b] for b in bridges)
    m.funds = pyo.Constraint(expr=spent <= 0.35 * sum(works.values()))
    m.arrivals = pyo.ConstraintList()
    for o, n in journeys:
        net_in = sum(m.flow[o, i, n] - m.flow[o, n, i] for i, j in arcs if j == n)
        m.arrivals.add(net_in + m.forgone[o, n] == trips[o, n])
    volume = {(i, j): sum(m.flow[o, i, j] + m.flow[o, j, i] for o in towns) for i, j in roads}
    m.road_use = pyo.ConstraintList()
    for road in roads:
        closed = m.fails[road] * (1 - m.retrofit[road]) if road in works else 0
        m.road_use.add(volume[road] <= capacity[road] * (1 - closed))
        m.road_use.add(m.congested[road] >= volume[road] - 0.7 * capacity[road])
    travel = sum(minutes[road] * (volume[road] + 2 * m.congested[road]) for road in roads)
    m.cost = pyo.Objective(expr=spent + minute_value * (travel + 240 * sum(m.forgone.values())))
    return m, {
        "second_stage_variables": [m.flow, m.forgone, m.congested],
        "uncertain_params": [m.fails],
        "uncertainty_set": m.quake,
    }
