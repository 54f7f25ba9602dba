"""The masters on the extensive form: its LP, its MILP, and heuristics for its integers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lp.arrays import Array
from ...lp.program import Status
from ...lp.tolerances import FEASIBILITY
from ...runtime.progress import relative_gap
from ...runtime.work import SECOND_OF_WORK, spent
from ..interfaces import MasterSolution
from ..state import MASTER_SHARE, State

_IDLE_LPS = 6  # after which a block is dropped
_RELAXED_ROUNDS = 6  # that collect scenarios for a MILP
_ROUGH = 1e-3  # relative excess below which a scenario is not worth a block for a relaxation
_FIRST_NODES, _NODE_GROWTH = 200, 4
_LPS_OF_A_MILP, _LPS_OF_A_DIVE = 20, 3  # the work of each, until it has been measured
_LPS_OF_A_STARTED_MILP = 8  # which has a first stage to start from
_SLOW_MILP_WORK = 0.5 * SECOND_OF_WORK
_LOOSEST_GAP = 1e-2  # relative, of a MILP
_FAR_GAP = 0.05  # relative
_GAP_SHARE = 0.25  # of the open gap, to which a MILP is solved while scenarios keep coming
_CLOSING_SHARE = 0.9  # of the allowed gap, for a MILP that only has to confirm the incumbent
_DIVE_BATCH, _BATCH_SHRINKING = 0.2, 4  # the share of the fractional variables in one step
_MOST_DIVE_STEPS = 200


class _OnExtensiveForm:
    """Remembers the version of the extensive form at its last solve, and that solve's work."""

    def __init__(self, state: State) -> None:
        self._state, self._form = state, state.extensive_form
        self._version, self._work = -1, 0.0

    def solve(self, work: float) -> MasterSolution:
        started, version = spent(), self._form.version
        try:
            return self._solve(work)
        finally:
            self._version = -1 if self._state.control.expired else version
            self._work = spent() - started

    def _solve(self, work: float) -> MasterSolution:
        raise NotImplementedError

    def add(self, scenarios: list[Array], first: Array) -> None:
        self._form.add_worst(scenarios)

    @property
    def _is_current(self) -> bool:
        return self._version == self._form.version

    @property
    def _milp_is_slow(self) -> bool:
        """Whether heuristics are worth a try, since the MILP itself takes long."""
        form = self._form
        return (form.milp_work or _LPS_OF_A_MILP * form.lp_work) > _SLOW_MILP_WORK


class LinearRelaxation(_OnExtensiveForm):
    """Without integers this is the exact master. With them it collects scenarios cheaply."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._rounds_left = _RELAXED_ROUNDS if self._form.has_integers else np.inf
        self._value = -np.inf

    def next_work(self) -> float | None:
        return None if self._is_current or self._rounds_left <= 0 else self._work

    def _solve(self, work: float) -> MasterSolution:
        self._form.drop_idle(_IDLE_LPS)
        solution = self._form.relaxed()
        if not solution.is_relaxed or solution.first is None:
            self._rounds_left = 0 if self._form.has_integers else np.inf
            return solution
        has_risen = solution.value - self._value > _ROUGH * abs(solution.value)
        self._value, self._rounds_left = solution.value, (self._rounds_left - 1) * has_risen
        if self._rounds_left:
            return solution
        self._form.drop_idle(1)
        return MasterSolution(solution.status, solution.bound)


class BranchAndCut(_OnExtensiveForm):
    """The MILP, which is solved loosely while scenarios keep coming.

    HiGHS cannot resume a tree, so one that reaches its limit on nodes starts over with more.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._nodes, self._is_final, self._was_cut_short = _FIRST_NODES, False, False

    def next_work(self) -> float | None:
        owes_a_retry = (
            self._state.progress.withdrawn_bounds and not self._form.distrusts_milp_bounds
        )
        if self._is_current and self._is_final and not owes_a_retry:
            return None
        growth = _NODE_GROWTH if self._was_cut_short and self._is_current else 1
        lps = _LPS_OF_A_MILP if self._state.best is None else _LPS_OF_A_STARTED_MILP
        return growth * self._work or lps * self._form.lp_work

    def _solve(self, work: float) -> MasterSolution:
        state, form, progress = self._state, self._form, self._state.progress
        started = spent()
        form.drop_idle(_IDLE_LPS)
        form.distrusts_milp_bounds = progress.withdrawn_bounds > 0
        if self._was_cut_short and (self._is_current or self._work < work):
            self._nodes *= _NODE_GROWTH
        final_gap = MASTER_SHARE * progress.tolerance.relative / 2
        gap, good_enough = self._aims(final_gap)
        solution = form.milp(gap, self._nodes, _start(state), self._closes, good_enough)
        is_stopped = solution.status is Status.UNFINISHED and solution.value >= good_enough
        self._was_cut_short = is_stopped and not progress.closed
        reached = solution.value - max(solution.bound, progress.bound)
        self._is_final = reached <= MASTER_SHARE * state.allowed_gap(solution.value) < np.inf
        self._is_final |= gap <= final_gap and not is_stopped
        # A tree that more nodes no longer make larger has failed for numerical reasons.
        self._is_final |= is_stopped and self._nodes > np.iinfo(np.int32).max / _NODE_GROWTH
        form.milp_work = np.inf if self._was_cut_short else spent() - started
        return solution

    def _aims(self, final_gap: float) -> tuple[float, float]:
        """Return the relative gap, and a cost below which the MILP stops at once.

        Once the best first stage is certified, a master need only show that none beats it.
        """
        state, progress = self._state, self._state.progress
        if self._is_current and not self._was_cut_short:
            return final_gap, -np.inf
        if state.best_is_certified and state.problem.integer_recourse.any():
            gap = _CLOSING_SHARE * progress.tolerance.relative
            return gap, progress.value - progress.allowed_gap
        lower, estimate, _ = state.levels
        return max(
            final_gap, min(_GAP_SHARE * relative_gap(estimate, lower), _LOOSEST_GAP)
        ), -np.inf

    def _closes(self, bound: float) -> bool:
        self._state.progress.update_bound(bound)
        return self._state.progress.closed


