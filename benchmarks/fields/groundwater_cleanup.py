"""A hydrogeologist designs a line of wells that keeps a solvent plume out of a river.

The number of wells at each site and the size of the treatment plant are chosen now. The pumping of
each quarter is set later, and the heads follow from a finite-difference model of the aquifer. The
recharge of each zone and the river stage in each quarter are uncertain, in an axis-aligned
ellipsoid. Recourse is not complete, since water must flow back towards the wells on their river
side; a design exists, since wells and plant have no limit and drawdown under the wetland is only
fined. Heads are metres, recharge is millimetres a day, flows are cubic metres a day, and the cost
is dollars a year.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import AxisAlignedEllipsoidalSet


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    length, width, quarters = 15, 12 * scale, range(4)  # the river runs beyond the last row
    cells = [(i, j) for i in range(length) for j in range(width)]
    zones = [(a, b) for a in range(length // 5) for b in range(width // 3)]
    sites = [(9, j) for j in range(width) if 3 <= j % 12 <= 8]
    wetland = [(i, j) for i, j in cells if i in (11, 12) and j % 12 < 3]
    area, storage, days = 100.0**2, 0.12, 91.25
    field = rng.normal(0, 0.7, (length + 1, width + 1))
    smooth = (field[1:, 1:] + field[:-1, 1:] + field[1:, :-1] + field[:-1, :-1]) / 2
    transmissivity = 260 * np.exp(smooth)  # square metres a day
    upland_inflow, riverbed, well_yield = 70.0, 400.0, 160.0
    soil = {z: rng.uniform(0.6, 1.3) for z in zones}
    recharge = {(*z, t): soil[z] * [1.1, 0.6, 0.2, 0.7][t] for z in zones for t in quarters}
    stage = [20.4, 20.1, 19.5, 19.9]

    m = pyo.ConcreteModel()
    m.recharge = pyo.Param(list(recharge), initialize=recharge, mutable=True)
    m.stage = pyo.Param(quarters, initialize=dict(enumerate(stage)), mutable=True)
    m.wells = pyo.Var(sites, domain=pyo.NonNegativeIntegers)
    m.plant = pyo.Var(domain=pyo.NonNegativeReals)
    m.head = pyo.Var(cells, quarters)
    m.pumped = pyo.Var(sites, quarters, domain=pyo.NonNegativeReals)
    m.sewered = pyo.Var(quarters, bounds=(0, 150 * scale))
    m.dried = pyo.Var(wetland, quarters, domain=pyo.NonNegativeReals)

    @m.Constraint(cells, quarters)
    def water_balance(m, i, j, t):
        head = m.head[i, j, t]
        inflow = area / 1000 * m.recharge[i // 5, j // 3, t]
        for a, b in [(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)]:
            if 0 <= a < length and 0 <= b < width:
                conductance = 2 / (1 / transmissivity[i, j] + 1 / transmissivity[a, b])
                inflow += conductance * (m.head[a, b, t] - head)
        if i == 0:
            inflow += upland_inflow
        if i == length - 1:
            inflow += riverbed * (m.stage[t] - head)
        if (i, j) in sites:
            inflow -= m.pumped[i, j, t]
        return inflow == storage * area / days * (head - m.head[i, j, (t - 1) % 4])  # years repeat

    m.permit = rows = pyo.ConstraintList()
    for t in quarters:
        rows.add(sum(m.pumped[:, :, t]) <= m.plant + m.sewered[t])
        for i, j in sites:
            rows.add(m.pumped[i, j, t] <= well_yield * m.wells[i, j])
            rows.add(m.head[i + 1, j, t] - m.head[i, j, t] >= 0.05)
        for i, j in wetland:
            rows.add(m.head[i, j, t] + m.dried[i, j, t] >= 20.2)
    m.cost = pyo.Objective(
        expr=14000 * sum(m.wells.values())
        + 110 * m.plant
        + days * (0.32 * sum(m.pumped.values()) + 1.9 * sum(m.sewered.values()))
        + 6000 * sum(m.dried.values())
    )
    return m, {
        "second_stage_variables": [m.head, m.pumped, m.sewered, m.dried],
        "uncertain_params": [m.recharge, m.stage],
        "uncertainty_set": AxisAlignedEllipsoidalSet(
            center=[*recharge.values(), *stage],
            half_lengths=[0.9 * r for r in recharge.values()] + [0.8, 0.6, 0.4, 0.6],
        ),
    }
