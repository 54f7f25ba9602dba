"""A water utility prepares its supply network for a dry year.

It decides now how much desalination to build and how much to enlarge each trunk main. Later it
draws on its sources, pumps water between districts and restricts use, month by month. Demand
growth in each district and the loss of yield at each source are uncertain, under nested budgets
for each zone, for all demand, for all sources, and for everything. Recourse is not complete, since
restrictions save at most a tenth; a plan exists, since the mains are connected and neither they
nor desalination have a limit. Flows are megalitres a day, and the cost is thousands of dollars.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    count = 18 * scale
    districts, months = range(count), range(12)
    zones = [districts[k : k + 6] for k in districts[::6]]
    sources, coast = list(districts[1::3]), list(districts[::9])
    mains = [(d, (d + 1) % count) for d in districts] + [(z[0], z[3]) for z in zones]
    pipes = mains + [(j, i) for i, j in mains]
    base = rng.uniform(12, 45, count)
    season = 1 + 0.2 * np.cos(2 * np.pi * (np.arange(12) - 6.5) / 12)
    safe_yield = {s: base[s - 1 : s + 2].sum() * rng.uniform(0.9, 1.3) for s in sources}
    treatment = {s: rng.uniform(0.12, 0.3) for s in sources}
    existing = {k: rng.uniform(20, 50) for k in mains}
    length = {k: rng.uniform(3, 14) for k in mains}  # kilometres

    m = pyo.ConcreteModel()
    m.growth = pyo.Var(districts, bounds=(0, 1), initialize=0)
    m.drought = pyo.Var(sources, bounds=(0, 1), initialize=0)
    m.outlook = pyo.Block()
    m.outlook.budgets = budgets = pyo.ConstraintList()
    for zone in zones:
        budgets.add(sum(m.growth[d] for d in zone) <= 3)
    budgets.add(sum(m.growth.values()) <= 6.5 * scale)
    budgets.add(sum(m.drought.values()) <= 2.5 * scale)
    budgets.add(sum(m.growth.values()) + 2 * sum(m.drought.values()) <= 9 * scale)

    m.desalination = pyo.Var(coast, domain=pyo.NonNegativeReals)
    m.enlarge = pyo.Var(mains, domain=pyo.NonNegativeReals)
    m.draw = pyo.Var(sources, months, bounds=lambda m, s, t: (0, 1.25 * safe_yield[s]))
    m.desalted = pyo.Var(coast, months, domain=pyo.NonNegativeReals)
    m.pumped = pyo.Var(pipes, months, domain=pyo.NonNegativeReals)
    m.restricted = pyo.Var(districts, months, domain=pyo.NonNegativeReals)

    m.network = pyo.ConstraintList()
    for s in sources:
        m.network.add(sum(m.draw[s, :]) <= 12 * safe_yield[s] * (1 - 0.4 * m.drought[s]))
    for d, t in m.desalted:
        m.network.add(m.desalted[d, t] <= m.desalination[d])
    for t in months:
        for i, j in mains:
            m.network.add(m.pumped[i, j, t] + m.pumped[j, i, t] <= existing[i, j] + m.enlarge[i, j])
        for d in districts:
            use = base[d] * season[t] * (1 + 0.25 * m.growth[d])
            local = (m.draw[d, t] if d in sources else 0) + (m.desalted[d, t] if d in coast else 0)
            piped = sum(0.985 * m.pumped[i, d, t] - m.pumped[d, i, t] for i, j in pipes if j == d)
            m.network.add(local + piped == use - m.restricted[d, t])
            m.network.add(m.restricted[d, t] <= 0.1 * use)
    daily = (
        sum(treatment[s] * m.draw[s, t] for s, t in m.draw)
        + 0.75 * sum(m.desalted.values())
        + sum(0.004 * length[i, j] * sum(m.pumped[i, j, :]) for i, j in mains)
        + sum(0.004 * length[i, j] * sum(m.pumped[j, i, :]) for i, j in mains)
        + 2.8 * sum(m.restricted.values())
    )
    annuity = 190 * sum(m.desalination.values()) + sum(2 * length[k] * m.enlarge[k] for k in mains)
    m.cost = pyo.Objective(expr=annuity + 30.4 * daily)
    return m, {
        "second_stage_variables": [m.draw, m.desalted, m.pumped, m.restricted],
        "uncertain_params": [m.growth, m.drought],
        "uncertainty_set": m.outlook,
    }
