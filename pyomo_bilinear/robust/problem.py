"""The two-stage robust linear program, scaled so that its units do not matter."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..lp import arrays, big_m
from ..lp.arrays import Array, Mask, Sparse
from ..lp.polyhedron import Polyhedron
from ..lp.tolerances import CANCELLED
from .sets.thin import Mixing
from .sets.uncertainty import UncertaintySet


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
    integer: Mask
    first_cost: Array  # c
    recourse: Polyhedron
    recourse_cost: Array  # d
    linking: Sparse  # A
    demand: Sparse  # H
    scenario_cost: Array  # g
    constant: float
    uncertainty: UncertaintySet
    units: Units
    visible: Mask | None = None  # which y may depend on which u
    mixing: Mixing | None = None  # from the user's parameters to those of `uncertainty`

    @property
    def equalities(self) -> Mask:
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
