"""The worst case of the quick solver's first stage, with the best second stage in each scenario."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...runtime.work import spent
from ..separation.local_search import Separation
from ..separation.portfolio import Certification
from ..solutions import TwoStageSolution
from ..state import State


class Reoptimization:
    """Let the oracles bound the final policy's first stage, with the best second stage each time.

    The policy stays the incumbent, so the bound goes into the report beside its guarantee.
    """

    lowers_upper_bound = True

    def __init__(self, state: State) -> None:
        incumbent = state.progress.incumbent
        assert incumbent is not None
        self._state, self._first, self._bound = state, incumbent.first, state.progress.value
        self._solution = TwoStageSolution(self._first)  # one object, so that it is checked once
        self._separation: Separation | None = None
        self._certification: Certification | None = None
        self._is_done = False

    def next_work(self) -> float | None:
        state, work = self._state, self._next_step
        return None if self._is_done or state.work + work > state.work_limit else work

    @property
    def _next_step(self) -> float:
        return 0.0 if self._certification is None else self._certification.next_work

    def run(self, work: float) -> None:
        """The answer is complete without this bound, so a numerical failure only ends the step."""
        stop, self._is_done = spent() + work, True
        with suppress(ArithmeticError):
            while not self._advance(stop - spent()):
                if spent() + self._next_step >= stop:
                    self._is_done = False
                    return

    def _advance(self, work: float) -> bool:
        """Return whether the bound has come as low as it can."""
        state = self._state
        tolerance = state.progress.allowed_gap
        if self._separation is None:
            known = (each for each in state.candidates if np.array_equal(each.first, self._first))
            candidate = next(known, None)
            self._separation = (
                candidate.separation if candidate else state.local_search(self._first)
            )
        elif self._certification is None:
            oracles = state.settings.oracles + state.settings.rule_oracles
            self._certification = Certification(self._separation, oracles, tolerance, self._publish)
        else:
            self._certification.step(work)
            self._publish(self._certification.bound)
        state.report_scenario(self._first, self._separation)
        is_tight = self._separation.worst.cost >= self._bound - tolerance
        return is_tight or (self._certification is not None and self._certification.is_done)

    def _publish(self, bound: float) -> None:
        state = self._state
        bound = max(bound, state.progress.bound)  # rounding may leave it just below the optimum
        if bound < self._bound:
            self._bound = min(self._bound, state.checked_cost(bound, self._solution))
            state.progress.facts.reoptimized = self._first, self._bound
