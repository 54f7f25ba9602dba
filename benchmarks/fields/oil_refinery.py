"""An oil refinery buys its crude on term contracts.

It decides now how much of each crude to lift each week. Later it buys spot crude, runs its units,
blends to specification, stores, and imports products. Weekly demand for each product is uncertain
in both directions, under a budget written with abs(). Recourse is not complete, because too much
term crude overflows the tanks; lifting none is always feasible, because imports have no limit.
Volumes are thousands of barrels, and the objective is the margin in thousands of dollars.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    crudes, weeks = range(6), range(12 * scale)
    price = {"regular": 98, "premium": 108, "jet": 101, "diesel": 103, "bunker": 63}
    usual = {"regular": 300, "premium": 80, "jet": 120, "diesel": 290, "bunker": 200}
    mean = {(p, t): usual[p] * rng.uniform(0.9, 1.1) for p in price for t in weeks}
    heavy = np.sort(rng.uniform(0, 1, 6))
    crude_price = 83 - 11 * heavy + rng.uniform(-1, 1, 6)
    cuts = ["naphtha", "kerosene", "gasoil", "vacuum", "residue"]
    assay = np.outer(1 - heavy, [30, 16, 26, 19, 8]) + np.outer(heavy, [14, 9, 20, 28, 28])
    unit_size = {"naphtha": 230, "vacuum": 280}  # the reformer and the cracker, by their feed
    made = {"reformate": ("naphtha", 0.84), "cracked": ("vacuum", 0.6), "cycle": ("vacuum", 0.3)}
    octane = {"naphtha": 68, "reformate": 99, "cracked": 92}
    blends = [(s, p) for s in octane for p in ("regular", "premium")]
    blends += [("kerosene", "jet")] + [(s, "diesel") for s in ("kerosene", "gasoil", "cycle")]
    blends += [(s, "bunker") for s in ("gasoil", "cycle", "vacuum", "residue")]

    m = pyo.ConcreteModel()
    m.demand = pyo.Var(list(mean), initialize=mean)
    for k in mean:
        m.demand[k].bounds = (0.8 * mean[k], 1.2 * mean[k])
    m.market = pyo.Block()
    deviations = sum(abs(m.demand[k] - mean[k]) / (0.2 * mean[k]) for k in mean)
    m.market.budget = pyo.Constraint(expr=deviations <= 1.5 * np.sqrt(len(mean)))

    m.term = pyo.Var(crudes, weeks, bounds=(0, 400))
    m.spot = pyo.Var(crudes, weeks, bounds=(0, 80))
    m.tank = pyo.Var(crudes, weeks, bounds=(0, 150))
    m.run = pyo.Var(crudes, weeks, domain=pyo.NonNegativeReals)
    m.feed = pyo.Var(list(unit_size), weeks, bounds=lambda m, s, t: (0, unit_size[s]))
    m.blend = pyo.Var(blends, weeks, domain=pyo.NonNegativeReals)
    m.stock = pyo.Var(list(mean), bounds=lambda m, p, t: (0, 0.5 * usual[p]))
    m.imports = pyo.Var(list(mean), domain=pyo.NonNegativeReals)
    m.sales = pyo.Var(list(mean), domain=pyo.NonNegativeReals)

    m.plant = pyo.ConstraintList()
    for t in weeks:
        m.plant.add(sum(m.run[:, t]) <= 1100)
        for c in crudes:
            opening = m.tank[c, t - 1] if t else 0
            m.plant.add(m.tank[c, t] == opening + m.term[c, t] + m.spot[c, t] - m.run[c, t])
        for k, s in enumerate(cuts):
            distilled = sum(assay[c, k] / 100 * m.run[c, t] for c in crudes)
            converted = m.feed[s, t] if s in unit_size else 0
            m.plant.add(distilled == converted + sum(m.blend[s, :, t]))
        for s, (source, fraction) in made.items():
            m.plant.add(fraction * m.feed[source, t] == sum(m.blend[s, :, t]))
        for p, least in (("regular", 87), ("premium", 93)):
            m.plant.add(sum((octane[s] - least) * m.blend[s, p, t] for s in octane) >= 0)
        m.plant.add(m.blend["cycle", "diesel", t] <= 0.15 * sum(m.blend[:, "diesel", t]))
    m.rack = pyo.ConstraintList()
    for p, t in mean:
        supply = (m.stock[p, t - 1] if t else 0) + sum(m.blend[:, p, t]) + m.imports[p, t]
        m.rack.add(m.stock[p, t] == supply - m.sales[p, t])
        m.rack.add(m.sales[p, t] <= m.demand[p, t])
        m.rack.add(m.sales[p, t] >= 0.85 * m.demand[p, t])
    m.margin = pyo.Objective(
        expr=sum(price[p] * (m.sales[p, t] - 1.06 * m.imports[p, t]) for p, t in mean)
        - sum(crude_price[c] * (m.term[c, t] + 1.04 * m.spot[c, t]) for c, t in m.term)
        - sum(1.8 * m.run[k] + 0.15 * m.tank[k] for k in m.run)
        - 3.2 * sum(m.feed.values())
        - 0.25 * sum(m.stock.values()),
        sense=pyo.maximize,
    )
    operations = [m.spot, m.tank, m.run, m.feed, m.blend, m.stock, m.imports, m.sales]
    return m, {
        "second_stage_variables": operations,
        "uncertain_params": [m.demand],
        "uncertainty_set": m.market,
    }
