"""Equalities in which a parameter multiplies the second stage, such as a yield times an input.

No rule meets one throughout a cell, since the solution is a ratio. So a rule may miss each
equality by some rho, and a basis B of variables makes up for it: with B(u) = B0 + D(u) and
|D| <= R, they move by at most (I - |B0^-1| R)^-1 |B0^-1| rho. All other rows, the bounds and the
cost leave room for that. The loss falls with the square of the cell's width. The bound on the
moves is the Bauer-Skeel bound of interval analysis (Skeel, 1979).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ....lp import arrays
from ....lp.arrays import CELLS_AT_ONCE, Array, Indices, Mask, Sparse
from ....lp.names import Names
from ....lp.polyhedron import Polyhedron
from ....lp.tolerances import USER_TOLERANCE
from ...problem import TwoStageProblem

_LARGEST_FEEDBACK = 0.9  # spectral radius of |B0^-1| R, from which the cell must first be split
_LEAST_ROOM = 1e-3  # that a variable at its bound counts as having, when the basis is chosen


def _has_random_equality(problem: TwoStageProblem) -> bool:
    products = problem.products
    is_later = products.variable >= problem.first.size
    is_later[is_later] = ~problem.integer_recourse[products.variable[is_later] - problem.first.size]
    return bool(is_later[products.matrix[problem.equalities].indices].any())


def with_relaxed_equalities(problem: TwoStageProblem, usual: Array | None) -> TwoStageProblem:
    """Return a problem whose decision rules bound this one's cost, or else the problem itself.

    The basis is chosen among the variables that are far from their bounds in `usual`.
    """
    if not _has_random_equality(problem):
        return problem
    middle = problem.shifted(np.full(problem.uncertainty.size, 1 / 2))
    radius, cost_radius = _radius(problem)
    sizes = abs(middle.recourse.matrix) + radius
    equalities = problem.equalities & (sizes @ ~problem.integer_recourse > 0)
    if equalities.sum() * problem.recourse.size > CELLS_AT_ONCE:
        return problem
    table = middle.recourse.matrix[equalities].toarray()
    if (basis := _basis(table * _room(problem, usual))) is None:
        return problem
    inverse = np.abs(np.linalg.inv(table[:, basis]))
    feedback = inverse @ radius[equalities][:, basis].toarray()
    if np.abs(np.linalg.eigvals(feedback)).max() > _LARGEST_FEEDBACK:
        return problem
    moves = arrays.from_dense(np.abs(np.linalg.solve(np.eye(len(basis)) - feedback, inverse)))
    moves = arrays.csr(arrays.selector(basis, problem.recourse.size).T @ moves)
    penalties = (np.abs(middle.recourse_cost) + cost_radius) @ moves
    return _loosened(problem, equalities, moves, arrays.csr(sizes @ moves), penalties)


def _radius(problem: TwoStageProblem) -> tuple[Sparse, Array]:
    """Return how far each recourse entry and cost can be from its value at the cell's middle."""
    later = problem.products.take(problem.products.variable >= problem.first.size)
    columns = arrays.selector(later.variable - problem.first.size, problem.recourse.size, 1 / 2)
    return arrays.csr(abs(later.matrix) @ columns), np.abs(later.cost) @ columns


def _room(problem: TwoStageProblem, usual: Array | None) -> Array:
    recourse = problem.recourse
    room = 1.0 if usual is None else np.minimum(usual - recourse.lower, recourse.upper - usual)
    may_move = ~problem.integer_recourse & (recourse.lower < recourse.upper)
    return np.clip(room, _LEAST_ROOM, 1.0) * may_move


def _basis(table: Array) -> Indices | None:
    rows, columns = table.shape
    if rows > columns:
        return None
    triangle, order = linalg.qr(table, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    return order[:rows] if pivots[-1] > USER_TOLERANCE * pivots[0] else None


def _loosened(
    problem: TwoStageProblem, equalities: Mask, moves: Sparse, margins: Sparse, penalties: Array
) -> TwoStageProblem:
    """Add the rho as second-stage variables, and write each equality as two inequalities."""
    recourse, count = problem.recourse, int(equalities.sum())
    chosen = np.flatnonzero(equalities)
    rows = np.r_[np.arange(recourse.row_count), chosen]
    signs = np.repeat([1.0, -1.0], [recourse.row_count, count])

    def doubled(matrix: Sparse) -> Sparse:
        return arrays.scaled(matrix[rows], signs)

    misses = arrays.selector(chosen, recourse.row_count).T - arrays.scaled(
        margins, 1.0 * ~equalities
    )
    region = Polyhedron(
        arrays.hstack([doubled(recourse.matrix), arrays.csr(misses)[rows]]),
        signs * recourse.row_lower[rows],
        np.where(equalities, np.inf, recourse.row_upper)[rows],
        np.pad(recourse.lower, (0, count)),
        np.pad(recourse.upper, (0, count), constant_values=np.inf),
        recourse.row_names.take(rows),
        recourse.names + Names(count),
    )
    loose = replace(
        problem,
        recourse=region,
        recourse_cost=np.r_[problem.recourse_cost, penalties],
        technology=doubled(problem.technology),
        rhs_uncertainty=doubled(problem.rhs_uncertainty),
        given_products=replace(problem.products, matrix=doubled(problem.products.matrix)),
        given_integer_recourse=np.pad(problem.integer_recourse, (0, count)),
    )
    return loose.with_certain_rows(_bounds_with_room(recourse, moves, region))


def _bounds_with_room(recourse: Polyhedron, moves: Sparse, region: Polyhedron) -> Polyhedron:
    rows = region.rows(np.zeros(0, int))
    for sign, bound in ((1.0, recourse.lower), (-1.0, recourse.upper)):
        held = np.flatnonzero(np.isfinite(bound) & (arrays.row_sizes(moves) > 0))
        matrix = arrays.hstack([arrays.selector(held, recourse.size, sign), -moves[held]])
        rows = rows.with_rows(matrix, lower=sign * bound[held])
    return rows
