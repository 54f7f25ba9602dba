"""This module builds the doubly non-negative (DNN) relaxation (Burer, 2010) for `admm`.

Stack 1, the variables z = (x, y) and all slacks as K (1, z). Their outer product Y is positive
semidefinite, entrywise non-negative, and lies in K's range.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...lp import ranges
from ...lp.arrays import Array, Mask
from ...lp.integrality import binary_at_vertices
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import DATA_ROUNDING, LP_ACCURACY
from ...runtime.control import Control
from ..heuristics.mountain_climbing import Climber
from ..problem import BilinearProblem
from .admm import Matrices

MAX_ORDER = 1_300  # of Y, beyond which a step takes too long for the bound to converge
MAX_PACKING_ORDER = 4_200  # the same for a packing, which has no other bound to branch on
_SLACK_NORM = 1.2  # of a slack's row of K; near the variables' own, which conditions the iteration
_LEAST_DAMPING = 0.33  # of that norm
_BALANCE, _BALANCE_POWER = 0.14, 1.3  # see `Matrices`; it rises by that power of the damping
_TRACE = 4.0  # that Y is shrunk to


def order(problem: BilinearProblem) -> int:
    """Return a low estimate of Y's order."""
    inequalities = sum((side.row_lower != side.row_upper).sum() for side in (problem.x, problem.y))
    return int(1 + problem.size + inequalities)


@dataclass(frozen=True, eq=False)
class Dnn:
    """This is the relaxation of a problem whose variables all lie in [0, 1]."""

    problem: BilinearProblem
    factors: Array  # K
    tops: Array  # the largest value of each row of K
    equalities: Array  # rows that are zero at (1, z)
    exclusive: Mask  # entries of Y that are zero at every vertex
    binary: Mask  # variables that are 0 or 1 at every vertex
    shrink: float  # of all rows of K but the first, which otherwise drowns in Y's trace
    balance: float

    @staticmethod
    def of(problem: BilinearProblem, control: Control) -> Dnn:
        size = problem.size
        slacks, highest, equalities = _rows_of_both_sides(problem, control)
        point = _typical_point(problem, control)
        damping = _damping(slacks, point, problem)
        weights = damping * _SLACK_NORM / np.linalg.norm(slacks, axis=1)
        factors = np.vstack([np.eye(1 + size), slacks * weights[:, None]])
        tops = np.r_[np.ones(1 + size), np.maximum(highest, 0) * weights]
        binary = np.r_[binary_at_vertices(problem.x), binary_at_vertices(problem.y)]
        exclusive = _exclusive(factors, equalities, binary)
        typical = factors @ point
        shrink = min(1.0, np.sqrt(_TRACE / (typical @ typical)))
        balance = _BALANCE / float(damping.min(initial=1.0)) ** _BALANCE_POWER
        return Dnn(problem, factors, tops, equalities, exclusive, binary, shrink, balance)

    def matrices(
        self, cuts: Sequence[tuple[Array, float]] = (), fixed: dict[int, float] | None = None
    ) -> Matrices | None:
        """Return a node's matrices, or None if it is empty. A cut is a slack and its maximum."""
        factors, tops = [self.factors], [self.tops]
        for slack, highest in cuts:
            weight = _SLACK_NORM / np.linalg.norm(slack)
            factors.append(weight * slack[None])
            tops.append(np.array([weight * highest]))
        stacked, top = np.vstack(factors), np.concatenate(tops)
        stacked[1:] *= self.shrink
        top[1:] *= self.shrink
        upper = np.outer(top, top)
        upper[: len(self.tops), : len(self.tops)][self.exclusive] = 0.0
        lift = None
        if fixed or len(self.equalities):
            if (solutions := self._solutions(fixed or {})) is None:
                return None
            stacked, lift = stacked @ solutions, solutions[1:]
        objective = self._objective(len(top))
        return Matrices(_orthonormal(stacked), objective, upper, stacked, lift, self.balance)

    def moments(self, relaxed: Array, corner: float) -> Array:
        """Return the part of Y that stands for (1, z)(1, z)^T, given Y's first entry `corner`."""
        size = self.factors.shape[1]
        moments = relaxed[:size, :size].astype(float) / corner
        moments[1:] /= self.shrink
        moments[:, 1:] /= self.shrink
        return moments

    def _solutions(self, fixed: dict[int, float]) -> Array | None:
        """Return the matrix that maps (1, v) onto the (1, z) that meet all equalities."""
        fixings = np.eye(self.factors.shape[1])[[1 + variable for variable in fixed]]
        fixings[:, 0] = [-value for value in fixed.values()]
        space = linalg.null_space(np.vstack([self.equalities, fixings]), rcond=LP_ACCURACY)
        if np.linalg.norm(space[0]) < LP_ACCURACY:
            return None
        space = space @ np.linalg.qr(space[:1].T, mode="complete")[0]
        space[:, 0] /= space[0, 0]
        space[0, 1:] = 0.0
        return space

    def _objective(self, order: int) -> Array:
        problem, size = self.problem, self.factors.shape[1]
        x, y = own_columns(problem)
        objective = np.zeros((order, order))
        objective[0, 1:size] = np.r_[problem.x_cost, problem.y_cost] / self.shrink
        objective[x, y] = problem.products.toarray() / self.shrink**2
        return (objective + objective.T) / (2 * problem.magnitude)


