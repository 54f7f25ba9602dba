"""An open-pit copper mine schedules its panels before their grades are known.

It decides now in which year to mine each panel, within the pit slopes and the fleet's capacity, and
whether to add a second mill line. Later it sends each panel's rock to the mill, the leach pad or
the waste dump. The copper grade of every panel is uncertain, and the set is a list of twenty-five
spatially correlated simulations of the deposit. Recourse is complete, since all rock may go to the
dump. Rock is in millions of tonnes, grades are per cent, and the present value is in millions of
dollars.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import DiscreteScenarioSet


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    width, years = 12 * scale + 3, range(4)
    places = [(bench, x) for bench in range(4) for x in range(bench, width - bench)]
    panels = range(len(places))
    above = [[places.index((b - 1, x + k)) for k in (-1, 0, 1) if b] for b, x in places]
    depth, along = np.array(places).T
    rock = rng.uniform(2.2, 3.0, len(places))
    estimate = 0.12 + (0.25 + 0.15 * depth) * np.exp(-(((along - width / 2) / (0.3 * width)) ** 2))
    distance = np.hypot(60 * (along[:, None] - along), 45 * (depth[:, None] - depth))  # metres
    root = np.linalg.cholesky(0.85 * np.exp(-distance / 150) + 0.15 * np.eye(len(places)))
    noise = rng.standard_normal((25, len(places))) @ root.T
    simulations = estimate * np.exp(0.3 * noise - 0.3**2 / 2)
    routes = ["mill", "leach", "dump"]
    oxide = np.clip(0.8 - 0.3 * depth, 0.05, 1)
    recovery = {"mill": 0.9 - 0.4 * oxide, "leach": 0.3 + 0.5 * oxide, "dump": 0 * oxide}
    handling = {"mill": 11.5, "leach": 5.0, "dump": 0.4}  # dollars a tonne
    mining = 2.4 + 0.25 * depth
    price = 7.4  # dollars a kilogram, net of smelting and freight

    m = pyo.ConcreteModel()
    m.grade = pyo.Param(panels, initialize=dict(enumerate(simulations[0])), mutable=True)
    m.mined = pyo.Var(panels, years, domain=pyo.Binary)
    m.second_line = pyo.Var(domain=pyo.Binary)
    m.sent = pyo.Var(panels, routes, years, domain=pyo.NonNegativeReals)

    m.pit = pyo.ConstraintList()
    m.plant = pyo.ConstraintList()
    for p in panels:
        m.pit.add(sum(m.mined[p, :]) <= 1)
        for t in years:
            for q in above[p]:
                m.pit.add(sum(m.mined[p, s] - m.mined[q, s] for s in years if s <= t) <= 0)
            m.plant.add(sum(m.sent[p, :, t]) == rock[p] * m.mined[p, t])
    value = -70 * scale * m.second_line
    for t in years:
        copper = {  # thousands of tonnes
            r: sum(10 * recovery[r][p] * m.grade[p] * m.sent[p, r, t] for p in panels)
            for r in ("mill", "leach")
        }
        m.pit.add(sum(rock[p] * m.mined[p, t] for p in panels) <= 30 * scale)
        m.plant.add(sum(m.sent[:, "mill", t]) <= scale * (9 + (6 * m.second_line if t else 0)))
        m.plant.add(sum(m.sent[:, "leach", t]) <= 12 * scale)
        m.plant.add(copper["leach"] <= 22 * scale)  # the tankhouse
        costs = sum(mining[p] * rock[p] * m.mined[p, t] for p in panels)
        costs += sum(handling[r] * sum(m.sent[:, r, t]) for r in routes)
        value += (price * sum(copper.values()) - costs) / 1.09 ** (t + 1)
    m.present_value = pyo.Objective(expr=value, sense=pyo.maximize)
    return m, {
        "second_stage_variables": [m.sent],
        "uncertain_params": [m.grade],
        "uncertainty_set": DiscreteScenarioSet(simulations.tolist()),
    }
