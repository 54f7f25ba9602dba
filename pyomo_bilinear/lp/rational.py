"""This module lists a small polyhedron's vertices and rays in exact arithmetic.

It uses the double description method (Motzkin, Raiffa, Thompson and Thrall, 1953). No tolerance
decides which vertices exist, so the data may span any magnitudes. They are read as the decimals
that print them. A row that some vertex misses only by rounding noise is widened to hold it, so that
rows which were meant to agree cannot cut each other's vertices off.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..runtime.control import Control
from .arrays import CELLS_AT_ONCE, Array, Indices, Mask
from .polyhedron import Polyhedron

_NOISE_INVERSE = 10**13  # an excess this many times below a row's terms is rounding noise


@dataclass(frozen=True, eq=False)
class Generators:
    """Each generator is a row (numerators, denominator) of Python integers.

    A ray has the denominator 0.
    """

    vertices: Array
    rays: Array
    was_widened: bool  # if so, an empty polyhedron may seem to have vertices


def as_integers(values: Array) -> tuple[Array, int]:
    """Return finite floats as Python integers over one denominator."""
    fractions = [Fraction(repr(value)) for value in values.ravel().tolist()]
    denominator = math.lcm(*(fraction.denominator for fraction in fractions))
    numerators = [int(fraction * denominator) for fraction in fractions]
    return np.array(numerators, object).reshape(values.shape), denominator


def as_floats(generators: Array) -> Array:
    """Return vertices as (x, 1), and rays as (x, 0) with a largest entry of 1."""
    scale = np.where(
        generators[:, -1] != 0, generators[:, -1], np.abs(generators).max(axis=1, initial=0)
    )
    return (generators / scale[:, None]).astype(float)


def generators_of(region: Polyhedron, most: int, control: Control) -> Generators | None:
    """Return the vertices and rays, or None as soon as there are more than `most`."""
    cone = _Cone(region.size + 1)
    for row in _homogeneous_rows(region):
        control.check()
        if not cone.cut(as_integers(row)[0], most):
            return None
    is_vertex = cone.rays[:, -1] != 0
    rays = np.vstack([cone.rays[~is_vertex], cone.lines, -cone.lines])
    return Generators(cone.rays[is_vertex], rays, cone.was_widened)


def _homogeneous_rows(region: Polyhedron) -> Array:
    """Return rows r with r @ (x, 1) <= 0. Upper bounds, which may double the list, come last."""
    eye, equal = np.eye(region.size), region.row_lower == region.row_upper
    order = np.argsort(~equal, kind="stable")
    matrix = region.matrix[order].toarray()
    at_most = np.c_[matrix, -region.row_upper[order]]
    at_least = np.c_[-matrix, region.row_lower[order]]
    rows = np.vstack([
        np.r_[np.zeros(region.size), -1.0],
        np.c_[-eye, region.lower],
        np.stack([at_most, at_least], axis=1).reshape(-1, region.size + 1),
        np.c_[eye, -region.upper],
    ])  # fmt: skip
    return rows[np.isfinite(rows[:, -1])]


class _Cone:
    """The homogenized polyhedron is kept as its lines, its extreme rays and their tight rows."""

    def __init__(self, size: int) -> None:
        self.lines = np.eye(size, dtype=int).astype(object)
        self.rays = self.lines[:0]
        self.was_widened = False
        self._tight = np.zeros((0, 0), np.float32)

    def cut(self, row: Indices, most: int) -> bool:
        """Add row @ z <= 0. Returns False if that leaves more than `most` rays."""
        along = _denoised(self.lines, row)
        if along.any():
            self._break_line(row, along)
            return True
        row = self._widened(row)
        excess = np.where(self.rays[:, -1] != 0, self.rays @ row, _denoised(self.rays, row))
        inside, outside = excess < 0, excess > 0
        dimension = len(row) - len(self.lines) - 1
        starts, ends = crossing_edges(self._tight, inside, outside, dimension)
        if (~outside).sum() + len(starts) > most:
            return False
        new = excess[ends, None] * self.rays[starts] - excess[starts, None] * self.rays[ends]
        self.rays = np.vstack([self.rays[~outside], _in_lowest_terms(new)])
        tight = np.vstack([self._tight[~outside], self._tight[starts] * self._tight[ends]])
        self._tight = np.c_[tight, np.r_[~inside[~outside], np.ones(len(new), bool)]]
        return True

    def _break_line(self, row: Indices, along: Array) -> None:
        """One line becomes a ray, and everything else slides along it onto the row's plane."""
        chosen = int(np.flatnonzero(along)[0])
        rate = abs(along[chosen])
        ray = self.lines[chosen] * (-1 if along[chosen] > 0 else 1)
        others = np.arange(len(self.lines)) != chosen
        self.lines = _in_lowest_terms(rate * self.lines[others] + np.outer(along[others], ray))
        slid = _in_lowest_terms(rate * self.rays + np.outer(self.rays @ row, ray))
        self.rays = np.vstack([slid, ray])
        tight = np.vstack([self._tight, np.ones((1, self._tight.shape[1]), np.float32)])
        self._tight = np.c_[tight, np.arange(len(tight)) < len(slid)]

    def _widened(self, row: Indices) -> Array:
        vertices = self.rays[self.rays[:, -1] != 0]
        excess = vertices @ row
        vertices, excess = vertices[excess > 0], excess[excess > 0]
        barely = _denoised(vertices, row) == 0
        if not barely.any():
            return row
        self.was_widened = True
        shift = max(map(Fraction, excess[barely], vertices[barely, -1]))
        widened = row * shift.denominator
        widened[-1] -= shift.numerator
        return widened


def _denoised(generators: Array, row: Indices) -> Array:
    excess = generators @ row
    return np.where(np.abs(excess) * _NOISE_INVERSE <= np.abs(generators) @ np.abs(row), 0, excess)


def _in_lowest_terms(generators: Array) -> Array:
    divisors = np.array([math.gcd(*row) or 1 for row in generators.tolist()], object)
    return generators // divisors[:, None]


def crossing_edges(
    tight: Array, inside: Mask, outside: Mask, dimension: int
) -> tuple[Array, Array]:
    """Return a polytope's edges from a vertex in one mask to a vertex in the other.

    `tight` has a 1 for each row that holds with equality at each vertex. Two vertices span an edge
    if no third is tight in all the rows where both are (Fukuda and Prodon, 1996).
    """
    starts, ends = np.flatnonzero(inside), np.flatnonzero(outside)
    pairs = [np.zeros((2, 0), int)]
    for chunk in _chunks(starts, len(ends)):
        start, end = np.nonzero(tight[chunk] @ tight[ends].T >= dimension - 1)
        pairs.append(np.array([chunk[start], ends[end]]))
    starts, ends = np.hstack(pairs)
    # At a vertex with no spare tight row, sharing enough rows already makes an edge.
    is_simple = tight.sum(axis=1) == dimension
    is_edge, loose = is_simple[starts] | is_simple[ends], 1 - tight
    for chunk in _chunks(np.flatnonzero(~is_edge), len(tight)):
        shared = tight[starts[chunk]] * tight[ends[chunk]]
        is_edge[chunk] = (shared @ loose.T == 0).sum(axis=1) == 2
    return starts[is_edge], ends[is_edge]


def _chunks(items: Array, width: int) -> list[Array]:
    return np.array_split(items, 1 + len(items) * width // CELLS_AT_ONCE)
