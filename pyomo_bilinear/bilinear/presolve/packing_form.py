"""This module recognizes the paper's packing class, and scales its variables to [0, 1]."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.names import Names
from ...lp.normal import Infeasible, Unbounded
from ...lp.packing import UnitPacking, reach
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import SUM_ROUNDING
from ..problem import BilinearProblem, Pair

_SUM_DIGITS, _KEY_DIGITS = 7, 9  # kept of a sum and of a sort key, so that rounding orders nothing


class NotPacking(Exception):
    """Its message says which of the user's components keeps a side from being a packing set."""


@dataclass(frozen=True, eq=False)
class PackingSide:
    """A packing side has x = reach * u with u in `unit`. `reach` is the paper's theta or gamma."""

    unit: UnitPacking
    reach: Array
    row_names: Names
    empty: bool


def packing_side(region: Polyhedron) -> PackingSide:
    """Scale a packing polyhedron. Variables of reach 0 or infinity get empty columns."""
    if region.lower.any():
        k = np.argmax(region.lower != 0)
        bound = (
            f"the lower bound {region.lower[k]:g}"
            if region.lower[k] > -np.inf
            else "no lower bound"
        )
        raise NotPacking(f"Variable '{region.names[k]}' has {bound} where 0 is needed")
    sided, equal = region.without_slack_rows().one_sided()
    # An equality with zero on the right and terms of one sign says no more than "<= 0".
    equal = equal.rows_scaled(np.where(arrays.row_max(equal.matrix, empty=1.0) > 0, 1.0, -1.0))
    if (demanding := equal.row_upper > 0).any():
        raise NotPacking(f"Constraint '{equal.row_names[np.argmax(demanding)]}' is an equality")
    if equal.row_count:
        sided = sided.with_rows(equal.matrix, upper=equal.row_upper, names=equal.row_names)
    matrix, right = sided.matrix, sided.row_upper
    if (matrix.data < 0).any():
        entry = np.argmax(matrix.data < 0)
        raise NotPacking(
            f"Constraint '{sided.row_names[arrays.entry_rows(matrix)[entry]]}', written with <=, "
            f"has coefficient {matrix.data[entry]:g} on {region.names[matrix.indices[entry]]}"
        )
    empty = bool((right < 0).any() or (region.upper < 0).any())
    limits = np.maximum(reach(matrix, right, region.upper), 0.0)
    unit = arrays.scaled(matrix, arrays.reciprocal(right), np.where(limits < np.inf, limits, 0.0))
    binding = (right > 0) & (unit @ np.ones(region.size) > 1 + SUM_ROUNDING)
    rows = unit if binding.all() else unit[binding]
    return PackingSide(UnitPacking(rows), limits, sided.row_names.take(binding), empty)


@dataclass(frozen=True, eq=False)
class PairedPacking:
    """Maximize sum(weights * x * y + x_cost * x + y_cost * y) + constant over unit packings.

    This is the paper's PDB with linear terms. A variable in no product has a partner of its own
    that is in no row.
    """

    x: UnitPacking
    y: UnitPacking
    weights: Array
    x_cost: Array
    y_cost: Array
    constant: float = 0.0

    @property
    def size(self) -> int:
        return len(self.weights)

    @cached_property
    def worth(self) -> Array:
        """Each pair earns this with both of its variables at 1."""
        return self.weights + self.x_cost + self.y_cost

    @property
    def is_pure(self) -> bool:
        return not (self.x_cost.any() or self.y_cost.any())

    def value(self, x: Array, y: Array) -> float:
        return float((self.weights * x) @ y + self.x_cost @ x + self.y_cost @ y + self.constant)

    def with_losses_scaled(self, factor: float) -> PairedPacking:
        x_cost, y_cost = (np.where(c < 0, factor * c, c) for c in (self.x_cost, self.y_cost))
        return replace(self, x_cost=x_cost, y_cost=y_cost)

    def as_bilinear(self) -> BilinearProblem:
        products = arrays.selector(np.arange(self.size), self.size, self.weights)
        costs = self.x_cost, self.y_cost
        return BilinearProblem(self.x.region, self.y.region, products, *costs, self.constant)


@dataclass(frozen=True, eq=False)
class PairedForm:
    """This is a paired packing with the map back to the problem that it came from."""

    paired: PairedPacking
    lift: Sparse  # from the stacked pairs (x, y) to the problem's stacked variables
    x_size: int
    names: Names
    row_names: tuple[Names, Names]

    def restored(self, point: Pair) -> Pair:
        values = self.lift @ np.r_[point[0], point[1]]
        return values[: self.x_size], values[self.x_size :]


def paired_sides(problem: BilinearProblem) -> tuple[PackingSide, PackingSide] | None:
    """Return the sides of a paired packing, or None for a problem outside that class."""
    if not is_paired(problem):
        return None
    try:
        x, y = packing_side(problem.x), packing_side(problem.y)
    except NotPacking:
        return None
    has_no_optimum = x.empty or y.empty or is_unbounded(problem, x, y)
    return (x, y) if has_no_optimum or not has_open_product(problem, x, y) else None


