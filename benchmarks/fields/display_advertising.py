"""A publisher sells guaranteed display campaigns for one week.

It decides now how many impressions to promise each campaign. Later it allots the visits of each
audience segment to campaigns, auctions the rest, and refunds any shortfall with a penalty. The
traffic of the segments is uncertain, and lies in the convex hull of the last 52 weeks. Recourse is
complete. Impressions are in thousands, and the objective is the revenue in dollars.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    segments, campaigns, past = range(70 * scale), range(35 * scale), range(52)
    typical = rng.lognormal(np.log(600), 0.8, len(segments))
    section = rng.integers(0, 7, len(segments))
    news = rng.normal(0, 0.18, (52, 7))[:, section] + rng.normal(0, 0.08, (52, 1))
    history = typical * np.exp(news + rng.normal(0, 0.1, (52, len(segments))))
    targets = {
        c: sorted(rng.choice(len(segments), rng.integers(8, 30), replace=False).tolist())
        for c in campaigns
    }
    matches = [(s, c) for c in campaigns for s in targets[c]]
    rate = rng.uniform(6, 22, len(campaigns))  # dollars for a thousand impressions
    auction_rate = rng.uniform(1, 4.5, len(segments))
    request = [rng.uniform(0.06, 0.22) * typical[targets[c]].sum() for c in campaigns]

    m = pyo.ConcreteModel()
    m.traffic = pyo.Var(segments, initialize=lambda m, s: history[:, s].mean())
    m.hull = hull = pyo.Block()
    hull.weight = pyo.Var(past, bounds=(0, 1), initialize=1 / 52)
    hull.convex = pyo.Constraint(expr=sum(hull.weight.values()) == 1)
    hull.mixture = pyo.Constraint(
        segments, rule=lambda b, s: m.traffic[s] == sum(history[w, s] * b.weight[w] for w in past)
    )

    m.promise = pyo.Var(campaigns, bounds=lambda m, c: (0, request[c]))
    m.shown = pyo.Var(matches, domain=pyo.NonNegativeReals)
    m.auctioned = pyo.Var(segments, domain=pyo.NonNegativeReals)
    m.shortfall = pyo.Var(campaigns, domain=pyo.NonNegativeReals)

    m.inventory = pyo.ConstraintList()
    for s in segments:
        booked = sum(m.shown[s, c] for c in campaigns if s in targets[c])
        m.inventory.add(booked + m.auctioned[s] <= m.traffic[s])
        m.inventory.add(m.auctioned[s] <= 0.7 * m.traffic[s])  # the exchange's fill rate
    m.delivery = pyo.ConstraintList()
    for c in campaigns:
        m.delivery.add(sum(m.shown[s, c] for s in targets[c]) + m.shortfall[c] == m.promise[c])
        for s in targets[c]:  # no segment gives more than three times its fair share
            fair = typical[s] / typical[targets[c]].sum()
            m.delivery.add(m.shown[s, c] <= 3 * fair * m.promise[c])
    m.revenue = pyo.Objective(
        expr=sum(rate[c] * (m.promise[c] - 1.5 * m.shortfall[c]) for c in campaigns)
        + sum(auction_rate[s] * m.auctioned[s] for s in segments),
        sense=pyo.maximize,
    )
    return m, {
        "second_stage_variables": [m.shown, m.auctioned, m.shortfall],
        "uncertain_params": [m.traffic],
        "uncertainty_set": hull,
    }
