"""This module finds a decision rule with all of its slopes at once, by operator splitting.

That is quick where generation would need most of the slopes. The splitting is never exact, so it
only proposes slopes. From time to time they are made feasible, and completed to a rule by an LP.
"""

from __future__ import annotations

import math

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.matrix_splitting import Splitting
from ...lp.program import Status
from ...runtime.control import Control
from ..presolve import presolved
from ..problem import TwoStageProblem
from ..solutions import TwoStageSolution
from .margins import completed
from .matrix_form import MatrixForm

FIRST_ROUND = 150  # iterations
_ROUND_GROWTH = 1.5  # of all iterations, from one completion to the next
_LEAST_RESTORING, _RESTORING_SHARE = 40, 0.1  # iterations, and their share of all others
_MOST_RESTORING_SHARE = 0.8  # which is reached by doubling while the slopes stay infeasible
_FRUITLESS_ROUNDS = 4  # in a row, after which the search ends
FEWEST_ROUNDS = 4  # before the splitting's value says anything
_SCENARIOS = 10


class RuleSplitting:
    """It has the interface of `RuleGeneration`, but never proves its rule to be the best.

    It ends once the rule's cost is within `tolerance` of what the splitting expects of the best.
    """

    def __init__(
        self,
        problem: TwoStageProblem,
        control: Control,
        tolerance: float,
        observed: Sparse | None = None,
    ) -> None:
        self._problem, self._control, self._tolerance = presolved(problem), control, tolerance
        self._form = MatrixForm(self._problem, observed)
        self._splitting = Splitting(self._form.program, control)
        self._round_ends, self._restoring_share = FIRST_ROUND, _RESTORING_SHARE
        self._least_violation, self._fruitless, self._expected = np.inf, 0, np.inf
        self._binding = arrays.zeros(0, problem.uncertainty.size)
        self.status: Status | None = None
        self.solution: TwoStageSolution | None = None
        self.cost, self.least_expected, self.rounds = np.inf, -np.inf, 0

    def scenarios(self) -> Array:
        """Return the worst scenarios of the constraints that bind the rule, the dearest first."""
        maximizer = self._problem.uncertainty.maximizer(self._control)
        directions = self._binding[:_SCENARIOS].toarray()
        return np.reshape(list(map(maximizer, directions)), directions.shape)

    def step(self, work: float = np.inf) -> None:
        """Iterate for about that much work, or until the end of a round."""
        left = self._round_ends - self._splitting.iterations
        self._splitting.advance(math.ceil(min(left, max(work / self._form.program.work, 1))))
        if self._splitting.iterations == self._round_ends:
            self._round_ends, self.rounds = int(_ROUND_GROWTH * self._round_ends), self.rounds + 1
            self._end_round()

    def _end_round(self) -> None:
        form, splitting, cost = self._form, self._splitting, self.cost
        restoring = max(_LEAST_RESTORING, int(self._restoring_share * splitting.iterations))
        weights, z, violation = splitting.restored(restoring)
        if not np.isfinite(violation):
            self.status = Status.UNFINISHED
            return
        self._complete(form.slopes(weights), form.first_stage(z))
        if not self.cost < cost:
            self._restoring_share = min(2 * self._restoring_share, _MOST_RESTORING_SHARE)
        has_progressed = self.cost < cost - self._tolerance or violation < self._least_violation / 2
        self._least_violation = min(self._least_violation, violation)
        self._fruitless = 0 if has_progressed else self._fruitless + 1
        earlier, self._expected = self._expected, form.cost(splitting.value)
        if self.rounds >= FEWEST_ROUNDS:
            self.least_expected = min(earlier, self._expected) - abs(earlier - self._expected)
        is_reached = (
            max(abs(self.cost - earlier), abs(self.cost - self._expected)) <= self._tolerance
        )
        if is_reached or self._fruitless == _FRUITLESS_ROUNDS:
            self.status = Status.UNFINISHED

    def _complete(self, slopes: Sparse, first: Array) -> None:
        """A share of the last rule's slopes makes up for what the new ones violate."""
        last = None if self.solution is None else self.solution.rule
        mixed = [slopes] if last is None else [slopes, last.slopes]
        rule = completed(self._problem, mixed, first, self._control)
        if rule is not None and rule.cost < self.cost:
            self.cost, self.solution, self._binding = rule.cost, rule.solution, rule.binding
