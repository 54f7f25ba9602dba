"""This module checks a two-stage solution in the user's own constraints.

An affine decision rule is checked over the whole set, and any other second stage in some scenarios.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.implied_slopes import ImpliedSlopes
from ...lp.mixed_conic import MixedConicSet
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import CANCELLED, INTEGRALITY, USER_TOLERANCE
from ...robust.distributions.measure import WorstExpectation
from ...robust.normalization import FlatProgram
from ...robust.solutions import DecisionRule
from ...robust.state import CheckResult
from ..reading.stated_set import StatedSet
from .extremes import Extremes
from .points import absolute_tolerance

_ROWS_AT_ONCE = 2_000  # whose implied slopes are written out
_CELLS_IN_CACHE = 100_000  # of a table of points that is checked at once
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
        self, first: Array, rule: DecisionRule, listed: Callable[[], list[Array]] | None = None
    ) -> CheckResult:
        """Check an affine decision rule in the worst scenario of each row, and return its cost.

        Rows that the rule makes nonlinear in the scenario pass only in a set that can be `listed`.
        """
        intercept, slopes = rule.intercept, rule.slopes
        rows, decisions, constant = self._rows, len(self.usual), np.r_[first, intercept]
        if (broken := self._fractional(constant) or self._moving(slopes)) is not None:
            return broken if listed is None else self.check_scenarios(first, rule.at, listed())
        variable, parameter = self.program.factors.T
        size = self.uncertainty.size
        of_products = arrays.selector(parameter - decisions, size, constant[variable])
        moves = [arrays.zeros(len(first), size), slopes, arrays.identity(size), of_products]
        moves = arrays.vstack(moves)
        enough = rows.row_upper - rows.matrix[:, :decisions] @ constant + self._absolute_tolerances
        implied = rule.implied
        if implied is not None:
            implied = implied.renumbered(rows.size, implied.states + len(first))
        for chosen, rates in self._doubtful_rates(moves, implied, enough):
            is_clear = self._extremes.upper_bounds(rates, enough[chosen]) <= enough[chosen]
            for k in np.flatnonzero(~is_clear).tolist():
                scenario = self._extremes.maximizing_point(arrays.dense_row(rates, k))
                if scenario is None or self._breaks(int(chosen[k]), first, rule, scenario):
                    return CheckResult(np.inf, rows.row_names[chosen[k]], scenario)
        scenario, rate = self.nominal, self.program.cost @ moves
        if implied is not None:
            rate += arrays.dense_row(implied.of_forms(arrays.csr(self.program.cost[None])), 0)
        if scenario is None and (scenario := self._extremes.maximizing_point(rate)) is None:
            return CheckResult(np.inf, "the objective")
        return CheckResult(
            self._cost(self._point(first, rule.at(scenario), scenario)), None, scenario
        )

    def _doubtful_rates(
        self, moves: Sparse, implied: ImpliedSlopes | None, enough: Array
    ) -> Iterator[tuple[Indices, Sparse]]:
        """Yield rows with their rates in the parameters, so that implied slopes are never all held.

        A row is left out if its rates are at most `enough` over the box around the set.
        """
        matrix = self._rows.matrix
        rates, rows = arrays.csr(matrix @ moves), np.arange(len(enough))
        if implied is None:
            yield rows, rates
            return
        if np.isfinite(box := self._extremes.box).all():
            rows = np.flatnonzero(~(implied.ranges(matrix, rates, *box)[1] <= enough))
        for chosen in np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE):
            yield chosen, arrays.csr(rates[chosen] + implied.of_forms(matrix[chosen]))

    def _breaks(self, row: int, first: Array, rule: DecisionRule, scenario: Array) -> bool:
        second = rule.at(scenario)
        summed = np.maximum(
            np.abs(rule.intercept) + abs(rule.slopes) @ np.abs(scenario), np.abs(second)
        )
        sizes = np.abs(self._point(first, summed, scenario))
        return bool(self._missed(self._point(first, second, scenario), sizes, row) > 0)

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

    def check_outcomes(
        self,
        first: Array,
        seconds: Array,
        points: Array,
        probabilities: Array,
        measure: WorstExpectation,
    ) -> CheckResult:
        """Check the second stage at every point of a distribution, and return the measure of it."""
        if isinstance(costs := self._checked_costs(first, seconds, points), CheckResult):
            return costs
        if not measure.is_ball:
            probabilities = measure.worst_probabilities(costs)
        return CheckResult(measure.value(costs, probabilities))

    def check_list(self, first: Array, seconds: Array, points: Array) -> CheckResult:
        """Check a second stage for each scenario of the set, and return the cost that counts."""
        if isinstance(costs := self._checked_costs(first, seconds, points), CheckResult):
            return costs
        rank = costs if self.nominal is None else -np.abs(points - self.nominal).sum(axis=1)
        return CheckResult(float(costs[np.argmax(rank)]), scenario=points[np.argmax(rank)])

    def check_lifted_rule(
        self, first: Array, rule: DecisionRule, centre: Array, lift: Sparse, moves: MixedConicSet
    ) -> CheckResult:
        """Check an affine rule in the variables v of `moves`, for h = centre + lift @ v."""
        if (broken := self._moving(rule.slopes)) is not None:
            return broken
        program, decisions, (variable, parameter) = (
            self.program,
            len(self.usual),
            self.program.factors.T,
        )
        factors = arrays.selector(
            parameter - decisions, len(centre), np.r_[first, rule.intercept][variable]
        )
        of_scenario = arrays.vstack([arrays.identity(len(centre)), factors])
        origin = np.r_[np.zeros(decisions), of_scenario @ centre]
        shape, placed = (
            (len(origin), decisions + lift.shape[1]),
            (of_scenario @ lift, decisions, decisions),
        )
        spread = arrays.from_blocks([(arrays.identity(decisions), 0, 0), placed], shape)
        rows, free = (
            program.region.substituted(origin, np.ones(len(origin))),
            np.full(lift.shape[1], np.inf),
        )
        region = replace(
            rows.columns(np.arange(decisions)).with_columns(-free, free),
            matrix=arrays.csr(rows.matrix @ spread),
        )
        lifted = FlatProgram(
            region,
            program.cost @ spread,
            program.constant + program.cost @ origin,
            program.factors[:0],
        )
        uncertainty = StatedSet(moves, lift.shape[1], self.uncertainty.label)
        result = StatedModel(lifted, self.integer, uncertainty, self.usual).check_rule(first, rule)
        if result.broken is None and self.nominal is not None:
            return CheckResult(-np.inf)
        return replace(
            result, scenario=None if result.scenario is None else centre + lift @ result.scenario
        )

    def _checked_costs(self, first: Array, seconds: Array, points: Array) -> Array | CheckResult:
        costs = np.zeros(len(points))
        for chosen in np.array_split(
            np.arange(len(points)), 1 + len(points) // self._points_at_once
        ):
            table = self._with_products(arrays.side_by_side(first, seconds[chosen], points[chosen]))
            decisions, missed = table[:, : len(self.usual)], self._missed(table, np.abs(table))
            if broken := self._naming(
                self.integer & (decisions != np.round(decisions)).any(axis=0)
            ):
                return broken
            for point, row in np.argwhere(missed > 0)[:1]:
                return CheckResult(np.inf, self._rows.row_names[row], points[chosen[point]])
            costs[chosen] = table @ self.program.cost + self.program.constant
        return costs

    @property
    def _points_at_once(self) -> int:
        return max(1, _CELLS_IN_CACHE // max(self._rows.row_count + self._rows.size, 1))

    def costs_at(self, points: Array) -> Array:
        """Return the cost at each row of a table over the decisions and the parameters."""
        return self._with_products(points) @ self.program.cost + self.program.constant

    def broken_at(self, points: Array, split: int | None = None) -> list[list[str]]:
        """Name the rows and bounds that each row of such a table breaks.

        With a `split`, only rows without the decisions from that one on are tested. A row in which
        a value is missing is never tested.
        """
        rows, decisions, broken = self._rows, len(self.usual), []
        is_later = self._by_column(np.arange(decisions) >= (decisions if split is None else split))
        is_tested = rows.magnitudes @ is_later == 0
        step = self._points_at_once
        for start in range(0, len(points), step):
            table = self._with_products(points[start : start + step])
            is_known = (rows.magnitudes @ np.isnan(table).T).T == 0
            table = np.nan_to_num(table)
            fails = (self._missed(table, np.abs(table)) > 0) & is_known & is_tested
            distances = np.abs(table - np.round(table))[:, :decisions]
            for own, fractional in zip(
                fails, self.integer & (distances > INTEGRALITY), strict=True
            ):
                names = rows.names.take(fractional)
                broken.append(
                    [*rows.row_names.take(own), *map("the integrality of {}".format, names)]
                )
        return broken

    def _point(self, first: Array, second: Array, scenario: Array) -> Array:
        return self._with_products(np.r_[first, second, scenario])

    def _with_products(self, plain: Array) -> Array:
        return np.concatenate([plain, plain[..., self.program.factors].prod(axis=-1)], axis=-1)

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
        asked, sizes = sides - (matrix @ (point * ~decided).T).T, abs(matrix)
        terms = (sizes @ np.abs(point * decided).T).T + np.abs(asked)
        allowed = USER_TOLERANCE * terms + CANCELLED * (sizes @ (summed * ~is_integral).T).T
        excess = (matrix @ (point * decided).T).T - asked - allowed
        excess -= self._absolute_tolerances[chosen]
        return np.nan_to_num(excess, nan=np.inf)

    def _by_column(self, values: Array) -> Array:
        """Give each product the value of its variable, and each parameter none."""
        padded = np.pad(values, (0, self.uncertainty.size))
        return np.r_[padded, values[self.program.factors[:, 0]]]

    @cached_property
    def _rows(self) -> Polyhedron:
        """Return every constraint and bound of the model as a row `<=`."""
        region = self.program.region
        return region.with_named_bounds(np.ones(region.size, bool)).inequalities()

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
