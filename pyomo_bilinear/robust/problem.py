"""This module holds the two-stage robust linear program, scaled so that units do not matter."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..lp import arrays, big_m
from ..lp.arrays import Array, Indices, Mask, Sparse
from ..lp.polyhedron import Polyhedron
from ..lp.program import Builder, LinearProgram, Solution
from ..lp.tolerances import CANCELLED
from ..reformulation import Reformulation
from .interfaces import RiskMeasure
from .risk import WorstCase
from .sets.kinds import of_kind
from .sets.thin import Mixing
from .sets.uncertainty import UncertaintySet
from .solutions import DecisionRule, TwoStageSolution


@dataclass(frozen=True, eq=False)
class Products:
    """Product p is u[parameter[p]] * z[variable[p]]. `matrix` and `cost` have a column for each."""

    parameter: Indices
    variable: Indices
    matrix: Sparse
    cost: Array

    @staticmethod
    def none(rows: int) -> Products:
        return Products(np.zeros(0, int), np.zeros(0, int), arrays.zeros(rows, 0), np.zeros(0))

    def __len__(self) -> int:
        return len(self.parameter)

    def take(self, chosen: Mask) -> Products:
        """Return the chosen products."""
        parts = self.parameter[chosen], self.variable[chosen], self.matrix[:, chosen]
        return Products(*parts, self.cost[chosen])

    def rows(self, chosen: Mask | Indices) -> Products:
        return replace(self, matrix=self.matrix[chosen])

    def in_scenario(self, u: Array, variables: int) -> tuple[Sparse, Array]:
        """Return what the products add to the variables' coefficients, in the rows and the cost."""
        lift = arrays.selector(self.variable, variables, u[self.parameter])
        return arrays.csr(self.matrix @ lift), self.cost @ lift

    def at_decision(self, z: Array, parameters: int) -> tuple[Sparse, Array]:
        """Return the products' terms in the parameters' coefficients, in the rows and the cost."""
        lift = arrays.selector(self.parameter, parameters, z[self.variable])
        return arrays.csr(self.matrix @ lift), self.cost @ lift

    def values(self, z: Array, u: Array) -> Array:
        return u[self.parameter] * z[self.variable]

    def multiplied(self, variables: int) -> Mask:
        return np.bincount(self.variable, minlength=variables) > 0


@dataclass(frozen=True, eq=False)
class Units:
    """The user's x is first * x, and the user's y is origin + second * y.

    The user's objective is `cost` times the scaled one.
    """

    first: Array
    second: Array
    origin: Array
    cost: float


