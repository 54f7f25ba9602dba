"""An electric steel mill buys the scrap and iron for its furnace.

It decides now how many tonnes of each material to take each month under fixed-price contracts.
Later it buys on the spot market, stocks or resells what is left, and blends the charge of each
steel grade within limits on copper and tin. Spot prices follow a factor model, with a market index
that walks from month to month and a spread for each material, under a budget on the shocks. Monthly
orders vary apart from prices, in a box with a band on their sum. Recourse is complete, since clean
iron can always be bought and any surplus resold below the lowest price. The cost is in dollars.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    months, grades = range(6 * scale), range(10)
    materials = ["turnings", "heavy", "shredded", "plate", "busheling", "briquettes", "pig_iron"]
    typical = dict(zip(materials, [290, 345, 375, 390, 425, 410, 490], strict=True))
    recovery = dict(zip(materials, [0.84, 0.89, 0.92, 0.93, 0.95, 0.88, 0.94], strict=True))
    copper = dict(zip(materials, [0.42, 0.36, 0.24, 0.17, 0.06, 0.005, 0.01], strict=True))
    tin = {k: copper[k] * rng.uniform(0.05, 0.09) for k in materials}  # per cent by weight
    copper_limit = np.linspace(0.08, 0.35, len(grades))
    tin_limit = copper_limit * rng.uniform(0.06, 0.08, len(grades))
    orders = rng.uniform(4000, 13000, len(grades))[:, None] * rng.uniform(0.9, 1.1, len(months))
    forward = {(k, t): typical[k] * rng.uniform(1.0, 1.05) for k in materials for t in months}
    beta = {k: rng.uniform(0.7, 1.3) for k in materials}

    m = pyo.ConcreteModel()
    m.price = pyo.Var(materials, months, initialize=lambda m, k, t: typical[k])
    m.activity = pyo.Var(months, bounds=(0.8, 1.15), initialize=1)
    m.market = market = pyo.Block()
    market.shock = pyo.Var(months, bounds=(-1, 1), initialize=0)
    market.spread = pyo.Var(materials, bounds=(-1, 1), initialize=0)
    market.rows = pyo.ConstraintList()
    for k, t in m.price:
        index = 0.05 * sum(market.shock[s] for s in months if s <= t)
        market.rows.add(
            m.price[k, t] == typical[k] * (1 + beta[k] * index + 0.06 * market.spread[k])
        )
    market.rows.add(sum(abs(shock) for shock in market.shock.values()) <= 3 * scale**0.5)
    market.rows.add(sum(abs(spread) for spread in market.spread.values()) <= 3)
    market.rows.add(pyo.inequality(0.92, sum(m.activity.values()) / len(months), 1.05))

    m.contract = pyo.Var(materials, months, bounds=(0, 25000))
    m.spot = pyo.Var(materials, months, domain=pyo.NonNegativeReals)
    m.resold = pyo.Var(materials, months, domain=pyo.NonNegativeReals)
    m.stock = pyo.Var(materials, months, domain=pyo.NonNegativeReals)
    m.charge = pyo.Var(materials, grades, months, domain=pyo.NonNegativeReals)

    m.shop = pyo.ConstraintList()
    for t in months:
        m.shop.add(sum(m.stock[:, t]) <= 60000)
        for k in materials:
            arriving = (m.stock[k, t - 1] if t else 4000) + m.contract[k, t] + m.spot[k, t]
            m.shop.add(arriving == sum(m.charge[k, :, t]) + m.resold[k, t] + m.stock[k, t])
        for g in grades:
            steel = {k: recovery[k] * m.charge[k, g, t] for k in materials}
            m.shop.add(sum(steel.values()) == orders[g, t] * m.activity[t])
            m.shop.add(sum((copper[k] - copper_limit[g]) * steel[k] for k in materials) <= 0)
            m.shop.add(sum((tin[k] - tin_limit[g]) * steel[k] for k in materials) <= 0)
            m.shop.add(m.charge["turnings", g, t] <= 0.15 * sum(m.charge[:, g, t]))
    m.cost = pyo.Objective(
        expr=sum(forward[k] * m.contract[k] + m.price[k] * m.spot[k] for k in forward)
        - sum(0.5 * typical[k] * m.resold[k, t] for k, t in m.resold)
        + 4 * sum(m.stock.values())
        + 38 * sum(m.charge.values())
    )
    return m, {
        "second_stage_variables": [m.spot, m.resold, m.stock, m.charge],
        "uncertain_params": [m.price, m.activity],
        "uncertainty_set": market,
    }
