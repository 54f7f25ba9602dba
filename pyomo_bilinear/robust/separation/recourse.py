"""The second-stage LP of a fixed plan, scenario by scenario."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.control import Control
from ...lp.highs import HotModel
from ...lp.names import Names
from ...lp.program import Builder, Solution, Status
from ..problem import TwoStageProblem

SHORTFALL = 3e-7  # the total scaled violation up to which a scenario counts as met


@dataclass(frozen=True, eq=False)
class Outcome:
    """A scenario's total cost, which is infinite if the rows in `unmet` cannot be met."""

    scenario: Array
    cost: float
    slope: Array | None = None  # in u, of the cost or else of the shortfall
    shortfall: float = 0.0
    unmet: Array = field(default_factory=lambda: np.zeros(0, int))
    second: Array | None = None

    @property
    def severity(self) -> tuple[float, float]:
        return self.cost, self.shortfall


def residual(problem: TwoStageProblem, first: Array) -> Array:
    """b - A x, with what is only cancellation error set to 0."""
    right = problem.recourse.row_lower - problem.linking @ first
    size = np.abs(problem.recourse.row_lower) + abs(problem.linking) @ np.abs(first)
    return np.where(np.abs(right) <= 1e-11 * np.maximum(size, 1.0), 0.0, right)


class Recourse:
    def __init__(self, problem: TwoStageProblem, first: Array, control: Control) -> None:
        self.problem, self._control = problem, control
        self.right = residual(problem, first)
        self.fixed_cost = float(problem.first_cost @ first + problem.constant)

    @cached_property
    def _model(self) -> HotModel:
        return HotModel(self.problem.recourse, self._control, solver="simplex", presolve="off")

    @cached_property
    def _elastic(self) -> HotModel:
        recourse, equal = self.problem.recourse, np.flatnonzero(self.problem.equalities)
        builder = Builder(maximize=False)
        builder.columns("y", recourse.names, recourse.lower, recourse.upper)
        builder.columns("short", Names(recourse.row_count))
        builder.columns("over", Names(len(equal)))
        blocks = {"y": recourse.matrix, "short": arrays.identity(recourse.row_count)}
        blocks["over"] = arrays.selector(equal, recourse.row_count, -1.0).T
        builder.rows("rows", recourse.row_names, blocks)
        return HotModel(builder.build().region, self._control, solver="simplex", presolve="off")

    def evaluate(self, scenario: Array) -> Outcome:
        problem = self.problem
        right = self.right + problem.demand @ scenario
        found = self._solve(self._model, problem.recourse_cost, right)
        if found.status is Status.INFEASIBLE:
            cost = (np.arange(self._elastic.region.size) >= problem.recourse.size).astype(float)
            elastic = self._solve(self._elastic, cost, right)
            assert elastic.point is not None and elastic.duals is not None
            missing = right - problem.recourse.matrix @ elastic.point[: problem.recourse.size]
            missing = np.where(problem.equalities, missing, np.maximum(missing, 0.0))
            if elastic.value <= SHORTFALL:
                found = self._solve(self._model, problem.recourse_cost, right - missing)
            if found.status is Status.INFEASIBLE:
                # The rows with multipliers are the ones that contradict each other.
                unmet = np.flatnonzero(np.abs(elastic.duals) > 1e-9)
                unmet = unmet[np.argsort(-np.abs(missing[unmet]), kind="stable")]
                return Outcome(
                    scenario, np.inf, problem.demand.T @ elastic.duals, elastic.value, unmet
                )
        if found.status is Status.UNBOUNDED:
            return Outcome(scenario, -np.inf, second=found.point)
        assert found.duals is not None
        total = self.fixed_cost + found.value + problem.scenario_cost @ scenario
        slope = problem.demand.T @ found.duals + problem.scenario_cost
        return Outcome(scenario, float(total), slope, second=found.point)

    def _solve(self, model: HotModel, cost: Array, right: Array) -> Solution:
        self._control.check()
        model.set_sides(right, np.where(self.problem.equalities, right, np.inf))
        found = model.minimize(cost)
        if found.status is Status.UNFINISHED:
            self._control.check()
            raise ArithmeticError("HiGHS could not solve the second-stage problem of a scenario.")
        return found
