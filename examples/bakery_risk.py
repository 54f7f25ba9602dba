"""Four attitudes to risk on one model, each fitted to 30 days and tested on 1,000 others.

A bakery bakes three kinds of bread overnight. What is missing is bought in at a high price, and
what is left over is thrown away.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_bilinear as pb

BREADS = pd.DataFrame(
    {"usual": [120, 80, 40], "baking": [1.0, 1.4, 2.0], "buying": [4.0, 5.0, 9.0]},
    index=["white", "rye", "spelt"],
)
OVEN = 420

rng = np.random.default_rng(3)
shares = np.clip(rng.lognormal(0, 0.3, (1030, len(BREADS))), 0.3, 2.5)
days = pd.DataFrame(shares * BREADS.usual.to_numpy(), columns=BREADS.index)
history, future = days[:30], days[30:]


def build():
    m = pyo.ConcreteModel()
    m.breads = pyo.Set(initialize=BREADS.index)
    m.demand = pyo.Var(m.breads, bounds=lambda _, k: (0.3 * BREADS.usual[k], 2.5 * BREADS.usual[k]))
    m.baked = pyo.Var(m.breads, domain=pyo.NonNegativeIntegers)
    m.bought = pyo.Var(m.breads, domain=pyo.NonNegativeReals)
    m.oven = pyo.Constraint(expr=sum(m.baked.values()) <= OVEN)
    m.served = pyo.Constraint(m.breads, rule=lambda m, k: m.baked[k] + m.bought[k] >= m.demand[k])
    m.cost = pyo.Objective(
        expr=sum(BREADS.baking[k] * m.baked[k] + BREADS.buying[k] * m.bought[k] for k in m.breads)
    )
    m.support = pyo.Block()  # the demands' bounds are all that is known for certain
    pb.declare_two_stage(
        m, second_stage_variables=m.bought, uncertain_params=m.demand, uncertainty_set=m.support
    )
    return m


def main():
    attitudes = {
        "mean": {"distribution": pb.Scenarios(history)},
        "CVaR": {"distribution": pb.Scenarios(history), "risk": pb.CVaR(0.9)},
        "ball": {"distribution": pb.Wasserstein(history, radius=8, order=np.inf)},
        "worst case": {},
    }
    m, rows = build(), {}
    for name, keywords in attitudes.items():
        report = pyo.SolverFactory("bilinear_exact").solve(m, **keywords).report
        costs = np.sort(pb.evaluate(m, future).cost)
        rows[name] = report.objective, costs.mean(), costs[-100:].mean(), costs[-1]
    print(report)
    print(pd.DataFrame(rows, ["promised", "mean", "worst tenth", "worst day"]).T.round())


if __name__ == "__main__":
    main()
