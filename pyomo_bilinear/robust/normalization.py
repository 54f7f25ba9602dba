"""This module shifts and scales a model's rows, and sorts them by stage."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..lp import arrays
from ..lp.arrays import Array, Indices, Mask, Sparse
from ..lp.integrality import rounded_inwards
from ..lp.normal import LOOSE
from ..lp.polyhedron import Polyhedron
from ..lp.scaling import balance
from ..lp.tolerances import CANCELLED
from .problem import Products, TwoStageProblem, Units
from .sets.uncertainty import UncertaintySet

_PADDING = 2e-12  # of a row's range over the set: the error that derived bounds leave in its bounds
_MILD_DIGITS = 3  # a model whose scale factors are all within that many digits of 1 is well scaled
_FIRST, _SECOND, _PARAMETER = range(3)


@dataclass(frozen=True, eq=False)
class FlatProgram:
    """Minimize cost @ (x, y, h, products) + constant over `region`.

    Each product has a free column of its own, and a row of `factors` with the columns of its
    variable and its parameter.
    """

    region: Polyhedron
    cost: Array
    constant: float
    factors: Indices

    @property
    def plain(self) -> int:
        """Return the number of columns that are not products."""
        return self.region.size - len(self.factors)

    def substituted(self, origin: Array, unit: Array) -> FlatProgram:
        """Put origin + unit * v for the plain columns. No product may have both factors shifted."""
        (variable, parameter), count = self.factors.T, len(self.factors)
        unit, origin = np.r_[unit, unit[variable] * unit[parameter]], np.pad(origin, (0, count))
        region, cost = self.region.substituted(origin, unit), self.cost * unit
        if count:
            crossed = arrays.selector(variable, len(unit), origin[parameter] * unit[variable])
            crossed += arrays.selector(parameter, len(unit), origin[variable] * unit[parameter])
            multiplied = self.region.matrix[:, self.plain :]
            added = arrays.csr(multiplied @ crossed)
            region = replace(
                region, matrix=_net(region.matrix, added, abs(multiplied) @ abs(crossed))
            )
            product_costs = arrays.csr(self.cost[None, self.plain :])
            net = _net(
                arrays.csr(cost[None]), product_costs @ crossed, abs(product_costs) @ abs(crossed)
            )
            cost = arrays.dense_row(net, 0)
        return FlatProgram(region, cost, self.constant + float(self.cost @ origin), self.factors)

    def columns(self, kept: Mask) -> FlatProgram:
        """Keep these plain columns, and their products. The others are taken to be zero."""
        is_kept = kept[self.factors].all(axis=1)
        factors, kept = (np.cumsum(kept) - 1)[self.factors[is_kept]], np.r_[kept, is_kept]
        return FlatProgram(self.region.columns(kept), self.cost[kept], self.constant, factors)


def _net(own: Sparse, added: Sparse, terms: Sparse) -> Sparse:
    """Return own + added, without the residue of terms that cancel. `terms` sizes up `added`."""
    return arrays.without_residue(own + added, _PADDING * (abs(own) + terms))


def two_stage_problem(
    model: FlatProgram,
    integer: tuple[Mask, Mask],
    uncertainty: UncertaintySet,
    information: Mask | None,
    keep_mild_units: bool = False,
) -> TwoStageProblem:
    """Return the scaled two-stage problem of a model. `integer` has masks of x and of y.

    With `keep_mild_units`, a model that is well scaled already is not scaled, so that people can
    read its LPs.
    """
    sizes = len(integer[0]), len(integer[1])
    model = _in_set_coordinates(model, uncertainty, sizes)
    stage = np.repeat([_FIRST, _SECOND, _PARAMETER], [*sizes, uncertainty.size])
    first, second, parameter = (stage == each for each in (_FIRST, _SECOND, _PARAMETER))
    is_integer = np.pad(np.concatenate(integer), (0, uncertainty.size))

    rows, cost_factor, columns = _scale_factors(model, is_integer, parameter)
    digits = arrays.largest(np.log10(np.r_[rows, cost_factor, columns]))
    if keep_mild_units and digits < _MILD_DIGITS:
        rows, cost_factor, columns = np.ones_like(rows), 1.0, np.ones_like(columns)
    model = model.substituted(0 * columns, columns)
    padding = 0, len(model.factors)
    region = rounded_inwards(model.region.rows_scaled(rows), np.pad(is_integer & second, padding))
    model = FlatProgram(
        region, model.cost * cost_factor, model.constant * cost_factor, model.factors
    )

    model, origin, signs = _with_zero_lower_bounds(model, second)
    units = Units(
        columns[first], (columns * signs)[second], (columns * origin)[second], 1 / cost_factor
    )
    kept = uncertainty.scaling.kept
    # Over a single scenario the order costs nothing, and keeps the policy blind outside of it.
    sees_all = information is None or information[:, kept | ~kept.any()].all()
    return replace(
        _by_stage(model, sizes, uncertainty, units),
        integer=integer[0],
        given_integer_recourse=integer[1] if integer[1].any() else None,
        information=None if information is None or sees_all else information[:, kept],
    )


def second_stage_problem(
    model: Polyhedron, cost: Array, constant: float, uncertainty: UncertaintySet
) -> TwoStageProblem:
    """Return a problem without a first stage, from scaled rows and costs over (y, u)."""
    second = np.arange(model.size) < model.size - uncertainty.size
    flat = FlatProgram(model, cost, constant, np.zeros((0, 2), int))
    flat, origin, signs = _with_zero_lower_bounds(flat, second)
    units = Units(np.zeros(0), signs[second], origin[second], 1.0)
    return _by_stage(flat, (0, int(second.sum())), uncertainty, units)


def _by_stage(
    model: FlatProgram, sizes: tuple[int, int], uncertainty: UncertaintySet, units: Units
) -> TwoStageProblem:
    region, cost, decisions = model.region, model.cost, sum(sizes)
    stage = np.searchsorted([sizes[0], decisions], np.arange(region.size), side="right")
    first, second = stage == _FIRST, stage == _SECOND
    is_coupled = (region.magnitudes @ ~first > 0) | (sizes[0] == 0)
    coupled = as_greater_equal(region.rows(is_coupled))
    variable, parameter = model.factors.T
    products = Products(
        parameter - decisions, variable, coupled.matrix[:, model.plain :], cost[model.plain :]
    )
    return TwoStageProblem(
        first=region.rows(~is_coupled).columns(first),
        integer=np.zeros(sizes[0], bool),
        first_cost=cost[first],
        recourse=coupled.columns(second),
        recourse_cost=cost[second],
        technology=coupled.matrix[:, : sizes[0]],
        rhs_uncertainty=-coupled.matrix[:, decisions : model.plain],
        scenario_cost=cost[decisions : model.plain],
        constant=float(model.constant),
        uncertainty=uncertainty,
        units=units,
        given_products=products if products else None,
    )


def _in_set_coordinates(
    model: FlatProgram, uncertainty: UncertaintySet, sizes: tuple[int, int]
) -> FlatProgram:
    """Put u in the place of h, and y's one-variable rows into bounds."""
    scaling, decisions, region = uncertainty.scaling, sum(sizes), model.region
    is_second = np.repeat([False, True, False], [*sizes, region.size - decisions])
    model = replace(
        model, region=region.with_singletons_as_bounds(region.magnitudes @ is_second > 0)
    )
    origin = np.pad(scaling.origin, (decisions, 0))
    unit = np.pad(scaling.unit, (decisions, 0), constant_values=1.0)
    kept = np.pad(scaling.kept, (decisions, 0), constant_values=True)
    is_fixed = np.pad(~kept, (0, len(model.factors)))
    shifts = model.region.magnitudes @ np.abs(np.pad(origin, (0, len(model.factors))) * is_fixed)
    model = model.substituted(origin, unit).columns(kept)

    region, column = model.region, np.arange(model.region.size)
    noise = _PADDING * (region.magnitudes @ ((column >= decisions) & (column < model.plain)))
    noise += CANCELLED * shifts
    lower, upper = (
        np.where(np.abs(bound) <= noise, 0.0, bound)
        for bound in (region.row_lower, region.row_upper)
    )
    return replace(model, region=region.with_limits(row_lower=lower, row_upper=upper))


