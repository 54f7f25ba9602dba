"""This module holds the variables that reading adds to a model, and computes their values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import StructureError
from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from .reader import Flat

_CONVEX_POSITION = (
    "An absolute value or a maximum may only be added to the smaller side of an inequality or to a "
    "cost, and a minimum to the larger side or to a profit. Otherwise write the cases with a "
    "binary variable"
)


@dataclass(frozen=True, eq=False)
class Auxiliaries:
    """Each auxiliary entry of a vector z is the largest of its pieces.

    Piece k belongs to z[owner[k]], and is constant[k] + matrix[k] @ (z, products). Each product has
    a row of `factors`. No entry depends on itself, also not through others.
    """

    owner: Indices
    constant: Array
    matrix: Sparse
    factors: Indices

    @staticmethod
    def of_rows(flat: Flat, rows: Indices, owner: Indices) -> Auxiliaries:
        """Take the pieces from inequalities in which their owners have the coefficient 1 or -1."""
        region, size = flat.region.rows(rows), flat.region.size
        terms = flat.row_terms.take(np.isin(flat.row_terms.row, rows))
        signs = np.where(np.isfinite(region.row_lower), 1.0, -1.0)
        shape = flat.region.row_count, len(terms.row)
        products = arrays.from_entries(terms.value, terms.row, np.arange(shape[1]), shape)[rows]
        matrix = arrays.scaled(arrays.hstack([region.matrix, products]), -signs)
        matrix = arrays.csr(matrix + arrays.selector(owner, size + shape[1]))
        constant = np.where(signs > 0, region.row_lower, -region.row_upper)
        return Auxiliaries(owner, constant, matrix, terms.factors)

    @property
    def size(self) -> int:
        return int(self.matrix.shape[1] - len(self.factors))

    def renumbered(self, places: Indices, size: int) -> Auxiliaries:
        """Move each entry of z to its place in a vector of that size."""
        count = len(self.factors)
        moves = arrays.selector(np.r_[places, size + np.arange(count)], size + count)
        matrix = arrays.csr(self.matrix @ moves)
        return Auxiliaries(places[self.owner], self.constant, matrix, places[self.factors])

    def joined(self, other: Auxiliaries) -> Auxiliaries:
        size, count = self.size, len(self.factors)
        gap = arrays.zeros(len(other.owner), count)
        later = arrays.hstack([other.matrix[:, :size], gap, other.matrix[:, size:]])
        return Auxiliaries(
            np.r_[self.owner, other.owner],
            np.r_[self.constant, other.constant],
            arrays.vstack([arrays.widened(self.matrix, later.shape[1]), later]),
            np.r_[self.factors, other.factors],
        )

    def completed(self, points: Array) -> Array:
        """Give the auxiliaries their values in a vector, or in each row of a table."""
        table, order = np.array(points, float, ndmin=2).T, np.argsort(self.owner, kind="stable")
        owners, starts = np.unique(self.owner[order], return_index=True)
        table[owners] = 0.0
        for _ in owners:  # each pass settles one more level of nested terms
            pieces = self.matrix @ np.r_[table, table[self.factors].prod(axis=1)]
            values = np.maximum.reduceat((pieces + self.constant[:, None])[order], starts)
            if np.array_equal(values, table[owners], equal_nan=True):
                break
            table[owners] = values
        return table.T.reshape(np.shape(points))

    def depending_on(self, entries: Mask) -> Mask:
        """Mark these entries of z, and the auxiliaries that they influence."""
        while True:
            used = abs(self.matrix) @ np.r_[entries, entries[self.factors].any(axis=1)] > 0
            more = entries | (np.bincount(self.owner, used, len(entries)) > 0)
            if more.sum() == entries.sum():
                return entries
            entries = more


def check_convex_position(flat: Flat, sign: float, lower: Array, upper: Array, cost: str) -> None:
    """Refuse a model in which a row or the objective `cost` can gain from a higher epigraph value.

    The objective times `sign` is minimized. A parameter that multiplies an epigraph variable lies
    between its entries of `lower` and `upper`.
    """
    region, (defining, owner) = flat.region, flat.pieces.T
    is_epigraph, costly = np.isin(np.arange(region.size), owner), flat.products.tocoo()
    linear = arrays.vstack([region.matrix, flat.cost[None]]).tocoo()
    factors = np.r_[flat.row_terms.factors, np.c_[costly.row, costly.col]]
    value = np.r_[flat.row_terms.value, costly.data]
    row = np.r_[linear.row, flat.row_terms.row, np.full(costly.nnz, region.row_count)]
    column, other = np.r_[linear.col, factors[:, 0]], factors[:, 1]
    ends = np.sort(value[:, None] * np.c_[lower[other], upper[other]], axis=1)
    least, most = (
        arrays.from_entries(np.r_[linear.data, end], row, column, linear.shape).tocoo()
        for end in ends.T
    )
    has_lower = np.r_[np.isfinite(region.row_lower), sign < 0]
    has_upper = np.r_[np.isfinite(region.row_upper), sign > 0]
    own = np.full(region.row_count + 1, -1)
    own[defining] = owner
    for table, direction, has_side in ((most, 1, has_lower), (least, -1, has_upper)):
        gains = has_side[table.row] & (direction * table.data > 0)
        gains &= is_epigraph[table.col] & (own[table.row] != table.col)
        for k, term in zip(table.row[gains][:1], table.col[gains][:1], strict=True):
            name = region.row_names[k] if k < region.row_count else cost
            place = f"{'Objective' if name == cost else 'Constraint'} '{name}'"
            multipliers = other[(row[linear.nnz :] == k) & (factors[:, 0] == term)]
            when = "".join(
                f", since '{region.names[each]}' ranges from {lower[each]:g} to {upper[each]:g}"
                for each in multipliers[:1]
            )
            raise StructureError(
                f"{place} is not convex in {region.names[term]}{when}. {_CONVEX_POSITION}."
            )
