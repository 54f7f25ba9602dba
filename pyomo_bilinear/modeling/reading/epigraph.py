"""This module substitutes variables that only define a term, as in `t <= x * y`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...errors import GLOBAL_SOLVER, StructureError
from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import LP_ACCURACY, SUM_ROUNDING
from .reader import Flat, RowTerms


@dataclass(frozen=True, eq=False)
class Definition:
    """This says that z[column] = constant + linear @ z + z @ products @ z at an optimum.

    That holds as long as the variable's own bounds allow it.
    """

    column: int
    constant: float
    linear: Sparse
    products: Sparse
    lower: float
    upper: float
    cost: float  # of the variable, in the maximized objective
    one_sided: bool
    leeway: float = 0.0  # 1 or -1 if it has no cost, and its row allows any higher or lower value

    @property
    def bounds_on_terms(self) -> list[float]:
        """Return the variable's bounds that also restrict the terms that define it."""
        return [self.lower] * (self.leeway <= 0) + [self.upper] * (self.leeway >= 0)

    def value(self, z: Array) -> float:
        """Return the variable's value at z, on its bound if it misses that only by rounding."""
        value = float(self.constant + (self.linear @ z)[0] + z @ (self.products @ z))
        sizes = np.abs(z)
        terms = (
            abs(self.constant)
            + (abs(self.linear) @ sizes)[0]
            + sizes @ (abs(self.products) @ sizes)
        )
        allowed = min(max(value, self.lower), self.upper)
        may_move = self.leeway * (allowed - value) > 0
        return float(allowed) if may_move or abs(allowed - value) <= LP_ACCURACY * terms else value

    def admits(self, value: float) -> bool:
        return self.lower <= value <= self.upper


def without_epigraphs(flat: Flat, joining: bool = False) -> tuple[Flat, list[Definition]]:
    """Move the rows that define a variable into a maximized objective, innermost first in the list.

    That is done for rows with products, for rows that hold such a variable, and if asked for rows
    `joining` the sides. Each such variable is left fixed at 0 without its bounds, which relaxes
    the model.
    """
    has_products = np.isin(np.arange(flat.region.row_count), list(flat.row_products))
    bounded = flat.region.rows(~has_products).with_singletons_as_bounds()
    if not (flat.row_products or joining):
        return replace(flat, region=bounded), []
    is_bound = (arrays.row_sizes(flat.region.matrix) == 1) & ~has_products
    peeled = _peeled(flat, bounded, ~is_bound)
    for row in [row for row in flat.row_products if row not in peeled][:1]:
        first, second = (bounded.names[end[0]] for end in flat.row_products[row].nonzero())
        raise StructureError(
            f"Constraint '{flat.region.row_names[row]}' has the product {first} * {second}. "
            "A product may stand in a constraint only if that defines a term of the objective, or "
            "for the solvers if one factor is a binary or a bounded integer. "
            f"Use {GLOBAL_SOLVER}."
        )
    moved = _needed(flat, peeled)
    return _substituted(flat, moved), list(moved.values())


def declared_bound(flat: Flat, region: Polyhedron, definitions: list[Definition]) -> float | None:
    """Return the bound that the variables' bounds put on a linear, maximized objective, if any.

    `region` and `definitions` come from `without_epigraphs`. Each linear definition that is
    substituted gives another objective that is at least as large, and so another bound.
    """
    if flat.products.nnz or not definitions:
        return None
    lower, upper = region.lower.copy(), region.upper.copy()
    for definition in definitions:
        lower[definition.column], upper[definition.column] = definition.lower, definition.upper
    cost, constant = flat.cost.copy(), flat.constant

    def bound() -> float:
        terms = np.r_[constant, cost[cost != 0] * np.where(cost > 0, upper, lower)[cost != 0]]
        return float(terms.sum() + SUM_ROUNDING * (np.count_nonzero(terms) > 1) * abs(terms).sum())

    bounds = [bound()]
    for definition in reversed(definitions):
        weight = cost[definition.column]
        if definition.products.nnz == 0 and weight * definition.cost > 0:
            cost[definition.linear.indices] += weight * definition.linear.data
            cost[definition.column], constant = 0.0, constant + weight * definition.constant
            bounds.append(bound())
    return min(filter(np.isfinite, bounds), default=None)


