"""A cross-dock gives its doors to trucks: a bilinear assignment problem.

Pallets are carried from the door of their inbound truck to the door of their outbound truck. Each
side is an assignment, whose vertices are integral, so the binary variables cost nothing.
"""

import pyomo.environ as pyo

import pyomo_bilinear  # noqa: F401  (registers the solvers)

STORES = ("north", "east", "south", "west")
PALLETS = {
    "dairy": (12, 0, 3, 9),
    "bakery": (2, 14, 0, 4),
    "drinks": (0, 6, 18, 1),
    "produce": (7, 5, 2, 11),
}
DOORS = range(4)


def metres(inbound_door, outbound_door):
    return 20 + 6 * abs(inbound_door - outbound_door)


def build():
    model = pyo.ConcreteModel(name="cross-dock")
    for name, trucks in (("inbound", list(PALLETS)), ("outbound", STORES)):
        side = pyo.Block(concrete=True)
        model.add_component(name, side)
        side.docks = pyo.Var(trucks, DOORS, domain=pyo.Binary)
        side.one_door = pyo.Constraint(
            trucks, rule=lambda side, truck: sum(side.docks[truck, :]) == 1
        )
        side.one_truck = pyo.Constraint(
            DOORS, rule=lambda side, door: sum(side.docks[:, door]) <= 1
        )
    model.travel = pyo.Objective(
        expr=sum(
            count * metres(a, b) * model.inbound.docks[supplier, a] * model.outbound.docks[store, b]
            for supplier, counts in PALLETS.items()
            for store, count in zip(STORES, counts, strict=True)
            for a in DOORS
            for b in DOORS
        )
    )
    return model


def main():
    model = build()
    print(pyo.SolverFactory("bilinear_exact").solve(model).report)
    for side in (model.inbound, model.outbound):
        print(
            f"  {side.name}:",
            {truck: door for (truck, door), docks in side.docks.items() if docks.value},
        )


if __name__ == "__main__":
    main()
