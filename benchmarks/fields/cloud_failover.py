"""An online service reserves server racks so that it survives outages.

It decides now how many racks to reserve in each data centre. Later it routes interactive load to
nearby centres, fits batch work into what is left, and buys on-demand capacity for the other batch
work. Outages are binary: at most three centres are down, and at most two of one provider. Recourse
is not complete, since interactive load must be served; a plan exists, since each region reaches
five centres and each centre has room for all the load that reaches it. Loads are thousands of
cores, and the objective is the cost in dollars a day.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    centres, regions, slots = range(18 * scale), range(30 * scale), range(6)
    extent = [4500 * scale, 2500]  # kilometres
    centre_at = rng.uniform(0, extent, (len(centres), 2))
    region_at = rng.uniform(0, extent, (len(regions), 2))
    latency = 4 + 0.015 * np.linalg.norm(region_at[:, None] - centre_at, axis=2)  # milliseconds
    reach = {r: np.argsort(latency[r])[:5].tolist() for r in regions}
    paths = [(r, c) for r in regions for c in reach[r]]
    local_hour = 4 * np.arange(6) + region_at[:, :1] / 1200
    daily_shape = 1 + 0.5 * np.cos(2 * np.pi * (local_hour - 18) / 24)
    load = rng.lognormal(np.log(6), 0.6, (len(regions), 1)) * daily_shape
    rack_cores = 2.56
    rack_cost = rng.uniform(850, 1300, len(centres))
    energy = rng.uniform(8, 20, len(centres))  # dollars for a thousand cores over four hours
    reaching = [sum(load[r].max() for r in regions if c in reach[r]) for c in centres]
    room = [int(reaching[c] / (0.8 * rack_cores)) + 1 for c in centres]

    m = pyo.ConcreteModel()
    m.down = pyo.Var(centres, domain=pyo.Binary, initialize=0)
    m.outages = pyo.Block()
    m.outages.total = pyo.Constraint(expr=sum(m.down.values()) <= 3)
    m.outages.provider = pyo.Constraint(
        range(3), rule=lambda b, p: sum(m.down[c] for c in centres[p::3]) <= 2
    )

    m.racks = pyo.Var(centres, domain=pyo.NonNegativeIntegers, bounds=lambda m, c: (0, room[c]))
    m.served = pyo.Var(paths, slots, domain=pyo.NonNegativeReals)
    m.batch = pyo.Var(centres, slots, domain=pyo.NonNegativeReals)
    m.on_demand = pyo.Var(domain=pyo.NonNegativeReals)

    m.users = pyo.Constraint(
        regions, slots, rule=lambda m, r, t: sum(m.served[r, c, t] for c in reach[r]) == load[r, t]
    )
    m.backlog = pyo.Constraint(expr=sum(m.batch.values()) + m.on_demand >= 0.9 * load.sum())
    m.capacity = pyo.ConstraintList()
    for c, t in m.batch:
        interactive = sum(m.served[r, c, t] for r in regions if c in reach[r])
        running = rack_cores * m.racks[c] * (1 - m.down[c])
        m.capacity.add(interactive / 0.8 + m.batch[c, t] <= running)
    m.cost = pyo.Objective(
        expr=sum(rack_cost[c] * m.racks[c] for c in centres)
        + sum((energy[c] + 1.5 * latency[r, c]) * m.served[r, c, t] for r, c, t in m.served)
        + sum(energy[c] * m.batch[c, t] for c, t in m.batch)
        + 170 * m.on_demand
    )
    return m, {
        "second_stage_variables": [m.served, m.batch, m.on_demand],
        "uncertain_params": [m.down],
        "uncertainty_set": m.outages,
    }
