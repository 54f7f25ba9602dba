"""The two-stage robust linear program, scaled so that its units do not matter."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..lp import arrays, big_m
from ..lp.arrays import Array, Sparse
from ..lp.normal import LOOSE
from ..lp.polyhedron import Polyhedron
from ..lp.scaling import balance
from ..lp.tolerances import CANCELLED
from .sets.thin import Mixing
from .sets.uncertainty import UncertaintySet

_PADDING = 2e-12  # of a row's range over the set: the error that derived bounds leave in its side


@dataclass(frozen=True, eq=False)
class Rule:
    """The second stage as intercept + slopes @ scenario."""

    intercept: Array
    slopes: Sparse


@dataclass(frozen=True, eq=False)
class Plan:
    """A first stage, and its rule; without one the recourse LP is solved in each scenario."""

    first: Array
    rule: Rule | None = None


@dataclass(frozen=True, eq=False)
class Units:
    """The user's x is first * x, the user's y is origin + second * y, the cost is cost * cost."""

    first: Array
    second: Array
    origin: Array
    cost: float


@dataclass(frozen=True, eq=False)
class TwoStageProblem:
    """Minimize c x + max over u of (g u + min d y) + constant, where A x + B y >= b + H u.

    `recourse` holds B, b as its `row_lower`, and y's bounds: each y is free, or has the lower
    bound 0. Its rows with a finite `row_upper` are equalities.
    """

    first: Polyhedron
    integer: Array
    first_cost: Array  # c
    recourse: Polyhedron
    recourse_cost: Array  # d
    linking: Sparse  # A
    demand: Sparse  # H
    scenario_cost: Array  # g
    constant: float
    uncertainty: UncertaintySet
    units: Units
    visible: Array | None = None  # which y may depend on which u
    mixing: Mixing | None = None  # from the user's parameters to those of `uncertainty`

    @property
    def equalities(self) -> Array:
        return np.isfinite(self.recourse.row_upper)

    @cached_property
    def linking_sizes(self) -> Sparse:
        return abs(self.linking)

    @property
    def nonzeros(self) -> int:
        return int(self.recourse.matrix.nnz + self.linking.nnz + self.demand.nnz)

    def without_costs(self) -> TwoStageProblem:
        costs = ("first_cost", "recourse_cost", "scenario_cost", "constant")
        return replace(self, **{name: 0 * getattr(self, name) for name in costs})

    def with_integers_at(self, first: Array) -> TwoStageProblem:
        lower, upper = (
            np.where(self.integer, first, end) for end in (self.first.lower, self.first.upper)
        )
        return replace(
            self,
            first=self.first.with_limits(lower=lower, upper=upper),
            integer=self.integer & False,
        )

    def without_integers(self, first: Array) -> TwoStageProblem:
        """Fix them, and move their terms to the right sides, where no tolerance multiplies them."""
        fixed, recourse = self.with_integers_at(first), self.recourse
        right = self.right_at(first * self.integer)
        return replace(
            fixed,
            first=big_m.without_fixed_integers(fixed.first, self.integer),
            recourse=recourse.with_limits(
                row_lower=right, row_upper=np.where(self.equalities, right, np.inf)
            ),
            linking=arrays.scaled(self.linking, columns=~self.integer * 1.0),
        )

    def right_at(self, first: Array) -> Array:
        """b - A x, with what is only cancellation error set to 0."""
        right = self.recourse.row_lower - self.linking @ first
        size = np.abs(self.recourse.row_lower) + self.linking_sizes @ np.abs(first)
        return np.where(np.abs(right) <= CANCELLED * size, 0.0, right)

    def user_scenario(self, u: Array) -> Array:
        mixed = self.uncertainty.way.restored(u)
        return mixed if self.mixing is None else self.mixing.back @ mixed

    def own_scenario(self, h: Array) -> Array:
        return self.uncertainty.way.reduced(h if self.mixing is None else self.mixing.forward @ h)

    def in_user_units(self, rule: Rule) -> Rule:
        way, units = self.uncertainty.way, self.units
        varying = np.flatnonzero(way.kept)
        to_u = arrays.selector(varying, len(way.kept), 1 / way.unit[varying])
        slopes = arrays.csr(arrays.scaled(rule.slopes, rows=units.second) @ to_u)
        intercept = units.origin + units.second * rule.intercept - slopes @ way.origin
        return Rule(
            intercept, slopes if self.mixing is None else arrays.csr(slopes @ self.mixing.forward)
        )


def two_stage_problem(
    model: Polyhedron,
    cost: Array,
    constant: float,
    sizes: tuple[int, int],
    integer: Array,
    uncertainty: UncertaintySet,
    visible: Array | None,
    keep_mild_units: bool = False,
) -> TwoStageProblem:
    """Normalize min cost @ (x, y, h) + constant over rows in all three; `sizes` are x's and y's.

    With `keep_mild_units`, a model that is well scaled already is not scaled, so that people can
    read its LPs.
    """
    (x_size, y_size), way = sizes, uncertainty.way
    stage = np.repeat([0, 1, 2], [x_size, y_size, len(way.kept)])
    model = model.with_singletons_as_bounds(model.magnitudes @ (stage == 1).astype(float) > 0)
    origin, unit = (
        np.pad(way.origin, (x_size + y_size, 0)),
        np.r_[np.ones(x_size + y_size), way.unit],
    )
    kept = np.r_[np.ones(x_size + y_size, bool), way.kept]
    model = model.substituted(origin, unit).columns(kept)
    constant, cost, stage = constant + cost @ origin, (cost * unit)[kept], stage[kept]

    noise = _PADDING * (model.magnitudes @ (stage == 2))
    model = model.with_limits(**{
        name: np.where(np.abs(side) <= noise, 0.0, side)
        for name, side in (("row_lower", model.row_lower), ("row_upper", model.row_upper))
    })  # fmt: skip
    whole = np.pad(integer, (0, len(stage) - x_size))
    pinned = (stage == 2) | whole
    sides = [np.r_[side, 0.0] for side in (model.row_lower, model.row_upper)]
    rows, columns = balance(
        arrays.vstack([model.matrix, cost[None]]), sides, [model.lower, model.upper], pinned, whole
    )
    if keep_mild_units and arrays.largest(np.log10(np.r_[rows, columns])) < 3:
        rows, columns = np.ones_like(rows), np.ones_like(columns)
    model = model.substituted(0 * columns, columns).rows_scaled(rows[:-1])
    cost, constant = cost * columns * rows[-1], constant * rows[-1]

    model, origin, signs = _with_floors_at_zero(model, stage == 1)
    constant, cost = constant + cost @ origin, cost * signs
    second = (columns * signs)[stage == 1], (columns * origin)[stage == 1]
    units = Units(columns[stage == 0], *second, 1 / rows[-1])

    later = model.magnitudes @ (stage > 0).astype(float) > 0
    coupled = _as_lower_limits(model.rows(later))
    return TwoStageProblem(
        model.rows(~later).columns(stage == 0),
        integer,
        cost[stage == 0],
        coupled.columns(stage == 1),
        cost[stage == 1],
        coupled.matrix[:, :x_size],
        -coupled.matrix[:, x_size + y_size :],
        cost[stage == 2],
        float(constant),
        uncertainty,
        units,
        None if visible is None or visible[:, way.kept].all() else visible[:, way.kept],
    )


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
    low = second & (model.lower < -LOOSE) & np.isfinite(model.lower)
    high = (model.lower < -LOOSE) & (model.upper > LOOSE) | (model.lower > model.upper)
    high &= second & np.isfinite(model.upper)
    if (moved := np.flatnonzero(low | high)).size:
        sides = (
            np.where(low, model.lower, -np.inf)[moved],
            np.where(high, model.upper, np.inf)[moved],
        )
        model = model.with_rows(
            arrays.selector(moved, model.size), *sides, model.names.take(moved).suffixed(".bound")
        )
        model = model.with_limits(
            lower=np.where(low, -np.inf, model.lower), upper=np.where(high, np.inf, model.upper)
        )
    mirrored = second & np.isinf(model.lower) & np.isfinite(model.upper)
    origin = np.where(
        mirrored, model.upper, np.where(second & np.isfinite(model.lower), model.lower, 0.0)
    )
    signs = np.where(mirrored, -1.0, 1.0)
    return (
        (model.substituted(origin, signs) if origin.any() or mirrored.any() else model),
        origin,
        signs,
    )


def _as_lower_limits(rows: Polyhedron) -> Polyhedron:
    """Write every inequality as `>=`; a ranged row becomes two."""
    if (
        (rows.row_upper == np.inf) & (rows.row_lower > -np.inf) | (rows.row_upper == rows.row_lower)
    ).all():
        return rows
    sided, equal = rows.one_sided()
    flipped = sided.rows_scaled(-np.ones(sided.row_count))
    return flipped.with_rows(equal.matrix, equal.row_lower, equal.row_upper, equal.row_names)