def _scale_factors(
    model: FlatProgram, is_integer: Mask, parameter: Mask
) -> tuple[Array, float, Array]:
    """Return the factors of the rows, cost and columns. Integers and parameters keep units."""
    region, plain = model.region, model.plain
    matrix = arrays.vstack([region.matrix, model.cost[None]])
    if len(model.factors):  # a product is about as large as its variable
        merged = arrays.selector(np.r_[np.arange(plain), model.factors[:, 0]], plain)
        matrix = arrays.csr(abs(matrix) @ merged)
    rhs = [np.r_[bound, 0.0] for bound in (region.row_lower, region.row_upper)]
    bounds = [region.lower[:plain], region.upper[:plain]]
    rows, columns = balance(matrix, rhs, bounds, parameter | is_integer, is_integer)
    return rows[:-1], rows[-1], columns


def _with_zero_lower_bounds(model: FlatProgram, second: Mask) -> tuple[FlatProgram, Array, Array]:
    """Shift or mirror each bounded second-stage variable, so that its lower bound is 0.

    The result is the model, the origin and the signs. Bounds that are too far away to shift by, or
    that contradict each other, become rows.
    """
    region, second = model.region, np.pad(second, (0, len(model.factors)))
    far_lower = second & (region.lower < -LOOSE) & np.isfinite(region.lower)
    awkward = (region.lower < -LOOSE) & (region.upper > LOOSE) | (region.lower > region.upper)
    far_upper = second & awkward & np.isfinite(region.upper)
    region = region.with_bounds_as_rows(far_lower, far_upper)
    has_lower = second & np.isfinite(region.lower)
    mirrored = second & ~has_lower & np.isfinite(region.upper)
    origin = np.select([has_lower, mirrored], [region.lower, region.upper], 0.0)[: model.plain]
    signs = np.where(mirrored, -1.0, 1.0)[: model.plain]
    model = replace(model, region=region)
    if origin.any() or mirrored.any():
        model = model.substituted(origin, signs)
    return model, origin, signs


def as_greater_equal(rows: Polyhedron) -> Polyhedron:
    """Write every inequality as `>=`; a ranged row becomes two."""
    is_greater_equal = (rows.row_upper == np.inf) & (rows.row_lower > -np.inf)
    if (is_greater_equal | (rows.row_upper == rows.row_lower)).all():
        return rows
    sided, equal = rows.one_sided()
    flipped = sided.rows_scaled(-np.ones(sided.row_count))
    return flipped.with_rows(equal.matrix, equal.row_lower, equal.row_upper, equal.row_names)
