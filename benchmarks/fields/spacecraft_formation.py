"""A mission analyst budgets the cold-gas propulsion of deputies that gather behind a chief craft.

The number of thrusters per axis and the propellant of each deputy are chosen now. The burns are
planned later, once the release has been tracked and the drag calibrated. Release errors in position
and velocity and the differential drag in each orbit are uncertain, in an axis-aligned ellipsoid.
Motion follows the Clohessy-Wiltshire equations. Recourse is not complete, since each deputy must
hold its box; a design exists, since thrusters and propellant have no limit and one burn can reach
any next position. Units are metres, millimetres per second, micrometres per second squared for
drag, and grams for the objective.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import AxisAlignedEllipsoidalSet
from scipy.linalg import expm


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    count, orbits, per_orbit = 4 * scale, 4, 6
    deputies, steps = range(count), range(orbits * per_orbit)
    axes, states = range(3), range(6)  # radial, along-track, cross-track; then their rates
    rate = 1.107e-3  # radians a second, at 500 kilometres
    system = np.zeros((7, 7))
    system[:3, 3:6] = np.eye(3)
    system[3, 0], system[3, 4], system[4, 3] = 3 * rate**2, 2 * rate, -2 * rate
    system[5, 2], system[4, 6] = -(rate**2), 1.0
    units = np.array([1, 1, 1, 1e3, 1e3, 1e3, 1e6])
    motion = (expm(system * 2 * np.pi / rate / per_orbit) * units[:, None] / units).round(9)
    station = -250.0 * np.arange(1, count + 1)
    release = rng.normal(0, [10, 60, 10, 8, 8, 8], (count, 6))
    release[:, 1] += 0.6 * station
    drag = np.repeat(rng.normal(0, 0.3, (count, 1)), orbits, axis=1)
    half_lengths = [*np.tile([15, 45, 15, 30, 30, 30], count), *rng.uniform(0.8, 1.5, drag.size)]
    box = [15, 40, 15, 20, 20, 20]
    gas = rng.uniform(18, 30, count) / (65 * 9.81)  # grams for each millimetre per second

    m = pyo.ConcreteModel()
    m.start = pyo.Param(deputies, states, initialize=dict(np.ndenumerate(release)), mutable=True)
    m.drag = pyo.Param(deputies, range(orbits), initialize=dict(np.ndenumerate(drag)), mutable=True)
    m.thrusters = pyo.Var(deputies, axes, domain=pyo.PositiveIntegers)
    m.propellant = pyo.Var(deputies, domain=pyo.NonNegativeReals)
    m.state = pyo.Var(deputies, steps, states)
    m.push = pyo.Var(deputies, steps, axes, domain=pyo.NonNegativeReals)
    m.pull = pyo.Var(deputies, steps, axes, domain=pyo.NonNegativeReals)

    m.flight = pyo.ConstraintList()
    m.limits = pyo.ConstraintList()
    for d in deputies:
        for t in steps:
            before = [m.state[d, t - 1, i] if t else m.start[d, i] for i in states]
            before.append(m.drag[d, t // per_orbit])
            for a in axes:
                before[3 + a] = before[3 + a] + m.push[d, t, a] - m.pull[d, t, a]
                m.limits.add(m.push[d, t, a] + m.pull[d, t, a] <= 15 * m.thrusters[d, a])
            for i in states:
                after = sum(motion[i, j] * before[j] for j in range(7) if motion[i, j])
                m.flight.add(m.state[d, t, i] == after)
                if t == steps[-1] or (i < 3 and t >= 1.5 * per_orbit):
                    centre = station[d] if i == 1 else 0
                    m.limits.add((centre - box[i], m.state[d, t, i], centre + box[i]))
        m.limits.add(gas[d] * (sum(m.push[d, :, :]) + sum(m.pull[d, :, :])) <= m.propellant[d])
    campaigns, tankage = 40, 1.6
    m.mass = pyo.Objective(
        expr=70 * sum(m.thrusters.values()) + campaigns * tankage * sum(m.propellant.values())
    )
    return m, {
        "second_stage_variables": [m.state, m.push, m.pull],
        "uncertain_params": [m.start, m.drag],
        "uncertainty_set": AxisAlignedEllipsoidalSet(
            center=[*release.ravel(), *drag.ravel()], half_lengths=half_lengths
        ),
    }
