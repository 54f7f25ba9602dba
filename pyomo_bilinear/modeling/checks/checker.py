"""This module carries a two-stage solution to the user's units, and has it checked there."""

from __future__ import annotations

import numpy as np

from ...lp.arrays import Array
from ...lp.normal import LOOSE
from ...robust.distributions.measure import WorstExpectation
from ...robust.problem import TwoStageSolution
from ...robust.recourse import Recourse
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
        if (outcomes := solution.outcomes) is not None:
            assert isinstance(problem.risk, WorstExpectation)
            seconds = problem.units.origin + problem.units.second * outcomes.seconds
            points, probabilities = self._reading.user_distribution(outcomes)
            return stated.check_outcomes(first, seconds, points, probabilities, problem.risk)
        if solution.rule is not None:
            rule = problem.in_user_units(solution.rule)
            is_listed = problem.random_recourse.any() and problem.uncertainty.points is not None
            listed = self._listed_scenarios if is_listed else None
            return stated.check_rule(first, rule, listed)
        recourse = Recourse(problem.after(solution.first), self._control)

        def second_stage(scenario: Array) -> Array | None:
            u = np.clip(problem.own_scenario(scenario), 0.0, 1.0)
            evaluation = recourse.evaluate(u)
            second = evaluation.second
            if second is not None and evaluation.cost == -np.inf:
                second = recourse.cheaper(u, second, LOOSE)
            return None if second is None else problem.units.origin + problem.units.second * second

        return stated.check_scenarios(first, second_stage, scenarios)

    def _listed_scenarios(self) -> list[Array]:
        problem, stated = self._reading.problem, self._reading.stated
        assert stated is not None and problem.uncertainty.points is not None
        if stated.uncertainty.points is not None:
            return list(stated.uncertainty.points)
        return list(map(problem.user_scenario, problem.uncertainty.points))
