"""A grocer opens and sizes warehouses before it knows its towns' demand.

Shipments adapt to the demand, but only within the capacity that was built, so a plan can be
infeasible in some scenario. No row for total capacity is needed: the solver finds those scenarios.
"""

import pyomo.environ as pyo

import pyomo_bilinear as pb

# site: (cost of opening, cost of a tonne of capacity, largest capacity)
SITES = {
    "port": (900, 11, 420),
    "junction": (1400, 8, 600),
    "uplands": (500, 14, 260),
    "old mill": (300, 17, 200),
}
# town: (usual demand, largest rise)
TOWNS = {
    "Ashby": (120, 70),
    "Brook": (90, 60),
    "Carlow": (150, 50),
    "Denton": (60, 55),
    "Elm": (110, 80),
}
FREIGHT = {
    "port": (4, 9, 21, 26, 17),
    "junction": (16, 13, 10, 22, 12),
    "uplands": (28, 24, 9, 3, 19),
    "old mill": (19, 6, 23, 18, 2),
}


def build():
    model = pyo.ConcreteModel(name="warehouses")
    model.sites, model.towns = pyo.Set(initialize=list(SITES)), pyo.Set(initialize=list(TOWNS))
    model.open = pyo.Var(model.sites, domain=pyo.Binary)
    model.capacity = pyo.Var(model.sites, domain=pyo.NonNegativeReals)
    model.ship = pyo.Var(model.sites, model.towns, domain=pyo.NonNegativeReals)
    model.rise = pyo.Var(model.towns, bounds=(0, 1), initialize=0, doc="share of the largest")
    model.built = pyo.Constraint(
        model.sites, rule=lambda m, s: m.capacity[s] <= SITES[s][2] * m.open[s]
    )
    model.supply = pyo.Constraint(model.sites, rule=lambda m, s: sum(m.ship[s, :]) <= m.capacity[s])
    model.demand = pyo.Constraint(
        model.towns, rule=lambda m, t: sum(m.ship[:, t]) >= TOWNS[t][0] + TOWNS[t][1] * m.rise[t]
    )
    building = sum(SITES[s][0] * model.open[s] + SITES[s][1] * model.capacity[s] for s in SITES)
    freight = sum(
        rate * model.ship[s, t] for s in SITES for t, rate in zip(TOWNS, FREIGHT[s], strict=True)
    )
    model.cost = pyo.Objective(expr=building + freight)

    model.rises = pyo.Block()
    model.rises.in_all = pyo.Constraint(expr=sum(model.rise.values()) <= 2.5)
    model.rises.neighbours = pyo.Constraint(
        expr=(-0.5, model.rise["Ashby"] - model.rise["Brook"], 0.5)
    )
    pb.declare_two_stage(
        model,
        second_stage_variables=model.ship,
        uncertain_params=model.rise,
        uncertainty_set=model.rises,
    )
    return model


def main():
    model = build()
    results = pyo.SolverFactory("bilinear_exact").solve(model)
    print(results.report, results.policy, sep="\n")
    print("\nThe same plan with a tenth less capacity:")
    for capacity in model.capacity.values():
        capacity.value *= 0.9
    print(pb.worst_case(model))


if __name__ == "__main__":
    main()