class HeaviestScenario(_OnExtensiveForm):
    """The MILP of the one scenario that matters most, which is quicker to solve than all."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._nodes, self._is_solved = _FIRST_NODES, False

    def next_work(self) -> float | None:
        count = len(self._form.scenarios)
        if self._is_solved or count < 2 or self._state.best is None or not self._milp_is_slow:
            return None
        return _NODE_GROWTH * self._work or _LPS_OF_A_MILP * self._form.lp_work / count

    def _solve(self, work: float) -> MasterSolution:
        self._form.relaxed()
        best, progress = self._state.best, self._state.progress

        def closes(bound: float) -> bool:
            progress.update_bound(bound)
            return progress.closed

        start, gap = (
            None if best is None else best.first,
            MASTER_SHARE * progress.tolerance.relative,
        )
        solution = self._form.of_heaviest().milp(
            gap, self._nodes, start, closes, searches=_is_far(self._state)
        )
        self._is_solved = (
            solution.status is not Status.UNFINISHED or solution.value < progress.bound
        )
        self._nodes *= _NODE_GROWTH
        bound = solution.bound if solution.bound < np.inf else -np.inf
        if solution.first is None or self._form.problem.integer_recourse.any():
            return MasterSolution(bound=bound)
        return replace(_with_integers_at(self._state, solution.first), bound=bound)


class Diving(_OnExtensiveForm):
    """Rounds up the variables that are nearest below an integer, a batch for each LP.

    That suits variables that switch capacity on, since the LP then switches others off
    (fractional diving; Berthold, 2006).
    """

    def next_work(self) -> float | None:
        if self._is_current or not self._milp_is_slow:
            return None
        return self._work or _LPS_OF_A_DIVE * self._form.lp_work

    def _solve(self, work: float) -> MasterSolution:
        form, problem = self._form, self._form.problem
        lower, upper = problem.first.lower.copy(), problem.first.upper.copy()
        point, share = form.relaxed().first, _DIVE_BATCH
        for _ in range(_MOST_DIVE_STEPS):
            if point is None:
                break
            distances = np.abs(point - np.round(point))
            fractional = np.flatnonzero(problem.integer & (distances > FEASIBILITY))
            if len(fractional) == 0:
                return _with_integers_at(self._state, np.round(point) + 0.0)
            order = fractional[np.argsort(-(point[fractional] % 1.0), kind="stable")]
            batch, raised = order[: max(1, int(share * len(order)))], lower.copy()
            raised[batch] = np.ceil(point[batch])
            found = form.within(raised, upper)
            if found.status is not Status.INFEASIBLE:
                lower, share, point = raised, min(2 * share, _DIVE_BATCH), found.first
            elif len(batch) > 1:
                share /= _BATCH_SHRINKING
            else:
                upper[batch] = np.floor(point[batch])
                point = form.within(lower, upper).first
        return MasterSolution()


class FixedIntegers(_OnExtensiveForm):
    """Moves the continuous variables of the latest first stage, with LPs in place of MILPs."""

    def next_work(self) -> float | None:
        state = self._state
        if self._is_current or state.best is None:
            return None
        latest = state.candidates[-1]
        tolerance = MASTER_SHARE * state.allowed_gap(latest.value)
        is_cut_off = latest.estimate > latest.value + tolerance
        return 0.0 if is_cut_off and latest.value < state.best.estimate - tolerance else None

    def _solve(self, work: float) -> MasterSolution:
        return _with_integers_at(self._state, self._state.candidates[-1].first)


def _is_far(state: State) -> bool:
    """Tell whether the best first stage is so far above the bound that it may well be poor."""
    lower, estimate, _ = state.levels
    return not relative_gap(estimate, lower) <= _FAR_GAP


def _with_integers_at(state: State, first: Array) -> MasterSolution:
    fixed = state.problem.with_integers_at(first).first
    found = state.extensive_form.within(fixed.lower, fixed.upper)
    return MasterSolution(first=found.first, value=found.value)


def _start(state: State) -> Array | None:
    """Return the best first stage; with integer recourse, also its second stage in each block."""
    best = state.best
    if best is None or not state.problem.integer_recourse.any():
        return None if best is None else best.first
    seconds = [best.separation.evaluate(each).second for each in state.extensive_form.scenarios]
    met = [second for second in seconds if second is not None]
    return np.concatenate([best.first, *met]) if len(met) == len(seconds) else None
