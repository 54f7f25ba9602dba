"""This module writes convex quadratic rows as second-order cones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Sparse
from ...lp.cones import Cones
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import CANCELLED, NOISE, USER_TOLERANCE
from .reader import RowTerms

_FAR_CENTRE = 1e4  # squared distance over squared radius, from which expanding loses digits
_FLAT = 1e-14  # of the scaled matrix's largest eigenvalue, for each variable: mere rounding
_BLURRED = 2e-11  # of the same, below which an eigenvalue has too few digits to give an axis
_MATCHED = 1e-10  # of a linear term, that may be left once the squares are completed
_MOST_PROBES = 3  # flat directions that are tried in the row as written


class NotConvex(Exception):
    """The row describes no convex set, or none that is recognized."""


class Blurred(Exception):
    """Multiplying the row out has lost the digits that define its longest axes."""


@dataclass(frozen=True, eq=False)
class _Squares:
    """This is |matrix @ v + offset|**2, which is 0 at `centre` and along the `flat` directions."""

    matrix: Sparse
    offset: Array
    centre: Array
    flat: Array


def cone_of(row: Polyhedron, terms: RowTerms, slack_at: Callable[[Array], float | None]) -> Cones:
    """Return the cone of a quadratic row, whose linear part and sides are in `row`.

    A cone without a radius has a head of 0. `slack_at` evaluates the row as it was written, which
    loses fewer digits than its expansion.
    """
    lower, upper = row.row_lower[0], row.row_upper[0]
    if np.isfinite(lower) and np.isfinite(upper):
        raise NotConvex
    sign, side = (1.0, upper) if np.isfinite(upper) else (-1.0, -lower)
    linear, value = sign * arrays.dense_row(row.matrix, 0), sign * terms.value
    is_head = (terms.factors[:, 0] == terms.factors[:, 1]) & (value < 0)
    squares = _completed(terms.factors[~is_head], value[~is_head], linear)
    matched = 2 * squares.offset @ squares.matrix
    rest = linear - matched
    rest[np.abs(rest) <= _MATCHED * (2 * np.abs(squares.offset) @ abs(squares.matrix))] = 0.0
    distance = float(squares.offset @ squares.offset)
    room = side + distance
    if is_head.any():
        head = terms.factors[is_head, 0]
        is_plain = len(head) == 1 and not rest.any() and (terms.factors == head).sum() == 2
        if not (is_plain and row.lower[head[0]] >= 0 and room <= NOISE * distance):
            raise NotConvex
        spare = np.sqrt(-room) if -room > CANCELLED * distance else 0.0
        return _cone(arrays.selector(head, row.size, np.sqrt(-value[is_head])), 0.0, squares, spare)
    if rest.any():
        return _paraboloid(squares, rest, room, row)
    if distance > _FAR_CENTRE * abs(room) and (exact := slack_at(squares.centre)) is not None:
        room = 0.0 if abs(exact) <= CANCELLED**2 * distance else exact
    _check_flat(squares, row, slack_at, abs(room))
    return _cone(arrays.zeros(1, row.size), np.sign(room) * np.sqrt(abs(room)), squares)


def _check_flat(
    squares: _Squares, row: Polyhedron, slack_at: Callable[[Array], float | None], room: float
) -> None:
    """Raise `Blurred` if the row as written changes in a direction where its expansion is flat."""
    if len(squares.flat) == 0 or room == 0 or (level := slack_at(squares.centre)) is None:
        return
    widths = np.where(np.isfinite(row.upper - row.lower), row.upper - row.lower, 1.0)
    for direction in squares.flat[:_MOST_PROBES]:
        step = direction / arrays.largest(direction / np.maximum(widths, CANCELLED))
        slack = slack_at(squares.centre + step)
        if slack is not None and abs(slack - level) > USER_TOLERANCE * room:
            raise Blurred


def _completed(factors: Indices, value: Array, linear: Array) -> _Squares:
    """Complete the squares of a positive semidefinite form, with all of `linear` that fits."""
    variables, local = np.unique(factors, return_inverse=True)
    first, second = local.reshape(-1, 2).T
    diagonal = np.bincount(first, value * (first == second), len(variables))
    if (diagonal <= 0).any():
        raise NotConvex
    unit, place = np.sqrt(diagonal), arrays.selector(variables, len(linear))
    flat = np.zeros((0, len(unit)))
    if (first == second).all():
        lengths, axes = np.ones(len(unit)), arrays.identity(len(unit))
    else:
        table = np.zeros((len(unit),) * 2)
        table[first, second] = value / (unit[first] * unit[second]) / 2
        eigenvalues, vectors = np.linalg.eigh(table + table.T)
        if eigenvalues[0] < -_BLURRED * eigenvalues[-1]:
            raise NotConvex
        kept = eigenvalues > _FLAT * len(unit) * eigenvalues[-1]
        if eigenvalues[kept][0] < _BLURRED * eigenvalues[-1]:
            raise Blurred
        flat = vectors[:, ~kept].T / unit
        vectors[np.abs(vectors) < CANCELLED] = 0.0
        lengths, axes = np.sqrt(eigenvalues[kept]), arrays.from_dense(vectors[:, kept].T)
    offset = axes @ (linear[variables] / unit) / (2 * lengths)
    centre = -((offset / lengths) @ axes / unit) @ place
    matrix = arrays.csr(arrays.scaled(axes, lengths, unit) @ place)
    return _Squares(matrix, offset, centre, flat @ place)


def _cone(head: Sparse, level: float, squares: _Squares, spare: float = 0.0) -> Cones:
    constants = [spare] if spare else []
    matrix = arrays.vstack([head, squares.matrix, arrays.zeros(len(constants), head.shape[1])])
    return Cones.one(matrix, np.r_[level, squares.offset, constants])


def _paraboloid(squares: _Squares, rest: Array, room: float, row: Polyhedron) -> Cones:
    """Write |w|**2 <= s as |(2 w, s / k - k)| <= s / k + k, where k**2 is a usual value of s."""
    ends = np.where(rest > 0, row.lower, row.upper)[rest != 0]
    most = room - rest[rest != 0] @ ends
    usual = np.sqrt(most if 0 < most < np.inf else abs(room) or arrays.largest(rest))
    falling = arrays.csr(-rest[None] / usual)
    matrix = arrays.vstack([falling, 2 * squares.matrix, falling])
    return Cones.one(matrix, np.r_[room / usual + usual, 2 * squares.offset, room / usual - usual])
