"""A blood bank stocks up for a holiday weekend: a two-stage robust covering model.

Units that are ordered now are cheap. Once the weekend's accidents are known, a hospital's
shortfall is met by a courier run, which may serve several hospitals on its route. Every hospital
could see a surge, but not all at once.
"""

import pyomo.environ as pyo

import pyomo_bilinear as pb

# hospital: (usual demand, largest surge)
HOSPITALS = {
    "harbour": (40, 30),
    "university": (65, 50),
    "children": (20, 15),
    "valley": (25, 35),
    "airport": (10, 40),
}
# route: (cost of a unit to each stop, stops)
ROUTES = {
    "coast": (520, ["harbour", "airport"]),
    "centre": (480, ["university", "children"]),
    "ring": (700, ["university", "valley", "airport"]),
    "valley": (390, ["valley"]),
}
UNIT_PRICE = 150


def build():
    model = pyo.ConcreteModel(name="blood bank")
    model.hospitals = pyo.Set(initialize=list(HOSPITALS))
    model.surge = pyo.Param(model.hospitals, mutable=True, initialize=0, doc="share of the largest")
    model.stock = pyo.Var(model.hospitals, domain=pyo.NonNegativeIntegers)
    model.courier = pyo.Var(list(ROUTES), domain=pyo.NonNegativeReals)

    @model.Constraint(model.hospitals)
    def supplied(model, hospital):
        usual, largest = HOSPITALS[hospital]
        delivered = sum(
            model.courier[route] for route, (_, stops) in ROUTES.items() if hospital in stops
        )
        return model.stock[hospital] + delivered >= usual + largest * model.surge[hospital]

    model.fridges = pyo.Constraint(expr=sum(model.stock.values()) <= 260)
    model.cost = pyo.Objective(
        expr=UNIT_PRICE * sum(model.stock.values())
        + sum(cost * model.courier[route] for route, (cost, _) in ROUTES.items())
    )
    pb.declare_two_stage(
        model,
        second_stage_variables=model.courier,
        uncertain_params=model.surge,
        # At most one and a half full surges in all, and one between harbour and airport.
        uncertainty_set=pb.PackingSet([[1, 1, 1, 1, 1], [1, 0, 0, 0, 1]], [1.5, 1], upper=1),
    )
    return model


def main():
    model = build()
    results = pyo.SolverFactory("bilinear_round").solve(model)
    print(results.report, results.policy, sep="\n")
    print(pyo.SolverFactory("bilinear_exact").solve(model).report)


if __name__ == "__main__":
    main()