def _peeled(flat: Flat, bounded: Polyhedron, open_rows: Mask) -> dict[int, Definition]:
    """Take away rows one by one, each with a variable that no other row left holds."""
    matrix, cost = flat.region.matrix, flat.cost.copy()
    is_free = ~flat.integer
    is_free[np.r_[arrays.entry_rows(flat.products), flat.products.indices]] = False
    is_free[flat.row_terms.factors] = False
    uses, open_rows = arrays.column_sizes(matrix[open_rows]), open_rows.copy()
    peeled: dict[int, Definition] = {}
    while True:
        count, is_last = len(peeled), is_free & (uses == 1)
        for row in np.flatnonzero(open_rows & (flat.region.magnitudes @ is_last > 0)).tolist():
            if (definition := _definition(flat, bounded, row, is_last, cost)) is not None:
                peeled[row], open_rows[row] = definition, False
                cost[definition.linear.indices] += definition.cost * definition.linear.data
                uses[definition.linear.indices] -= 1
        if len(peeled) == count:
            return peeled


def _definition(
    flat: Flat, bounded: Polyhedron, row: int, is_last: Mask, cost: Array
) -> Definition | None:
    """Return the definition that a row gives of one of its variables, if it gives one.

    An inequality defines a variable that the objective presses against it, or ignores.
    """
    linear, lower, upper = flat.region.matrix[[row]], bounded.lower, bounded.upper
    sides = flat.region.row_lower[row], flat.region.row_upper[row]
    pressure = linear.data * cost[linear.indices]
    side = np.where((pressure > 0) | (pressure == 0) & np.isinf(sides[0]), sides[1], sides[0])
    usable = np.flatnonzero(is_last[linear.indices] & np.isfinite(side))
    if len(usable) == 0:
        return None
    products: Sparse = flat.row_products.get(row, arrays.zeros(*flat.products.shape))
    columns, pivots = linear.indices[usable], linear.data[usable]
    # Of several, the likeliest is free, else has a cost, and stands alone on its side of the row.
    width, is_free = (upper - lower)[columns], np.isinf(lower[columns]) & np.isinf(upper[columns])
    signs = np.sign(np.r_[linear.data, products.data])
    loneliness = -np.sign(pivots) * signs.sum()
    merits = width, loneliness, np.abs(pivots) == 1, pressure[usable] != 0, is_free
    entry = usable[np.lexsort(merits)[-1]]
    column, pivot = int(linear.indices[entry]), linear.data[entry]
    rest = np.where(linear.indices == column, 0.0, -linear.data / pivot)
    open_side = 1.0 * np.isinf(sides[1]) - np.isinf(sides[0])
    leeway = float(np.sign(pivot) * open_side * (cost[column] == 0))
    own = lower[column], upper[column], cost[column], bool(open_side), leeway
    terms = arrays.csr(arrays.with_data(linear, rest)), -products / pivot
    return Definition(column, side[entry] / pivot, *terms, *own)


def _needed(flat: Flat, peeled: dict[int, Definition]) -> dict[int, Definition]:
    """Put back each linear row, and with it its variable's bounds, if the sides stay apart."""
    region, size = flat.region, flat.region.size
    kept = ~np.isin(np.arange(region.row_count), list(peeled))
    factors = np.r_[flat.row_terms.factors, np.transpose(flat.products.nonzero())]
    rows, columns = region.matrix[kept].nonzero()
    ends = np.r_[factors[:, 0], size + rows], np.r_[factors[:, 1], columns]
    side, component, _ = (
        part[:size] for part in arrays.two_colouring(*ends, size + int(kept.sum()))
    )
    needed, is_defined = {}, np.zeros(size, bool)
    for row, definition in reversed(peeled.items()):
        members = np.r_[definition.column, definition.linear.indices]
        touched = np.unique(2 * component[members] + side[members])
        joins = len(np.unique(touched // 2)) < len(touched)
        if joins or definition.products.nnz or is_defined[members].any():
            needed[row], is_defined[definition.column] = definition, True
        else:
            side ^= np.isin(component, touched[touched % 2 == 1] // 2)
            component[np.isin(component, touched // 2)] = component[definition.column]
    return needed


def _substituted(flat: Flat, moved: dict[int, Definition]) -> Flat:
    kept = ~np.isin(np.arange(flat.region.row_count), list(moved))
    region = flat.region.rows(kept).with_singletons_as_bounds()
    cost, constant, products = flat.cost.copy(), flat.constant, [flat.products]
    for definition in moved.values():
        cost[definition.linear.indices] += definition.cost * definition.linear.data
        constant += definition.cost * definition.constant
        products.append(definition.cost * definition.products)
    is_defined = np.isin(np.arange(region.size), [each.column for each in moved.values()])
    return replace(
        flat,
        region=region.fixed(is_defined, 0.0),
        row_terms=RowTerms.none(),
        products=arrays.from_blocks([(part, 0, 0) for part in products], flat.products.shape),
        cost=np.where(is_defined, 0.0, cost),
        constant=constant,
    )
