"""Small random networks with angles and flows, as arrays for the oracle in `oracles.py`."""

import numpy as np
from scipy.linalg import block_diag

from ..oracles import Side, TwoStage

INF = np.inf


def committed_network(seed, buses=5, hours=2, shedding=True):
    """Three units are switched on ahead, and two loads may rise, 1.5 of them in an hour.

    An hour's second stage has the outputs, angles, flows, shortfalls and surpluses, in that order.
    """
    rng, units = np.random.default_rng(seed), 3
    ends = [(k, (k + 1) % buses) for k in range(buses)] + [(0, 2), (1, buses - 1)]
    lines, eye = len(ends), np.eye(buses)
    across = np.array([eye[source] - eye[target] for source, target in ends])
    capacity, rating = rng.uniform(60, 120, units), rng.uniform(15, 60, lines)
    placed = eye[:, rng.choice(buses, units, replace=False)]
    size = units + 3 * buses + lines
    output, angle, flow, short, surplus = np.split(
        np.eye(size), np.cumsum([units, buses, lines, buses])
    )
    physics = np.vstack([flow - rng.uniform(50, 400, (lines, 1)) * across @ angle, angle[:1]])
    balance = placed @ output - across.T @ flow + short - surplus
    hour = np.vstack([balance, physics, -output, output])
    switches = np.vstack([np.zeros((buses + lines + 1, units)), np.diag(capacity)])
    switches = np.vstack([switches, -0.25 * np.diag(capacity)])
    loads = rng.uniform(8, 30, (hours, buses))
    rises = [
        np.pad(-0.4 * np.diag(each)[:, :2], ((0, len(hour) - buses), (0, 0))) for each in loads
    ]
    low = np.pad(loads, ((0, 0), (0, len(hour) - buses)))
    high = np.where(np.arange(len(hour)) > buses + lines, INF, low)
    ramps = np.kron(np.diff(np.eye(hours), axis=0), output)
    most_ramp = np.tile(0.5 * capacity, hours - 1)

    def with_ramps(blocks):
        return np.pad(block_diag(*blocks), ((0, len(ramps)), (0, 0)))

    lower = np.r_[np.zeros(units), np.full(buses, -INF), -rating, np.zeros(2 * buses)]
    upper = np.r_[np.full(units + buses, INF), rating, np.full(2 * buses, INF if shedding else 0)]
    prices = np.r_[rng.uniform(5, 40, units), np.zeros(buses + lines), np.full(2 * buses, 500)]
    budgets = np.kron(np.eye(hours), np.ones(2))
    box = np.zeros(2 * hours), np.ones(2 * hours)
    return TwoStage(
        with_ramps([switches] * hours),
        np.vstack([block_diag(*[hour] * hours), ramps]),
        with_ramps(rises),
        np.r_[low.ravel(), -most_ramp],
        np.r_[high.ravel(), most_ramp],
        np.tile(4 * capacity, hours),
        np.tile(prices, hours),
        np.zeros(2 * hours),
        (np.zeros(units * hours), np.ones(units * hours)),
        (np.tile(lower, hours), np.tile(upper, hours)),
        np.ones(units * hours, bool),
        Side(budgets, np.full(hours, -INF), np.full(hours, 1.5), *box),
    )
