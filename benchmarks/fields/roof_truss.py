"""A structural engineer lays out the lightest steel roof truss for a hall, by plastic design.

The cross-section of every candidate bar is chosen now. The bar forces and support reactions settle
later, once the loads are known. Snow on the top chord, hung loads on the bottom chord and wind on
the gable are uncertain, in one ellipsoid whose covariance ties neighbouring nodes together.
Recourse is not complete, since a light truss collapses; a design exists, since the grid is
triangulated and sections have no limit. Forces are kilonewtons, sections are square centimetres,
and the mass is kilograms.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import EllipsoidalSet


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    bays, top = 16 * scale, 4
    nodes = [(i, j) for i in range(bays + 1) for j in range(top + 1)]
    steps = [(1, 0), (0, 1), (1, 1), (1, -1), (2, 1), (2, -1), (1, 2), (1, -2)]
    ends = [((i, j), (i + a, j + b)) for i, j in nodes for a, b in steps if (i + a, j + b) in nodes]
    bars = range(len(ends))
    vector = np.array([np.subtract(head, tail) for tail, head in ends]) * [2.0, 0.8]  # metres
    length = np.linalg.norm(vector, axis=1)
    supports = [(0, 0, 0)] + [(i, 0, 1) for i in range(0, bays + 1, 16)]  # a pin, then rollers
    tension, compression, density = 32.0, 19.0, 0.785

    snow = [(i, top, 1) for i in range(bays + 1)]
    hung = [(i, 0, 1) for i in range(1, bays) if i % 16]
    wind = [(0, j, 0) for j in range(1, top + 1)]
    loaded = snow + hung + wind
    mean = np.concatenate(
        [-rng.uniform(10, 14, len(snow)), -rng.uniform(6, 16, len(hung)), np.zeros(len(wind))]
    )
    deviation = np.concatenate([-0.3 * mean[: -len(wind)], rng.uniform(2, 3, len(wind))])
    correlation = np.zeros((len(loaded), len(loaded)))
    for group, reach in [(snow, 12.0), (hung, 2.0), (wind, 6.0)]:
        rows = [loaded.index(k) for k in group]
        place = np.array(group)[:, :2] * [2.0, 0.8]
        distance = np.linalg.norm(place[:, None] - place, axis=2)
        correlation[np.ix_(rows, rows)] = np.exp(-distance / reach)
    covariance = correlation * np.outer(deviation, deviation)

    m = pyo.ConcreteModel()
    m.load_at = pyo.Param(range(len(loaded)), initialize=dict(enumerate(mean)), mutable=True)
    m.section = pyo.Var(bars, domain=pyo.NonNegativeReals)
    m.force = pyo.Var(bars)
    m.reaction = pyo.Var(supports)

    m.yielding = pyo.Constraint(bars, rule=lambda m, b: m.force[b] <= tension * m.section[b])
    m.crushing = pyo.Constraint(bars, rule=lambda m, b: -m.force[b] <= compression * m.section[b])
    acting = {(i, j, axis): [] for i, j in nodes for axis in (0, 1)}
    for b, (tail, head) in enumerate(ends):
        for node, sign in [(tail, 1), (head, -1)]:
            for axis in (0, 1):
                if vector[b, axis]:
                    acting[(*node, axis)].append(sign * vector[b, axis] / length[b] * m.force[b])
    for k, freedom in enumerate(loaded):
        acting[freedom].append(m.load_at[k])
    for freedom in supports:
        acting[freedom].append(m.reaction[freedom])
    for freedom in snow:
        acting[freedom].append(-9.0)  # the weight of the roof deck
    m.equilibrium = pyo.Constraint(list(acting), rule=lambda m, *k: sum(acting[k]) == 0)
    m.mass = pyo.Objective(expr=density * sum(length[b] * m.section[b] for b in bars))
    return m, {
        "second_stage_variables": [m.force, m.reaction],
        "uncertain_params": [m.load_at],
        "uncertainty_set": EllipsoidalSet(mean, covariance, scale=3.0**2),
    }
