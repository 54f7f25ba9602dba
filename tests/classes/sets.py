"""Small sets of each kind, as a Block and as points."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass
class Described:
    """`inner` lies in the set. Each of the `cells` lists corners, and their hulls cover the set."""

    inner: np.ndarray
    cells: list
    write: Callable  # takes a Block and expressions for the parameters
    is_discrete: bool = False
    is_curved: bool = False

    @property
    def outer(self):
        return np.unique(np.vstack(self.cells), axis=0)


def _of_points(points, write):
    points = np.array(points, float)
    return Described(points, list(points[:, None]), write, is_discrete=True)


def _of_triangles(corners, write):
    """A polygon around the origin, cut into a fan of triangles and each of those into four."""
    cells = []
    for a, b in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        half_a, half_b, middle = a / 2, b / 2, (a + b) / 2
        cells += [[0 * a, half_a, half_b], [a, half_a, middle], [b, half_b, middle]]
        cells.append([half_a, half_b, middle])
    return Described(np.unique(np.vstack(cells), axis=0), list(np.array(cells)), write)


def interval(rng, pyo):
    def write(block, h):
        block.rows.add((-1, h[0], 1))

    grid = np.linspace(-1, 1, 9)[:, None]
    return Described(grid, [grid[k : k + 2] for k in range(8)], write)


def diamond(rng, pyo):
    def write(block, h):
        block.rows.add(abs(h[0]) + abs(h[1]) <= 1)

    return _of_triangles(np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]]), write)


def ellipse(rng, pyo, cut=None):
    shape = np.eye(2) + rng.choice([0, 0.4]) * rng.uniform(-1, 1, (2, 2))
    spelling = rng.integers(3)

    def write(block, h):
        unit = [
            sum(a * each for a, each in zip(row, h, strict=True))
            for row in np.linalg.inv(shape).tolist()
        ]
        squares = unit[0] ** 2 + unit[1] ** 2
        block.rows.add([squares <= 1, pyo.sqrt(squares) <= 1, 3 - 3 * squares >= 0][spelling])
        if cut is not None:
            block.rows.add(unit[0] <= np.cos(cut))

    angles = np.linspace(cut or 0.0, 2 * np.pi - (cut or 0.0), 61)
    middles, reach = (angles[1:] + angles[:-1]) / 2, 1 / np.cos((angles[1] - angles[0]) / 2)
    inner = np.c_[np.cos(angles), np.sin(angles)] @ shape.T
    outer = reach * np.c_[np.cos(middles), np.sin(middles)] @ shape.T
    return Described(inner, [np.vstack([outer, inner[[0, -1]]])], write, is_curved=True)


def cut_ellipse(rng, pyo):
    return ellipse(rng, pyo, cut=1.0)


def _whole(pyo, weights, limit, top):
    def write(block, h):
        block.z = pyo.Var(range(len(h)), domain=pyo.NonNegativeIntegers, bounds=(0, top))
        block.rows.add(sum(w * block.z[k] for k, w in enumerate(weights)) <= limit)
        for k, each in enumerate(h):
            block.rows.add(top * each == block.z[k])

    levels = itertools.product(range(top + 1), repeat=len(weights))
    return _of_points([np.array(z) / top for z in levels if np.dot(weights, z) <= limit], write)


def cardinality(rng, pyo):
    return _whole(pyo, [1] * 4, 2, 1)


def knapsack(rng, pyo):
    return _whole(pyo, rng.integers(2, 7, 5).tolist(), 9, 1)


def integers(rng, pyo):
    return _whole(pyo, [2, 3], 8, 3)


def switched(rng, pyo):
    """A parameter may rise only if it is switched on, and only one of the two can be."""

    def write(block, h):
        block.on = pyo.Var([0, 1], domain=pyo.Binary)
        block.rows.add(2 * block.on[0] + 3 * block.on[1] <= 4)
        for k in (0, 1):
            block.rows.add(h[k] >= 0)
            block.rows.add(h[k] <= block.on[k])

    cells = [np.outer([k / 4, (k + 1) / 4], axis) for axis in np.eye(2) for k in range(4)]
    return Described(np.unique(np.vstack(cells), axis=0), cells, write)


KINDS = interval, diamond, ellipse, cut_ellipse, cardinality, knapsack, integers, switched
