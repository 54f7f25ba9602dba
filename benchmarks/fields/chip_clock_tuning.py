"""A chip designer signs off the timing of a block whose clock can be tuned after manufacture.

The clock period, the tuning range of each register bank and the hold padding of each path are
fixed now. The tester sets the clock delay of every bank later, die by die. The gate slowdown in
each tile of the die is uncertain, in a factor model of the leading spatial components of process
variation. Recourse is not complete, since every setup and hold check must pass; a design exists,
since period and padding have no upper limit. Times are picoseconds, slowdowns are per cent, and
the objective is the period plus the area of tuners and padding, priced in picoseconds.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import FactorModelSet


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    count, shape, factors = 260 * scale, (8 * scale, 8), 14 * scale
    banks = range(count)
    place = rng.uniform(0, shape, (count, 2))  # in tiles of half a millimetre
    distance = np.linalg.norm(place[:, None] - place, axis=2)
    near = np.argsort(distance, axis=1)[:, 1:25]
    paths = [(i, int(j)) for i in banks for j in rng.choice(near[i], 3, replace=False)]
    tiles = list(np.ndindex(shape))
    apart = np.linalg.norm(np.array(tiles)[:, None] - np.array(tiles), axis=2)
    values, vectors = np.linalg.eigh(2.0**2 + 3.0**2 * np.exp(-apart / 3))
    loading = 2 * vectors[:, -factors:] * np.sqrt(values[-factors:])

    m = pyo.ConcreteModel()
    m.slowdown = pyo.Param(tiles, initialize=0.0, mutable=True)
    m.period = pyo.Var(domain=pyo.NonNegativeReals)
    m.reach = pyo.Var(banks, bounds=(0, 90))
    m.padding = pyo.Var(paths, domain=pyo.NonNegativeReals)
    m.trim = pyo.Var(banks, domain=pyo.NonNegativeReals)

    m.tuner = pyo.Constraint(banks, rule=lambda m, b: m.trim[b] <= m.reach[b])
    latency = rng.normal(240, 8, count)
    clock = [
        latency[b] * (1 + m.slowdown[int(place[b, 0]), int(place[b, 1])] / 100) + m.trim[b]
        for b in banks
    ]
    m.setup = pyo.ConstraintList()
    m.hold = pyo.ConstraintList()
    for i, j in paths:
        route = np.linspace(place[i], place[j], 5).astype(int).tolist()
        derate = 1 + sum(m.slowdown[x, y] for x, y in route) / (100 * len(route))
        longest, shortest = rng.triangular(380, 640, 760), rng.uniform(35, 160)
        launch = clock[i] + m.padding[i, j]
        m.setup.add(launch + longest * derate + 35 <= clock[j] + m.period)
        m.hold.add(launch + shortest * derate >= clock[j] + 20)
    m.merit = pyo.Objective(
        expr=m.period + (0.008 * sum(m.reach.values()) + 0.015 * sum(m.padding.values())) / scale
    )
    return m, {
        "second_stage_variables": [m.trim],
        "uncertain_params": [m.slowdown],
        "uncertainty_set": FactorModelSet(
            origin=np.zeros(len(tiles)), number_of_factors=factors, psi_mat=loading, beta=0.3
        ),
    }
