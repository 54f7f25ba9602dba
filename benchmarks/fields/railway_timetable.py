"""A railway planner spreads running-time supplements over the morning peak of a commuter line.

The published arrival and departure times are chosen now. The actual times follow later, as delays
pass from train to train through headways and the turnround of rolling stock. The primary delay of
each train on four troublesome sections is uncertain, in a cardinality set. Recourse is complete,
since a train can always be later; a timetable exists, since the slots are wider than the headway.
Times are seconds, and the objective is passenger-hours of planned travel plus weighted lateness.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import CardinalitySet


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    count, last = 24 * scale, 13
    trains, legs = range(count), range(last + 1)  # even trains run inbound, odd ones outbound
    inbound = rng.integers(110, 320, last + 1)
    running = np.array([inbound, inbound[::-1]])
    dwell = rng.integers(30, 61, (2, last + 1))
    headway, interval, turnround = 150, 360, 300
    slot = [interval * (t // 2) + 120 * (t % 2) for t in trains]
    trip = running.sum(axis=1) + dwell[:, 1:].sum(axis=1)
    turns = []
    for t in trains:
        ready = slot[t] + trip[t % 2] + turnround + 120
        turns += [(t, u) for u in trains if (u - t) % 2 and ready <= slot[u] < ready + interval]
    crowd = [(1.0, 0.45)[t % 2] * (500 + 500 * np.sin(np.pi * t / count)) for t in trains]
    alighting = np.outer(crowd, rng.dirichlet([2] * last + [12]))
    trouble = [sorted(rng.choice(last + 1, 4, replace=False).tolist()) for _ in range(2)]
    spots = [(t, s) for t in trains for s in trouble[t % 2]]
    usual, extra = rng.uniform(5, 20, len(spots)), rng.uniform(90, 420, len(spots))

    m = pyo.ConcreteModel()
    m.incident = pyo.Param(spots, initialize=dict(zip(spots, usual, strict=True)), mutable=True)
    m.plan_out = pyo.Var(trains, legs, domain=pyo.NonNegativeReals)
    m.plan_in = pyo.Var(trains, legs, domain=pyo.NonNegativeReals)
    m.leaves = pyo.Var(trains, legs, domain=pyo.NonNegativeReals)
    m.arrives = pyo.Var(trains, legs, domain=pyo.NonNegativeReals)
    m.late = pyo.Var(trains, legs, domain=pyo.NonNegativeReals)

    m.timetable = pyo.ConstraintList()
    m.traffic = pyo.ConstraintList()
    for t in trains:
        m.timetable.add((slot[t], m.plan_out[t, 0], slot[t] + 120))
        m.timetable.add(m.plan_in[t, last] - m.plan_out[t, 0] <= 1.12 * trip[t % 2])
        for s in legs:
            lost = m.incident[t, s] if s in trouble[t % 2] else 0
            m.timetable.add(m.plan_in[t, s] >= m.plan_out[t, s] + running[t % 2, s])
            m.traffic.add(m.arrives[t, s] >= m.leaves[t, s] + running[t % 2, s] + lost)
            m.traffic.add(m.leaves[t, s] >= m.plan_out[t, s])
            m.traffic.add(m.late[t, s] >= m.arrives[t, s] - m.plan_in[t, s])
    for rows, out, into in [(m.timetable, m.plan_out, m.plan_in), (m.traffic, m.leaves, m.arrives)]:
        for t, s in out:
            if s:
                rows.add(out[t, s] >= into[t, s - 1] + dwell[t % 2, s])
            if t >= 2:
                rows.add(out[t, s] >= out[t - 2, s] + headway)
                rows.add(into[t, s] >= into[t - 2, s] + headway)
        for t, u in turns:
            rows.add(out[u, 0] >= into[t, last] + turnround)
    m.hours = pyo.Objective(
        expr=sum(
            alighting[t, s] / 3600 * (m.plan_in[t, s] - m.plan_out[t, 0] + 3 * m.late[t, s])
            for t, s in m.late
        )
    )
    return m, {
        "second_stage_variables": [m.leaves, m.arrives, m.late],
        "uncertain_params": [m.incident],
        "uncertainty_set": CardinalitySet(origin=usual, positive_deviation=extra, gamma=6 * scale),
    }