@dataclass(frozen=True, eq=False)
class TwoStageProblem:
    """Minimize c x + max over u of (g u + min d y) + constant, where A x + B y >= b + H u.

    `recourse` holds B, b as its `row_lower`, and y's bounds: each y is free, or has the lower
    bound 0. Its rows with a finite `row_upper` are equalities. `products` of u with
    z = (x, y) add to the rows' left sides and to the cost.
    """

    first: Polyhedron
    integer: Mask
    first_cost: Array  # c
    recourse: Polyhedron
    recourse_cost: Array  # d
    technology: Sparse  # A
    rhs_uncertainty: Sparse  # H
    scenario_cost: Array  # g
    constant: float
    uncertainty: UncertaintySet
    units: Units
    information: Mask | None = None  # which y may depend on which u
    mixing: Mixing | None = None  # from the user's parameters to those of `uncertainty`
    given_products: Products | None = None
    given_integer_recourse: Mask | None = None
    risk: RiskMeasure = field(default_factory=WorstCase)

    @cached_property
    def products(self) -> Products:
        return self.given_products or Products.none(self.recourse.row_count)

    @property
    def integer_recourse(self) -> Mask:
        given = self.given_integer_recourse
        return np.zeros(self.recourse.size, bool) if given is None else given

    @property
    def decisions(self) -> int:
        return self.first.size + self.recourse.size

    @property
    def first_product(self) -> str | None:
        """Return the name of one product for messages, or None if there is no product."""
        if not self.products:
            return None
        parameter = self.uncertainty.region.names[self.products.parameter[0]]
        return (
            f"{parameter} * {(self.first.names + self.recourse.names)[self.products.variable[0]]}"
        )

    @property
    def random_recourse(self) -> Mask:
        """Mark the second-stage variables that an uncertain parameter multiplies."""
        return self.products.multiplied(self.decisions)[self.first.size :]

    @property
    def sees_parameters(self) -> Mask:
        """Mark the second-stage variables that may observe some parameter."""
        if self.information is None:
            return np.ones(self.recourse.size, bool)
        return self.information.sum(axis=1) > 0

    @property
    def nonadjustable(self) -> Mask:
        """Mark the second-stage variables that a rule with linear rows must hold constant."""
        return self.integer_recourse | self.random_recourse

    @property
    def nonadjustable_in_any_rule(self) -> Mask:
        """Mark the second-stage variables that every affine rule must hold constant.

        Over a finite set the rows may be quadratic in the scenario, so random recourse can adjust.
        """
        is_listed = self.random_recourse.any() and self.uncertainty.points is not None
        return self.integer_recourse if is_listed else self.nonadjustable

    @property
    def has_convex_recourse(self) -> bool:
        """Tell whether the recourse cost is convex in u, and so worst at an extreme scenario."""
        return not self.nonadjustable.any()

    @property
    def has_worst_vertex(self) -> bool:
        """Tell whether every first stage has its worst case at a vertex of the set's region."""
        return self.has_convex_recourse and self.uncertainty.is_hull

    @property
    def uncertain_rows(self) -> Mask:
        return arrays.row_sizes(self.rhs_uncertainty) + arrays.row_sizes(self.products.matrix) > 0

    @property
    def has_certain_recourse_rows(self) -> bool:
        """Tell whether the same second stages are feasible in all scenarios."""
        has_recourse = self.uncertain_rows & (arrays.row_sizes(self.recourse.matrix) > 0)
        later = self.products.matrix.indices
        return not (has_recourse.any() or (self.products.variable[later] >= self.first.size).any())

    @property
    def static_is_optimal(self) -> bool:
        """Tell whether one second stage for all scenarios is optimal.

        With uncertain costs alone that is the minimax theorem (von Neumann, 1928), which needs both
        the set and the second stage to be convex.
        """
        if not self.has_certain_recourse_rows:
            return False
        is_convex = self.uncertainty.is_convex and not self.integer_recourse.any()
        return is_convex or not self.random_recourse.any()

    @property
    def equalities(self) -> Mask:
        return np.isfinite(self.recourse.row_upper)

    @cached_property
    def technology_sizes(self) -> Sparse:
        return abs(self.technology)

    @property
    def nonzeros(self) -> int:
        parts = self.recourse.matrix, self.technology, self.rhs_uncertainty, self.products.matrix
        return int(sum(part.nnz for part in parts))

    @cached_property
    def influence_of_products(self) -> Array:
        """Estimate how much each parameter moves the rows and the cost through its products."""
        products = self.products
        sizes = abs(products.matrix).sum(axis=0) + np.abs(products.cost)
        return 1.0 * np.bincount(products.parameter, sizes, self.uncertainty.size)

    @cached_property
    def with_integer_recourse_first(self) -> TwoStageProblem:
        """Make the integer variables the first stage of a problem that has none."""
        integer, recourse, products = self.integer_recourse, self.recourse, self.products
        if not integer.any():
            return self
        place = np.argsort(np.argsort(~integer, kind="stable"))
        return replace(
            self,
            first=recourse.rows(np.zeros(recourse.row_count, bool)).columns(integer),
            integer=integer[integer],
            first_cost=self.recourse_cost[integer],
            recourse=recourse.columns(~integer),
            recourse_cost=self.recourse_cost[~integer],
            technology=arrays.csr(recourse.matrix[:, integer]),
            given_products=replace(products, variable=place[products.variable]),
            given_integer_recourse=None,
        )

    def without_costs(self) -> TwoStageProblem:
        costs = ("first_cost", "recourse_cost", "scenario_cost", "constant")
        costless = replace(self, **{name: 0 * getattr(self, name) for name in costs})
        products = replace(self.products, cost=0 * self.products.cost)
        risk = self.risk if self.risk.cost_scenario is None else WorstCase()
        return replace(costless, given_products=products, risk=risk)

    def second_stage_costs(self, first: Array, seconds: Array, scenarios: Array) -> Array:
        """Return the cost that each scenario and its second stage add to the first stage's own."""
        products, decisions = self.products, arrays.side_by_side(first, seconds)
        multiplied = scenarios[:, products.parameter] * decisions[:, products.variable]
        linear = seconds @ self.recourse_cost + scenarios @ self.scenario_cost
        return linear + multiplied @ products.cost

    def at(self, first: Array, fixed: Mask | None = None) -> TwoStageProblem:
        """Turn the products with x, or with its `fixed` part, into right-hand-side uncertainty."""
        products = self.products
        if not products:
            return self
        fixed = np.ones(self.first.size, bool) if fixed is None else fixed
        known = np.pad(fixed, (0, self.recourse.size))[products.variable]
        added, cost = products.take(known).at_decision(first, self.uncertainty.size)
        return replace(
            self,
            rhs_uncertainty=arrays.net(self.rhs_uncertainty, -added),
            scenario_cost=self.scenario_cost + cost,
            given_products=products.take(~known),
        )

    def after(self, first: Array) -> TwoStageProblem:
        """Return the problem without a first stage that is left once x is fixed at `first`."""
        problem, none, right = self.at(first), np.zeros(0), self.right_at(first)
        products = problem.products
        return replace(
            problem,
            first=Polyhedron.box(none, none),
            integer=none > 0,
            first_cost=none,
            recourse=self.recourse_with(right),
            technology=arrays.zeros(len(right), 0),
            constant=float(self.constant + self.first_cost @ first),
            given_products=replace(products, variable=products.variable - len(first)),
        )

    def on(self, part: UncertaintySet) -> TwoStageProblem:
        """Return the problem over a part of its set, whose `scaling` leads to this one's u."""
        scaling, kept = part.scaling, np.flatnonzero(part.scaling.kept)
        lift = arrays.selector(kept, len(scaling.kept), scaling.unit[kept]).T
        return self.substituted(scaling.origin, arrays.csr(lift), part)

    @cached_property
    def in_own_coordinates(self) -> TwoStageProblem:
        """The problem whose parameters are the coordinates of its convex set's `lifting`."""
        lifting = self.uncertainty.lifting
        if self.uncertainty.is_packing:
            return self
        region, steps = lifting.region, np.zeros(lifting.region.size)
        # An unbounded auxiliary variable cannot be a parameter, and those come last.
        lift = lifting.lift if region.is_bounded_box else lifting.lift[:, : self.uncertainty.size]
        scaling = UncertaintySet.normal(region, lift.shape[1]).scaling
        uncertainty = of_kind(region, scaling, lifting.cones, steps)
        return replace(self.substituted(lifting.origin, lift, uncertainty), mixing=None)

    def substituted(self, origin: Array, lift: Sparse, over: UncertaintySet) -> TwoStageProblem:
        """Return the problem in the parameters v of another set, where u = origin + lift @ v."""
        products = self.products
        product, coordinate, weight = arrays.expanded_rows(lift, products.parameter)
        keys, merged = np.unique(
            coordinate * max(self.decisions, 1) + products.variable[product], return_inverse=True
        )
        spread = arrays.from_entries(weight, product, merged, (len(products), len(keys)))
        factors = np.divmod(keys, max(self.decisions, 1))
        return replace(
            self.shifted(origin),
            rhs_uncertainty=arrays.csr(self.rhs_uncertainty @ lift),
            scenario_cost=self.scenario_cost @ lift,
            uncertainty=over,
            given_products=Products(
                *factors, arrays.csr(products.matrix @ spread), products.cost @ spread
            ),
        )

    def shifted(self, origin: Array) -> TwoStageProblem:
        """Return the problem in u - origin, whose certain terms are those at `origin`."""
        recourse = self.recourse_with(self.recourse.row_lower + self.rhs_uncertainty @ origin)
        constant = float(self.constant + self.scenario_cost @ origin)
        if not self.products:
            return replace(self, recourse=recourse, constant=constant)
        added, cost = self.products.in_scenario(origin, self.decisions)
        split = self.first.size
        return replace(
            self,
            first_cost=self.first_cost + cost[:split],
            recourse=replace(recourse, matrix=arrays.net(recourse.matrix, added[:, split:])),
            recourse_cost=self.recourse_cost + cost[split:],
            technology=arrays.net(self.technology, added[:, :split]),
            constant=constant,
        )

    def with_certain_rows(
        self, rows: Polyhedron, technology: Sparse | None = None
    ) -> TwoStageProblem:
        """Add rows of the recourse's form that hold no parameter, and by default no x."""

        def extended(matrix: Sparse) -> Sparse:
            return arrays.vstack([matrix, arrays.zeros(rows.row_count, matrix.shape[1])])

        added = rows.matrix, rows.row_lower, rows.row_upper, rows.row_names
        return replace(
            self,
            recourse=self.recourse.with_rows(*added),
            technology=extended(self.technology)
            if technology is None
            else arrays.vstack([self.technology, technology]),
            rhs_uncertainty=extended(self.rhs_uncertainty),
            given_products=replace(self.products, matrix=extended(self.products.matrix)),
        )

    def recourse_with(self, right: Array) -> Polyhedron:
        """Return the second stage's rows with these right-hand sides."""
        upper = np.where(self.equalities, right, np.inf)
        return self.recourse.with_limits(row_lower=right, row_upper=upper)

    def with_integers_at(self, first: Array) -> TwoStageProblem:
        fixed = self.first.fixed(self.integer, first)
        return replace(self, first=fixed, integer=self.integer & False)

    def without_integers(self, first: Array) -> TwoStageProblem:
        """Fix the integers of x, and move their terms to the right-hand sides.

        No tolerance multiplies them there.
        """
        fixed = self.at(first, self.integer).with_integers_at(first)
        return replace(
            fixed,
            first=big_m.without_fixed_integers(fixed.first, self.integer),
            recourse=self.recourse_with(self.right_at(first * self.integer)),
            technology=arrays.scaled(self.technology, columns=~self.integer * 1.0),
        )

    def right_at(self, first: Array) -> Array:
        """Return b - A x, with what is only cancellation error set to 0."""
        right = self.recourse.row_lower - self.technology @ first
        size = np.abs(self.recourse.row_lower) + self.technology_sizes @ np.abs(first)
        return np.where(np.abs(right) <= CANCELLED * size, 0.0, right)

    def user_scenario(self, u: Array) -> Array:
        mixed = self.uncertainty.scaling.restored(u)
        return mixed if self.mixing is None else self.mixing.back @ mixed

    def own_scenario(self, h: Array) -> Array:
        return self.uncertainty.scaling.reduced(
            h if self.mixing is None else self.mixing.forward @ h
        )

    def in_user_units(self, rule: DecisionRule) -> DecisionRule:
        scaling, units = self.uncertainty.scaling, self.units
        varying = np.flatnonzero(scaling.kept)
        to_u = arrays.selector(varying, len(scaling.kept), 1 / scaling.unit[varying])
        slopes = arrays.csr(arrays.scaled(rule.slopes, rows=units.second) @ to_u)
        intercept = units.origin + units.second * rule.intercept - slopes @ scaling.origin
        implied = None if rule.implied is None else rule.implied.scaled(units.second, to_u)
        if implied is not None:
            intercept = intercept - implied.moves(scaling.origin)
        if self.mixing is None:
            return DecisionRule(intercept, slopes, implied)
        forward = self.mixing.forward
        implied = None if implied is None else implied.scaled(np.ones(implied.size), forward)
        return DecisionRule(intercept, arrays.csr(slopes @ forward), implied)


# A formulation is an LP that begins with a problem's first stage. Its points map back to a solution
# and the cost that they prove for it, and its multipliers to the scenarios that bind.
Formulation: TypeAlias = Reformulation[LinearProgram, Array, tuple[TwoStageSolution, float]]


def first_stage_builder(problem: TwoStageProblem) -> Builder:
    builder = Builder(maximize=False)
    builder.polyhedron("first_stage", problem.first, problem.first_cost, problem.integer)
    return builder


def binding_scenarios(formulation: Formulation, found: Solution) -> list[Array]:
    """Return the scenarios that bind a formulation's solution, if that has multipliers."""
    return [] if formulation.dual is None or found.duals is None else formulation.dual(found.duals)
