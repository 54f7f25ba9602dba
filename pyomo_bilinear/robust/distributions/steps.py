"""The steps of the loop under a distribution: two masters, and the proof of their first stages."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...lp import big_m
from ...lp.arrays import Array
from ...lp.program import LinearProgram, Solution, Status
from ...runtime.work import SECOND_OF_WORK, spent
from ..decision_rules.restrictions import solving_work
from ..interfaces import MasterSolution
from ..problem import TwoStageProblem
from ..solutions import Outcomes, TwoStageSolution
from ..state import MASTER_SHARE, State
from .assessment import Assessment, Assessor
from .copies import Copies, of_few_samples
from .measure import Multipliers, WorstExpectation

METHOD = "decomposition by samples"
_PROOF_SHARE = 0.25  # of the allowed gap, for each event
_FIRST_PROOF_WORK, _PROOF_GROWTH = 0.25 * SECOND_OF_WORK, 4.0  # for each event
_MOST_PROOFS = 5  # of one first stage, without a time limit
_EARLY_WORK, _PROOF_SPACING = 1.0 * SECOND_OF_WORK, 3.0  # the second is in times a proof's work
_SMALL_LP, _SMALL_MILP = 30_000, 4_000  # nonzeros of an extensive form that is solved at once
_MILP_FACTOR, _FIRST_NODES, _NODE_GROWTH = 50.0, 500, 4
_MASTER_TIME = 0.7  # of what is left, so that a first stage can still be proven afterwards
_WHOLE_SUPPORT = (
    "A ball of order 1 can put a little mass anywhere, so the plan must meet every scenario of the "
    "support, and that has restricted it. With order=math.inf only nearby scenarios count."
)


class Samples:
    """The steps share this. `awaited` is a first stage whose proof a master waits for."""

    def __init__(self, state: State) -> None:
        self.state, self.assessor = state, Assessor(state.problem, state.settings, state.parallel)
        self.best: Assessment | None = None  # among the integer first stages without a proof
        self.awaited: Assessment | None = None
        self.needs_copies, self.has_cuts = not suits_cuts(state.problem), False
        self.start: Array | None = None

    @staticmethod
    def of(state: State) -> Samples:
        state.samples = state.samples or Samples(state)
        return state.samples

    def propose(self, candidate: Assessment) -> None:
        best = np.inf if self.best is None or self.best.is_settled else self.best.estimate
        if candidate.estimate < min(best, self.state.progress.value):
            self.best, self.state.progress.facts.candidate = candidate, candidate.first

    def prove(self, candidate: Assessment, is_quick: bool = False) -> None:
        state, allowed = self.state, self.state.allowed_gap(candidate.estimate)
        work = 0.0 if is_quick else _FIRST_PROOF_WORK * _PROOF_GROWTH**candidate.proofs
        candidate.proofs += not is_quick
        cutoff = state.progress.value - allowed / 2
        self.submit(
            candidate.first, *self.assessor.prove(candidate, _PROOF_SHARE * allowed, work, cutoff)
        )
        is_endless = candidate.proofs >= _MOST_PROOFS * (1 + 3 * (state.control.remaining < np.inf))
        candidate.is_settled |= is_endless or candidate.estimate >= state.progress.value

    def submit(self, first: Array, value: float, outcomes: Outcomes | None) -> None:
        if outcomes is not None and value < self.state.progress.value:
            self.state.submit(value, TwoStageSolution(first, outcomes=outcomes), METHOD)
            self.state.report(first, outcomes.points[np.argmax(outcomes.costs)], None)

    def publish(self, found: Solution) -> None:
        """Pass on a master's bound. If it is infeasible, the points that were unmet show why."""
        state, unmet = self.state, self.assessor.table.unmet_points
        if found.status is Status.INFEASIBLE:
            points = np.unique(unmet, axis=0) if unmet else self.assessor.measure.samples
            state.extensive_form.pool[:] = points
        state.update_lower_bound(MasterSolution(found.status, found.bound))
        measure, notes = self.assessor.measure, state.progress.notes
        if unmet and measure.weights is not None and _WHOLE_SUPPORT not in notes:
            samples = {sample.tobytes() for sample in measure.samples}
            notes += [_WHOLE_SUPPORT] * any(point.tobytes() not in samples for point in unmet)

    @contextmanager
    def keeping_the_best(self) -> Iterator[None]:
        """A list's LPs are their own proof, so its best first stage outlasts any time limit."""
        try:
            yield
        finally:
            is_free = not (
                self.assessor.measure.is_ball or self.state.problem.integer_recourse.any()
            )
            is_ending = self.state.control.expired or self.state.is_out_of_work
            if is_free and is_ending and self.best is not None and not self.best.is_settled:
                self.prove(self.best)


def suits_cuts(problem: TwoStageProblem) -> bool:
    """Cuts are for large lists and for balls. A big M would make their entries too large."""
    assert isinstance(problem.risk, WorstExpectation)
    has_integers = problem.integer.any() or problem.integer_recourse.any()
    size, is_open = (
        problem.nonzeros * len(problem.risk.samples),
        problem.first.lower < problem.first.upper,
    )
    if not (
        problem.risk.is_ball
        or size > (_SMALL_MILP if has_integers else _SMALL_LP)
        or not is_open.any()
    ):
        return False
    program = of_few_samples(problem, 1)
    integer = np.pad(problem.integer, (0, program.region.size - problem.first.size))
    return not big_m.big_entries(program.region, integer).any()


