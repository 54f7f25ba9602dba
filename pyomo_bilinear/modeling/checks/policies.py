"""This module checks a two-stage solution in the user's own constraints.

An affine decision rule is checked over the whole set, and any other second stage in some scenarios.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import CANCELLED, USER_TOLERANCE
from ...robust.normalization import FlatProgram
from ...robust.state import CheckResult
from ..reading.stated_set import StatedSet
from .extremes import Extremes
from .points import absolute_tolerance

_OWN_SCENARIOS = 6  # that the check chooses for a solution without a decision rule


@dataclass(frozen=True, eq=False)
class StatedModel:
    """This is a minimized two-stage model and its set, before any reformulation.

    `usual` is the usual size of each x and y. If there is a `nominal` scenario, only the cost in
    that scenario counts.
    """

    program: FlatProgram
    integer: Mask  # of x and y
    uncertainty: StatedSet
    usual: Array
    nominal: Array | None = None

    def check_rule(
        self,
        first: Array,
        intercept: Array,
        slopes: Sparse,
        listed: Callable[[], list[Array]] | None = None,
    ) -> CheckResult:
        """Check an affine decision rule in the worst scenario of each row, and return its cost.

        Rows that the rule makes nonlinear in the scenario pass only in a set that can be `listed`.
        """
        rows, decisions, constant = self._rows, len(self.usual), np.r_[first, intercept]
        if (broken := self._fractional(constant) or self._moving(slopes)) is not None:
            if listed is None:
                return broken
            return self.check_scenarios(
                first, lambda scenario: intercept + slopes @ scenario, listed()
            )
        variable, parameter = self.program.factors.T
        size = self.uncertainty.size
        of_products = arrays.selector(parameter - decisions, size, constant[variable])
        moves = [arrays.zeros(len(first), size), slopes, arrays.identity(size), of_products]
        moves = arrays.vstack(moves)
        rates = arrays.csr(rows.matrix @ moves)
        room = rows.row_upper - rows.matrix[:, :decisions] @ constant
        enough = room + self._absolute_tolerances
        for row in np.flatnonzero(~(self._extremes.upper_bounds(rates, enough) <= enough)).tolist():
            scenario = self._extremes.maximizing_point(arrays.dense_row(rates, row))
            if scenario is None:
                return CheckResult(np.inf, rows.row_names[row])
            point = self._point(first, intercept + slopes @ scenario, scenario)
            summed = np.abs(intercept) + abs(slopes) @ np.abs(scenario)
            if self._missed(point, np.abs(self._point(first, summed, scenario)), row) > 0:
                return CheckResult(np.inf, rows.row_names[row], scenario)
        scenario = self.nominal
        if (
            scenario is None
            and (scenario := self._extremes.maximizing_point(self.program.cost @ moves)) is None
        ):
            return CheckResult(np.inf, "the objective")
        point = self._point(first, intercept + slopes @ scenario, scenario)
        return CheckResult(self._cost(point), scenario=scenario)

    def check_scenarios(
        self, first: Array, recourse: Callable[[Array], Array | None], scenarios: list[Array]
    ) -> CheckResult:
        """Check the second stage that `recourse` gives in these scenarios, and in some more."""
        worst = CheckResult(-np.inf)
        nominal = [] if self.nominal is None else [self.nominal]
        for scenario in [*nominal, *scenarios, *self._own_scenarios]:
            second = recourse(scenario)
            if second is None:
                return CheckResult(np.inf, "the second stage", scenario)
            point = self._point(first, second, scenario)
            if (broken := self._fractional(point[: len(self.usual)])) is not None:
                return broken
            missed = self._missed(point, np.abs(point))
            if (missed > 0).any():
                return CheckResult(np.inf, self._rows.row_names[int(np.argmax(missed))], scenario)
            counts = self.nominal is None or scenario is self.nominal
            if counts and self._cost(point) > worst.cost:
                worst = CheckResult(self._cost(point), scenario=scenario)
        return worst

    def _point(self, first: Array, second: Array, scenario: Array) -> Array:
        plain = np.r_[first, second, scenario]
        return np.r_[plain, plain[self.program.factors].prod(axis=1)]

    def _cost(self, point: Array) -> float:
        return float(self.program.cost @ point + self.program.constant)

    def _fractional(self, decisions: Array) -> CheckResult | None:
        return self._naming(self.integer & (decisions != np.round(decisions)))

    def _moving(self, slopes: Sparse) -> CheckResult | None:
        """Name a variable that has a slope although it is integer or in a product, if any has."""
        nonadjustable = self.integer.copy()
        nonadjustable[self.program.factors[:, 0]] = True
        moving = np.pad(arrays.row_sizes(slopes) > 0, (len(nonadjustable) - slopes.shape[0], 0))
        return self._naming(nonadjustable & moving)

    def _naming(self, variables: Mask) -> CheckResult | None:
        if not variables.any():
            return None
        return CheckResult(np.inf, self.program.region.names[int(np.argmax(variables))])

    def _missed(self, point: Array, summed: Array, row: int | None = None) -> Array:
        """Return how far the violation of each row, or of one `row`, exceeds its tolerance.

        The right-hand side, the parameters and the integers count as one term, since large readings
        may differ by little, and a big M may be cancelled exactly.
        """
        chosen = slice(None) if row is None else slice(row, row + 1)
        matrix, sides = self._rows.matrix[chosen], self._rows.row_upper[chosen]
        decided, is_integral = self._by_column(~self.integer), self._by_column(self.integer)
        is_integral[self.program.plain :] = False
        asked = sides - matrix @ (point * ~decided)
        terms = abs(matrix) @ np.abs(point * decided) + np.abs(asked)
        allowed = USER_TOLERANCE * terms + CANCELLED * (abs(matrix) @ (summed * ~is_integral))
        excess = matrix @ (point * decided) - asked - allowed - self._absolute_tolerances[chosen]
        return np.nan_to_num(excess, nan=np.inf)

    def _by_column(self, values: Array) -> Array:
        """Give each product the value of its variable, and each parameter none."""
        padded = np.pad(values, (0, self.uncertainty.size))
        return np.r_[padded, values[self.program.factors[:, 0]]]

    @cached_property
    def _rows(self) -> Polyhedron:
        """Return every constraint and bound of the model as a row `<=`."""
        return self.program.region.inequalities(bounds=True)

    @cached_property
    def _absolute_tolerances(self) -> Array:
        usual = self._by_column(self.usual * ~self.integer)
        usual[self.program.plain :] *= self._extremes.sizes[
            self.program.factors[:, 1] - len(self.usual)
        ]
        return absolute_tolerance(self._rows.magnitudes @ usual)

    @cached_property
    def _extremes(self) -> Extremes:
        return Extremes(self.uncertainty)

    @cached_property
    def _own_scenarios(self) -> list[Array]:
        """Return the scenarios that are worst for some random sums of rows."""
        decisions, size = len(self.usual), self.uncertainty.size
        variable, parameter = self.program.factors.T
        of_products = arrays.selector(parameter - decisions, size, self.usual[variable])
        sensitivities = self._rows.matrix[:, decisions:] @ arrays.vstack(
            [arrays.identity(size), of_products]
        )
        sensitivities = arrays.csr(sensitivities)
        asking, rng = np.flatnonzero(arrays.row_sizes(sensitivities)), np.random.default_rng(0)
        mixtures = [rng.permutation(asking)[: 2**k] for k in range(_OWN_SCENARIOS)]
        scale = arrays.reciprocal(arrays.row_max(abs(sensitivities)))
        found = (
            self._extremes.maximizing_point(scale[rows] @ sensitivities[rows]) for rows in mixtures
        )
        return [scenario for scenario in found if scenario is not None]
