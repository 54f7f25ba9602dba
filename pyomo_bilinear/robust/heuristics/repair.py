"""A first stage that fails some scenario gives a little, until no search finds one that it fails.

A master's first stage only just meets its scenarios, so without complete recourse it may fail new
ones for many rounds. Here each variable may move only in the direction that eases all its rows, as
a capacity does by rising. A scenario that is met then stays met, and needs no block in later LPs.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask
from ...lp.solve import PROVING_OPTIONS, solve
from ...lp.tolerances import NOISE
from ...runtime.work import SECOND_OF_WORK, charge, spent
from ..master.scenarios import scenario_relaxation
from ..problem import TwoStageProblem
from ..state import Candidate, State

_FIRST_WORK, _ROUND_WORK = 0.3 * SECOND_OF_WORK, 0.01 * SECOND_OF_WORK
_MOST_ROUNDS = 200  # for one first stage; on a curved set the repairs might never end
_OPTIONS = PROVING_OPTIONS | {"mip_max_nodes": 20, "mip_rel_gap": 5e-3}


def easing_directions(problem: TwoStageProblem) -> tuple[Mask, Mask]:
    """Mark the first-stage variables whose rise eases all their rows, and those whose fall does."""
    products, size = problem.products, problem.first.size
    own = products.take(products.variable < size)
    by_variable, entries = arrays.selector(own.variable, size), own.matrix.data
    least, most = (
        arrays.csr(problem.technology + arrays.with_data(own.matrix, part) @ by_variable)
        for part in (np.minimum(entries, 0.0), np.maximum(entries, 0.0))
    )
    is_tied = arrays.column_sizes(arrays.csr((abs(least) + abs(most))[problem.equalities])) > 0
    hurts = np.bincount(least.indices, least.data < -NOISE, size) > 0
    helps = np.bincount(most.indices, most.data > NOISE, size) > 0
    return ~(hurts | is_tied), ~(helps | is_tied)


class Repair:
    lowers_upper_bound = True

    def __init__(self, state: State) -> None:
        self._state = state
        self._may_rise, self._may_fall = easing_directions(state.problem)
        self._started_from: Candidate | None = None
        self._result: Candidate | None = None
        self._current: tuple[Array, Array] | None = None  # a first stage, and a scenario it fails
        self._rounds, self._has_failed = 0, False

    def next_work(self) -> float | None:
        if self._current is not None:
            return 0.0
        return None if self._has_failed or self._broken is None else _FIRST_WORK

    @property
    def _broken(self) -> Candidate | None:
        """The last repair's result if that has since failed, or else a master's that is hopeful."""
        state, (_, estimate, _) = self._state, self._state.levels
        for candidate in [self._result, *state.candidates[-1:]]:
            if candidate is None or candidate is self._started_from or candidate.estimate < np.inf:
                continue
            if candidate.value < estimate - state.allowed_gap(candidate.value):
                return candidate
        return None

    def run(self, work: float) -> None:
        state, stop = self._state, spent() + work
        if self._current is None:
            broken = self._broken
            assert broken is not None
            self._started_from, self._result, self._rounds = broken, None, 0
            self._current = broken.first, broken.separation.worst.scenario
        while self._current is not None and spent() < stop:
            first, self._current = self._repaired(*self._current), None
            self._rounds += 1
            self._has_failed = first is None or self._rounds > _MOST_ROUNDS
            if first is None or self._has_failed:
                return
            separation = state.local_search(first)
            separation.keep_worst_of(np.array(state.extensive_form.pool))
            if separation.worst.cost == np.inf:
                state.extensive_form.remember(separation.worst.scenario)
                self._current = first, separation.worst.scenario
            elif separation.worst.cost > -np.inf:
                self._result = Candidate(first, separation.worst.cost, separation)
                state.propose(self._result)

    def _repaired(self, first: Array, scenario: Array) -> Array | None:
        """Return the cheapest eased first stage that meets the scenario, or None without one."""
        state, own = self._state, self._state.problem.first
        lower = np.where(self._may_fall, own.lower, first)
        upper = np.where(self._may_rise, own.upper, first)
        problem = replace(state.problem, first=own.with_limits(lower=lower, upper=upper))
        scenarios = [scenario]
        if (nominal := problem.risk.cost_scenario) is not None:
            scenarios.insert(0, nominal)
        found = solve(scenario_relaxation(problem, scenarios).target, state.control, **_OPTIONS)
        charge(_ROUND_WORK)
        state.control.check()
        if found.point is None or np.array_equal(found.point[: own.size], first):
            return None
        return found.point[: own.size]
