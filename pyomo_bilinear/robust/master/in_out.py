"""A first stage between the best one and the latest master's (Ben-Ameur and Neto, 2007).

A master's continuous variables jump to wherever no known scenario hurts, and so are seldom good.
The worst cost is convex in them, so a point on the way there is often better than either end.
"""

from __future__ import annotations

import numpy as np

from ...lp.arrays import Array
from ..interfaces import MasterSolution
from ..recourse import Recourse
from ..state import MASTER_SHARE, Candidate, State

_STEP = 0.3  # of the way from the best first stage to the master's


class InOut:
    def __init__(self, state: State) -> None:
        self._state, self._recourse = state, Recourse(state.problem, state.control)
        self._tried: Candidate | None = None
        self._own: Array | None = None

    def next_work(self) -> float | None:
        state, best = self._state, self._state.best
        if best is None or best.estimate == np.inf:
            return None
        latest, integer = state.candidates[-1], state.problem.integer
        if latest is best or latest is self._tried or latest.first is self._own:
            return None
        is_promising = latest.value < best.estimate - MASTER_SHARE * state.allowed_gap(latest.value)
        has_same_integers = np.array_equal(latest.first[integer], best.first[integer])
        return 0.0 if is_promising and has_same_integers else None

    def solve(self, work: float) -> MasterSolution:
        state, best = self._state, self._state.best
        assert best is not None
        self._tried = state.candidates[-1]
        self._own = first = best.first + _STEP * (self._tried.first - best.first)
        self._recourse.move_to(first)
        scenarios = state.extensive_form.scenarios
        value = max(self._recourse.severity(scenario)[0] for scenario in scenarios)
        return MasterSolution(first=first, value=value) if np.isfinite(value) else MasterSolution()

    def add(self, scenarios: list[Array], first: Array) -> None:
        self._state.extensive_form.add_worst(scenarios)