def is_paired(problem: BilinearProblem) -> bool:
    """Tell whether each variable is in at most one product, and that product earns."""
    products = problem.products
    most = max(
        arrays.row_sizes(products).max(initial=0), arrays.column_sizes(products).max(initial=0)
    )
    return bool(most <= 1 and (products.data > 0).all())


def is_unbounded(problem: BilinearProblem, x: PackingSide, y: PackingSide) -> bool:
    """Tell whether a variable in no row earns something: growing it is then a ray."""
    for view, own, other in ((problem, x, y), (problem.swapped, y, x)):
        slope = view.x_cost + view.products @ other.reach
        if (slope[np.isinf(own.reach)] > 0).any():
            return True
    return False


def has_open_product(problem: BilinearProblem, x: PackingSide, y: PackingSide) -> bool:
    """Tell whether a variable in no row has a live partner, and so cannot be scaled to [0, 1]."""
    return any(
        (view.products @ other.reach > 0)[np.isinf(own.reach)].any()
        for view, own, other in ((problem, x, y), (problem.swapped, y, x))
    )


def paired_form(problem: BilinearProblem, x: PackingSide, y: PackingSide) -> PairedForm:
    """Line up the pairs of a paired packing, or raise `Infeasible` or `Unbounded`.

    Sides, pairs and rows are put in an order that follows from the scaled data, so that how the
    model was written does not change what a seed draws.
    """
    if x.empty or y.empty:
        raise Infeasible
    if is_unbounded(problem, x, y):
        raise Unbounded
    x_size, total = problem.x.size, problem.size
    # Position `total` is the missing partner: no rows, no cost, no reach.
    units = np.r_[x.reach, y.reach, 0.0]
    units[np.isinf(units)] = 0.0
    costs = np.r_[problem.x_cost, problem.y_cost, 0.0] * units
    first, second = arrays.entry_rows(problem.products), problem.products.indices + x_size
    weights = problem.products.data * units[first] * units[second]
    first, second, weights = (part[weights > 0] for part in (first, second, weights))
    alone = np.setdiff1d(np.flatnonzero(costs > 0), np.r_[first, second])
    first = np.r_[first, np.where(alone < x_size, alone, total)]
    second = np.r_[second, np.where(alone < x_size, total, alone)]
    weights = np.r_[weights, np.zeros(len(alone))]

    x_rows, y_rows = x.unit.matrix.shape[0], y.unit.matrix.shape[0]
    columns = arrays.vstack([
        arrays.hstack([x.unit.by_column, arrays.zeros(x_size, y_rows)]),
        arrays.hstack([arrays.zeros(total - x_size, x_rows), y.unit.by_column]),
        arrays.zeros(1, x_rows + y_rows),
    ])  # fmt: skip
    # Unused variables may have been all that made a row binding.
    used = np.bincount(np.r_[first, second], minlength=total + 1).astype(float)
    binding = columns.T @ used > 1 + SUM_ROUNDING
    if not binding.all():
        columns = arrays.scaled(columns, columns=binding.astype(float))
    scale = max(arrays.largest(weights), arrays.largest(costs)) or 1.0
    load = columns @ np.ones(x_rows + y_rows)
    piece = arrays.components(columns[first] + columns[second])[0]
    tilt = (load + costs / scale)[first] - (load + costs / scale)[second]
    flipped = np.round(np.bincount(piece, tilt), _SUM_DIGITS)[piece] < 0
    first, second = np.where(flipped, second, first), np.where(flipped, first, second)
    keys = (costs[first] / scale, load[second], load[first], -weights / scale)
    order = np.lexsort(np.round(keys, _KEY_DIGITS))
    first, second, weights = first[order], second[order], weights[order]

    packings, row_names = [], []
    for side in (first, second):
        rows = arrays.csr(columns[side].T)
        filled = np.flatnonzero(arrays.row_sizes(rows))
        position = np.round(rows @ np.sqrt(2.0 + np.arange(len(side))), _SUM_DIGITS)
        filled = filled[np.argsort(position[filled], kind="stable")]
        packings.append(UnitPacking(rows[filled]))
        row_names.append((x.row_names + y.row_names).take(filled))
    stacked = np.r_[first, second]
    variables = problem.x.names + problem.y.names
    names = Names(
        len(first),
        lambda k: " * ".join(sorted(variables[v] for v in (first[k], second[k]) if v < total)),
    )
    return PairedForm(
        PairedPacking(
            packings[0], packings[1], weights, costs[first], costs[second], problem.constant
        ),
        arrays.csr(arrays.selector(stacked, total + 1, units[stacked]).T)[:total],
        x_size,
        names,
        (row_names[0], row_names[1]),
    )
