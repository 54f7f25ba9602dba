"""Small sets of each kind, as a Block and as points."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection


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


def _leverage(rng):
    return float(10 ** rng.uniform(2, 13))


def big_switches(rng, pyo):
    """The set of `switched`, with a big M in one of its many spellings."""
    big, spelling, ranged_by = _leverage(rng), int(rng.integers(8)), int(rng.integers(3))

    def write(block, h):
        most = 3 if spelling == 3 else 1
        block.z = z = pyo.Var([0, 1], domain=pyo.Integers, bounds=(0, most))
        block.t, block.spare = pyo.Var([0, 1], bounds=(0, 1e3 * big)), pyo.Var(domain=pyo.Binary)
        on = [1 - z[k] if spelling in (1, 2) else z[k] for k in z]
        block.rows.add(2 * on[0] + 3 * on[1] <= 4)
        if ranged_by == 1:
            block.rows.add(h[0] + h[1] <= 1)
        for k in z:
            block.rows.add(h[k] >= 0)
            if ranged_by == 0:
                block.rows.add(h[k] <= 1)
            elif ranged_by == 2:
                block.rows.add(h[k] <= 1 + big * (1 - on[k]))
            if spelling == 2:
                block.rows.add((-3 * big, h[k] - big * on[k], 0))
            elif spelling in (4, 5):
                block.rows.add(h[k] <= (1, big)[spelling - 4] * block.t[k])
                block.rows.add(block.t[k] <= (big, 1)[spelling - 4] * on[k])
            elif spelling == 6:
                block.rows.add(h[k] <= big * block.t[k])
                block.rows.add(block.t[k] == on[k])
            else:
                block.rows.add(h[k] <= big * (on[k] - int(spelling == 7) * block.spare))

    ranged_by = ranged_by % 2 if spelling == 3 else ranged_by
    return replace(switched(rng, pyo), write=write)


def big_choice(rng, pyo):
    """One of four points. Nothing but the rows with a big M limits the parameters."""
    points, big, spelling = rng.uniform(-1, 1, (4, 2)), _leverage(rng), rng.integers(3)

    def write(block, h):
        block.z = z = pyo.Var(range(4), domain=pyo.Binary)
        off = [z[k] if spelling == 0 else 1 - z[k] for k in z]
        block.rows.add(sum(off) == 3)
        for k, point in enumerate(points.tolist()):
            a, b = h[0] - point[0], h[1] - point[1]
            for miss in (a + b, a - b) if spelling == 2 else (a, b):
                block.rows.add(miss <= big * off[k])
                block.rows.add(miss >= -big * off[k])

    return _of_points(points, write)


def big_signs(rng, pyo):
    """An interval, as a rise and a fall of which a big M allows one, or both."""
    big, may_both, least = _leverage(rng), int(rng.integers(2)), float(rng.choice([0, 0.1]))

    def write(block, h):
        block.move = move = pyo.Var([0, 1], bounds=(0, None))
        block.on = on = pyo.Var([0, 1], domain=pyo.Binary)
        block.rows.add((-1, h[0], 1))
        block.rows.add(h[0] == move[0] - move[1])
        block.rows.add(2 * on[0] + 3 * on[1] <= 4 + may_both)
        for k in on:
            block.rows.add(move[k] <= big * on[k])
            block.rows.add(move[k] >= least * may_both * on[k])

    return replace(interval(rng, pyo), write=write)


def ellipse_in_box_and_diamond(rng, pyo):
    """An ellipse, cut by a box and by a limit on the 1-norm. Either may cut little or nothing."""
    whole = ellipse(rng, pyo)
    low, high, budget = -rng.choice([0, 0.3, 1, 1e9]), rng.choice([0.6, 1]), rng.choice([0.7, 1, 2])

    def write(block, h):
        whole.write(block, h)
        block.rows.add(abs(h[0]) + abs(h[1]) <= float(budget))
        for each in h:
            block.rows.add((float(low), each, float(high)))

    normals = np.r_[np.eye(2), -np.eye(2), list(itertools.product([-1, 1], repeat=2))]
    cuts = np.c_[normals, -np.repeat([high, min(-low, 9), budget], [2, 2, 4])]
    inner, outer = (
        HalfspaceIntersection(
            np.r_[ConvexHull(side).equations, cuts], np.full(2, 0.1)
        ).intersections
        for side in (whole.inner, whole.outer)
    )
    return Described(inner, [outer], write, is_curved=True)


HARD_KINDS = big_switches, big_choice, big_signs, ellipse_in_box_and_diamond
KINDS = interval, diamond, ellipse, cut_ellipse, cardinality, knapsack, integers, switched
