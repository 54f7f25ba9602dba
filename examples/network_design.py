"""Road salt is moved between depots before a storm: the paper's network design model.

Salt that leaves a depot counts against it, so the first stage's matrix has negative entries (the
paper's appendix on Assumption 1). What a depot still lacks in the storm is bought on the spot.
"""

import pyomo.environ as pyo

import pyomo_bilinear as pb

# depot: (tonnes in store, most that a storm can need, spot price)
DEPOTS = {
    "quarry": (400, 60, 45),
    "city": (40, 260, 130),
    "pass": (20, 180, 210),
    "coast": (90, 120, 95),
}
HAULAGE = {
    ("quarry", "city"): 18,
    ("quarry", "coast"): 26,
    ("city", "pass"): 31,
    ("coast", "city"): 12,
    ("coast", "pass"): 40,
}


def build():
    model = pyo.ConcreteModel(name="road salt")
    model.depots = pyo.Set(initialize=list(DEPOTS))
    model.need = pyo.Param(model.depots, mutable=True, initialize=0)
    model.haul = pyo.Var(list(HAULAGE), domain=pyo.NonNegativeReals)
    model.buy = pyo.Var(model.depots, domain=pyo.NonNegativeReals)

    @model.Constraint(model.depots)
    def salted(model, depot):
        hauled = sum(model.haul[:, depot]) - sum(model.haul[depot, :])
        return DEPOTS[depot][0] + hauled + model.buy[depot] >= model.need[depot]

    model.cost = pyo.Objective(
        expr=sum(rate * model.haul[road] for road, rate in HAULAGE.items())
        + sum(DEPOTS[depot][2] * model.buy[depot] for depot in DEPOTS)
    )
    storms = pb.PackingSet([[1, 1, 1, 1]], [380], upper=[most for _, most, _ in DEPOTS.values()])
    pb.declare_two_stage(
        model, second_stage_variables=model.buy, uncertain_params=model.need, uncertainty_set=storms
    )
    return model


def main():
    model = build()
    results = pyo.SolverFactory("bilinear_round").solve(model)
    print(results.report, results.policy, sep="\n")


if __name__ == "__main__":
    main()
