"""Column-and-constraint generation (Zeng and Zhao, 2013).

A master problem over finitely many scenarios gives a lower bound and a first stage. Separation
seeks the scenario in which that first stage costs most, and the master takes it in. An upper bound
on all scenarios' costs makes the first stage an incumbent.

The textbook separates exactly in every round. Here a round uses only local search, and the oracles
work on the best first stage so far, in turns with the rounds and with any heuristics.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..lp.program import Status
from ..runtime.work import SECOND_OF_WORK, spent
from .interfaces import Master, Step
from .schedule import Schedule
from .separation.portfolio import Certification
from .solutions import TwoStageSolution
from .state import MASTER_SHARE, Candidate, State

METHOD = "column-and-constraint generation"
_MASTER_TIME = 0.7  # of what is left, so that a first stage can still be certified afterwards
_CERTIFICATION_WORK = 0.5 * SECOND_OF_WORK  # that the oracles are expected to need at the least


def generate(state: State, steps: dict[str, Step], schedule: Schedule) -> None:
    """Give turns to the steps until the gap closes, or the schedule has none left to give."""
    while not state.is_over and (name := schedule.choose(steps)) is not None:
        with schedule.turn(name, steps[name]) as work:
            steps[name].run(work)
        state.control.check()


class MasterRound:
    """Solve a master, raise the lower bound, and cut off its first stage with new scenarios."""

    lowers_upper_bound = False

    def __init__(self, state: State, master: Master) -> None:
        self._state, self._master = state, master

    def next_work(self) -> float | None:
        return self._master.next_work() if self._state.may_have_better_first_stage else None

    def run(self, work: float) -> None:
        state, master, started = self._state, self._master, spent()
        solution = None
        with state.control.share(1.0 if state.best_is_certified else _MASTER_TIME):
            solution = master.solve(work)
        if solution is None:
            return
        if solution.status is not Status.UNFINISHED or solution.bound > -np.inf:
            state.update_lower_bound(solution)
        if solution.first is None or state.is_over or state.is_out_of_work:
            return
        separation = state.local_search(solution.first, effort=spent() - started)
        scenarios = state.scenarios_above(solution.value, separation)
        master.add(scenarios, solution.first)
        state.reprice(scenarios[:1])
        if not solution.is_relaxed:
            state.propose(Candidate(solution.first, solution.value, separation))


class ExactSeparation:
    """Let the oracles bound the best first stage's worst case, which makes it an incumbent."""

    lowers_upper_bound = True

    def __init__(self, state: State) -> None:
        self._state = state
        self._current: tuple[Candidate, Certification] | None = None
        self._started = 0.0

    def next_work(self) -> float | None:
        candidate = self._chosen()
        if candidate is None:
            return None
        if self._current is None or self._current[0] is not candidate:
            is_listed = self._state.problem.uncertainty.vertices is not None
            return 0.0 if is_listed else _CERTIFICATION_WORK
        return self._current[1].next_work

    def run(self, work: float) -> None:
        state, candidate = self._state, self._chosen()
        assert candidate is not None
        if self._current is None or self._current[0] is not candidate:
            self._current, self._started = (candidate, self._certification(candidate)), state.work
        certification, separation = self._current[1], candidate.separation
        refuting = candidate.estimate + MASTER_SHARE * state.allowed_gap(candidate.estimate)
        stop = spent() + work
        while not (certification.is_done or state.is_over):
            certification.step(stop - spent())
            is_refuted = separation.worst.cost > refuting
            if is_refuted or certification.is_done or spent() + certification.next_work >= stop:
                break
        candidate.is_settled = certification.is_done
        state.add_scenarios(state.scenarios_above(candidate.value, separation))

    def _chosen(self) -> Candidate | None:
        """Stay with a first stage until a better one is worth starting over for."""
        state, best = self._state, self._state.best_unsettled
        if self._current is None or best is None:
            return best
        current, certification = self._current
        if current.is_settled or state.supersedes(
            best, current, certification.bound, self._started
        ):
            return best
        return current

    def _certification(self, candidate: Candidate) -> Certification:
        state, submit = self._state, partial(self._submit, candidate)
        tolerance = state.certification_tolerance(candidate)
        return Certification(candidate.separation, state.settings.oracles, tolerance, submit)

    def _submit(self, candidate: Candidate, bound: float) -> None:
        self._state.submit(bound, TwoStageSolution(candidate.first), METHOD, candidate.separation)
