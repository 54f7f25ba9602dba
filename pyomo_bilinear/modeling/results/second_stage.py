"""This module solves the recourse problem of a policy, for scenarios in the user's units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...lp.polyhedron import Polyhedron
from ...lp.scaling import balance
from ...lp.tolerances import CANCELLED, DATA_ROUNDING, FEASIBILITY, NOISE
from ...robust.problem import Products, TwoStageProblem, Units
from ...robust.recourse import Recourse
from ...robust.sets.uncertainty import UncertaintySet
from ...runtime.control import Control
from . import display
from .policy_data import finite

_SAVINGS = 10.0 ** np.arange(7)  # in scaled units, where a scenario's cost has no lower bound


@dataclass(frozen=True, eq=False)
class SecondStage:
    """This minimizes cost @ v over `rows`, for the deviation u = to_mixed @ h - centre.

    The right-hand sides rise by rhs_uncertainty @ u, and the `products` multiply v by u. The
    declared variables, fixed ones too, are then origin + to_user @ v. Earlier releases left out the
    entries of u that are 0 throughout the set; `lacking` marks those.
    """

    rows: Polyhedron
    cost: Array
    rhs_uncertainty: Sparse
    to_mixed: Sparse
    centre: Array
    origin: Array
    to_user: Sparse
    products: Products
    integer: Mask
    lacking: Mask

    @staticmethod
    def of_reduced(
        problem: TwoStageProblem, first: Array, is_free: Mask, fixed_values: Array
    ) -> SecondStage:
        """Take the second stage from a scaled problem, as release 3d65041 pickled only that.

        That release had no products and no change of parameters.
        """
        scaling, units = problem.uncertainty.scaling, problem.units
        varying, size = np.flatnonzero(scaling.kept), len(scaling.kept)
        to_u = arrays.selector(varying, size, 1 / scaling.unit[varying])
        places = arrays.csr(arrays.selector(np.flatnonzero(is_free), len(fixed_values)).T)
        return SecondStage(
            problem.recourse_with(problem.right_at(first)),
            problem.recourse_cost,
            arrays.csr(problem.rhs_uncertainty @ to_u),
            arrays.identity(size),
            scaling.origin,
            fixed_values + places @ units.origin,
            arrays.scaled(places, columns=units.second),
            Products.none(problem.recourse.row_count),
            problem.integer_recourse,
            ~scaling.kept,
        )

    def absent_constants(self, uncertainty: UncertaintySet) -> Mask:
        """Mark the entries of the deviation that are in no term, and are constant over the set."""
        absent = arrays.column_sizes(self.rhs_uncertainty) == 0
        absent[self.products.parameter] = False
        scaling = uncertainty.scaling
        forms = arrays.csr(arrays.scaled(self.to_mixed, columns=scaling.unit)[:, scaling.kept])
        constant = absent & (arrays.row_sizes(forms) == 0)
        if (mixed := absent & (arrays.row_sizes(forms) > 1)).any():
            widths = sum(uncertainty.support(sign * forms[mixed], Control()) for sign in (1, -1))
            constant[mixed] = widths <= FEASIBILITY * arrays.row_max(abs(forms[mixed]))
        return constant

    def unknown_deviations(self, scenarios: Array) -> Mask:
        """Mark the parameters in a `lacking` entry that some of these scenarios move from 0."""
        forms, centre = self.to_mixed[self.lacking], self.centre[self.lacking, None]
        rounding = NOISE * (abs(forms) @ np.abs(scenarios.T)) + DATA_ROUNDING
        moved = (np.abs(forms @ scenarios.T - centre) > rounding).any(axis=1)
        return arrays.column_sizes(forms[moved]) > 0

    def choices(self, scenarios: Array, is_far: Mask) -> Iterator[list[Array]]:
        """Yield each scenario's best second stage, or ever cheaper ones if its cost is unbounded.

        A scenario with a parameter that `is_far` from the set's magnitudes is scaled on its own.
        """
        recourse = Recourse(self._problem(), Control())
        for scenario, far in zip(scenarios, is_far, strict=True):
            u = self.to_mixed @ scenario - self.centre
            finite(
                np.r_[
                    u, self.rhs_uncertainty @ u, self.products.matrix @ u[self.products.parameter]
                ]
            )
            if far.any():
                stage = self._scaled_at(u, far)
                yield stage._choices_at(0 * u, Recourse(stage._problem(), Control()))
            else:
                yield self._choices_at(u, recourse)

    def _choices_at(self, u: Array, recourse: Recourse) -> list[Array]:
        outcome = recourse.evaluate(u)
        if outcome.second is None:
            names = self.rows.row_names.take(outcome.unmet)
            unmet = display.shortened(len(names), names.__getitem__)
            raise ValueError(f"No second stage meets this scenario; see {unmet}.")
        savings = _SAVINGS if outcome.cost == -np.inf else ()
        cheaper = [recourse.cheaper(u, outcome.second, saving) for saving in savings]
        return [self.origin + self.to_user @ second for second in (outcome.second, *cheaper)]

    def _scaled_at(self, u: Array, far: Mask) -> SecondStage:
        """Return the recourse problem of one scenario, in units that its own numbers suggest."""
        rows, moved = self.rows, abs(self.rhs_uncertainty) @ np.abs(u)
        added, added_cost = self.products.in_scenario(u, rows.size)
        matrix, cost = arrays.net(rows.matrix, added), self.cost + added_cost
        right = rows.row_lower + self.rhs_uncertainty @ u
        # The first stage meets its rows only to a tolerance. That residue must not become a scale.
        is_usual = abs(self.rhs_uncertainty) @ (abs(self.to_mixed) @ far) == 0
        residue = is_usual * np.minimum(np.abs(rows.row_lower), FEASIBILITY) + CANCELLED * moved
        right[np.abs(right) <= residue] = 0.0
        bounds = [rows.lower, rows.upper]
        factors, unit = balance(matrix, [right], bounds, self.integer, self.integer)
        upper = np.where(np.isfinite(rows.row_upper), right, np.inf)
        rows = replace(rows, matrix=matrix, row_lower=right, row_upper=upper)
        return replace(
            self,
            rows=rows.substituted(0 * unit, unit).rows_scaled(factors),
            cost=cost * unit / (arrays.largest(cost * unit) or 1.0),
            rhs_uncertainty=arrays.zeros(*self.rhs_uncertainty.shape),
            to_user=arrays.scaled(self.to_user, columns=unit),
            products=Products.none(rows.row_count),
        )

    def _problem(self) -> TwoStageProblem:
        none, size = np.zeros(0), len(self.centre)
        box = Polyhedron.box(np.zeros(size), np.ones(size))
        return TwoStageProblem(
            first=Polyhedron.box(none, none),
            integer=none > 0,
            first_cost=none,
            recourse=self.rows,
            recourse_cost=self.cost,
            technology=arrays.zeros(self.rows.row_count, 0),
            rhs_uncertainty=self.rhs_uncertainty,
            scenario_cost=np.zeros(size),
            constant=0.0,
            uncertainty=UncertaintySet.normal(box, size),
            units=Units(none, none, none, 1.0),
            given_products=self.products,
            given_integer_recourse=self.integer,
        )
