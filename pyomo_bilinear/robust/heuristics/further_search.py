"""More local search on the best first stage, for as long as no oracle has proven its worst case.

A master round gives a first stage only a few random starts. If those miss its worst scenario, the
masters think that they are done, and the oracles aim at a bound that cannot hold.
"""

from __future__ import annotations

import numpy as np

from ...runtime.work import SECOND_OF_WORK, spent
from ..separation.secants import exchange
from ..state import State

_FIRST_WAIT = 0.5 * SECOND_OF_WORK
_STARTS, _WORK_SHARE = 8, 0.04  # the share is of all work, and a turn comes each time that doubles


class FurtherSearch:
    lowers_upper_bound = True  # it waits on the proof, and so shares that part of the work

    def __init__(self, state: State) -> None:
        self._state, self._due, self._searches = state, _FIRST_WAIT, 0

    def next_work(self) -> float | None:
        state, best = self._state, self._state.best
        if best is None or best.is_settled or best.estimate == np.inf or state.best_is_certified:
            return None
        return 0.0 if state.work >= self._due else None

    def run(self, work: float) -> None:
        state, best = self._state, self._state.best
        assert best is not None
        stop, before = spent() + _WORK_SHARE * state.work, best.estimate
        rng = np.random.default_rng((state.settings.seed, self._searches))
        exchange(best.separation, rng, stop - spent())
        while True:
            self._searches, started = self._searches + 1, spent()
            best.separation.multistart((state.settings.seed, 0, self._searches), _STARTS)
            if spent() >= stop or spent() == started:
                break
        state.add_scenarios(state.scenarios_above(before, best.separation))
        self._due = 2 * state.work
