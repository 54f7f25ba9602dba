"""This module solves the recourse problem of a policy, for scenarios in the user's units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.polyhedron import Polyhedron
from ...lp.scaling import balance
from ...lp.tolerances import CANCELLED, DATA_ROUNDING, FEASIBILITY, NOISE
from ...robust.problem import Products, TwoStageProblem, Units
from ...robust.recourse import Evaluation, Recourse
from ...robust.sets.uncertainty import UncertaintySet
from ...runtime.control import Control
from ...runtime.threads import run_solver
from .policy_data import finite

_SAVINGS = 10.0 ** np.arange(7)  # in scaled units, where a scenario's cost has no lower bound
FAR = 100.0  # a factor up to which the scaling that suits the set suits a scenario too
_NONE = np.zeros(0, int)


def are_far(scenarios: Array, uncertainty: UncertaintySet) -> Mask:
    """Mark the values of another order of magnitude than their parameter has in the set."""
    scaling, sizes = uncertainty.scaling, np.abs(scenarios)
    low, high = scaling.origin, scaling.origin + scaling.unit * scaling.kept
    least, greatest = np.abs(np.clip(0.0, low, high)), np.maximum(-low, high)
    return (sizes < least / FAR) | (sizes / FAR > greatest)


class Response(NamedTuple):
    """`choices` has a scenario's best second stage, or ever cheaper ones if its cost is unbounded.

    If it has none, the rows in `unmet` conflict with the bounds of some declared variables.
    """

    choices: list[Array]
    unmet: Indices = _NONE
    at_lower: Indices = _NONE
    at_upper: Indices = _NONE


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

    def responses(self, scenarios: Array, is_far: Mask) -> list[Response]:
        """Solve each scenario, from the basis of the one before.

        A scenario with a parameter that `is_far` from the set's magnitudes is scaled on its own.
        """
        # One thread for all the LPs, since starting one for each would take as long as they do.
        return run_solver(lambda: list(self._each_response(scenarios, is_far)))

    def _each_response(self, scenarios: Array, is_far: Mask) -> Iterator[Response]:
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
                yield stage._response_at(0 * u, Recourse(stage._problem(), Control()))
            else:
                yield self._response_at(u, recourse)

    def _response_at(self, u: Array, recourse: Recourse) -> Response:
        outcome = recourse.evaluate(u)
        if outcome.second is None:
            return Response([], outcome.unmet, *self._binding_bounds(u, outcome))
        savings = _SAVINGS if outcome.cost == -np.inf else ()
        cheaper = [recourse.cheaper(u, outcome.second, saving) for saving in savings]
        return Response([self.origin + self.to_user @ each for each in (outcome.second, *cheaper)])

    def _binding_bounds(self, u: Array, unmet: Evaluation) -> tuple[Indices, Indices]:
        """Return the declared variables that would ease the unmet rows by a fall, or a rise."""
        if unmet.duals is None:
            return _NONE, _NONE
        matrix = self.rows.matrix + self.products.in_scenario(u, self.rows.size)[0]
        easing = unmet.duals @ matrix
        easing[np.abs(easing) <= FEASIBILITY * (np.abs(unmet.duals) @ abs(matrix))] = 0.0
        is_bounded = np.isfinite(np.where(easing > 0, self.rows.upper, self.rows.lower))
        easing = self.to_user @ (easing * is_bounded)
        return np.flatnonzero(easing < 0), np.flatnonzero(easing > 0)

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
