"""A salmon farmer stocks its sea sites and sells part of the harvest forward.

It decides now how many smolts to put in each site and how much to promise for each month. Later it
harvests, ships to its two plants, and sells fresh or frozen. The share of fish lost at each site
before the harvest year is uncertain, in a polyhedron that limits the mean loss and the difference
between neighbouring sites; dips in each fresh market by quarter have a budget. Recourse is not
complete, since promises must be kept, biomass licences observed and the sites emptied; stocking and
promising nothing is always feasible. Fish are in thousands, weight is in tonnes, and the profit is
in thousands of kroner.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    sites, months, quarters, plants = range(18 * scale), range(12), range(4), range(2)
    fresh_price = {"europe": 74, "america": 81, "asia": 86, "home": 68}  # kroner a kilogram
    volume = {"europe": 2200, "america": 600, "asia": 550, "home": 250}
    markets = list(fresh_price)
    season = 1 + 0.1 * np.cos(2 * np.pi * (np.arange(12) - 3) / 12)
    first_weight = rng.uniform(1.2, 4.2, len(sites))
    weight = first_weight[:, None] + np.outer(rng.uniform(0.3, 0.38, len(sites)), np.arange(12))
    licence = 780 * rng.integers(3, 8, len(sites))
    usual_loss = rng.uniform(0.08, 0.12, len(sites))
    coast = np.sort(rng.uniform(0, 300, len(sites)))  # kilometres
    wellboat = 0.9 + 0.008 * np.abs(coast[:, None] - np.array([70, 230]))
    rearing = 22 + 33 * first_weight  # kroner a smolt, up to the harvest year

    m = pyo.ConcreteModel()
    m.loss = pyo.Var(sites, bounds=(0.04, 0.3), initialize=dict(enumerate(usual_loss)))
    m.dip = pyo.Var(markets, quarters, bounds=(0, 1), initialize=0)
    m.risks = pyo.Block()
    m.risks.rows = rows = pyo.ConstraintList()
    rows.add(pyo.inequality(0.07, sum(m.loss.values()) / len(sites), 0.16))
    for s in sites[1:]:
        rows.add(pyo.inequality(-0.07, m.loss[s] - m.loss[s - 1], 0.07))
    rows.add(sum(m.dip.values()) <= 4)

    m.smolts = pyo.Var(sites, bounds=(0, 1500))
    m.promised = pyo.Var(months, bounds=(0, 1800 * scale))
    m.alive = pyo.Var(sites, months, domain=pyo.NonNegativeReals)  # after the month's harvest
    m.harvest = pyo.Var(sites, plants, months, domain=pyo.NonNegativeReals)
    m.fresh = pyo.Var(markets, months, domain=pyo.NonNegativeReals)
    m.frozen = pyo.Var(months, domain=pyo.NonNegativeReals)

    m.farm = pyo.ConstraintList()
    for s, t in m.alive:
        fish = 0.992 * m.alive[s, t - 1] if t else (1 - m.loss[s]) * m.smolts[s]
        m.farm.add(m.alive[s, t] == fish - sum(m.harvest[s, :, t]))
        m.farm.add(weight[s, t] * fish <= licence[s])
        if weight[s, t] < 4:
            m.farm.add(sum(m.harvest[s, :, t]) == 0)
    for s in sites:
        m.farm.add(m.alive[s, months[-1]] == 0)
    for t in months:
        landed = [sum(weight[s, t] * m.harvest[s, p, t] for s in sites) for p in plants]
        for p in plants:
            m.farm.add(landed[p] <= 3400 * scale)
        m.farm.add(0.84 * sum(landed) == m.promised[t] + sum(m.fresh[:, t]) + m.frozen[t])
        for k in markets:
            m.farm.add(m.fresh[k, t] <= scale * volume[k] * (1 - 0.45 * m.dip[k, t // 3]))
    m.profit = pyo.Objective(
        expr=sum(72 * m.promised[t] + 46 * m.frozen[t] for t in months)
        + sum(fresh_price[k] * season[t] * m.fresh[k, t] for k, t in m.fresh)
        - sum(rearing[s] * m.smolts[s] for s in sites)
        - sum((8 + 0.8 * weight[s, t]) * m.alive[s, t] for s, t in m.alive)
        - sum((4 + wellboat[s, p]) * weight[s, t] * m.harvest[s, p, t] for s, p, t in m.harvest),
        sense=pyo.maximize,
    )
    return m, {
        "second_stage_variables": [m.alive, m.harvest, m.fresh, m.frozen],
        "uncertain_params": [m.loss, m.dip],
        "uncertainty_set": m.risks,
    }
