"""A bound on the worst cost from one decision rule in the set's own coordinates, by splitting.

Any feasible rule costs at least as much as the best second stage.
"""

from __future__ import annotations

import numpy as np

from ...decision_rules import matrix_form
from ...decision_rules.splitting import FIRST_ROUND, RuleSplitting
from ...interfaces import Forecast
from ..local_search import Separation


class SplittingBound:
    def __init__(self, separation: Separation) -> None:
        self._separation = separation
        self._splitting: RuleSplitting | None = None
        self.forecast = Forecast(FIRST_ROUND * matrix_form.estimated_work(separation.problem))

    @classmethod
    def applied_to(cls, separation: Separation) -> SplittingBound | None:
        problem = separation.problem
        applies = problem.has_convex_recourse and problem.recourse.size > 0
        applies = applies and np.isfinite(separation.worst.cost) and separation.paired is None
        is_boxed = applies and problem.uncertainty.lifting.region.is_bounded_box
        return cls(separation) if is_boxed else None

    @property
    def bound(self) -> float:
        return np.inf if self._splitting is None else self._splitting.cost

    @property
    def is_done(self) -> bool:
        return self._splitting is not None and self._splitting.status is not None

    def step(self, target: float, work: float) -> None:
        separation = self._separation
        if self._splitting is None:
            tolerance = max(target - separation.worst.cost, 0.0) / 2
            problem = separation.problem.in_own_coordinates
            self._splitting = RuleSplitting(problem, separation.control, tolerance)
        self._splitting.step(max(work, self.forecast.next_step))
