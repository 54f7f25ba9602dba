"""A guarantee from the oracles, which the quick solver keeps in case it finds no decision rule."""

from __future__ import annotations

from ...runtime.work import SECOND_OF_WORK, spent
from ..ccg import ExactSeparation
from ..state import Candidate, State

_WAIT = 4 * SECOND_OF_WORK  # within which most models have a rule
_MOST_WORK = 5 * SECOND_OF_WORK


class EarlyGuarantee(ExactSeparation):
    """Ends with the first guarantee, unless the set is a list, on which each further one is cheap.

    A rule is preferred whatever its cost, so the guarantee does not become the incumbent yet.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._work = 0.0

    def next_work(self) -> float | None:
        state = self._state
        if state.progress.incumbent is not None or self._work > _MOST_WORK:
            return None
        is_listed = state.problem.uncertainty.vertices is not None
        if not is_listed and (state.reserve is not None or state.work < _WAIT):
            return None
        return super().next_work()

    def run(self, work: float) -> None:
        started = spent()
        super().run(work)
        self._work += spent() - started

    def _submit(self, candidate: Candidate, bound: float) -> None:
        self._state.keep_in_reserve(bound, candidate)