def own_columns(problem: BilinearProblem) -> tuple[slice, slice]:
    """Return where x and y stand in (1, z)."""
    middle = 1 + problem.x.size
    return slice(1, middle), slice(middle, middle + problem.y.size)


def _rows_of_both_sides(problem: BilinearProblem, control: Control) -> tuple[Array, Array, Array]:
    """Return the inequalities' slacks, their largest values, and the equalities, over (1, z)."""
    size = problem.size
    slacks, highest, equalities = [], [], []
    for side, columns in zip((problem.x, problem.y), own_columns(problem), strict=True):
        sided, equal = ranges.needed_rows(side)
        slacks.append(_homogeneous(sided, columns, size))
        highest.append(sided.row_upper + ranges.support(side, -sided.matrix, control))
        equalities.append(_homogeneous(equal, columns, size))
    return np.vstack(slacks), np.concatenate(highest), np.vstack(equalities)


def _orthonormal(matrix: Array) -> Array:
    """K holds an identity, so it is conditioned well enough for this, which is quicker than QR."""
    return matrix @ np.linalg.inv(np.linalg.cholesky(matrix.T @ matrix)).T


def _damping(slacks: Array, point: Array, problem: BilinearProblem) -> Array:
    """Where most of a side is near 0, the slacks of its upper bounds would drown the rest of Y."""
    damping, is_bound = np.ones(len(slacks)), np.count_nonzero(slacks[:, 1:], axis=1) == 1
    for columns in own_columns(problem):
        level = float(point[columns].mean()) if columns.stop > columns.start else 1 / 2
        odds = level / max(1 - level, level)
        damping[is_bound & slacks[:, columns].any(axis=1)] = max(np.sqrt(odds), _LEAST_DAMPING)
    return damping


def _typical_point(problem: BilinearProblem, control: Control) -> Array:
    optimum = Climber(problem, control).climb_from_guess(1, np.full(problem.y.size, 0.5))
    if optimum is None:
        return np.r_[1.0, np.full(problem.size, 0.5)]
    return np.r_[1.0, optimum.point[0], optimum.point[1]]


def _homogeneous(rows: Polyhedron, columns: slice, size: int) -> Array:
    result = np.zeros((rows.row_count, 1 + size))
    result[:, 0], result[:, columns] = rows.row_upper, -rows.matrix.toarray()
    return result


def _exclusive(factors: Array, equalities: Array, binary: Mask) -> Array:
    """In a row that chooses one of some 0/1 variables, no two of them or its slack are both set."""
    size = factors.shape[1]
    exclusive = np.zeros((len(factors),) * 2, bool)
    for k, row in enumerate(np.vstack([factors[size:], equalities]), start=size):
        members, has_slack = np.flatnonzero(row[1:]), k < len(factors)
        # An inequality with a negative constant asks for at least one, and excludes nothing.
        chooses = row[0] > 0 if has_slack else row[0] != 0
        alike = np.allclose(row[1 + members], -row[0], rtol=DATA_ROUNDING, atol=0)
        if chooses and alike and binary[members].all():
            entries = np.append(1 + members, k) if has_slack else 1 + members
            exclusive[np.ix_(entries, entries)] = True
    np.fill_diagonal(exclusive, False)
    return exclusive
