"""A dairy cooperative plans a season of ten months.

It decides now how much capacity to staff on each line, and how much product to sell forward. Later
it hauls milk, makes and stores products, and trades on the spot market. Milk intake and spot prices
are uncertain, each in a factor model with a budget on the factors' absolute values. Recourse is not
complete, since all milk must be processed; a plan exists, since a fully staffed plant can take the
highest intake of its own two regions. Milk is in thousands of tonnes, products are in tonnes, and
the objective is the return before the farmers' payout, in thousands of dollars.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    plants, regions, months = range(3 * scale), range(6 * scale), range(10)
    products, halves = range(4), range(2)  # whole powder, skim powder with butter, cheese, casein
    tonnes = [128, 140, 108, 80]  # from a thousand tonnes of milk
    list_price, making = [3.4, 3.15, 4.2, 5.6], [0.42, 0.45, 0.6, 0.85]
    curve = [0.45, 0.85, 1, 0.97, 0.88, 0.78, 0.66, 0.6, 0.48, 0.3]
    normal = np.outer(rng.uniform(50, 110, len(regions)), curve)
    climate = rng.uniform(0.03, 0.08, (len(regions), 3))
    exposure = rng.uniform(0.02, 0.09, (4, 3)) * [[1, 1, 1], [1, 1, -1], [1, -1, 1], [1, -1, -1]]
    peak = 1.25 * normal.max(axis=1).reshape(-1, 2).sum(axis=1)
    line_size = peak[:, None] * (0.05 + rng.dirichlet([6, 4, 4, 2], len(plants)))
    runs = [(r, (r // 2 + step) % len(plants)) for r in regions for step in (-1, 0, 1)]
    tanker = {(r, p): rng.uniform(6, 11) * (1 if p == r // 2 else 2.8) for r, p in runs}

    m = pyo.ConcreteModel()
    m.milk = pyo.Var(regions, months, initialize=lambda m, r, t: normal[r, t])
    m.price = pyo.Var(products, halves, initialize=lambda m, k, h: list_price[k])
    m.season = season = pyo.Block()
    season.weather = pyo.Var(range(2 + len(regions)), halves, bounds=(-1, 1), initialize=0)
    season.market = pyo.Var(range(3), halves, bounds=(-1, 1), initialize=0)
    season.rules = pyo.ConstraintList()
    for r, t in m.milk:  # national rainfall, national heat, and the region's own pasture
        drivers = [season.weather[f, t // 5] for f in (0, 1, 2 + r)]
        effect = sum(climate[r, f] * drivers[f] for f in range(3))
        season.rules.add(m.milk[r, t] == normal[r, t] * (1 + effect))
    for k, h in m.price:
        effect = sum(exposure[k, f] * season.market[f, h] for f in range(3))
        season.rules.add(m.price[k, h] == list_price[k] * (1 + effect))
    season.rules.add(sum(abs(z) for z in season.weather.values()) <= 3 + 3 * scale)
    season.rules.add(sum(abs(z) for z in season.market.values()) <= 3)

    m.staffed = pyo.Var(plants, products, months, bounds=lambda m, p, k, t: (0, line_size[p, k]))
    m.forward = pyo.Var(products, months, bounds=(0, 7000 * scale))
    m.haul = pyo.Var(runs, months, domain=pyo.NonNegativeReals)
    m.processed = pyo.Var(plants, products, months, domain=pyo.NonNegativeReals)
    m.stock = pyo.Var(products, months, bounds=(0, 12000 * scale))
    m.spot = pyo.Var(products, months, domain=pyo.NonNegativeReals)
    m.cover = pyo.Var(products, months, domain=pyo.NonNegativeReals)  # bought to fill contracts

    m.chain = pyo.ConstraintList()
    for r, t in m.milk:
        m.chain.add(sum(m.haul[r, :, t]) == m.milk[r, t])
    for p in plants:
        for t in months:
            m.chain.add(sum(m.haul[:, p, t]) == sum(m.processed[p, :, t]))
    for line in m.staffed:
        m.chain.add(m.processed[line] <= m.staffed[line])
    income = 0
    for k, t in m.stock:
        made = tonnes[k] * sum(m.processed[:, k, t])
        available = (m.stock[k, t - 1] if t else 0) + made + m.cover[k, t]
        m.chain.add(m.stock[k, t] == available - m.forward[k, t] - m.spot[k, t])
        income += list_price[k] * (0.96 * m.forward[k, t] - 1.35 * m.cover[k, t])
        income += m.price[k, t // 5] * m.spot[k, t] - making[k] * made - 0.035 * m.stock[k, t]
    hauling = sum(tanker[r, p] * m.haul[r, p, t] for r, p, t in m.haul)
    staffing = 18 * sum(m.staffed.values())
    m.earnings = pyo.Objective(expr=income - hauling - staffing, sense=pyo.maximize)
    return m, {
        "second_stage_variables": [m.haul, m.processed, m.stock, m.spot, m.cover],
        "uncertain_params": [m.milk, m.price],
        "uncertainty_set": season,
    }
