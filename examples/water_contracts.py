"""From a year of demands to contracts for water, with their price and a test on the next year.

A utility reserves supply from three sources for its four districts. Each day it draws on what it
has reserved, and sends tankers at a high price for the rest, up to a limit.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_bilinear as pb

SOURCES = pd.DataFrame(
    {"reserving": [3.0, 4.5, 7.0], "drawing": [1.0, 1.5, 2.5], "limit": [150, 120, 200]},
    index=["river", "wells", "desalination"],
)
USUAL = pd.Series({"centre": 110, "harbour": 70, "hills": 50, "farms": 90})
TANKER_PRICE, TANKERS = 25, 20

rng = np.random.default_rng(1)
weather, local = rng.normal(0, 0.08, (730, 1)), rng.normal(0, 0.08, (730, len(USUAL)))
days = pd.DataFrame(USUAL.to_numpy() * np.exp(weather + local), columns=USUAL.index)
history, next_year = days[:365], days[365:]


def build():
    m = pyo.ConcreteModel()
    m.sources = pyo.Set(initialize=SOURCES.index)
    m.demand = pyo.Param(list(USUAL.index), mutable=True, initialize=USUAL.to_dict())
    m.reserved = pyo.Var(m.sources, domain=pyo.NonNegativeReals)
    m.available = pyo.Constraint(m.sources, rule=lambda m, k: m.reserved[k] <= SOURCES.limit[k])
    m.day = pyo.Block()
    m.day.drawn = pyo.Var(m.sources, domain=pyo.NonNegativeReals)
    m.day.by_tanker = pyo.Var(bounds=(0, TANKERS))
    m.day.contract = pyo.Constraint(m.sources, rule=lambda day, k: day.drawn[k] <= m.reserved[k])
    m.day.supply = pyo.Constraint(
        expr=sum(m.day.drawn.values()) + m.day.by_tanker >= sum(m.demand.values())
    )
    m.cost = pyo.Objective(
        expr=pyo.sum_product(SOURCES.reserving.to_dict(), m.reserved)
        + pyo.sum_product(SOURCES.drawing.to_dict(), m.day.drawn)
        + TANKER_PRICE * m.day.by_tanker
    )
    pb.declare_two_stage(
        m, second_stage_variables=m.day, uncertain_params=m.demand, uncertainty_set=history
    )
    return m


def main():
    m = build()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("highs").solve(m)  # the deterministic plan, for the usual demands
    usual_cost, deterministic = pyo.value(m.cost), pb.evaluate(m, next_year)

    solver, sweep = pyo.SolverFactory("bilinear_exact"), {}
    for coverage in (0.3, 0.5, 0.7, 0.8, 0.9):
        fitted = pb.fit_set(history, "budget", coverage, factors=1)
        report = solver.solve(m, uncertainty_set=fitted, warmstart=True).report
        robust = pb.evaluate(m, next_year)
        sweep[coverage] = report.objective / usual_cost - 1, np.isinf(robust.cost).mean()
    sweep = 100 * pd.DataFrame(sweep, index=["guarantee over the usual cost", "days unmet"]).T

    print(fitted, report, "The price of robustness, in percent:", sweep.round(1), sep="\n")
    print("\nThe deterministic plan in the next year:", deterministic, sep="\n")
    print("\nThe robust plan in the next year:", robust, sep="\n")
    print("\nWhat one more unit of each source would change:")
    print(pd.Series({source: m.dual[row] for source, row in m.available.items()}))

    _, (left, middle, right) = pyplot.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    sweep.plot(
        ax=left, marker="o", xlabel="coverage", ylabel="percent", title="Price of robustness"
    )
    deterministic.plot(middle).set_xlabel("daily cost of the deterministic plan")
    robust.plot(right).set_xlabel("daily cost of the robust plan")
    pyplot.show()


if __name__ == "__main__":
    main()
