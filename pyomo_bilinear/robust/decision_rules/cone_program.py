"""This module finds the best affine rule over a curved set, as one second-order cone program."""

from __future__ import annotations

import numpy as np

from ...lp.arrays import Array
from ...lp.program import Status
from ...runtime.control import Control
from ..presolve import presolved
from ..problem import TwoStageProblem, binding_scenarios
from ..solutions import TwoStageSolution
from . import affine
from .margins import completed
from .restrictions import solve_restriction, vertex_near


class RuleConeProgram:
    """It has the interface of `RuleGeneration`, and needs one step for a continuous first stage."""

    least_expected = -np.inf

    def __init__(self, problem: TwoStageProblem, control: Control) -> None:
        self._problem, self._control = problem, control
        self._scenarios: list[Array] = []
        self.status: Status | None = None
        self.solution: TwoStageSolution | None = None
        self.cost, self.rounds = np.inf, 0

    def scenarios(self) -> Array:
        return np.reshape(self._scenarios, (len(self._scenarios), self._problem.uncertainty.size))

    def step(self, work: float = np.inf) -> None:
        """An interior point meets the rows only nearly, so an LP then sets the intercepts anew."""
        problem, control = self._problem, self._control
        formulation = affine.affine(problem, np.inf, control)
        found = solve_restriction(formulation, control)
        control.check()
        self.status, self.rounds = found.status, 1
        if found.point is None:
            return
        self._scenarios = binding_scenarios(formulation, found)[::-1]
        solution = formulation.decode(found.point)
        assert solution.rule is not None
        rule = completed(presolved(problem), [solution.rule.slopes], solution.first, control)
        if rule is not None:
            self.solution, self.cost = rule.solution, rule.cost
        elif (vertex := vertex_near(formulation, found.point, control)) is not None:
            self.solution, self.cost = formulation.primal(vertex)
        else:
            self.status = Status.UNFINISHED
