"""The worst cost by trying every scenario that can be the worst.

A convex cost is highest at a vertex of the set, and any other cost needs all points of a finite
set. With integer recourse few of those need a MILP: the integers of a nearby scenario, with an LP
for the rest, mostly show that a scenario is not the worst.
"""

from __future__ import annotations

import math

import numpy as np

from ....lp.arrays import Array
from ....runtime.work import SECOND_OF_WORK
from ...interfaces import Forecast
from ...problem import TwoStageProblem
from ...recourse import CALL_WORK
from ..local_search import Separation
from .face_branching import faces_of

_MOST_WORK = 100 * SECOND_OF_WORK  # up to which the vertices of a set of budgets are listed
_MOST_CELLS = 2e7  # of that list
_STEP_WORK = 1.0 * SECOND_OF_WORK
_PIVOTS_A_SCENARIO = 30  # as many as take the time of a warm-started LP
_NONCONVEX_FACTOR = 8  # by which a scenario is slower with integer or random recourse
_INTEGERS_TRIED = 12  # known choices, the nearest first, before a scenario gets a MILP
_USED_TOLERANCE = 0.01  # more saves little here, while a MILP master needs all that it can get


class Enumeration:
    def __init__(self, separation: Separation, scenarios: Array) -> None:
        gradient = separation.worst.subgradient
        if gradient is not None and not separation.problem.has_convex_recourse:
            scenarios = scenarios[np.argsort(-(scenarios @ gradient), kind="stable")]
        self._separation, self._untried = separation, scenarios
        self._highest, self._each = -np.inf, _scenario_work(separation.problem)
        self._integers: dict[bytes, tuple[Array, Array]] = {}  # with the scenario that chose them
        self._collected = 0

    @classmethod
    def applied_to(cls, separation: Separation) -> Enumeration | None:
        scenarios = _candidates(separation.problem)
        return None if scenarios is None else cls(separation, scenarios)

    @property
    def bound(self) -> float:
        return max(self._highest, self._separation.worst.cost) if self.is_done else np.inf

    @property
    def is_done(self) -> bool:
        return len(self._untried) == 0 or self._separation.worst.cost == np.inf

    @property
    def forecast(self) -> Forecast:
        """Half a list bounds nothing, so the next step is charged as if it were all of it."""
        work = len(self._untried) * self._each
        return Forecast(work, work)

    def step(self, target: float, work: float) -> None:
        separation, count = self._separation, math.ceil(_STEP_WORK / self._each)
        if not separation.problem.integer_recourse.any():
            separation.enumerate(self._untried[:count])
            self._untried = self._untried[count:]
            return
        tolerance = _USED_TOLERANCE * max(target - separation.worst.cost, 0.0)
        for scenario in self._untried[:count]:
            self._highest = max(self._highest, self._cost_at_most(scenario, tolerance))
            self._untried = self._untried[1:]
            if self.is_done:
                return

    def _cost_at_most(self, scenario: Array, tolerance: float) -> float:
        separation = self._separation
        for integers in self._nearest_integers(scenario):
            cost = separation.recourse.cost_with(integers, scenario)
            if cost <= separation.worst.cost + tolerance < np.inf:
                return cost
        return separation.evaluate(scenario).cost

    def _nearest_integers(self, scenario: Array) -> list[Array]:
        evaluations = self._separation.evaluations
        if len(evaluations) > self._collected:
            for each in list(evaluations.values())[self._collected :]:
                if each.second is not None:
                    integers = each.second[self._separation.problem.integer_recourse] + 0.0
                    self._integers.setdefault(integers.tobytes(), (integers, each.scenario))
            self._collected = len(evaluations)
        known = list(self._integers.values())
        origins = np.reshape([origin for _, origin in known], (len(known), len(scenario)))
        order = np.argsort(np.abs(origins - scenario).sum(axis=1), kind="stable")
        return [known[k][0] for k in order[:_INTEGERS_TRIED]]


def _scenario_work(problem: TwoStageProblem) -> float:
    work = CALL_WORK / 2 + _PIVOTS_A_SCENARIO * problem.recourse.matrix.nnz
    return work if problem.has_convex_recourse else _NONCONVEX_FACTOR * work


def _candidates(problem: TwoStageProblem) -> Array | None:
    """Return scenarios that include the worst, if there are few enough to list."""
    uncertainty = problem.uncertainty
    if not problem.has_worst_vertex:
        return uncertainty.points
    most = min(_MOST_WORK / _scenario_work(problem), _MOST_CELLS / (uncertainty.size + 1))
    faces = faces_of(problem)
    vertices = None if faces is None else faces.vertices(faces.root(), most)
    return uncertainty.vertices if vertices is None else vertices
