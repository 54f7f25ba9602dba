"""A model's rows become a `TwoStageProblem`: shifted, scaled, and sorted by stage."""

from __future__ import annotations

import numpy as np

from ..lp import arrays
from ..lp.arrays import Array, Mask
from ..lp.normal import LOOSE
from ..lp.polyhedron import Polyhedron
from ..lp.scaling import balance
from .problem import TwoStageProblem, Units
from .sets.uncertainty import UncertaintySet

_PADDING = 2e-12  # of a row's range over the set: the error that derived bounds leave in its side
_MILD_DIGITS = 3  # a model whose scale factors are all within that many digits of 1 is well scaled
_FIRST, _SECOND, _PARAMETER = range(3)


def two_stage_problem(
    model: Polyhedron,
    cost: Array,
    constant: float,
    integer: Mask,
    uncertainty: UncertaintySet,
    visible: Mask | None,
    keep_mild_units: bool = False,
) -> TwoStageProblem:
    """Normalize min cost @ (x, y, h) + constant over rows in all three; `integer` is over x.

    With `keep_mild_units`, a model that is well scaled already is not scaled, so that people can
    read its LPs.
    """
    kept = uncertainty.way.kept
    sizes = len(integer), model.size - len(integer) - len(kept)
    model, cost, shift = _in_set_coordinates(model, cost, uncertainty, sizes)
    stage = np.repeat([_FIRST, _SECOND, _PARAMETER], [*sizes, uncertainty.size])
    first, second, parameter = (stage == each for each in (_FIRST, _SECOND, _PARAMETER))

    rows, cost_factor, columns = _scale_factors(model, cost, integer, parameter)
    if (
        keep_mild_units
        and arrays.largest(np.log10(np.r_[rows, cost_factor, columns])) < _MILD_DIGITS
    ):
        rows, cost_factor, columns = np.ones_like(rows), 1.0, np.ones_like(columns)
    model = model.substituted(0 * columns, columns).rows_scaled(rows)
    cost, constant = cost * columns * cost_factor, (constant + shift) * cost_factor

    model, origin, signs = _with_floors_at_zero(model, second)
    constant, cost = constant + cost @ origin, cost * signs
    units = Units(
        columns[first], (columns * signs)[second], (columns * origin)[second], 1 / cost_factor
    )

    is_coupled = model.magnitudes @ ~first > 0
    coupled = _as_lower_limits(model.rows(is_coupled))
    sees_all = visible is None or visible[:, kept].all()
    return TwoStageProblem(
        first=model.rows(~is_coupled).columns(first),
        integer=integer,
        first_cost=cost[first],
        recourse=coupled.columns(second),
        recourse_cost=cost[second],
        linking=coupled.matrix[:, : sizes[0]],
        demand=-coupled.matrix[:, sum(sizes) :],
        scenario_cost=cost[parameter],
        constant=float(constant),
        uncertainty=uncertainty,
        units=units,
        visible=None if visible is None or sees_all else visible[:, kept],
    )


def _in_set_coordinates(
    model: Polyhedron, cost: Array, uncertainty: UncertaintySet, sizes: tuple[int, int]
) -> tuple[Polyhedron, Array, float]:
    """Put u in the place of h, and y's one-variable rows into bounds; also return a constant."""
    way, decisions = uncertainty.way, sum(sizes)
    is_second = np.repeat([False, True, False], [*sizes, len(way.kept)])
    model = model.with_singletons_as_bounds(model.magnitudes @ is_second > 0)
    origin = np.pad(way.origin, (decisions, 0))
    unit = np.pad(way.unit, (decisions, 0), constant_values=1.0)
    kept = np.pad(way.kept, (decisions, 0), constant_values=True)
    model = model.substituted(origin, unit).columns(kept)

    noise = _PADDING * (model.magnitudes @ (np.arange(model.size) >= decisions))
    lower, upper = (
        np.where(np.abs(side) <= noise, 0.0, side) for side in (model.row_lower, model.row_upper)
    )
    return model.with_limits(row_lower=lower, row_upper=upper), (cost * unit)[kept], cost @ origin


def _scale_factors(
    model: Polyhedron, cost: Array, integer: Mask, parameter: Mask
) -> tuple[Array, float, Array]:
    """Of the rows, the cost and the columns. Integers and parameters keep their units."""
    whole = np.pad(integer, (0, model.size - len(integer)))
    matrix = arrays.vstack([model.matrix, cost[None]])
    sides = [np.r_[side, 0.0] for side in (model.row_lower, model.row_upper)]
    rows, columns = balance(matrix, sides, [model.lower, model.upper], parameter | whole, whole)
    return rows[:-1], rows[-1], columns


def second_stage_problem(
    model: Polyhedron, cost: Array, constant: float, uncertainty: UncertaintySet
) -> TwoStageProblem:
    """The problem without a first stage whose rows and cost, already scaled, are over (y, u)."""
    second = np.arange(model.size) < model.size - uncertainty.size
    model, origin, signs = _with_floors_at_zero(model, second)
    coupled, none = _as_lower_limits(model), np.zeros(0)
    return TwoStageProblem(
        Polyhedron.box(none, none),
        none > 0,
        none,
        coupled.columns(second),
        (cost * signs)[second],
        arrays.zeros(coupled.row_count, 0),
        -coupled.matrix[:, ~second],
        cost[~second],
        float(constant + cost @ origin),
        uncertainty,
        Units(none, signs[second], origin[second], 1.0),
    )


def _with_floors_at_zero(model: Polyhedron, second: Array) -> tuple[Polyhedron, Array, Array]:
    """Shift, and if need be mirror, each bounded second-stage variable: (model, origin, signs).

    Bounds that are too far away to shift by, or that contradict each other, become rows.
    """
    far_floor = second & (model.lower < -LOOSE) & np.isfinite(model.lower)
    awkward = (model.lower < -LOOSE) & (model.upper > LOOSE) | (model.lower > model.upper)
    far_ceiling = second & awkward & np.isfinite(model.upper)
    model = model.with_bounds_as_rows(far_floor, far_ceiling)
    has_floor = second & np.isfinite(model.lower)
    mirrored = second & ~has_floor & np.isfinite(model.upper)
    origin = np.select([has_floor, mirrored], [model.lower, model.upper], 0.0)
    signs = np.where(mirrored, -1.0, 1.0)
    if origin.any() or mirrored.any():
        model = model.substituted(origin, signs)
    return model, origin, signs


def _as_lower_limits(rows: Polyhedron) -> Polyhedron:
    """Write every inequality as `>=`; a ranged row becomes two."""
    is_lower_limit = (rows.row_upper == np.inf) & (rows.row_lower > -np.inf)
    if (is_lower_limit | (rows.row_upper == rows.row_lower)).all():
        return rows
    sided, equal = rows.one_sided()
    flipped = sided.rows_scaled(-np.ones(sided.row_count))
    return flipped.with_rows(equal.matrix, equal.row_lower, equal.row_upper, equal.row_names)
