"""This module replaces products that have a bounded integer factor by variables of their own.

The integer gets a binary expansion (Watters, 1967), and each digit's product its envelopes. What
is left is a MILP, or a disjoint bilinear program in the products of continuous variables.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...errors import GLOBAL_SOLVER, StructureError
from ...lp import arrays, ranges
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.integrality import rounded_inwards
from ...lp.names import Names
from ...lp.normal import units_beside_integers
from ...lp.polyhedron import Polyhedron
from ...runtime.control import Control
from ..presolve.sides import Split, split_quadratic, with_integers
from ..problem import Pair
from .envelopes import BinaryProducts
from .shift import with_shifted_diagonal

_MOST_VALUES = 2**24  # of an integer factor; HiGHS does not resolve a longer expansion


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """Maximize cost @ z + constant and the objective's terms, over rows that have terms too.

    Term k adds value[k] times the two entries of z in factors[k] to row[k], where the number of
    rows stands for the objective.
    """

    region: Polyhedron
    integer: Mask
    cost: Array
    constant: float
    row: Indices
    factors: Indices
    value: Array
    objective: str  # its name

    @property
    def in_objective(self) -> Mask:
        return self.row == self.region.row_count

    @property
    def linear_rows(self) -> Polyhedron:
        return self.region.rows(~np.isin(np.arange(self.region.row_count), self.row))

    def products(self, chosen: Mask, size: int) -> Sparse:
        first, second = self.factors[chosen].T
        return arrays.from_entries(self.value[chosen], first, second, (size, size))

    def described(self, term: int) -> str:
        first, second = (self.region.names[factor] for factor in self.factors[term])
        if self.in_objective[term]:
            return f"Objective '{self.objective}' has the product {first} * {second}"
        name = self.region.row_names[self.row[term]]
        return f"Constraint '{name}' has the product {first} * {second}"


@dataclass(frozen=True, eq=False)
class Digits:
    """Digit k is worth 2 ** place[k] of the amount by which z[owner[k]] exceeds origin[k]."""

    owner: Indices
    place: Indices
    origin: Array

    def of(self, values: Array) -> Array:
        return np.floor(np.round(values[self.owner] - self.origin) / 2.0**self.place) % 2


@dataclass(frozen=True, eq=False)
class Linearized(Split):
    """The problem's variables are the model's, the digits and the products, each over its `unit`.

    `region` has them without any envelope. If a product is open, the problem is only a relaxation.
    """

    inner: Split
    unit: Array
    integer: Mask
    region: Polyhedron
    digits: Digits
    products: BinaryProducts
    shifted: Split | None  # the same model as a convex maximization, if it is one

    @property
    def is_exact(self) -> bool:
        return not self.products.are_open(self.region).any()

    @property
    def binary_pairs(self) -> BinaryProducts:
        """These are the products of two binaries."""
        is_binary = self.integer & (self.region.lower == 0) & (self.region.upper == 1)
        return self.products.take(is_binary[self.products.factor])

    def joined(self, point: Pair) -> Array:
        size = len(self.unit) - len(self.products) - len(self.digits.owner)
        return (self.inner.joined(point) * self.unit)[:size]

    def parted(self, values: Array) -> Pair:
        factors = np.r_[values, self.digits.of(values)]
        products = factors[self.products.binary] * factors[self.products.factor]
        return self.inner.parted(np.r_[factors, products] / self.unit)


def linearized(model: QuadraticModel) -> Linearized:
    """Raise a `StructureError` if the products of continuous variables are outside our classes."""
    model = replace(model, region=_with_bounded_factors(model))
    region = model.region
    counts = np.where(model.integer, region.upper - region.lower + 1, np.inf)
    counts[counts > _MOST_VALUES] = np.inf
    is_replaced = _replaced_terms(model, counts)
    # The factor with fewer values is the one to expand.
    factors = model.factors[is_replaced]
    factors = np.where(counts[factors[:, :1]] <= counts[factors[:, 1:]], factors, factors[:, ::-1])
    region, digits, expansion = _with_digits(region, np.unique(factors[:, 0]))
    table, products = _in_products(model, is_replaced, factors, expansion)

    free = np.full(len(products), np.inf)
    names = region.names.cross(region.names).take(products.binary * region.size + products.factor)
    region = region.with_columns(-free, free, names)
    added = arrays.vstack([table[:-1], arrays.zeros(len(np.unique(digits.owner)), region.size)])
    region = replace(region, matrix=arrays.net(region.matrix, added))
    cost = np.pad(model.cost, (0, region.size - len(model.cost))) + table[[-1]].toarray()[0]
    integer = np.r_[model.integer, np.ones(len(digits.owner), bool), np.zeros(len(free), bool)]

    unit = _units(region, integer, products)
    region = region.substituted(0 * unit, unit).rows_scaled()
    left = arrays.scaled(model.products(~is_replaced, region.size), unit, unit)
    if left.nnz:
        region = _without_open_products(region, products)
    enveloped = products.enveloped(region)
    inner = split_quadratic(enveloped, left, cost * unit, model.constant, model.objective)
    inner = with_integers(inner, integer)
    shifted: Split | None = None
    if model.in_objective.all() and (counts[model.factors] <= 2).all():
        square = model.products(model.in_objective, len(model.cost))
        shifted = with_shifted_diagonal(model.region, square, model.cost, model.constant)
        shifted = with_integers(shifted, model.integer)
    return Linearized(
        inner.problem, inner.on_x, inner, unit, integer, region, digits, products, shifted
    )


def _with_bounded_factors(model: QuadraticModel) -> Polyhedron:
    """Give the factors the bounds that the linear rows imply, or that hold at some optimum."""
    size, integer = model.region.size, model.integer
    is_factor = np.isin(np.arange(size), model.factors)
    linear = rounded_inwards(model.linear_rows.with_singletons_as_bounds(), integer)
    bounded = rounded_inwards(ranges.propagated(linear), integer)
    is_wide = is_factor & integer & (bounded.upper - bounded.lower >= _MOST_VALUES)
    if is_wide.any() and (bounded.lower <= bounded.upper).all():
        unit = units_beside_integers(linear, integer)
        scaled = linear.substituted(0 * unit, unit).rows_scaled()
        tight = ranges.tightened(scaled, is_wide, Control())
        bounded = rounded_inwards(bounded.within(tight.lower * unit, tight.upper * unit), integer)
    if (bounded.lower > bounded.upper).any():
        return rounded_inwards(model.region, integer)  # the solve is left to prove it infeasible

    objective = model.products(model.in_objective, size)
    least, most = arrays.row_ranges(objective + objective.T, bounded.lower, bounded.upper)
    may_move = ~integer & (objective.diagonal() == 0)
    may_move[model.factors[~model.in_objective]] = False
    may_move[model.region.matrix[np.unique(model.row[~model.in_objective])].indices] = False
    falls, rises = may_move & (most + model.cost <= 0), may_move & (least + model.cost >= 0)
    bounded = rounded_inwards(ranges.pushed(bounded, falls, rises & ~falls), integer)
    lower, upper = np.where(is_factor, [bounded.lower, bounded.upper], [[-np.inf], [np.inf]])
    return model.region.within(lower, upper)


def _replaced_terms(model: QuadraticModel, counts: Array) -> Mask:
    """Mark the terms with a bounded integer factor, except those that join no side to itself."""
    has_integer = counts[model.factors].min(axis=1) < np.inf
    has_wide_integer = model.integer[model.factors].any(axis=1) & ~has_integer
    is_refused = ~has_integer & ~model.in_objective
    for term in np.flatnonzero(is_refused)[:1]:
        advice = f"Use {GLOBAL_SOLVER}."
        if has_wide_integer[term]:
            advice = f"Give its integer factor bounds that leave at most {_MOST_VALUES:,} values."
        raise StructureError(
            f"{model.described(term)}. A product in a constraint needs a binary or bounded "
            "integer factor, unless the constraint only defines a term of the objective. "
            f"{advice}"
        )
    first, second = model.factors.T
    if has_integer.all() or (first == second)[~has_integer].any():
        return has_integer
    in_rows, shape = ~model.in_objective, model.region.matrix.shape
    rows, columns = np.repeat(model.row[in_rows], 2), model.factors[in_rows].ravel()
    links = model.region.magnitudes + arrays.from_entries(1.0, rows, columns, shape)
    first, second = arrays.components(links)[1][model.factors].T
    colour = arrays.two_colouring(first[~has_integer], second[~has_integer], sum(shape))[0]
    return has_integer & (colour[first] == colour[second])


def _with_digits(region: Polyhedron, expanded: Indices) -> tuple[Polyhedron, Digits, Sparse]:
    """Add the digits with their rows, and return z - lower of each integer as a sum of columns."""
    is_binary = (region.lower == 0) & (region.upper == 1)
    plain, wide = expanded[is_binary[expanded]], expanded[~is_binary[expanded]]
    lengths = np.ceil(np.log2(np.maximum(region.upper - region.lower + 1, 1)[wide])).astype(int)
    owner = np.repeat(wide, lengths)
    place = np.arange(len(owner)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    size, columns = region.size + len(owner), region.size + np.arange(len(owner))
    worth = np.r_[np.ones(len(plain)), 2.0**place]
    expansion = arrays.from_entries(worth, np.r_[plain, owner], np.r_[plain, columns], (size, size))
    names = region.names.take(owner).suffixed(".digit")
    region = region.with_columns(np.zeros(len(owner)), np.ones(len(owner)), names)
    wide, digits = np.unique(owner), Digits(owner, place, region.lower[owner])
    sums, origin = arrays.selector(wide, size) - expansion[wide], region.lower[wide]
    return region.with_rows(sums, origin, origin, Names(len(wide))), digits, expansion


def _in_products(
    model: QuadraticModel, chosen: Mask, factors: Indices, expansion: Sparse
) -> tuple[Sparse, BinaryProducts]:
    """Write the chosen terms of each row, and then of the objective, as sums of columns."""
    row, value, size = model.row[chosen], model.value[chosen], expansion.shape[0]
    term, binary, worth = arrays.expanded_rows(expansion, factors[:, 0])
    other = factors[term, 1].astype(np.int64)
    is_square = binary == other  # a binary is its own square
    keys, position = np.unique((binary * np.int64(size) + other)[~is_square], return_inverse=True)
    columns = other.copy()
    columns[~is_square] = size + position
    table = arrays.from_entries(
        np.r_[value * model.region.lower[factors[:, 0]], value[term] * worth],
        np.r_[row, row[term]],
        np.r_[factors[:, 1], columns],
        (model.region.row_count + 1, size + len(keys)),
    )
    return table, BinaryProducts(*np.divmod(keys, size), size + np.arange(len(keys)))


def _units(region: Polyhedron, integer: Mask, products: BinaryProducts) -> Array:
    """Fit the units with each binary factor at one half, so that a product has its factor's."""
    size = region.size - len(products)
    halves = arrays.vstack([arrays.identity(size), arrays.selector(products.factor, size, 0.5)])
    merged = replace(region.columns(np.arange(size)), matrix=arrays.csr(region.matrix @ halves))
    unit = units_beside_integers(merged, integer[:size])
    return np.r_[unit, unit[products.factor]]


def _without_open_products(region: Polyhedron, products: BinaryProducts) -> Polyhedron:
    """Bound the factors by LPs, since no tree over them can take other products along."""
    wanted = np.isin(np.arange(region.size), products.factor[products.are_open(region)])
    if wanted.any():
        tight = ranges.tightened(products.enveloped(region), wanted, Control())
        region = region.within(tight.lower, tight.upper)
    for k in np.flatnonzero(products.are_open(region))[:1]:
        raise StructureError(
            f"The variable {region.names[products.factor[k]]} multiplies an integer, and needs "
            "realistic bounds because the objective also multiplies continuous variables. "
            f"Give it such bounds, or use {GLOBAL_SOLVER}."
        )
    return region
