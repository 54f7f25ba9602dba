"""Production with lead times, planned over eight weeks and simulated on 1,000 new paths.

The plant's goods arrive two weeks after they are started. A subcontractor delivers after one week,
at a higher price. Each week's decisions may use only the demand of the weeks before it.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_bilinear as pb

USUAL = np.array([80, 90, 110, 130, 140, 120, 100, 90])
SWING, WEEKS = 0.25 * USUAL, range(len(USUAL))
LEAD_TIME, PRICE = {"plant": 2, "subcontractor": 1}, {"plant": 4, "subcontractor": 7}
CAPACITY, FIRST_STOCK, HOLDING, LATENESS = 120, 210, 0.5, 12


def build():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(WEEKS, initialize=dict(enumerate(USUAL)), mutable=True)
    m.started = pyo.Var(list(LEAD_TIME), WEEKS, bounds=(0, CAPACITY))
    m.charge = pyo.Var(WEEKS)

    @m.Expression(WEEKS)
    def stock(m, week):
        arrived = sum(
            m.started[source, t] for source, t in m.started if t + LEAD_TIME[source] <= week
        )
        return FIRST_STOCK + arrived - sum(m.demand[t] for t in range(week + 1))

    m.held = pyo.Constraint(WEEKS, rule=lambda m, t: m.charge[t] >= HOLDING * m.stock[t])
    m.late = pyo.Constraint(WEEKS, rule=lambda m, t: m.charge[t] >= -LATENESS * m.stock[t])
    making = sum(PRICE[source] * m.started[source, t] for source, t in m.started)
    m.cost = pyo.Objective(expr=making + sum(m.charge.values()))

    # A week's demand settles its charge, and is known when the next week's goods are started.
    timeline = [(m.demand[t], [m.charge[t], m.started[:, t + 1]]) for t in WEEKS[:-1]]
    timeline.append((m.demand[WEEKS[-1]], m.charge[WEEKS[-1]]))
    pb.declare_two_stage(m, timeline=timeline, uncertainty_set=pb.BudgetedSet(USUAL, SWING, 8))
    return m


def main():
    m = build()
    paths = USUAL + SWING * np.random.default_rng(0).triangular(-1, 0, 1, (1000, len(WEEKS)))
    for budget in (2, 8):
        demands = pb.BudgetedSet(USUAL, SWING, budget)
        results = pyo.SolverFactory("bilinear_exact").solve(
            m, uncertainty_set=demands, rel_gap=0.01
        )
        print(f"\nA budget of {budget} weeks\n{results.report}")
        print(pb.evaluate(m, paths, policy=results.policy))

    today = results.policy.decide({"demand[0]": 95, "demand[1]": 104})
    print("Start in week 2:", {source: round(today[f"started[{source},2]"]) for source in PRICE})


if __name__ == "__main__":
    main()
