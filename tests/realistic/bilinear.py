"""Bilinear programs with 5 to 12 variables a side, and their optima from all basic solutions."""

import itertools
import math

import numpy as np

from ..generators import bilinear_model, values
from ..oracles import Bilinear, Side
from .numbers import spread, typed

INF = np.inf
NOISE = 1e-12  # of a row's terms


def _basic_points(matrix, low, high, lower, upper):
    """Hold any rows at a side, solve for as many variables, and put the others at bounds."""
    (rows, size), found = matrix.shape, []
    limits = [sorted({a, b} - {INF, -INF}) for a, b in zip(lower, upper, strict=True)]
    sides = [sorted({a, b} - {INF, -INF}) for a, b in zip(low, high, strict=True)]
    for count in range(min(rows, size) + 1):
        for basic in map(list, itertools.combinations(range(size), count)):
            others = [k for k in range(size) if k not in basic]
            resting = np.array(list(itertools.product(*(limits[k] for k in others))), float)
            for tight in map(list, itertools.combinations(range(rows), count)):
                square = matrix[tight][:, basic]
                if len(resting) == 0 or not _is_regular(square):
                    continue
                for right in itertools.product(*(sides[k] for k in tight)):
                    points = np.zeros((len(resting), size))
                    points[:, others] = resting
                    for _ in range(2):  # the second pass mends the first one's rounding
                        left = right - points.astype(np.longdouble) @ matrix[tight].T
                        points[:, basic] += np.linalg.solve(square, left.astype(float).T).T
                    found.append(points)
    points = np.vstack([np.zeros((0, size)), *found])
    inside = np.clip(points, lower, upper)
    activity, give = inside @ matrix.T, NOISE * (np.abs(inside) @ np.abs(matrix.T))
    return np.unique(
        inside[((activity >= low - give) & (activity <= high + give)).all(axis=1)], axis=0
    )


def _is_regular(square):
    if square.size == 0:
        return True
    if not (square.any(axis=0).all() and square.any(axis=1).all()):
        return False
    square = square / np.abs(square).max(axis=0)
    return abs(np.linalg.det(square / np.abs(square).max(axis=1, keepdims=True))) > 1e-13


def _vertices(side):
    return _basic_points(side.A, side.low, side.high, side.lower, side.upper)


def _rays(side):
    """For sides whose variables can be unbounded only upwards."""
    open_ended = np.isfinite(side.lower) & np.isinf(side.upper)
    rays = np.zeros((0, len(open_ended)))
    if open_ended.any():
        low, high = (np.r_[np.where(np.isinf(end), end, 0.0), 1.0] for end in (side.low, side.high))
        matrix, none = np.vstack([side.A, open_ended])[:, open_ended], np.zeros(open_ended.sum())
        own = _basic_points(matrix, low, high, none, none + INF)
        rays = own @ np.eye(len(open_ended))[open_ended]
    return rays


def optimum(problem):
    """Return the optimum, and the size of the objective's terms there."""
    X, Y = _vertices(problem.x), _vertices(problem.y)
    if len(X) == 0 or len(Y) == 0:
        return -INF, 0.0
    whole = np.block([[problem.M, problem.c[:, None]], [problem.d, problem.constant]])
    X, Y = (np.c_[points, np.ones(len(points))] for points in (X, Y))
    R, S = (np.pad(_rays(side), ((0, 0), (0, 1))) for side in (problem.x, problem.y))
    for left, right in ((R, Y), (X, S), (R, S)):
        if (left @ whole @ right.T > 1e-10 * (abs(left) @ abs(whole) @ abs(right.T))).any():
            return INF, 0.0
    table = X @ whole @ Y.T
    i, j = np.unravel_index(np.argmax(table), table.shape)
    return table[i, j], abs(X[i]) @ abs(whole) @ abs(Y[j])


def _entries(rng, shape, density, signs=(1,)):
    return spread(rng, shape, 0.01, 100) * rng.choice(signs, shape) * (rng.random(shape) < density)


def _some_bounds(rng, size, share, low, high):
    return np.where(rng.random(size) < share, spread(rng, size, low, high), INF)


def _packing(rng, size):
    A = _entries(rng, (rng.integers(2, 5), size), 0.6)
    upper = np.where(A.any(axis=0), _some_bounds(rng, size, 0.2, 1, 1e7), spread(rng, size, 1, 1e4))
    return Side(A, np.full(len(A), -INF), spread(rng, len(A), 1, 1e5), np.zeros(size), upper)


def _covering(rng, size):
    A = _entries(rng, (rng.integers(2, 5), size), 0.6)
    upper = _some_bounds(rng, size, 0.2, 1e3, 1e8)
    return Side(A, spread(rng, len(A), 1, 1e5), np.full(len(A), INF), np.zeros(size), upper)


def _mixed(rng, size):
    """Rows of any sign through a point; some are equalities, thin, repeated or contradictory."""
    inside, A = (
        spread(rng, size, 0.1, 1e4),
        _entries(rng, (rng.integers(2, 4), size), 0.6, (1, 1, -1)),
    )
    A[-1] = A[0] if rng.random() < 0.2 else A[-1]
    centre, sizes = A @ inside, np.abs(A) @ inside
    room = sizes * rng.choice([0, 1e-6, 0.1, 0.5], len(A))
    kind = rng.integers(0, 3, len(A))
    low, high = np.where(kind == 0, -INF, centre - room), np.where(kind == 1, INF, centre + room)
    A = np.vstack([A, typed(1 / inside)])
    total = rng.choice([2.0 * size, 2.0 * size, 1e6, 0.05 * size], p=[0.4, 0.4, 0.15, 0.05])
    upper = np.where(rng.random(size) < 0.25, typed(inside * rng.choice([2, 1e5], size)), INF)
    return Side(A, np.r_[low, -INF], np.r_[high, total], np.zeros(size), upper)


