"""A bike-share operator sets up its stations for a weekday.

It decides now how many bikes each station starts with, and how many vans work in each part of the
day. Later it rents out bikes, moves them by van, and turns riders away from empty or full stations.
The wish to ride from each station in each period is uncertain, and lies in a trimmed hull of sixty
past days, in which no day weighs more than a third. Recourse is complete. The objective is the
cost in dollars a day.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    count = 24 * scale
    stations, periods, days = range(count), range(3), range(60)
    place = rng.uniform(-2, 2, (count, 2)) * np.sqrt(scale)  # kilometres from the centre
    distance = np.linalg.norm(place[:, None] - place, axis=2)
    central = np.exp(-(place**2).sum(axis=1) / (2.5 * scale))
    outer = 1 - central
    docks = rng.integers(20, 46, count)
    hops = [(i, int(j)) for i in stations for j in np.argsort(distance[i])[1:9]]
    usual = docks[:, None] * np.column_stack([0.2 + outer, 0.4 + 0.3 * central, 0.2 + central * 2])
    weather = rng.gamma(16, 1 / 16, (60, 1, 1)) * rng.gamma(40, 1 / 40, (60, 1, 3))
    observed = rng.poisson(weather * usual).astype(float)
    attraction = np.array([0.1 + central, np.ones(count), 0.1 + outer])
    destination = attraction[:, None, :] * np.exp(-distance / 1.5) * (distance < 2.5)
    destination /= destination.sum(axis=2, keepdims=True)

    m = pyo.ConcreteModel()
    m.wish = pyo.Var(stations, periods, initialize=lambda m, s, t: observed[:, s, t].mean())
    m.history = history = pyo.Block()
    history.weight = pyo.Var(days, bounds=(0, 1 / 3), initialize=1 / 60)
    history.mix = pyo.ConstraintList()
    history.mix.add(sum(history.weight.values()) == 1)
    for s, t in m.wish:
        history.mix.add(m.wish[s, t] == sum(observed[d, s, t] * history.weight[d] for d in days))

    m.bikes = pyo.Var(stations, domain=pyo.Integers, bounds=lambda m, s: (0, int(docks[s])))
    m.vans = pyo.Var(periods, domain=pyo.Integers, bounds=(0, 4 * scale))
    m.rides = pyo.Var(stations, periods, domain=pyo.NonNegativeReals)
    m.missed = pyo.Var(stations, periods, domain=pyo.NonNegativeReals)
    m.moved = pyo.Var(hops, periods, domain=pyo.NonNegativeReals)
    m.parked = pyo.Var(stations, periods, bounds=lambda m, s, t: (0, int(docks[s])))
    m.undocked = pyo.Var(stations, periods, domain=pyo.NonNegativeReals)  # collected at night

    m.fleet = pyo.Constraint(expr=sum(m.bikes.values()) <= int(0.55 * docks.sum()))
    m.operation = pyo.ConstraintList()
    for t in periods:
        minutes = sum((1.5 + 0.6 * distance[i, j]) * m.moved[i, j, t] for i, j in hops)
        m.operation.add(minutes <= 240 * m.vans[t])
        for s in stations:
            start = m.parked[s, t - 1] if t else m.bikes[s]
            origins = np.flatnonzero(destination[t, :, s]).tolist()
            ridden = sum(destination[t, i, s] * m.rides[i, t] for i in origins) - m.rides[s, t]
            by_van = sum(m.moved[i, s, t] for i, j in hops if j == s) - sum(m.moved[s, :, t])
            m.operation.add(m.parked[s, t] == start + ridden + by_van - m.undocked[s, t])
            m.operation.add(m.rides[s, t] + m.missed[s, t] == m.wish[s, t])
    m.cost = pyo.Objective(
        expr=1.2 * sum(m.bikes.values())
        + 170 * sum(m.vans.values())
        + sum(0.25 * distance[i, j] * m.moved[i, j, t] for i, j, t in m.moved)
        + sum(4.5 * m.missed[k] + 7 * m.undocked[k] for k in m.missed)
    )
    return m, {
        "second_stage_variables": [m.rides, m.missed, m.moved, m.parked, m.undocked],
        "uncertain_params": [m.wish],
        "uncertainty_set": history,
    }
