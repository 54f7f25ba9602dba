"""A group treasurer arranges a quarter's liquidity for the subsidiaries of a manufacturer.

The committed credit line of each subsidiary and the cash placed on term deposit are fixed now.
Later, week by week, the subsidiaries draw on their lines, sell receivables, pay suppliers late and
move cash through the parent. Weekly receipts are uncertain: a group-wide and a regional factor move
them all quarter, and payments slip by a week under a budget on absolute values. Recourse is not
complete, since every account must keep a minimum balance; a plan exists, since the lines have no
limit. Amounts are thousands of euros, and the objective is the net cost of funding.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    firms, weeks, regions = range(7 * scale), range(13), range(3)
    children, tenors = firms[1:], [4, 8, 12]  # firm 0 is the parent
    size = rng.uniform(1500, 9000, len(firms))
    calendar = np.arange(len(weeks))
    forecast = np.outer(size, 0.82 + 0.03 * calendar) * rng.uniform(0.85, 1.15, (len(firms), 13))
    suppliers = 0.68 * size[:, None] * rng.uniform(0.85, 1.15, forecast.shape)
    fixed = np.outer(size, 1.15 * (calendar % 4 == 3) + 0.6 * (calendar == 6))  # payroll, tax
    opening, floor = size * rng.uniform(0.6, 1.6, len(firms)), 0.2 * size
    interest = rng.uniform(0.048, 0.085, len(firms)) / 52
    commitment = rng.uniform(0.004, 0.008, len(firms)) / 4
    spread = rng.uniform(0.0002, 0.0012, len(firms))

    m = pyo.ConcreteModel()
    m.receipts = pyo.Var(firms, weeks, initialize=lambda m, f, t: forecast[f, t])
    m.outlook = outlook = pyo.Block()
    outlook.cycle = pyo.Var(bounds=(-1, 1), initialize=0)
    outlook.region = pyo.Var(regions, bounds=(-1, 1), initialize=0)
    outlook.slip = pyo.Var(firms, weeks, bounds=(-1, 1), initialize=0)
    outlook.rows = pyo.ConstraintList()
    for f, t in m.receipts:
        trend = 1 + 0.05 * outlook.cycle + 0.04 * outlook.region[f % 3]
        arrears = forecast[f, t - 1] * outlook.slip[f, t - 1] if t else 0
        timing = 0.3 * (arrears - forecast[f, t] * outlook.slip[f, t])
        outlook.rows.add(m.receipts[f, t] == forecast[f, t] * trend + timing)
    outlook.rows.add(abs(outlook.cycle) + sum(abs(z) for z in outlook.region.values()) <= 2)
    outlook.rows.add(sum(abs(z) for z in outlook.slip.values()) <= 9 * scale)

    m.line = pyo.Var(firms, domain=pyo.NonNegativeReals)
    m.deposit = pyo.Var(firms, tenors, domain=pyo.NonNegativeReals)
    m.cash = pyo.Var(firms, weeks, bounds=lambda m, f, t: (floor[f], None))
    m.drawn = pyo.Var(firms, weeks, domain=pyo.NonNegativeReals)
    m.factored = pyo.Var(firms, weeks[:-2], bounds=lambda m, f, t: (0, 0.25 * forecast[f, t + 2]))
    m.deferred = pyo.Var(firms, weeks[:-1], bounds=lambda m, f, t: (0, 0.15 * suppliers[f, t]))
    m.swept = pyo.Var(children, weeks, bounds=lambda m, f, t: (0, 0.4 * size[f]))
    m.funded = pyo.Var(children, weeks, bounds=lambda m, f, t: (0, 0.6 * size[f]))

    def held(var, f, t):
        return var[f, t] if (f, t) in var else 0  # noqa: SIM401

    m.accounts = rows = pyo.ConstraintList()
    for f in firms:
        rows.add(sum(m.deposit[f, :]) <= opening[f])
        for t in weeks:
            before = m.cash[f, t - 1] if t else opening[f] - sum(m.deposit[f, :])
            operating = m.receipts[f, t] - suppliers[f, t] - fixed[f, t]
            financing = (
                held(m.deposit, f, t)
                + m.drawn[f, t]
                - (1 + interest[f]) * held(m.drawn, f, t - 1)
                + held(m.factored, f, t)
                - held(m.factored, f, t - 2)
                + held(m.deferred, f, t)
                - held(m.deferred, f, t - 1)
            )
            if f:
                pooled = m.funded[f, t] - m.swept[f, t]
            else:
                pooled = sum(m.swept[:, t]) - sum(m.funded[:, t])
            rows.add(m.cash[f, t] == before + operating + financing + pooled)
            rows.add(m.drawn[f, t] <= m.line[f])
    m.cost = pyo.Objective(
        expr=sum(commitment[f] * m.line[f] for f in firms)
        - sum((0.026 + 0.0005 * k) * k / 52 * m.deposit[f, k] for f, k in m.deposit)
        + sum(interest[f] * m.drawn[f, t] - 0.008 / 52 * m.cash[f, t] for f, t in m.drawn)
        + sum(spread[f] * (m.swept[f, t] + m.funded[f, t]) for f, t in m.swept)
        + 0.0045 * sum(m.factored.values())
        + 0.003 * sum(m.deferred.values())
    )
    return m, {
        "second_stage_variables": [m.cash, m.drawn, m.factored, m.deferred, m.swept, m.funded],
        "uncertain_params": [m.receipts],
        "uncertainty_set": outlook,
    }
