"""A contractor plans the earthworks of a new highway.

It decides now which borrow pits to lease and how many truck-months of haulage to hire. Later it
hauls soil from cuts and pits to embankments and tips, and treats poor soil with lime. The usable
share of each cut and the settlement under each embankment are uncertain, either way, in a
cardinality set. Recourse is complete, since quarry fill, a licensed landfill and spot trucks have
no limit. Volumes are cubic metres, distances are kilometres, and the cost is euros.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import CardinalitySet


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    count = 48 * scale
    chainage = 0.5 * np.arange(count)
    relief = np.sin(chainage / 0.9) + 0.6 * np.sin(chainage / 2.7 + 1) + rng.normal(0, 0.2, count)
    volume = 4000 + 32000 * np.abs(relief)
    cuts = [s for s in range(count) if relief[s] > 0.1]
    fills = [s for s in range(count) if relief[s] <= 0.1]
    pits, tips = range(6 * scale), range(3 * scale)
    pit_at = np.linspace(1, chainage[-1] - 1, len(pits)) + rng.uniform(-1, 1, len(pits))
    tip_at = np.linspace(3, chainage[-1] - 3, len(tips))
    reserve = rng.uniform(70e3, 190e3, len(pits))
    lease = 60e3 + rng.uniform(0.5, 0.9, len(pits)) * reserve
    usable = rng.uniform(0.55, 0.78, len(cuts))
    settlement = rng.uniform(0.03, 0.06, len(fills))
    compaction, truck_month = 0.9, 11000  # placed per dug; cubic metre kilometres

    def near(origins, at, ends, end_at, access):
        length = {(i, j): access + abs(at[i] - end_at[j]) for i in origins for j in ends}
        return {k: d for k, d in length.items() if d <= 9}

    on_site = near(cuts, chainage, fills, chainage, 0.0)
    from_pit = near(pits, pit_at, fills, chainage, 1.5)
    to_tip = near(cuts, chainage, tips, tip_at, 1.0)

    m = pyo.ConcreteModel()
    m.usable = pyo.Param(cuts, initialize=dict(zip(cuts, usable, strict=True)), mutable=True)
    m.sinks = pyo.Param(fills, initialize=dict(zip(fills, settlement, strict=True)), mutable=True)
    m.leased = pyo.Var(pits, domain=pyo.Binary)
    m.trucks = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.hauled = pyo.Var(list(on_site), domain=pyo.NonNegativeReals)
    m.borrowed = pyo.Var(list(from_pit), domain=pyo.NonNegativeReals)
    m.tipped = pyo.Var(list(to_tip), domain=pyo.NonNegativeReals)
    m.limed = pyo.Var(cuts, domain=pyo.NonNegativeReals)
    m.landfilled = pyo.Var(cuts, domain=pyo.NonNegativeReals)
    m.quarried = pyo.Var(fills, domain=pyo.NonNegativeReals)
    m.spot_trucks = pyo.Var(domain=pyo.NonNegativeReals)

    m.mass_haul = rows = pyo.ConstraintList()
    for c in cuts:
        reused = sum(m.hauled[c, :])
        rows.add(reused + sum(m.tipped[c, :]) + m.landfilled[c] == volume[c])
        rows.add(reused <= volume[c] * m.usable[c] + m.limed[c])
        rows.add(m.limed[c] <= 0.5 * volume[c] * (1 - m.usable[c]))
    for f in fills:
        placed = compaction * (sum(m.hauled[:, f]) + sum(m.borrowed[:, f])) + m.quarried[f]
        rows.add(placed == volume[f] * (1 + m.sinks[f]))
    for p in pits:
        rows.add(sum(m.borrowed[p, :]) <= reserve[p] * m.leased[p])
    for t in tips:
        rows.add(sum(m.tipped[:, t]) <= 80e3)
    moves = [(m.hauled, on_site), (m.borrowed, from_pit), (m.tipped, to_tip)]
    haulage = sum(length[k] * flow[k] for flow, length in moves for k in length)
    rows.add(haulage <= truck_month * (m.trucks + m.spot_trucks))
    m.cost = pyo.Objective(
        expr=sum(lease[p] * m.leased[p] for p in pits)
        + 7500 * m.trucks
        + 12500 * m.spot_trucks
        + 0.28 * haulage
        + 4.2 * sum(m.borrowed.values())
        + 1.8 * sum(m.tipped.values())
        + 9.5 * sum(m.limed.values())
        + 19 * sum(m.landfilled.values())
        + 26 * sum(m.quarried.values())
    )
    rise = np.concatenate([np.full(len(cuts), 0.12), rng.uniform(0.05, 0.15, len(fills))])
    fall = np.concatenate([rng.uniform(0.15, 0.35, len(cuts)), np.full(len(fills), 0.02)])
    later = [m.hauled, m.borrowed, m.tipped, m.limed, m.landfilled, m.quarried, m.spot_trucks]
    return m, {
        "second_stage_variables": later,
        "uncertain_params": [m.usable, m.sinks],
        "uncertainty_set": CardinalitySet(
            origin=np.concatenate([usable, settlement]),
            gamma=10 * scale,
            positive_deviation=rise,
            negative_deviation=fall,
        ),
    }