def start_from(first: Array, state: State) -> None:
    """Assess a given first stage before any other. A ball's multipliers come with the cuts."""
    samples = Samples.of(state)
    samples.start = first
    if not samples.assessor.measure.is_ball:
        candidate = samples.assessor.at_samples(first)
        if candidate.estimate < np.inf:
            samples.prove(candidate)


def prove_the_best(state: State) -> None:
    samples = Samples.of(state)
    if samples.best is not None and not samples.best.is_settled:
        samples.prove(samples.best)


class EventProofs:
    """Prove the first stage that a master waits for, and now and then the best one so far."""

    lowers_upper_bound = True

    def __init__(self, state: State) -> None:
        self._state, self._samples, self._due = state, Samples.of(state), _EARLY_WORK
        self._next: Assessment | None = None

    def next_work(self) -> float | None:
        """Keep the choice, since the schedule may then find that the masters are no longer idle."""
        self._next = self._chosen()
        return None if self._next is None else 0.0

    def run(self, work: float) -> None:
        candidate, samples, started = self._next, self._samples, spent()
        assert candidate is not None
        is_early = candidate is not samples.awaited and samples.assessor.measure.is_ball
        samples.prove(
            candidate,
            is_quick=is_early
            and self._state.progress.incumbent is None
            and self._due == _EARLY_WORK,
        )
        self._due = self._state.work + max(
            _PROOF_SPACING * (spent() - started), self._state.work / 2
        )

    def _chosen(self) -> Assessment | None:
        samples, state = self._samples, self._state
        if samples.awaited is not None and not samples.awaited.is_settled:
            return samples.awaited
        best, is_due = samples.best, state.work >= self._due or state.masters_are_idle
        is_hopeful = (
            best is not None and not best.is_settled and best.estimate < state.progress.value
        )
        return best if is_hopeful and is_due else None


class ExtensiveMaster:
    """The extensive form. Beside the cuts it gets turns only as a MILP, for its stronger bounds."""

    lowers_upper_bound = False

    def __init__(self, state: State) -> None:
        self._state, self._samples, self._copies = state, Samples.of(state), Copies(state.problem)
        self._nodes, self._is_final, self._work = _FIRST_NODES, False, 0.0
        self._last: Assessment | None = None

    def next_work(self) -> float | None:
        samples, problem = self._samples, self._state.problem
        if self._last is not None and self._last is samples.awaited and not self._last.is_settled:
            return None
        if self._last is not None:
            self._is_final &= not self._copies.extend(
                samples.assessor, self._last.first, self._last.at
            )
            self._last = None
        has_integers = problem.integer.any() or problem.integer_recourse.any()
        samples.needs_copies |= not samples.has_cuts
        if self._is_final or not (
            samples.needs_copies or (has_integers and not samples.assessor.measure.is_ball)
        ):
            return None
        guess = _MILP_FACTOR * solving_work(problem.nonzeros * len(self._copies.points))
        return 0.0 if samples.needs_copies else max(guess, _NODE_GROWTH * self._work)

    def run(self, work: float) -> None:
        state, samples, program, started = (
            self._state,
            self._samples,
            self._copies.program(),
            spent(),
        )
        found = Solution(Status.UNFINISHED, -np.inf)
        with state.control.share(_MASTER_TIME):
            found = state.solve_master(program, self._nodes)
            self._take_second_stages(program, found)
        self._work, self._nodes = spent() - started, self._nodes * _NODE_GROWTH
        is_cut_short = found.status is Status.UNFINISHED and program.integer.any()
        self._is_final = not is_cut_short or self._nodes > np.iinfo(np.int32).max
        if found.status is Status.UNBOUNDED:
            self._settle_descent()
            return
        if found.status is Status.INFEASIBLE:
            samples.assessor.table.unmet_points[:] = self._copies.points
        samples.publish(found)
        if found.point is not None and (samples.assessor.measure.is_ball or not state.is_over):
            self._examine(*self._copies.parts(program, found.point), found.value)

    def _take_second_stages(self, program: LinearProgram, found: Solution) -> None:
        """Integer second stages are dear to find again. Under shifts they may not be the best."""
        problem, assessor = self._state.problem, self._samples.assessor
        if found.point is None or not problem.integer_recourse.any() or assessor.measure.has_shifts:
            return
        if found.status is not Status.UNBOUNDED:
            first, points = found.point[: problem.first.size], assessor.measure.samples
            seconds = found.point[program.columns["second_stage"]].reshape(len(points), -1)
            costs = problem.second_stage_costs(first, seconds, points)
            self._samples.submit(first, *assessor.of_second_stages(first, costs, seconds))

    def _examine(self, first: Array, at: Multipliers, value: float) -> None:
        samples = self._samples
        if len(samples.assessor.table.events) == 0 and samples.assessor.measure.is_ball:
            samples.assessor.at_samples(first)
        self._last = candidate = samples.assessor.assess(first, at)
        samples.propose(candidate)
        if candidate.estimate <= value + MASTER_SHARE * self._state.allowed_gap(value):
            samples.awaited = candidate

    def _settle_descent(self) -> None:
        """A list's extensive form is exact. A ball has points that this master has not seen."""
        state = self._state
        if not self._samples.assessor.measure.is_ball:
            state.progress.declare("unbounded")
        elif state.problem.products:
            state.progress.declare("noSolution")
            state.progress.notes.append(
                "The cost has no lower bound on the samples, and it is not known whether the ball "
                "gives it one. Bound the variables."
            )
        else:
            state.master_status = Status.UNBOUNDED
