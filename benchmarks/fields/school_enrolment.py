"""A school district plans its buildings and staff for the next school year.

It decides now which schools stay open, and how many portable classrooms and teachers each gets.
Later it assigns pupils to nearby schools, pays for oversize classes, and buys places in other
districts. Enrolment by neighbourhood and level is uncertain, with a budget on the absolute scaled
forecast errors and a tighter band on the total of each level. Recourse is complete, since bought
places have no limit; closing every school is a feasible plan. Costs are dollars a year.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    count = 36 * scale
    zones, levels = range(count), range(3)  # primary, middle, high
    level = np.repeat(levels, [12 * scale, 5 * scale, 4 * scale])
    schools = range(len(level))
    home = rng.uniform(0, 12 * np.sqrt(scale), (count, 2))  # kilometres
    site = home[rng.choice(count, len(level), replace=False)] + rng.normal(0, 0.4, (len(level), 2))
    distance = np.linalg.norm(home[:, None] - site, axis=2)
    forecast = (rng.uniform(0.5, 1.5, (count, 1)) * [150, 78, 100]).round()
    error = forecast * rng.uniform(0.08, 0.25, (count, 1))
    size = np.array([22, 26, 28])[level]
    rooms = (np.array([22, 23, 34])[level] * rng.uniform(0.8, 1.2, len(level))).round()
    upkeep = rooms * rng.uniform(16e3, 26e3, len(level))
    options = {
        (z, g): [int(s) for s in np.argsort(distance[z]) if level[s] == g][: 5 - g]
        for z in zones
        for g in levels
    }
    links = [(z, s) for (z, _), near in options.items() for s in near]

    m = pyo.ConcreteModel()
    m.pupils = pyo.Var(zones, levels, initialize=dict(np.ndenumerate(forecast)))
    m.outlook = outlook = pyo.Block()
    outlook.rows = pyo.ConstraintList()
    miss = {k: (m.pupils[k] - forecast[k]) / error[k] for k in m.pupils}
    for k in m.pupils:
        outlook.rows.add((forecast[k] - error[k], m.pupils[k], forecast[k] + error[k]))
    outlook.rows.add(sum(abs(e) for e in miss.values()) <= 22 * np.sqrt(scale))
    for g in levels:
        total = forecast[:, g].sum()
        outlook.rows.add((0.96 * total, sum(m.pupils[:, g]), 1.04 * total))

    m.open = pyo.Var(schools, domain=pyo.Binary)
    m.portables = pyo.Var(schools, domain=pyo.Integers, bounds=(0, 6))
    m.teachers = pyo.Var(schools, domain=pyo.Integers, bounds=(0, 50))
    m.assigned = pyo.Var(links, domain=pyo.NonNegativeReals)
    m.oversize = pyo.Var(schools, domain=pyo.NonNegativeReals)
    m.bought = pyo.Var(zones, levels, domain=pyo.NonNegativeReals)

    m.rules = pyo.ConstraintList()
    for s in schools:
        m.rules.add(m.portables[s] <= 6 * m.open[s])
        m.rules.add(m.teachers[s] <= rooms[s] * m.open[s] + m.portables[s])
        m.rules.add(sum(m.assigned[:, s]) <= size[s] * m.teachers[s] + m.oversize[s])
        m.rules.add(m.oversize[s] <= 2 * m.teachers[s])
    for (z, g), near in options.items():
        m.rules.add(sum(m.assigned[z, s] for s in near) + m.bought[z, g] == m.pupils[z, g])
    m.cost = pyo.Objective(
        expr=sum(upkeep[s] * m.open[s] + 28e3 * m.portables[s] for s in schools)
        + sum(86e3 * m.teachers[s] + 4800 * m.oversize[s] for s in schools)
        + sum((350 + 140 * distance[k]) * m.assigned[k] for k in links if distance[k] > 1.6)
        + 12500 * sum(m.bought.values())
    )
    return m, {
        "second_stage_variables": [m.assigned, m.oversize, m.bought],
        "uncertain_params": [m.pupils],
        "uncertainty_set": outlook,
    }
