"""A shipping line repositions empty containers between its ports.

It decides now how many slots to reserve on each lane each week, and how many boxes to lease at
each port for the season. Later it ships empties in reserved or spot slots, stores them, and hires
or returns boxes at short notice. Each port's weekly surplus of empties is uncertain. It is written
as rises and falls, with a budget for each port, one in total, and a limit on each week's net
change. Recourse is complete. Boxes are twenty-foot units, and the objective is the cost in dollars.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    count = 9 * scale
    ports, weeks = range(count), range(8)
    lanes = [(p, (p + step) % count) for p in ports for step in (-1, 1, 3, 4)]
    transit = {lane: int(rng.integers(1, 4)) for lane in lanes}
    sailings = [(i, j, t) for i, j in lanes for t in weeks if t + transit[i, j] in weeks]
    slot_rate = {lane: 50 + 45 * transit[lane] + rng.uniform(0, 30) for lane in lanes}
    imbalance = rng.uniform(200, 700, count) * np.where(np.arange(count) % 3, 1, -2)
    forecast = (imbalance - imbalance.mean())[:, None] * rng.uniform(0.85, 1.15, (count, 8))
    swing = 60 + 0.3 * np.abs(forecast)
    opening = 300 + 1.5 * np.maximum(-forecast[:, 0], 0)
    depot = opening + rng.uniform(900, 1800, count)
    storage, hire = rng.uniform(12, 35, count), rng.uniform(550, 850, count)

    m = pyo.ConcreteModel()
    m.surplus = pyo.Var(ports, weeks, initialize=lambda m, p, t: forecast[p, t])
    m.trade = trade = pyo.Block()
    trade.rise = pyo.Var(ports, weeks, bounds=(0, 1), initialize=0)
    trade.fall = pyo.Var(ports, weeks, bounds=(0, 1), initialize=0)
    trade.rules = pyo.ConstraintList()
    for k in m.surplus:
        trade.rules.add(m.surplus[k] - forecast[k] == swing[k] * (trade.rise[k] - trade.fall[k]))
    used = [sum(trade.rise[p, t] + trade.fall[p, t] for t in weeks) for p in ports]
    for p in ports:
        trade.rules.add(used[p] <= 3)
    trade.rules.add(sum(used) <= 14 * scale)
    for t in weeks:
        change = sum(m.surplus[p, t] - forecast[p, t] for p in ports)
        trade.rules.add(pyo.inequality(-500 * scale, change, 500 * scale))

    m.slots = pyo.Var(sailings, bounds=(0, 600))
    m.leased = pyo.Var(ports, bounds=lambda m, p: (0, depot[p] - opening[p]))
    m.shipped = pyo.Var(sailings, domain=pyo.NonNegativeReals)
    m.spot = pyo.Var(sailings, bounds=(0, 150))
    m.stock = pyo.Var(ports, weeks, bounds=lambda m, p, t: (100, depot[p]))
    m.hired = pyo.Var(ports, weeks, domain=pyo.NonNegativeReals)
    m.returned = pyo.Var(ports, weeks, domain=pyo.NonNegativeReals)

    m.reserved = pyo.Constraint(sailings, rule=lambda m, *k: m.shipped[k] <= m.slots[k])
    moved = {k: m.shipped[k] + m.spot[k] for k in sailings}
    m.balance = pyo.ConstraintList()
    for p, t in m.stock:
        start = m.stock[p, t - 1] if t else opening[p] + m.leased[p]
        landed = sum(moved[i, j, s] for i, j, s in sailings if j == p and s + transit[i, j] == t)
        loaded = sum(moved[i, j, s] for i, j, s in sailings if i == p and s == t)
        lessors = m.hired[p, t] - m.returned[p, t]
        m.balance.add(m.stock[p, t] == start + m.surplus[p, t] + landed - loaded + lessors)
    m.cost = pyo.Objective(
        expr=sum(slot_rate[k[:2]] * (m.slots[k] + 2 * m.spot[k]) + 90 * moved[k] for k in sailings)
        + 380 * sum(m.leased.values())
        + sum(storage[p] * m.stock[p, t] + hire[p] * m.hired[p, t] for p, t in m.stock)
        + 220 * sum(m.returned.values())
    )
    return m, {
        "second_stage_variables": [m.shipped, m.spot, m.stock, m.hired, m.returned],
        "uncertain_params": [m.surplus],
        "uncertainty_set": trade,
    }
