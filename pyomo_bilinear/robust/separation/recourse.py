"""The second-stage LP of a fixed plan, scenario by scenario."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices
from ...lp.moving_sides import MovingSides
from ...lp.names import Names
from ...lp.program import Builder, Solution, Status
from ...lp.tolerances import LP_ACCURACY, SHORTFALL
from ...runtime.control import Control
from ..problem import TwoStageProblem

CALL_WORK = 1e5  # what an LP costs beside its pivots, in the units of `HotModel.work`


@dataclass(frozen=True, eq=False)
class Outcome:
    """A scenario's total cost, which is infinite if the rows in `unmet` cannot be met."""

    scenario: Array
    cost: float
    slope: Array | None = None  # in u, of the cost or else of the shortfall
    shortfall: float = 0.0
    unmet: Indices = field(default_factory=lambda: np.zeros(0, int))
    second: Array | None = None
    prices: Array | None = None  # of the rows, for the cost or else for the shortfall
    doubt: float = 0.0  # by how much the prices fall short of proving that value

    @property
    def severity(self) -> tuple[float, float]:
        return self.cost, self.shortfall


class Recourse:
    """For a problem whose recourse is continuous, and in no product."""

    def __init__(self, problem: TwoStageProblem, first: Array, control: Control) -> None:
        self.problem, self._control = problem, control
        self.work = 0.0
        self._take_demand(problem)
        self.move_to(first)

    def _take_demand(self, problem: TwoStageProblem) -> None:
        self._demand, self._scenario_cost = problem.demand, problem.scenario_cost
        self._by_parameter = problem.demand.T
        self._right_at_centre = problem.demand @ np.full(problem.uncertainty.size, 0.5)

    def move_to(self, first: Array) -> None:
        """Take another plan, and keep the last basis."""
        if self.problem.products:
            self._take_demand(self.problem.at(first))
        self.right = self.problem.right_at(first)
        self.fixed_cost = float(self.problem.first_cost @ first + self.problem.constant)

    @cached_property
    def _model(self) -> MovingSides:
        return MovingSides(self.problem.recourse, self.problem.recourse_cost, self._control)

    @cached_property
    def _elastic(self) -> MovingSides:
        recourse, equal = self.problem.recourse, np.flatnonzero(self.problem.equalities)
        builder = Builder(maximize=False)
        builder.columns("y", recourse.names, recourse.lower, recourse.upper)
        builder.columns("short", Names(recourse.row_count), cost=1.0)
        builder.columns("over", Names(len(equal)), cost=1.0)
        blocks = {"y": recourse.matrix, "short": arrays.identity(recourse.row_count)}
        blocks["over"] = arrays.selector(equal, recourse.row_count, -1.0).T
        builder.rows("rows", recourse.row_names, blocks, recourse.row_lower, recourse.row_upper)
        program = builder.build()
        return MovingSides(program.region, program.cost, self._control)

    def evaluate(self, scenario: Array, lean: Array | None = None) -> Outcome:
        """Where prices are not unique, those are preferred that suit the right side plus `lean`.

        By default it leans towards the middle of the set.
        """
        problem = self.problem
        demanded = self._demand @ scenario
        right = self.right + demanded
        lean = self._right_at_centre - demanded if lean is None else lean
        found = self._solve(self._model, right, lean)
        if found.status is Status.INFEASIBLE:
            elastic = self._solve(self._elastic, right, lean)
            assert elastic.point is not None and elastic.duals is not None
            missing = right - problem.recourse.matrix @ elastic.point[: problem.recourse.size]
            missing = np.where(problem.equalities, missing, np.maximum(missing, 0.0))
            if elastic.value <= SHORTFALL:
                found = self._solve(self._model, right - missing, lean)
            if found.status is Status.INFEASIBLE:
                return self._unmet(scenario, elastic, missing)
        if found.status is Status.UNBOUNDED:
            return Outcome(scenario, -np.inf, second=found.point)
        assert found.duals is not None
        total = self.fixed_cost + found.value + self._scenario_cost @ scenario
        slope = self._by_parameter @ found.duals + self._scenario_cost
        doubt = max(found.value - found.bound, 0.0)
        return Outcome(
            scenario, float(total), slope, second=found.point, prices=found.duals, doubt=doubt
        )

    def severity(self, scenario: Array) -> tuple[float, float]:
        """That of the scenario's outcome, without the rest of it."""
        self._control.check()
        before = self._model.work
        later = self._model.least_cost(self.right + self._demand @ scenario)
        self.work += CALL_WORK / 2 + self._model.work - before
        if later is None:
            return self.evaluate(scenario).severity
        return float(self.fixed_cost + later + self._scenario_cost @ scenario), 0.0

    def _unmet(self, scenario: Array, elastic: Solution, missing: Array) -> Outcome:
        """The rows with multipliers are the ones that contradict each other."""
        assert elastic.duals is not None
        unmet = np.flatnonzero(np.abs(elastic.duals) > LP_ACCURACY)
        unmet = unmet[np.argsort(-np.abs(missing[unmet]), kind="stable")]
        slope, doubt = self._by_parameter @ elastic.duals, max(elastic.value - elastic.bound, 0.0)
        return Outcome(
            scenario, np.inf, slope, elastic.value, unmet, prices=elastic.duals, doubt=doubt
        )

    def _solve(self, model: MovingSides, right: Array, lean: Array) -> Solution:
        self._control.check()
        before = model.work
        found = model.minimize(right, lean)
        self.work += CALL_WORK + model.work - before
        if found.status is Status.UNFINISHED:
            self._control.check()
            raise ArithmeticError("HiGHS could not solve the second-stage problem of a scenario.")
        return found
