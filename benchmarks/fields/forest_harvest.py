"""A forest owner schedules a year of clear-cuts.

It decides now which stands to fell in which quarter, and may not fell two neighbours together.
Later it hauls logs to mills, downgrades them, and buys in what its contracts lack. The share of
each stand's cruised volume that is lost to rot and beetles is uncertain, in a PyROS budget set with
limits for each stand, each district and the whole estate. Recourse is complete. Volumes are cubic
metres, and the objective is the profit in euros.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import BudgetSet


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    count = 30 * scale
    stands, quarters, mills = range(count), range(4), range(6)
    grade = [0, 0, 1, 1, 2, 2]  # mills take large sawlogs, small sawlogs or pulpwood
    price = np.array([98, 94, 72, 69, 44, 42]) * rng.uniform(0.96, 1.04, 6)
    hectares = rng.uniform(4, 18, count)
    cruised = hectares * rng.uniform(180, 380, count)
    at_least_grade = rng.dirichlet([8, 6, 6], count).cumsum(axis=1)
    haulage = 3 + 0.09 * rng.uniform(15, 130, (count, 6))
    felling = 4000 + np.outer(cruised * rng.uniform(13, 21, count), [1, 1.25, 1.05, 1.1])
    standing_value = cruised * rng.uniform(22, 34, count)
    contract = cruised.sum() / 4 * np.array([0.1, 0.08, 0.07, 0.06, 0.08, 0.06])
    neighbours = [(s, s + 1) for s in stands if (s + 1) % 5] + [(s, s + 5) for s in stands[:-5]]
    district = np.kron(np.eye(3 * scale), np.ones(10))
    damage = BudgetSet(
        budget_membership_mat=np.vstack([np.eye(count), district, np.ones(count)]),
        rhs_vec=[0.3] * count + [1.2] * (3 * scale) + [2.4 * scale],
    )

    m = pyo.ConcreteModel()
    m.loss = pyo.Param(stands, mutable=True, initialize=0.0)
    m.fell = pyo.Var(stands, quarters, domain=pyo.Binary)
    m.haul = pyo.Var(stands, mills, quarters, domain=pyo.NonNegativeReals)
    m.bought = pyo.Var(mills, quarters, domain=pyo.NonNegativeReals)

    m.schedule = pyo.ConstraintList()
    for s in stands:
        m.schedule.add(sum(m.fell[s, :]) <= 1)
    for t in quarters:
        m.schedule.add(sum(hectares[s] * m.fell[s, t] for s in stands) <= 0.2 * hectares.sum())
        for s, other in neighbours:
            m.schedule.add(m.fell[s, t] + m.fell[other, t] <= 1)
    m.logs = pyo.ConstraintList()
    for s, t in m.fell:
        harvested = cruised[s] * (1 - m.loss[s]) * m.fell[s, t]
        for g in range(3):  # a log may go to a mill of its own grade or a lower one
            taken = sum(m.haul[s, k, t] for k in mills if grade[k] <= g)
            m.logs.add(taken <= at_least_grade[s, g] * harvested)
    m.intake = pyo.ConstraintList()
    for k, t in m.bought:
        delivered = sum(m.haul[:, k, t]) + m.bought[k, t]
        m.intake.add(pyo.inequality(contract[k], delivered, 1.5 * contract[k]))
    m.profit = pyo.Objective(
        expr=sum((price[k] - haulage[s, k]) * m.haul[s, k, t] for s, k, t in m.haul)
        - sum(0.25 * price[k] * m.bought[k, t] for k, t in m.bought)
        - sum((felling[s, t] + standing_value[s]) * m.fell[s, t] for s, t in m.fell),
        sense=pyo.maximize,
    )
    return m, {
        "second_stage_variables": [m.haul, m.bought],
        "uncertain_params": [m.loss],
        "uncertainty_set": damage,
    }
