"""A call centre rosters agents with one or several skills.

It decides now how many agents of each group start an eight-hour shift at each hour. Later it
routes the work, adds overtime, uses an outsourcer, promises callbacks, or loses calls. The hourly
workload of each queue is uncertain: its relative error is autoregressive, and the shocks have a
budget on their absolute values. Recourse is complete. The objective is the cost in dollars.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    day = 16  # opening hours
    queues, hours = range(4), range(day * scale)
    skills = [(0,), (1,), (2,), (3,), (0, 1), (1, 2), (2, 3), (0, 3), (0, 1, 2, 3)]
    groups = range(len(skills))
    routes = [(g, q) for g in groups for q in skills[g]]
    starts = [t for t in hours if t % day <= day - 8]
    wage = [19 + 2.5 * len(known) for known in skills]
    headcount = [90, 60, 45, 30, 20, 20, 15, 15, 10]
    clock = np.arange(len(hours)) % day
    profile = 0.3 + 0.7 * np.exp(-((clock - 4) ** 2) / 8) + 0.5 * np.exp(-((clock - 10) ** 2) / 10)
    forecast = np.outer([55, 38, 26, 16], profile) * rng.uniform(0.92, 1.08, (4, len(hours)))
    lost_cost = rng.uniform(90, 170, 4)  # dollars for an hour of work that nobody answers

    m = pyo.ConcreteModel()
    m.workload = pyo.Var(queues, hours, initialize=lambda m, q, t: forecast[q, t])
    m.traffic = traffic = pyo.Block()
    traffic.shock = pyo.Var(queues, hours, bounds=(-1, 1), initialize=0)
    traffic.memory = pyo.ConstraintList()
    for q, t in m.workload:
        previous = m.workload[q, t - 1] / forecast[q, t - 1] - 1 if t else 0
        error = 0.7 * previous + 0.12 * traffic.shock[q, t]
        traffic.memory.add(m.workload[q, t] == forecast[q, t] * (1 + error))
    traffic.budget = pyo.Constraint(expr=sum(abs(z) for z in traffic.shock.values()) <= 12 * scale)

    m.roster = pyo.Var(groups, starts, domain=pyo.NonNegativeIntegers)
    m.handled = pyo.Var(routes, hours, domain=pyo.NonNegativeReals)
    m.overtime = pyo.Var(groups, hours, domain=pyo.NonNegativeReals)
    m.outsourced = pyo.Var(queues, hours, bounds=(0, 6))
    m.callback = pyo.Var(queues, hours[:-1], domain=pyo.NonNegativeReals)
    m.lost = pyo.Var(queues, hours, domain=pyo.NonNegativeReals)

    m.staff = pyo.ConstraintList()
    for g in groups:
        for d in range(scale):
            m.staff.add(sum(m.roster[g, s] for s in starts if s // day == d) <= headcount[g])
        for t in hours:
            on_duty = sum(m.roster[g, s] for s in starts if s <= t < s + 8)
            busy = sum(m.handled[g, q, t] for q in skills[g])
            m.staff.add(busy <= 0.85 * (on_duty + m.overtime[g, t]))
            m.staff.add(m.overtime[g, t] <= 0.15 * on_duty)
    m.service = pyo.ConstraintList()
    for q, t in m.workload:
        answered = sum(m.handled[g, q, t] for g in groups if q in skills[g]) + m.outsourced[q, t]
        owed = m.callback[q, t - 1] if t else 0
        put_off = m.callback[q, t] if t + 1 in hours else 0
        m.service.add(answered + put_off + m.lost[q, t] == m.workload[q, t] + owed)
        if t + 1 in hours:
            m.service.add(put_off <= 0.2 * m.workload[q, t])
    m.cost = pyo.Objective(
        expr=sum(8 * wage[g] * m.roster[g, s] for g, s in m.roster)
        + sum(1.5 * wage[g] * m.overtime[g, t] for g, t in m.overtime)
        + sum(52 * m.outsourced[q, t] + lost_cost[q] * m.lost[q, t] for q, t in m.lost)
        + 14 * sum(m.callback.values())
    )
    return m, {
        "second_stage_variables": [m.handled, m.overtime, m.outsourced, m.callback, m.lost],
        "uncertain_params": [m.workload],
        "uncertainty_set": traffic,
    }
