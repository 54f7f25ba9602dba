"""Brute-force answers from dense arrays. Nothing here imports the package."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from .mixed_integer import minimum


@dataclass
class Side:
    """{x : low <= A x <= high, lower <= x <= upper}."""

    A: np.ndarray
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def inequalities(self):
        eye = np.eye(len(self.lower))
        matrix = np.vstack([self.A, -self.A, eye, -eye])
        right = np.r_[self.high, -self.low, self.upper, -self.lower]
        return matrix[np.isfinite(right)], right[np.isfinite(right)]

    def contains(self, point, tolerance=1e-6):
        matrix, right = self.inequalities()
        return bool((matrix @ point <= right + tolerance).all())

    def vertices(self):
        matrix, right = self.inequalities()
        size = len(self.lower)
        bases = np.array(list(itertools.combinations(range(len(right)), size)), int)
        bases = bases.reshape(-1, size)
        bases = bases[np.abs(np.linalg.det(matrix[bases])) > 1e-9]
        points = np.linalg.solve(matrix[bases], right[bases][:, :, None])[:, :, 0]
        points = points[(points @ matrix.T <= right + 1e-9).all(axis=1)]
        return points[np.unique(np.round(points, 9), axis=0, return_index=True)[1]]

    def rays(self):
        """Generators of the recession cone."""
        low, high, lower, upper = (
            np.where(np.isfinite(end), 0.0, end)
            for end in (self.low, self.high, self.lower, self.upper)
        )
        return Side(self.A, low, high, np.maximum(lower, -1), np.minimum(upper, 1)).vertices()

    def support(self, direction):
        matrix, right = self.inequalities()
        return -linprog(-direction, matrix, right, bounds=(None, None)).fun


@dataclass
class Bilinear:
    """Maximize x M y + c x + d y + constant over two pointed polyhedra."""

    x: Side
    y: Side
    M: np.ndarray
    c: np.ndarray
    d: np.ndarray
    constant: float = 0.0

    def value(self, x, y):
        return x @ self.M @ y + self.c @ x + self.d @ y + self.constant

    def optimum(self):
        """-inf if infeasible, and inf if unbounded."""
        X, Y = self.x.vertices(), self.y.vertices()
        if len(X) == 0 or len(Y) == 0:
            return -np.inf
        R, S = self.x.rays(), self.y.rays()
        slopes = R @ (self.M @ Y.T + self.c[:, None]), (X @ self.M + self.d) @ S.T, R @ self.M @ S.T
        if max(slope.max() for slope in slopes) > 1e-9:
            return np.inf
        return (X @ self.M @ Y.T + (X @ self.c)[:, None] + Y @ self.d).max() + self.constant


@dataclass
class TwoStage:
    """Minimize c x + max over h of (g h + min d y), with low <= A x + B y + H h <= high."""

    A: np.ndarray
    B: np.ndarray
    H: np.ndarray
    low: np.ndarray
    high: np.ndarray
    c: np.ndarray
    d: np.ndarray
    g: np.ndarray
    x_bounds: tuple
    y_bounds: tuple
    integer: np.ndarray
    set: Side

    def optimum(self, plan=None, scenarios=None):
        """One LP over all vertices of the set; with `plan`, that plan's worst cost."""
        V = self.set.vertices() if scenarios is None else np.atleast_2d(scenarios)
        copies, rows = len(V), len(self.low)
        matrix = np.block(
            [
                [
                    np.tile(self.A, (copies, 1)),
                    np.kron(np.eye(copies), self.B),
                    np.zeros((copies * rows, 1)),
                ],
                [
                    np.zeros((copies, len(self.c))),
                    np.kron(np.eye(copies), -self.d),
                    np.ones((copies, 1)),
                ],
            ]
        )
        shift = V @ self.H.T
        give = 0 if plan is None else 1e-8
        low = np.r_[(self.low - shift - give).ravel(), V @ self.g]
        high = np.r_[(self.high - shift + give).ravel(), np.full(copies, np.inf)]
        x_bounds = self.x_bounds if plan is None else (plan, plan)
        lower = np.r_[x_bounds[0], np.tile(self.y_bounds[0], copies), -np.inf]
        upper = np.r_[x_bounds[1], np.tile(self.y_bounds[1], copies), np.inf]
        cost = np.r_[self.c, np.zeros(copies * len(self.d)), 1.0]
        integer = np.pad(self.integer & (plan is None), (0, len(cost) - len(self.c)))
        return minimum(cost, matrix, low, high, lower, upper, integer)

    def affine_optimum(self, adapts=True):
        """The best affine rule, with its rows written out at every vertex.

        `adapts` says which variable may depend on which parameter.
        """
        V = self.set.vertices()
        basis = np.c_[np.ones(len(V)), V]
        allowed = np.c_[np.ones(len(self.d)), np.broadcast_to(adapts, (len(self.d), len(self.g)))]
        size, rules = len(self.d), len(self.d) * basis.shape[1]
        blocks, low, high = [], [], []
        for h, features in zip(V, basis, strict=True):
            y = np.kron(np.eye(size), features) * allowed.ravel()
            blocks += [
                np.c_[self.A, self.B @ y, np.zeros(len(self.low))],
                np.c_[np.zeros((size, len(self.c))), y, np.zeros(size)],
                np.r_[0 * self.c, -self.d @ y, 1.0][None],
            ]
            low += [self.low - self.H @ h, self.y_bounds[0], [self.g @ h]]
            high += [self.high - self.H @ h, self.y_bounds[1], [np.inf]]
        free = np.full(rules + 1, np.inf)
        limits = np.r_[self.x_bounds[0], -free], np.r_[self.x_bounds[1], free]
        cost, integer = np.r_[self.c, np.zeros(rules), 1.0], np.pad(self.integer, (0, rules + 1))
        return minimum(
            cost, np.vstack(blocks), np.concatenate(low), np.concatenate(high), *limits, integer
        )

    def policy_cost(self, plan, intercept, slopes):
        """An affine policy's worst cost, by one LP a row; inf if it breaks a row somewhere."""
        eye = np.eye(len(self.d))
        levels = np.r_[self.A @ plan + self.B @ intercept, intercept]
        rates = np.vstack([self.B @ slopes + self.H, eye @ slopes])
        limits = np.r_[self.low, self.y_bounds[0]], np.r_[self.high, self.y_bounds[1]]
        for level, rate, low, high in zip(levels, rates, *limits, strict=True):
            if (
                level + self.set.support(rate) > high + 1e-6
                or level - self.set.support(-rate) < low - 1e-6
            ):
                return np.inf
        return self.c @ plan + self.d @ intercept + self.set.support(self.d @ slopes + self.g)
