"""The worst expectation as one LP over all candidate points. Nothing here imports the package."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..mixed_integer import minimum


@dataclass
class Stages:
    """`at(point)` returns the matrix, the sides, the costs and the constant of that scenario."""

    at: object
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    split: int

    @staticmethod
    def of_arrays(p):
        def at(h):
            return np.c_[p.A, p.B], p.low - p.H @ h, p.high - p.H @ h, np.r_[p.c, p.d], p.g @ h

        bounds = (np.r_[x, y] for x, y in zip(p.x_bounds, p.y_bounds, strict=True))
        return Stages(at, *bounds, np.pad(p.integer, (0, len(p.d))), len(p.c))

    @staticmethod
    def of_tensors(p):
        def at(h):
            rows, cost = np.tensordot(np.r_[1, h], p.rows, 1), np.r_[1, h] @ p.cost
            return rows[:, :-1], p.low - rows[:, -1], p.high - rows[:, -1], cost[:-1], cost[-1]

        return Stages(at, p.lower, p.upper, p.integer, p.split)


def corners_around(side, sample, reach=np.inf):
    """Return the vertices of each part of a polytope where the distance to a sample is linear."""
    corners = []
    for rises in itertools.product([False, True], repeat=len(sample)):
        lower = np.maximum(side.lower, np.where(rises, sample, sample - reach))
        upper = np.minimum(side.upper, np.where(rises, sample + reach, sample))
        corners += list(replace(side, lower=lower, upper=upper).vertices())
    return np.unique(np.round(corners, 11), axis=0)


def least_risk(stages, events, probabilities, radius=0, shifts=(0, 0), level=0, weight=0):
    """Each event lists pairs of a point and its distance."""
    split, later = stages.split, len(stages.lower) - stages.split
    points = [(k, *pair) for k, event in enumerate(events) for pair in event]
    sizes = [split, later * len(points), len(points), 4, *[len(events)] * 3]
    x, y, excess, (eta, price, shift, alpha), score, w, over = np.split(
        np.eye(sum(sizes)), np.cumsum(sizes)[:-1]
    )
    rows, low, high = [], [], []

    def add(row, least, most=np.inf):
        rows.append(np.atleast_2d(row))
        low.append(np.broadcast_to(least, len(rows[-1])))
        high.append(np.broadcast_to(most, len(rows[-1])))

    for j, (event, point, distance) in enumerate(points):
        matrix, least, most, costs, constant = stages.at(point)
        own = np.r_[x, y[j * later : (j + 1) * later]]
        add(matrix @ own, least, most)
        add(excess[j] - costs @ own + eta, constant)
        counted = (1 - weight) * costs @ own + weight / (1 - level) * excess[j]
        add(score[event] - counted + distance * price, (1 - weight) * constant)
    for row in (w - score + shift, over - w + alpha, over + w + alpha, over, excess, price, alpha):
        add(row, 0.0)
    cost = weight * eta + radius * price + shift + shifts[0] * alpha + probabilities @ w
    cost = cost + shifts[1] * over.sum(axis=0)

    def spread(values, rest):
        own = np.r_[values[:split], np.tile(values[split:], len(points))]
        return np.r_[own, np.full(len(cost) - len(own), rest)]

    bounds = spread(stages.lower, -np.inf), spread(stages.upper, np.inf), spread(stages.integer, 0)
    return minimum(cost, np.vstack(rows), np.concatenate(low), np.concatenate(high), *bounds)
