"""A fund picks at most four holdings for the best worst-case return: one stage, over an ellipsoid.

The returns are uncertain coefficients. They lie within a number of standard deviations of their
estimates, and move together through one market factor.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import EllipsoidalSet

import pyomo_bilinear as pb

# holding: (expected return in %, exposure to the market, standard deviation of its own)
HOLDINGS = {
    "bonds": (2.5, 0.1, 0.6),
    "utilities": (4.5, 0.5, 1.5),
    "health": (6.0, 0.7, 2.4),
    "banks": (6.5, 1.2, 2.2),
    "software": (9.0, 1.4, 4.5),
    "mining": (7.5, 0.9, 5.0),
    "gold": (3.0, -0.4, 3.0),
}
MARKET_DEVIATION, MOST_HOLDINGS, SMALLEST_SHARE = 2.0, 4, 0.1


def build(deviations=1.0):
    expected, exposure, own = np.array(list(HOLDINGS.values())).T
    covariance = MARKET_DEVIATION**2 * np.outer(exposure, exposure) + np.diag(own**2)

    model = pyo.ConcreteModel(name="portfolio")
    model.holdings = pyo.Set(initialize=list(HOLDINGS))
    model.gain = pyo.Param(model.holdings, mutable=True, initialize=lambda _, k: HOLDINGS[k][0])
    model.share = pyo.Var(model.holdings, bounds=(0, 1))
    model.held = pyo.Var(model.holdings, domain=pyo.Binary)
    model.invested = pyo.Constraint(expr=sum(model.share.values()) == 1)
    model.few = pyo.Constraint(expr=sum(model.held.values()) <= MOST_HOLDINGS)
    model.only_if_held = pyo.Constraint(model.holdings, rule=lambda m, k: m.share[k] <= m.held[k])
    model.worth_holding = pyo.Constraint(
        model.holdings, rule=lambda m, k: m.share[k] >= SMALLEST_SHARE * m.held[k]
    )
    model.total = pyo.Objective(
        expr=sum(model.gain[k] * model.share[k] for k in model.holdings), sense=pyo.maximize
    )
    returns = EllipsoidalSet(expected, covariance, scale=deviations**2)
    pb.declare_two_stage(model, uncertain_params=model.gain, uncertainty_set=returns)
    return model


def main():
    model = build()
    print(pyo.SolverFactory("bilinear_round").solve(model).report)
    for holding, share in model.share.items():
        if model.held[holding].value:
            print(f"{holding:10} {share.value:.0%}")


if __name__ == "__main__":
    main()
