"""A pension fund buys a ladder of bonds to pay its members.

It decides now how much of each bond to buy. Later it sells bonds at a discount, keeps cash, draws
on a credit line, or calls on its sponsor at a penalty. Quarterly benefits and contributions are
uncertain: each has an autoregressive relative error, whose shocks are bounded and have a budget of
their own on absolute values. Recourse is complete. The objective is the final surplus, less the
charge for the sponsor's money, in millions of pounds.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    horizon = 36 * scale
    bonds, quarters = range(18), range(horizon)
    maturity = [2 * scale * (b + 1) - 1 for b in bonds]
    alive = [(b, t) for b in bonds for t in range(maturity[b])]
    coupon = rng.uniform(0.02, 0.06, 18) / 4
    rate = (0.032 + 0.014 * np.sqrt(np.arange(1, 19) / 18) + rng.normal(0, 0.001, 18)) / 4
    haircut = rng.uniform(0.005, 0.015, 18)
    age = np.arange(horizon)
    expected = {
        "benefits": 24 * 1.005**age * rng.uniform(0.95, 1.05, horizon),
        "contributions": 9 * 0.985**age * rng.uniform(0.95, 1.05, horizon),
    }
    process = {"benefits": (0.9, 0.02), "contributions": (0.7, 0.08)}  # persistence, shock size
    assets = 1.1 * ((expected["benefits"] - expected["contributions"]) / 1.01 ** (age + 1)).sum()

    def price(b, left):
        discount = (1 + rate[b]) ** -left
        return coupon[b] * (1 - discount) / rate[b] + discount

    m = pyo.ConcreteModel()
    m.flow = pyo.Var(list(expected), quarters, initialize=lambda m, k, t: expected[k][t])
    m.experience = experience = pyo.Block()
    experience.shock = pyo.Var(list(expected), quarters, bounds=(-1, 1), initialize=0)
    experience.rules = pyo.ConstraintList()
    for k, (persistence, size) in process.items():
        error = [m.flow[k, t] / expected[k][t] - 1 for t in quarters]
        for t in quarters:
            inherited = persistence * error[t - 1] if t else 0
            experience.rules.add(error[t] == inherited + size * experience.shock[k, t])
        total = sum(abs(experience.shock[k, t]) for t in quarters)
        experience.rules.add(total <= 1.5 * np.sqrt(horizon))

    m.buy = pyo.Var(bonds, bounds=(0, 0.12 * assets))  # face value
    m.held = pyo.Var(alive, domain=pyo.NonNegativeReals)
    m.sold = pyo.Var(alive, domain=pyo.NonNegativeReals)
    m.cash = pyo.Var(quarters, domain=pyo.NonNegativeReals)
    m.credit = pyo.Var(quarters, bounds=(0, 15))
    m.sponsor = pyo.Var(quarters, domain=pyo.NonNegativeReals)

    invested = sum(price(b, maturity[b] + 1) * m.buy[b] for b in bonds)
    m.liquidity = pyo.Constraint(expr=invested <= 0.98 * assets)
    m.ledger = pyo.ConstraintList()
    for t in quarters:
        funds = 1.005 * (m.cash[t - 1] if t else assets - invested)
        funds -= 1.017 * m.credit[t - 1] if t else 0
        for b in bonds:
            if t > maturity[b]:
                continue
            face = m.held[b, t - 1] if t else m.buy[b]
            funds += (coupon[b] + (t == maturity[b])) * face
            if t < maturity[b]:
                m.ledger.add(m.held[b, t] == face - m.sold[b, t])
                funds += (1 - haircut[b]) * price(b, maturity[b] - t) * m.sold[b, t]
        funds += m.flow["contributions", t] + m.credit[t] + m.sponsor[t]
        m.ledger.add(m.cash[t] == funds - m.flow["benefits", t])
    m.surplus = pyo.Objective(
        expr=m.cash[horizon - 1]
        - 1.017 * m.credit[horizon - 1]
        - sum(1.3 * 1.017 ** (horizon - t) * m.sponsor[t] for t in quarters),
        sense=pyo.maximize,
    )
    return m, {
        "second_stage_variables": [m.held, m.sold, m.cash, m.credit, m.sponsor],
        "uncertain_params": [m.flow],
        "uncertainty_set": experience,
    }