def _lossy_network(rng, size):
    nodes = int(rng.integers(3, 5))
    tails = rng.integers(0, nodes, size)
    heads = (tails + rng.integers(1, nodes, size)) % nodes
    A = np.eye(nodes)[:, heads] * typed(rng.uniform(0.8, 1, size)) - np.eye(nodes)[:, tails]
    scale = spread(rng, (), 0.01, 1e5)
    low = typed(np.r_[-10, rng.uniform(-0.5, 1, nodes - 1)] * scale)
    high = np.where((low > 0) & (rng.random(nodes) < 0.5), low, INF)
    return Side(A, low, high, np.zeros(size), typed(scale * _some_bounds(rng, size, 0.4, 1, 1e6)))


def _storage(rng, size):
    """Inflows and levels by period, and as many outlets as there are variables left."""
    periods = min(size // 2, 4)
    carried = rng.choice([1, 0.999, 0.9]) * np.eye(periods, k=-1) - np.eye(periods)
    outlets = -np.eye(periods)[:, np.arange(size - 2 * periods) % periods]
    demand = typed(spread(rng, (), 0.01, 1e5) * rng.uniform(0.2, 1, periods))
    upper = np.r_[typed(demand.max() * spread(rng, periods, 1, 1e5)), np.full(size - periods, INF)]
    return Side(np.c_[np.eye(periods), carried, outlets], demand, demand, np.zeros(size), upper)


def _power_flow(rng, size):
    """Three buses, with two free angles, generators, and a limit on one line."""
    lines, susceptance = np.array([[1.0, 0], [0, 1], [1, -1]]), spread(rng, 3, 10, 1e4)
    flows = susceptance[:, None] * lines
    inflow = -np.array([[-1.0, -1, 0], [1, 0, 1], [0, 1, -1]]) @ flows
    plants, load = np.eye(3)[:, np.arange(size - 2) % 3], spread(rng, 3, 1, 500)
    A = np.block([[inflow, plants], [flows[2], np.zeros(size - 2)]])
    limit, tops = spread(rng, (), 5, 500), _some_bounds(rng, size - 2, 0.5, 50, 2000)
    lower, upper = np.r_[-INF, -INF, np.zeros(size - 2)], np.r_[INF, INF, tops]
    return Side(A, np.r_[load, -limit], np.r_[load, limit], lower, upper)


def _box(rng, size):
    lower = -spread(rng, size, 0.1, 1e4) * (rng.random(size) < 0.3)
    return Side(np.zeros((0, size)), np.zeros(0), np.zeros(0), lower, spread(rng, size, 0.1, 1e7))


SIDES = _packing, _covering, _mixed, _lossy_network, _storage, _power_flow, _box


def problem_of(seed):
    rng = np.random.default_rng([seed, 11])
    kinds = rng.choice(len(SIDES), 2)
    if rng.random() < 0.3:
        kinds[:] = rng.integers(0, 2)
    n, m = rng.integers(5, 13, 2)
    x, y = SIDES[kinds[0]](rng, n), SIDES[kinds[1]](rng, m)
    signs = [(1,), (1, -1), (-1,)][rng.integers(3)]
    if 1 in kinds or 3 in kinds:  # open sides, which a gain would mostly make unbounded
        signs = (-1,) if rng.random() < 0.9 else (-1,) * 20 + (1,)
    dearest = rng.choice([1e2, 1e4, 1e6])

    def costs(shape, density):
        return (
            spread(rng, shape, 0.01, dearest)
            * rng.choice(signs, shape)
            * (rng.random(shape) < density)
        )

    M, c, d = costs((n, m), rng.choice([0.15, 0.4, 0.9])), costs(n, 0.5), costs(m, 0.5)
    if rng.random() < 0.15:
        M, c, d = np.eye(n, m) * costs(m, 1), 0 * c, 0 * d
    if rng.random() < 0.3:
        c[rng.integers(n)] = -1e6  # a penalty
    return Bilinear(x, y, M, c, d)


class Case:
    def __init__(self, seed):
        self.problem = problem_of(seed)
        self.optimum, size = optimum(self.problem)
        self.tolerance = (
            1e-6 * abs(self.optimum) + 1e-11 * size + 1e-9 if math.isfinite(self.optimum) else 0.0
        )
        self.sign = 1.0  # of the direction in which the objective improves

    def model(self):
        return bilinear_model(self.problem)

    def fault_of_answer(self, model, results):
        point = values(model.x), values(model.y)
        for side, part in zip((self.problem.x, self.problem.y), point, strict=True):
            activity, give = side.A @ part, 1e-6 * (np.abs(side.A) @ np.abs(part)) + 1e-9
            if (activity < side.low - give).any() or (activity > side.high + give).any():
                return "the point breaks a row"
            if (part < side.lower).any() or (part > side.upper).any():
                return "the point breaks a bound"
        if abs(self.problem.value(*point) - results.report.objective) > self.tolerance:
            return "the objective is not the point's"
        return None
