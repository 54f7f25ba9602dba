"""A city hotel weighs group business against the guests who will book on their own.

It decides now which groups to accept and how many rooms to allot to a tour operator each week.
Later it sells stays of one to four nights in three room types, and upgrades guests where that
helps. Business and leisure demand for each arrival day is uncertain, with a budget on the absolute
deviations in each week and a band on the total of each segment. Recourse is complete, since
commitments must fit the standard rooms and the hotel may sell nothing else. The margin is in euros.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    weeks, days, groups = range(3 * scale), range(21 * scale), range(18 * scale)
    rooms = {"standard": 220, "superior": 80, "suite": 20}
    kinds, segments = list(rooms), ["business", "leisure"]
    taste = {"standard": 0.7, "superior": 0.24, "suite": 0.06}
    premium = {"standard": 1.0, "superior": 1.3, "suite": 2.2}
    nights = {"business": [0.45, 0.3, 0.17, 0.08], "leisure": [0.25, 0.42, 0.23, 0.1]}
    arrivals = {
        "business": [125, 115, 95, 55, 15, 10, 45],
        "leisure": [35, 30, 35, 65, 125, 95, 30],
    }
    tariff = {"business": 185, "leisure": 140}
    forecast = {
        (s, d): arrivals[s][d % 7] * rng.uniform(0.85, 1.15) for s in segments for d in days
    }
    rate = {(s, d): tariff[s] * rng.uniform(0.92, 1.12) for s, d in forecast}
    start, stay = rng.integers(0, len(days) - 3, len(groups)), rng.integers(2, 5, len(groups))
    size, group_rate = rng.integers(20, 95, len(groups)), rng.uniform(105, 150, len(groups))
    operator_rate, cleaning = 88, 24
    stays = [(s, d, n, k) for s, d in forecast for n in (1, 2, 3, 4) for k in kinds]
    stays = [(s, d, n, k) for s, d, n, k in stays if d + n <= len(days)]

    m = pyo.ConcreteModel()
    m.swing = pyo.Var(segments, days, bounds=(-1, 1), initialize=0)
    m.outlook = pyo.Block()
    m.outlook.limits = limits = pyo.ConstraintList()
    for w in weeks:
        limits.add(sum(abs(m.swing[s, d]) for s in segments for d in days if d // 7 == w) <= 5)
    for s in segments:
        total = sum(forecast[s, d] for d in days)
        change = sum(0.4 * forecast[s, d] * m.swing[s, d] for d in days)
        limits.add(pyo.inequality(-0.12 * total, change, 0.12 * total))

    m.accept = pyo.Var(groups, domain=pyo.Binary)
    m.allotment = pyo.Var(weeks, domain=pyo.NonNegativeIntegers, bounds=(0, 60))
    m.sold = pyo.Var(stays, domain=pyo.NonNegativeReals)
    m.upgraded = pyo.Var(kinds[:-1], days, domain=pyo.NonNegativeReals)

    m.house = pyo.ConstraintList()
    for s, d, n, k in stays:
        demand = forecast[s, d] * (1 + 0.4 * m.swing[s, d])
        m.house.add(m.sold[s, d, n, k] <= nights[s][n - 1] * taste[k] * demand)
    for t in days:
        staying = [g for g in groups if start[g] <= t < start[g] + stay[g]]
        committed = m.allotment[t // 7] + sum(size[g] * m.accept[g] for g in staying)
        m.house.add(committed <= rooms["standard"])
        from_below = committed
        for kind in kinds:
            guests = sum(m.sold[s, d, n, k] for s, d, n, k in stays if k == kind and d <= t < d + n)
            moved_up = m.upgraded[kind, t] if kind != "suite" else 0
            m.house.add(guests + from_below - moved_up <= rooms[kind])
            from_below = moved_up
    m.margin = pyo.Objective(
        expr=sum(size[g] * stay[g] * (group_rate[g] - cleaning) * m.accept[g] for g in groups)
        + 7 * (operator_rate - cleaning) * sum(m.allotment.values())
        + sum(n * (premium[k] * rate[s, d] - cleaning) * m.sold[s, d, n, k] for s, d, n, k in stays)
        - 9 * sum(m.upgraded.values()),
        sense=pyo.maximize,
    )
    return m, {
        "second_stage_variables": [m.sold, m.upgraded],
        "uncertain_params": [m.swing],
        "uncertainty_set": m.outlook,
    }
