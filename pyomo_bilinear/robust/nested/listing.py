"""The proof of a plan's worst cost over a list of scenarios.

With integer recourse few scenarios need a MILP: the integers of a nearby one, with an LP for the
rest, mostly show that a scenario is not the worst.
"""

from __future__ import annotations

import numpy as np

from ...lp.arrays import Array
from .worst_case import WorstCase

_POINTS_A_STEP = 100
_USED_SLACK = 0.01  # here it saves little, while a MILP master needs all that it can get
_INTEGERS_TRIED = 12  # known choices, the nearest first, before a scenario gets a MILP


class Listing:
    def __init__(self, worst: WorstCase, points: Array) -> None:
        slope = worst.worst.slope
        order = np.arange(len(points)) if slope is None else np.argsort(-(points @ slope))
        self._worst, self._points = worst, points[order]
        self._done, self._highest = 0, -np.inf
        self._seen = 0  # of the outcomes found, whose integers are among the `_choices`
        self._choices: list[Array] = []
        self._origins = np.zeros((0, points.shape[1]))  # the scenario of each
        self.work = 0.0  # beside that of `worst`

    @property
    def bound(self) -> float:
        return self._highest if self.is_spent else np.inf

    @property
    def is_spent(self) -> bool:
        return self._done == len(self._points)

    def step(self, slack: float) -> None:
        for point in self._points[self._done : self._done + _POINTS_A_STEP]:
            self._highest = max(
                self._highest, self._limit(point, self._worst.worst.cost + _USED_SLACK * slack)
            )
            self._done += 1
            if self._highest == np.inf:
                self._done = len(self._points)
                return

    def _limit(self, point: Array, enough: float) -> float:
        """A cost that the scenario does not exceed."""
        self._collect_choices()
        distances = np.abs(self._origins - point).sum(axis=1)
        for known in np.argsort(distances, kind="stable")[:_INTEGERS_TRIED].tolist():
            cost = self._worst.responses.cost_with(self._choices[known], point)
            if cost <= enough < np.inf:
                return cost
        return self._worst.evaluate(point).cost

    def _collect_choices(self) -> None:
        integer = self._worst.problem.integer_recourse
        for outcome in self._worst.found[self._seen :]:
            if outcome.second is None:
                continue
            choice = outcome.second[integer]
            if not any(np.array_equal(choice, known) for known in self._choices):
                self._choices.append(choice)
                self._origins = np.vstack([self._origins, outcome.scenario])
        self._seen = len(self._worst.found)
