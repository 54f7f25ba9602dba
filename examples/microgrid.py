"""An island village plans tomorrow's power: solar panels, a battery, a cable and a generator.

The generator's shifts and the battery's direction are fixed the evening before. All power flows
adapt to the day's clouds and load. No load may be dropped, so a plan can be infeasible.
"""

import pyomo.environ as pyo

import pyomo_bilinear as pb

# hour at which a period starts: (usual load, sun under a clear sky, price of a kWh by cable)
PERIODS = {
    0: (70, 0, 0.12),
    3: (65, 0, 0.12),
    6: (120, 40, 0.22),
    9: (140, 170, 0.22),
    12: (135, 210, 0.18),
    15: (150, 110, 0.26),
    18: (230, 10, 0.41),
    21: (160, 0, 0.30),
}
HOURS = 3
LOAD_RISE, SUN_LOSS = 0.2, 0.6
CABLE_POWER, EXPORT_PRICE = 140, 0.05
GENERATOR_RANGE, FUEL_PRICE, SHIFT_PRICE = (30, 110), 0.34, 25
BATTERY_POWER, BATTERY_SIZE, STORED_AT_MIDNIGHT, EFFICIENCY = 60, 360, 120, 0.9


def build():
    model = pyo.ConcreteModel(name="island microgrid")
    model.periods = pyo.Set(initialize=list(PERIODS))
    model.shift = pyo.Var(model.periods, domain=pyo.Binary, doc="the generator runs")
    model.charging = pyo.Var(model.periods, domain=pyo.Binary)
    model.generated = pyo.Var(model.periods, domain=pyo.NonNegativeReals)
    model.bought = pyo.Var(model.periods, bounds=(0, CABLE_POWER))
    model.sold = pyo.Var(model.periods, bounds=(0, CABLE_POWER))
    model.charge = pyo.Var(model.periods, domain=pyo.NonNegativeReals)
    model.discharge = pyo.Var(model.periods, domain=pyo.NonNegativeReals)
    model.stored = pyo.Var(model.periods, bounds=(0, BATTERY_SIZE), doc="at the period's end")
    model.cloud = pyo.Var(model.periods, bounds=(0, 1), initialize=0)
    model.rush = pyo.Var(model.periods, bounds=(0, 1), initialize=0)

    least, most = GENERATOR_RANGE
    model.modes = pyo.ConstraintList()
    for t in model.periods:
        model.modes.add(model.generated[t] >= least * model.shift[t])
        model.modes.add(model.generated[t] <= most * model.shift[t])
        model.modes.add(model.charge[t] <= BATTERY_POWER * model.charging[t])
        model.modes.add(model.discharge[t] <= BATTERY_POWER * (1 - model.charging[t]))

    @model.Constraint(model.periods)
    def battery(model, t):
        before = model.stored[t - HOURS] if t > 0 else STORED_AT_MIDNIGHT
        inflow = EFFICIENCY * model.charge[t] - model.discharge[t]
        return model.stored[t] == before + HOURS * inflow

    model.refilled = pyo.Constraint(expr=model.stored[model.periods.last()] >= STORED_AT_MIDNIGHT)

    @model.Constraint(model.periods)
    def balance(model, t):
        usual_load, clear_sun, _ = PERIODS[t]
        sun = clear_sun * (1 - SUN_LOSS * model.cloud[t])
        load = usual_load * (1 + LOAD_RISE * model.rush[t])
        supply = sun + model.generated[t] + model.bought[t] + model.discharge[t]
        return supply == load + model.sold[t] + model.charge[t]

    fuel = FUEL_PRICE * sum(model.generated.values())
    bill = sum(price * model.bought[t] for t, (_, _, price) in PERIODS.items())
    income = EXPORT_PRICE * sum(model.sold.values())
    wages = SHIFT_PRICE * sum(model.shift.values())
    model.cost = pyo.Objective(expr=wages + HOURS * (fuel + bill - income))

    model.days = pyo.Block()
    model.days.clouds = pyo.Constraint(expr=sum(model.cloud.values()) <= 2)
    model.days.rushes = pyo.Constraint(expr=sum(model.rush.values()) <= 3)
    battery_use = [model.charge, model.discharge, model.stored]
    pb.declare_two_stage(
        model,
        second_stage_variables=[model.generated, model.bought, model.sold, *battery_use],
        uncertain_params=[model.cloud, model.rush],
        uncertainty_set=model.days,
    )
    return model


def main():
    model = build()
    print(pyo.SolverFactory("bilinear_round").solve(model).report)
    print("Generator shifts start at", [t for t in PERIODS if model.shift[t].value > 0.5])
    print("Charging periods start at", [t for t in PERIODS if model.charging[t].value > 0.5])


if __name__ == "__main__":
    main()
