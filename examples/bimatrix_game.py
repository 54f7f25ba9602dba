"""Two airlines choose how to serve a route: a bimatrix game as a bilinear program.

Mangasarian and Stone (1964) showed that the Nash equilibria are exactly the points of value zero
of the program below. Each player's mix is tied only to the other player's best payoff, so the
constraints fall into two sides.
"""

import pyomo.environ as pyo

import pyomo_bilinear  # noqa: F401  (registers the solvers)

PLANS = ("low fares", "more flights", "premium cabin")
# Profit in millions, by the incumbent's plan (row) and the entrant's (column).
INCUMBENT = ((3, 8, 5), (6, 2, 9), (7, 6, 1))
ENTRANT = ((5, 1, 4), (2, 6, 1), (1, 3, 7))


def build():
    model = pyo.ConcreteModel(name="route game")
    plans = range(len(PLANS))
    model.incumbent = pyo.Var(plans, bounds=(0, 1))
    model.entrant = pyo.Var(plans, bounds=(0, 1))
    model.incumbent_best = pyo.Var()
    model.entrant_best = pyo.Var()
    model.incumbent_mix = pyo.Constraint(expr=sum(model.incumbent.values()) == 1)
    model.entrant_mix = pyo.Constraint(expr=sum(model.entrant.values()) == 1)

    @model.Constraint(plans)
    def incumbent_options(model, i):
        return sum(INCUMBENT[i][j] * model.entrant[j] for j in plans) <= model.incumbent_best

    @model.Constraint(plans)
    def entrant_options(model, j):
        return sum(ENTRANT[i][j] * model.incumbent[i] for i in plans) <= model.entrant_best

    earned = sum(
        (INCUMBENT[i][j] + ENTRANT[i][j]) * model.incumbent[i] * model.entrant[j]
        for i in plans
        for j in plans
    )
    model.regret = pyo.Objective(expr=model.incumbent_best + model.entrant_best - earned)
    return model


def main():
    model = build()
    print(pyo.SolverFactory("bilinear_exact").solve(model).report)
    for k, plan in enumerate(PLANS):
        print(
            f"  {plan:<14} incumbent {model.incumbent[k].value:.1%}, entrant "
            f"{model.entrant[k].value:.1%}"
        )


if __name__ == "__main__":
    main()
