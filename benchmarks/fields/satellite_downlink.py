"""An Earth observation operator books ground station passes for its constellation.

It decides now which passes to book. Later it decides, orbit by orbit, what each satellite images,
keeps on board, sends down, or sends through a relay. The share of its throughput that each station
loses to weather in each six-hour window is uncertain, with budgets for each station, for each
window and overall; that share multiplies the booking. Recourse is complete, since a satellite may
image nothing. Data are gigabytes, and the objective, a profit to maximize, is in dollars.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import BudgetSet


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    satellites, stations, products = range(5), range(6), range(3)
    orbits, windows = range(24 * scale), range(6 * scale)  # four orbits in a window
    visibility = [0.6, 0.5, 0.25, 0.2, 0.15, 0.15]  # polar stations come first
    passes = [
        (s, g, t)
        for s in satellites
        for g in stations
        for t in orbits
        if rng.random() < visibility[g]
    ]
    minutes = {k: rng.uniform(4, 11) for k in passes}
    rate, fee = [9, 9, 12, 12, 7, 7], [24, 22, 19, 18, 10, 11]  # for a minute
    price, ageing = [16.0, 7.0, 3.5], [2.5, 0.3, 0.02]  # urgent, tasked, archive
    offered = rng.gamma(3, 1 / 3, (len(satellites), len(products), len(orbits)))
    offered *= np.array([10, 28, 45])[:, None]

    m = pyo.ConcreteModel()
    m.fade = pyo.Param(stations, windows, initialize=0.0, mutable=True)
    m.booked = pyo.Var(passes, domain=pyo.Binary)
    m.imaged = pyo.Var(satellites, products, orbits, bounds=lambda m, *k: (0, offered[k]))
    m.stored = pyo.Var(satellites, products, orbits, domain=pyo.NonNegativeReals)
    m.sent = pyo.Var(satellites, products, orbits, domain=pyo.NonNegativeReals)
    m.relayed = pyo.Var(satellites, orbits, bounds=(0, 8))

    m.antennas = pyo.ConstraintList()
    for g in stations:
        for t in orbits:
            wanted = [m.booked[s, g, t] for s in satellites if (s, g, t) in minutes]
            if len(wanted) > 2:
                m.antennas.add(sum(wanted) <= 2)
    m.on_board = rows = pyo.ConstraintList()
    for s in satellites:
        for t in orbits:
            seen = [g for g in stations if (s, g, t) in minutes]
            contact = {g: minutes[s, g, t] * m.booked[s, g, t] for g in seen}
            link = sum(rate[g] * (1 - m.fade[g, t // 4]) * contact[g] for g in seen)
            rows.add(sum(m.sent[s, :, t]) <= link + m.relayed[s, t])
            rows.add(sum(m.stored[s, :, t]) <= 256)
            energy = 0.45 * sum(m.imaged[s, :, t]) + 0.2 * sum(m.sent[s, :, t])  # watt-hours
            rows.add(energy + 1.2 * m.relayed[s, t] <= 70)
            for p in products:
                before = m.stored[s, p, t - 1] if t else 0
                rows.add(m.stored[s, p, t] == before + m.imaged[s, p, t] - m.sent[s, p, t])
    m.profit = pyo.Objective(
        expr=sum(price[p] * m.sent[s, p, t] - ageing[p] * m.stored[s, p, t] for s, p, t in m.sent)
        - 9 * sum(m.relayed.values())
        - sum((30 + fee[k[1]] * minutes[k]) * m.booked[k] for k in passes),
        sense=pyo.maximize,
    )

    cells = list(m.fade)
    worst = [0.4, 0.45, 0.7, 0.7, 0.9, 0.9]
    budgets = [([(g, w)], worst[g]) for g, w in cells]
    budgets += [([(g, w) for w in windows], 2.5 * scale * worst[g]) for g in stations]
    budgets += [([(g, w) for g in stations], 1.6) for w in windows]
    budgets += [(cells, 5.0 * scale)]
    membership = [[int(k in group) for k in cells] for group, _ in budgets]
    return m, {
        "second_stage_variables": [m.imaged, m.stored, m.sent, m.relayed],
        "uncertain_params": [m.fade],
        "uncertainty_set": BudgetSet(membership, [limit for _, limit in budgets]),
    }
