"""A utility commits its power plants a day ahead, on a four-bus network with DC flows.

Output and flows adapt to the loads. In each period, one town's forecast can be wrong in either
direction: too much load strains the lines, and too little leaves plants at their minimum output.
"""

import pyomo.environ as pyo

import pyomo_bilinear as pb

BUSES = ["dam", "mills", "city", "docks"]
# (from, to): (MW for a radian, rating)
LINES = {
    ("dam", "mills"): (900, 130),
    ("dam", "city"): (600, 110),
    ("mills", "city"): (700, 70),
    ("mills", "docks"): (500, 70),
    ("city", "docks"): (800, 80),
}
# plant: (bus, least output, most output, ramp, cost of a MW, of running, of starting)
PLANTS = {
    "hydro": ("dam", 20, 240, 120, 8, 100, 0),
    "steam": ("docks", 50, 140, 60, 24, 450, 900),
    "peaker": ("city", 10, 80, 80, 55, 150, 120),
}
PEAK_LOAD = {"mills": 90, "city": 170, "docks": 60}
SHARE_OF_PEAK = {"night": 0.5, "morning": 0.8, "evening": 1.0}
LOAD_ERROR, SHEDDING_PRICE = 0.15, 600


def build():
    model = pyo.ConcreteModel(name="small grid")
    model.periods = pyo.Set(initialize=list(SHARE_OF_PEAK))
    model.plants, model.towns = (
        pyo.Set(initialize=list(PLANTS)),
        pyo.Set(initialize=list(PEAK_LOAD)),
    )
    model.running = pyo.Var(model.plants, model.periods, domain=pyo.Binary)
    model.started = pyo.Var(model.plants, model.periods, bounds=(0, 1))
    model.output = pyo.Var(model.plants, model.periods, domain=pyo.NonNegativeReals)
    model.angle = pyo.Var(BUSES, model.periods)
    model.shed = pyo.Var(model.towns, model.periods, domain=pyo.NonNegativeReals)
    model.above = pyo.Var(model.towns, model.periods, bounds=(0, 1), initialize=0)
    model.below = pyo.Var(model.towns, model.periods, bounds=(0, 1), initialize=0)

    model.operation, costs = pyo.ConstraintList(), []
    for plant, t in model.output:
        _, least, most, ramp, price, running_cost, starting_cost = PLANTS[plant]
        output, running = model.output[plant, t], model.running[plant, t]
        started = model.started[plant, t]
        model.operation.add(output >= least * running)
        model.operation.add(output <= most * running)
        if t != model.periods.first():
            before = model.periods.prev(t)
            model.operation.add(started >= running - model.running[plant, before])
            model.operation.add((-ramp, output - model.output[plant, before], ramp))
        costs.append(price * output + running_cost * running + starting_cost * started)
    model.cost = pyo.Objective(expr=sum(costs) + SHEDDING_PRICE * sum(model.shed.values()))

    @model.Expression(list(LINES), model.periods)
    def flow(model, source, target, t):
        susceptance, _ = LINES[source, target]
        return susceptance * (model.angle[source, t] - model.angle[target, t])

    @model.Constraint(list(LINES), model.periods)
    def rated(model, source, target, t):
        _, rating = LINES[source, target]
        return -rating, model.flow[source, target, t], rating

    @model.Constraint(BUSES, model.periods)
    def balance(model, bus, t):
        generated = sum(model.output[plant, t] for plant in PLANTS if PLANTS[plant][0] == bus)
        supply = generated + sum(model.flow[:, bus, t]) - sum(model.flow[bus, :, t])
        if bus not in model.towns:
            return supply == 0
        error = LOAD_ERROR * (model.above[bus, t] - model.below[bus, t])
        return supply + model.shed[bus, t] == PEAK_LOAD[bus] * SHARE_OF_PEAK[t] * (1 + error)

    model.zero_angle = pyo.Constraint(model.periods, rule=lambda m, t: m.angle["dam", t] == 0)

    model.errors = pyo.Block()
    model.errors.in_period = pyo.Constraint(
        model.periods, rule=lambda _, t: sum(model.above[:, t]) + sum(model.below[:, t]) <= 1
    )
    pb.declare_two_stage(
        model,
        second_stage_variables=[model.output, model.angle, model.shed],
        uncertain_params=[model.above, model.below],
        uncertainty_set=model.errors,
    )
    return model


def main():
    model = build()
    print(pyo.SolverFactory("bilinear_exact").solve(model).report)
    for t in model.periods:
        running = [plant for plant in PLANTS if model.running[plant, t].value > 0.5]
        print(f"{t}: {', '.join(running)}")


if __name__ == "__main__":
    main()
