"""A coastal county plans the evacuation of its towns ahead of a hurricane.

It decides now which inland roads to run in contraflow, with a limited number of police officers,
and which shelters to open. Later it routes vehicles hour by hour to the shelters or out of the
county. The turnout of each town is uncertain under a budget, and so is which roads near the coast
flood, as binary events of which at most a few occur. Recourse is complete, since vehicles may wait
and those still on the road at landfall are only penalized. The cost is in vehicle-hours.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    corridors, rings, hours, surge_hour = 4 * scale, 4, range(14), 6
    towns = range(corridors * rings)  # numbered along the coast, then ring by ring inland
    ring = [n // corridors for n in towns]
    inland = [(n, n + corridors) for n in towns]  # the last ring's roads leave the county
    across = [(n, n + 1) for n in towns if (n + 1) % corridors]
    roads = inland + across + [(j, i) for i, j in across]
    low_lying = [(i, j) for i, j in inland if ring[i] < 2]
    shelters = [n for n in towns if ring[n] >= 2]
    capacity = {
        r: 1500 * rng.integers(1, 3) if r in inland else rng.uniform(600, 1000) for r in roads
    }
    officers = {r: int(rng.integers(12, 35)) for r in inland}
    vehicles = [rng.uniform(0.7, 1.3) * (13000, 8000, 3500, 1500)[ring[n]] for n in towns]
    parking = {n: rng.uniform(1200, 3500) for n in shelters}
    leaving = np.diff(1 / (1 + np.exp(-0.9 * (np.arange(len(hours) + 1) - 3.5))))
    leaving /= leaving.sum()
    danger = (200, 120, 40, 15)

    m = pyo.ConcreteModel()
    m.turnout = pyo.Var(towns, bounds=(0, 1), initialize=0)
    m.flooded = pyo.Var(low_lying, domain=pyo.Binary, initialize=0)
    m.storm = pyo.Block()
    m.storm.crowds = pyo.Constraint(expr=sum(m.turnout.values()) <= 5 * scale)
    m.storm.floods = pyo.Constraint(expr=sum(m.flooded.values()) <= 1 + scale)

    m.contraflow = pyo.Var(inland, domain=pyo.Binary)
    m.opened = pyo.Var(shelters, domain=pyo.Binary)
    m.flow = pyo.Var(roads, hours, domain=pyo.NonNegativeReals)
    m.waiting = pyo.Var(towns, hours, domain=pyo.NonNegativeReals)
    m.sheltered = pyo.Var(shelters, hours, bounds=(0, 600))

    m.police = pyo.Constraint(
        expr=sum(officers[r] * m.contraflow[r] for r in inland) <= 140 * scale
    )
    m.volunteers = pyo.Constraint(expr=sum(m.opened.values()) <= 3 * scale)
    m.traffic = pyo.ConstraintList()
    for n in shelters:
        m.traffic.add(sum(m.sheltered[n, :]) <= parking[n] * m.opened[n])
    for t in hours:
        for r in roads:
            lanes = 1 + 0.7 * m.contraflow[r] if r in inland else 1
            dry = 1 - m.flooded[r] if r in low_lying and t >= surge_hour else 1
            m.traffic.add(m.flow[r, t] <= capacity[r] * lanes * dry)
        for n in towns:
            present = leaving[t] * vehicles[n] * (1 + 0.4 * m.turnout[n])
            if t:
                present += m.waiting[n, t - 1] + sum(
                    m.flow[i, j, t - 1] for i, j in roads if j == n
                )
            gone = sum(m.flow[n, :, t]) + (m.sheltered[n, t] if n in shelters else 0)
            m.traffic.add(m.waiting[n, t] == present - gone)
    last = hours[-1]
    m.exposure = pyo.Objective(
        expr=sum(m.waiting.values())
        + sum(m.flow.values())
        + sum(danger[ring[n]] * (m.waiting[n, last] + sum(m.flow[n, :, last])) for n in towns)
    )
    return m, {
        "second_stage_variables": [m.flow, m.waiting, m.sheltered],
        "uncertain_params": [m.turnout, m.flooded],
        "uncertainty_set": m.storm,
    }
