"""Carries a solver's plans to the user's units, and has them checked there."""

from __future__ import annotations

import numpy as np

from ...lp.arrays import Array
from ...lp.normal import LOOSE
from ...robust.guarantees.referee import Ruling
from ...robust.nested.responses import Responses
from ...robust.problem import Plan
from ...runtime.control import Control
from ..reading.two_stage_model import TwoStageModel
from .policies import Finding


class LastCheck:
    def __init__(self, reading: TwoStageModel, control: Control) -> None:
        self._reading, self._control = reading, control

    def __call__(self, plan: Plan, scenarios: list[Array]) -> Ruling:
        problem = self._reading.problem
        finding = self.finding(plan, [problem.user_scenario(u) for u in scenarios])
        scenario = None if finding.scenario is None else problem.own_scenario(finding.scenario)
        return Ruling(finding.cost / problem.units.cost, finding.broken, scenario)

    def finding(self, plan: Plan, scenarios: list[Array]) -> Finding:
        problem, stated = self._reading.problem, self._reading.stated
        assert stated is not None
        first = self._reading.user_plan(plan.first)
        if plan.rule is not None:
            rule = problem.in_user_units(plan.rule)
            is_listed = problem.multiplied_recourse.any() and problem.uncertainty.points is not None
            listed = self._listed_scenarios if is_listed else None
            return stated.of_rule(first, rule.intercept, rule.slopes, listed)
        responses = Responses(problem.after(plan.first), self._control)

        def respond(scenario: Array) -> Array | None:
            u = np.clip(problem.own_scenario(scenario), 0.0, 1.0)
            outcome = responses.best(u)
            second = outcome.second
            if second is not None and outcome.cost == -np.inf:
                second = responses.cheaper(u, second, LOOSE)
            return None if second is None else problem.units.origin + problem.units.second * second

        return stated.of_plan(first, respond, scenarios)

    def _listed_scenarios(self) -> list[Array]:
        problem, stated = self._reading.problem, self._reading.stated
        assert stated is not None and problem.uncertainty.points is not None
        if stated.uncertainty.points is not None:
            return list(stated.uncertainty.points)
        return list(map(problem.user_scenario, problem.uncertainty.points))
