"""This module carries a two-stage solution to the user's units, and has it checked there."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.normal import LOOSE
from ...robust.distributions.measure import WorstExpectation
from ...robust.periods.piecewise import RisesAndFalls, net_change
from ...robust.recourse import Recourse
from ...robust.solutions import DecisionRule, TwoStageSolution
from ...robust.state import CheckResult
from ...runtime.control import Control
from ..reading.two_stage_model import TwoStageModel


class SolutionChecker:
    """This is the two-stage solver's `Checker`, whose arguments and result are scaled."""

    def __init__(self, reading: TwoStageModel, control: Control) -> None:
        self._reading, self._control = reading, control

    def __call__(self, solution: TwoStageSolution, scenarios: list[Array]) -> CheckResult:
        problem = self._reading.problem
        result = self._in_user_units(solution, [problem.user_scenario(u) for u in scenarios])
        scenario = None if result.scenario is None else problem.own_scenario(result.scenario)
        return CheckResult(result.cost / problem.units.cost, result.broken, scenario)

    def _in_user_units(self, solution: TwoStageSolution, scenarios: list[Array]) -> CheckResult:
        problem, stated = self._reading.problem, self._reading.stated
        assert stated is not None
        first = self._reading.user_first_stage(solution.first)
        rule = solution.any_rule
        if (outcomes := solution.outcomes) is not None:
            assert isinstance(problem.risk, WorstExpectation)
            seconds = self._in_units(outcomes.seconds if rule is None else rule.at(outcomes.points))
            points, probabilities = self._reading.user_distribution(outcomes)
            return stated.check_outcomes(first, seconds, points, probabilities, problem.risk)
        if rule is not None and solution.rule is None:
            return self._of_nonlinear_rule(solution, first, scenarios)
        if solution.rule is not None:
            affine = problem.in_user_units(solution.rule)
            is_listed = problem.random_recourse.any() and problem.uncertainty.points is not None
            listed = self._listed_scenarios if is_listed else None
            return stated.check_rule(first, affine, listed)
        recourse = Recourse(problem.after(solution.first), self._control)

        def second_stage(scenario: Array) -> Array | None:
            u = np.clip(problem.own_scenario(scenario), 0.0, 1.0)
            evaluation = recourse.evaluate(u)
            second = evaluation.second
            if second is not None and evaluation.cost == -np.inf:
                second = recourse.cheaper(u, second, LOOSE)
            return None if second is None else self._in_units(second)

        return stated.check_scenarios(first, second_stage, scenarios)

    def _of_nonlinear_rule(
        self, solution: TwoStageSolution, first: Array, scenarios: list[Array]
    ) -> CheckResult:
        """Check every scenario of a list. Otherwise check some, and then all rises and falls."""
        problem, stated, rule = self._reading.problem, self._reading.stated, solution.any_rule
        assert stated is not None and rule is not None
        if not problem.uncertainty.is_convex and problem.uncertainty.points is not None:
            points = np.array(self._listed_scenarios())
            seconds = self._in_units(rule.at(problem.uncertainty.scaling.reduced(points)))
            return stated.check_list(first, seconds, points)
        assert solution.piecewise is not None
        sampled = stated.check_scenarios(
            first, lambda h: self._in_units(rule.at(problem.own_scenario(h))), scenarios
        )
        if sampled.broken is not None:
            return sampled
        moves, scaling = RisesAndFalls.of(problem.uncertainty), problem.uncertainty.scaling
        to_user = arrays.selector(
            np.flatnonzero(scaling.kept), len(scaling.kept), scaling.unit[scaling.kept]
        ).T
        slopes = arrays.scaled(solution.piecewise.slopes, rows=problem.units.second)
        affine = DecisionRule(self._in_units(solution.piecewise.intercept), slopes)
        lift = arrays.csr(to_user @ net_change(len(moves.centre)))
        result = stated.check_lifted_rule(
            first, affine, scaling.restored(moves.centre), lift, moves.conic
        )
        return replace(result, cost=max(result.cost, sampled.cost))

    def _in_units(self, second: Array) -> Array:
        units = self._reading.problem.units
        return units.origin + units.second * second

    def _listed_scenarios(self) -> list[Array]:
        problem, stated = self._reading.problem, self._reading.stated
        assert stated is not None and problem.uncertainty.points is not None
        if stated.uncertainty.points is not None:
            return list(stated.uncertainty.points)
        return list(map(problem.user_scenario, problem.uncertainty.points))
