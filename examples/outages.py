"""An island sizes its plants so that any two may fail: binary parameters and integer recourse.

An outage multiplies a first-stage capacity. Afterwards whole diesel sets can be hired.
"""

import pyomo.environ as pyo

import pyomo_bilinear as pb

# plant: (yearly cost of a MW, largest size in MW, running cost of a MW)
PLANTS = {
    "gas north": (60, 90, 22),
    "gas south": (62, 90, 24),
    "biomass": (85, 40, 15),
    "geothermal": (110, 50, 2),
    "cable": (45, 60, 35),
}
DEMAND, MOST_OUTAGES = 140, 2
DIESEL_SIZE, DIESEL_RENT, MOST_DIESELS = 12, 1500, 4


def build():
    model = pyo.ConcreteModel(name="outages")
    model.plants = pyo.Set(initialize=list(PLANTS))
    model.failed = pyo.Var(model.plants, domain=pyo.Binary, initialize=0)
    model.outages = pyo.Block()
    model.outages.few = pyo.Constraint(expr=sum(model.failed.values()) <= MOST_OUTAGES)

    model.capacity = pyo.Var(model.plants, bounds=lambda _, plant: (0, PLANTS[plant][1]))
    model.output = pyo.Var(model.plants, domain=pyo.NonNegativeReals)
    model.diesels = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, MOST_DIESELS))

    @model.Constraint(model.plants)
    def available(model, plant):
        return model.output[plant] <= model.capacity[plant] * (1 - model.failed[plant])

    supply = sum(model.output.values()) + DIESEL_SIZE * model.diesels
    model.served = pyo.Constraint(expr=supply >= DEMAND)
    plant_costs = sum(
        yearly * model.capacity[plant] + running * model.output[plant]
        for plant, (yearly, _, running) in PLANTS.items()
    )
    model.cost = pyo.Objective(expr=plant_costs + DIESEL_RENT * model.diesels)
    pb.declare_two_stage(
        model,
        second_stage_variables=[model.output, model.diesels],
        uncertain_params=model.failed,
        uncertainty_set=model.outages,
    )
    return model


def main():
    model = build()
    results = pyo.SolverFactory("bilinear_exact").solve(model)
    print(results.report, results.policy, sep="\n")
    results.policy.load(model, results.report.scenario)
    print(f"In the worst case it hires {model.diesels.value:.0f} diesel sets.")


if __name__ == "__main__":
    main()
