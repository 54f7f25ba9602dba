"""This module holds second-order cone constraints, with closed forms for ellipsoids."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import arrays
from .arrays import Array, Indices, Mask, Sparse
from .tolerances import CANCELLED

_WORST_CONDITION = 1e8  # of an ellipsoid's scaled matrix, up to which its inverse is used


@dataclass(frozen=True, eq=False)
class Cones:
    """The entries of matrix @ x + offset fall into cones, which begin at `heads`.

    In each cone the head must be at least the Euclidean length of the rest, its tail.
    """

    matrix: Sparse
    offset: Array
    heads: Indices

    @staticmethod
    def none(size: int) -> Cones:
        return Cones(arrays.zeros(0, size), np.zeros(0), np.zeros(0, int))

    @staticmethod
    def one(matrix: arrays.Matrix, offset: Array) -> Cones:
        return Cones(arrays.csr(matrix), offset, np.zeros(1, int))

    @staticmethod
    def joined(parts: list[Cones], size: int) -> Cones:
        parts = [Cones.none(size), *parts]
        starts = np.cumsum([0] + [len(part.offset) for part in parts[:-1]])
        return Cones(
            arrays.vstack([arrays.widened(part.matrix, size) for part in parts]),
            np.concatenate([part.offset for part in parts]),
            np.concatenate([part.heads + start for part, start in zip(parts, starts, strict=True)]),
        )

    def __len__(self) -> int:
        return len(self.heads)

    @cached_property
    def sizes(self) -> Indices:
        return np.diff(self.heads, append=len(self.offset))

    @cached_property
    def owner(self) -> Indices:
        """Return the cone of each entry."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def in_tail(self) -> Mask:
        return self.heads[self.owner] != np.arange(len(self.offset))

    @cached_property
    def members(self) -> Sparse:
        """Return a matrix with a row for each cone, which has a 1 at each of its entries."""
        return arrays.csr(arrays.selector(self.owner, len(self)).T)

    @cached_property
    def pattern(self) -> Sparse:
        """Return a matrix with a row for each cone, which has an entry at each of its variables."""
        return arrays.csr(self.members @ abs(self.matrix))

    @cached_property
    def ellipsoids(self) -> Ellipsoids:
        return Ellipsoids.among(self)

    def take(self, chosen: Mask) -> Cones:
        if chosen.all():
            return self
        entries, sizes = chosen[self.owner], self.sizes[chosen]
        return Cones(self.matrix[entries], self.offset[entries], np.cumsum(sizes) - sizes)

    def columns(self, chosen: Mask | Indices) -> Cones:
        """Keep only the chosen variables; the others are taken to be zero."""
        return replace(self, matrix=self.matrix[:, chosen])

    def substituted(self, origin: Array, lift: Sparse) -> Cones:
        """Return the cones in v, where x = origin + lift @ v."""
        return Cones(arrays.csr(self.matrix @ lift), self.offset + self.matrix @ origin, self.heads)

    def tail_lengths(self, entries: Array) -> Array:
        return np.sqrt(np.bincount(self.owner, entries**2 * self.in_tail, len(self)))

    def violations(self, point: Array) -> Array:
        """Return each cone's violation, relative to its head if that is above 1."""
        entries = self.matrix @ point + self.offset
        heads = entries[self.heads]
        return np.maximum(self.tail_lengths(entries) - heads, 0.0) / np.maximum(heads, 1.0)

    def directions(self, entries: Array) -> Array:
        """Scale each tail to length 1, unless it is 0. Heads become 0."""
        return entries * self.in_tail * arrays.reciprocal(self.tail_lengths(entries))[self.owner]

    def tangents(self, directions: Array) -> tuple[Sparse, Array]:
        """Return rows `matrix @ x <= upper`, one a cone, that say direction @ tail <= head."""
        weights = arrays.scaled(self.members, columns=np.where(self.in_tail, directions, -1.0))
        return arrays.csr(weights @ self.matrix), -(weights @ self.offset)


@dataclass(frozen=True, eq=False)
class Ellipsoids:
    """These cones confine disjoint variables to centre + axes.T @ w, for w in unit balls."""

    chosen: Mask  # of the cones
    inside: Mask  # of the variables
    centre: Array
    axes: Sparse  # a row each
    owner: Sparse  # a row for each axis, with a 1 at its cone

    @staticmethod
    def among(cones: Cones) -> Ellipsoids:
        size, pattern = cones.matrix.shape[1], cones.pattern
        chosen, inside, centre = np.zeros(len(cones), bool), np.zeros(size, bool), np.zeros(size)
        axes, owners = [arrays.zeros(0, size)], []
        has_radius = arrays.row_sizes(cones.matrix)[cones.heads] == 0
        for cone in np.flatnonzero(has_radius & (arrays.row_sizes(pattern) == cones.sizes - 1)):
            variables = pattern.indices[pattern.indptr[cone] : pattern.indptr[cone + 1]]
            head = cones.heads[cone]
            tail = slice(head + 1, head + cones.sizes[cone])
            inverse = _inverse(cones.matrix[tail], variables)
            if inverse is None or inside[variables].any() or cones.offset[head] < 0:
                continue
            chosen[cone] = inside[variables] = True
            centre[variables] = -(cones.offset[tail] @ inverse)
            parts = cones.offset[head] * inverse.data, variables[inverse.indices], inverse.indptr
            axes.append(type(inverse)(parts, shape=(len(variables), size)))
            owners += [cone] * len(variables)
        owner = arrays.selector(np.array(owners, int), len(cones))
        return Ellipsoids(chosen, inside, centre, arrays.vstack(axes), owner)

    def maxima(self, forms: Sparse) -> Array:
        """Return the largest value of each form's terms in the variables `inside`."""
        along = arrays.csr(forms @ self.axes.T)
        squares = arrays.csr(arrays.with_data(along, along.data**2) @ self.owner)
        return forms @ self.centre + squares.sqrt().sum(axis=1)

    def maximizing_point(self, direction: Array) -> Array:
        """Return a point at which the direction is largest. Variables not `inside` are 0."""
        along = self.axes @ direction
        lengths = np.sqrt(np.bincount(self.owner.indices, along**2))
        shares = along * arrays.reciprocal(lengths)[self.owner.indices]
        return self.centre + self._by_variable @ shares

    @cached_property
    def _by_variable(self) -> Sparse:
        return arrays.csr(self.axes.T)

    def ranges(self) -> tuple[Array, Array]:
        """Return the least and the greatest value of each variable."""
        squares = np.bincount(self.axes.indices, self.axes.data**2, len(self.centre))
        reach = np.where(self.inside, np.sqrt(squares), np.inf)
        return self.centre - reach, self.centre + reach


def _inverse(tail: Sparse, variables: Indices) -> Sparse | None:
    """Return the transposed inverse of a square block, or None if it is ill conditioned."""
    order = np.argsort(variables)
    position = order[np.searchsorted(variables, tail.indices, sorter=order)]
    if (arrays.row_sizes(tail) == 1).all():
        return arrays.selector(position, len(variables), 1 / tail.data)
    table = np.zeros((len(variables),) * 2)
    table[arrays.entry_rows(tail), position] = tail.data
    unit = 1 / np.abs(table).max(axis=0)
    if np.linalg.cond(table * unit) > _WORST_CONDITION:
        return None
    inverse = np.linalg.inv(table * unit)
    inverse[np.abs(inverse) < CANCELLED * np.abs(inverse).max()] = 0.0
    return arrays.from_dense(inverse.T * unit)
