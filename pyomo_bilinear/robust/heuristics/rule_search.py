"""Incumbents from decision rules too large to write out: for which integers, and for how long."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...lp.arrays import Array
from ...lp.program import Status
from ...lp.solve import PROVING_OPTIONS
from ...reformulation import Kind
from ...runtime.work import SECOND_OF_WORK, spent
from ..decision_rules.generation import RuleGeneration
from ..decision_rules.margins import completed
from ..reformulations import TwoStageReformulation
from ..solutions import TwoStageSolution
from ..state import MASTER_SHARE, Candidate, State
from .rule_methods import RuleMethod, RuleSolver

METHOD = "a generated affine policy"
_UNHURRIED_WORK = 0.25 * SECOND_OF_WORK  # up to which a rule is improved however little it gains
_UNHURRIED_WORK_A_NONZERO = 1e5  # a large model's first rounds often gain nothing
_WORTHWHILE_GAIN = 3e-3  # of the cost, from the later half of a rule's work
_WORTHWHILE_NARROWING = 0.3  # of the open gap, likewise
_LONG_WORK = 2 * SECOND_OF_WORK  # beyond which narrowing a small gap is not reason enough
_NEAR_ENOUGH = 5e-4  # relative, to what the best rule is expected to cost
_WORK_WITHOUT_RULE = 5 * SECOND_OF_WORK  # after which a guarantee in reserve will do
_ROUNDING_OPTIONS = PROVING_OPTIONS | {"mip_max_nodes": 200, "mip_rel_gap": 1e-3}
_FIRST_ROUND_EXCESS = 3  # times its estimated work, up to which a first round is not interrupted
_EXAMINATION_GROWTH = 4  # of a rule's work, between two searches from its binding scenarios
_RELAXED = b"relaxed"  # stands for the integers of an attempt that does not hold them


@dataclass(eq=False)
class _Attempt:
    """A rule for some integers, with its work and its cost after each round."""

    integers: bytes
    candidate: Candidate
    solver: RuleSolver
    posed: TwoStageReformulation
    started: float
    seemed_sound: bool  # whether the candidate then met every scenario that had been tried
    history: list[tuple[float, float]] = field(default_factory=lambda: [(0.0, np.inf)])
    work: float = 0.0
    examined_at: float = 0.0  # the work at which its first stage was last made a candidate
    is_over: bool = False
    solution: TwoStageSolution | None = None  # the last one that was submitted


class RuleSearch:
    """Holds the best first stage's integers, and optimizes all else together with a rule.

    Where those integers allow no rule, it relaxes them, and then chooses integers that suit the
    slopes. Unless it `perseveres`, a rule that has come to gain little is left as it is.
    """

    lowers_upper_bound = True

    def __init__(self, method: RuleMethod, perseveres: bool, state: State) -> None:
        self._method, self._perseveres, self._state = method, perseveres, state
        self._attempt: _Attempt | None = None
        self._tried: set[bytes] = set()
        self._has_failed_on_sound_integers = False  # which meet all the scenarios that are known
        self._excess = 0.0  # of the last rule's cost over its candidate's estimate

    def next_work(self) -> float | None:
        if self._state.best_affine_is_known and not self._method.is_lifted:
            return None
        if self._next_integers() is not None:
            return self._method.first_work(self._state)
        return 0.0 if self._is_running else None

    def run(self, work: float) -> None:
        state, stop = self._state, spent() + work
        latest = stop
        if (chosen := self._next_integers()) is not None:
            self._has_failed_on_sound_integers |= self._is_refuted
            self._attempt = self._begun(*chosen)
            if self._perseveres:  # a turn that ends within the first round would gain nothing
                latest = max(stop, spent() + _FIRST_ROUND_EXCESS * self._method.first_work(state))
        attempt = self._attempt
        assert attempt is not None
        while not (attempt.is_over or state.is_over):
            if spent() >= (stop if attempt.solver.rounds else latest):
                break
            self._step(attempt, max(stop - spent(), work / 2))
        if attempt.solution is None:
            is_sound = attempt.candidate.estimate < np.inf and not self._has_rule(attempt.integers)
            self._has_failed_on_sound_integers |= attempt.is_over and is_sound
            return
        self._excess = max(attempt.solver.cost - attempt.candidate.estimate, 0.0)
        if attempt.is_over or attempt.work > _EXAMINATION_GROWTH * attempt.examined_at:
            attempt.examined_at = attempt.work
            assert attempt.posed.dual is not None
            state.examine(attempt.solution.first, attempt.posed.dual(attempt.solver.scenarios()))

    @property
    def is_warming_up(self) -> bool:
        """Whether the rule is in its first rounds, or another like the last would make it lead."""
        attempt = self._attempt
        if attempt is None or not (self._is_running and self._perseveres):
            return False
        if attempt.solver.rounds < self._method.warm_up_rounds:
            return True
        costs = [cost for _, cost in attempt.history[-2:]]
        return (
            costs[0] < np.inf and 0 < costs[-1] - self._state.progress.value < costs[0] - costs[-1]
        )

    @property
    def _is_running(self) -> bool:
        attempt = self._attempt
        if attempt is None or attempt.is_over:
            return False
        return attempt.integers not in self._state.integers_with_best_rule

    @property
    def _is_refuted(self) -> bool:
        """Whether a scenario has broken the first stage that the running attempt began with."""
        attempt = self._attempt
        if attempt is None or attempt.integers == _RELAXED or attempt.solution is not None:
            return False
        return self._is_running and attempt.seemed_sound and attempt.candidate.estimate == np.inf

    def _has_rule(self, integers: bytes) -> bool:
        """Tell whether another method has found the incumbent's rule for these integers."""
        state, incumbent = self._state, self._state.progress.incumbent
        if incumbent is None or not state.has_adjustable_incumbent:
            return False
        return self._integers(incumbent.first) == integers

    def _step(self, attempt: _Attempt, work: float) -> None:
        state, solver, started = self._state, attempt.solver, spent()
        rounds, cost = solver.rounds, solver.cost
        solver.step(work)
        if solver.cost < cost:
            self._submit(attempt)
        attempt.work += spent() - started
        if solver.rounds > rounds:  # within a round a rule is seldom feasible
            attempt.history.append((attempt.work, solver.cost))
        if solver.status in (Status.SOLVED, Status.INFEASIBLE):
            self._note_best_rule(attempt)
        # With its integers held, no rule costs less than the candidate does in the master.
        is_held = state.problem.integer.any() and attempt.integers != _RELAXED
        least = attempt.candidate.value if is_held else state.progress.bound
        is_reached = solver.cost <= least + MASTER_SHARE * state.allowed_gap(least)
        is_hopeless = self._expects_no_gain(attempt)
        is_sure = (
            solver.cost - solver.least_expected <= _WORTHWHILE_GAIN * abs(solver.cost) < np.inf
        )
        if is_reached or (is_hopeless and is_sure):
            state.integers_with_best_rule.add(attempt.integers)  # so the other methods end too
        has_ended = solver.status is not None or is_reached or is_hopeless
        attempt.is_over = has_ended or self._has_stalled(attempt)

    def _expects_no_gain(self, attempt: _Attempt) -> bool:
        state, upper = self._state, self._state.progress.value
        if upper == np.inf:
            return False
        tolerance = MASTER_SHARE * state.allowed_gap(upper)
        tolerance = tolerance if self._perseveres else max(tolerance, _NEAR_ENOUGH * abs(upper))
        return attempt.solver.least_expected >= upper - tolerance

    def _submit(self, attempt: _Attempt) -> None:
        state, solver, problem = self._state, attempt.solver, attempt.posed.target
        cost, solution = solver.cost, solver.solution
        assert solution is not None and solution.rule is not None
        if attempt.integers == _RELAXED:
            problem, slopes = replace(problem, integer=state.problem.integer), solution.rule.slopes
            rule = completed(problem, [slopes], solution.first, state.control, **_ROUNDING_OPTIONS)
            if rule is None:
                return
            cost, solution = rule.cost, rule.solution
        attempt.solution = attempt.posed.primal(solution)
        state.submit(cost, attempt.solution, METHOD)
        if isinstance(solver, RuleGeneration) and state.best_rule is solution.rule:
            state.rule_generation = solver

    def _note_best_rule(self, attempt: _Attempt) -> None:
        """Record that no rule is better, unless it was found for a larger set."""
        state, is_infeasible = self._state, attempt.solver.status is Status.INFEASIBLE
        if attempt.posed.kind is not Kind.EQUIVALENT:
            return
        state.integers_with_best_rule.add(attempt.integers)
        if not (state.problem.integer.any() or self._method.is_lifted):
            state.best_affine_is_known = True
            if is_infeasible:
                state.infeasible_policies.add("affine")

    def _has_stalled(self, attempt: _Attempt) -> bool:
        state, (work, cost) = self._state, attempt.history[-1]
        unhurried = max(_UNHURRIED_WORK, _UNHURRIED_WORK_A_NONZERO * state.problem.nonzeros)
        if self._perseveres or attempt.work <= unhurried:
            return False
        lower, estimate, upper = state.levels
        is_narrow = upper - lower <= _WORTHWHILE_GAIN * abs(upper) < np.inf
        if is_narrow and cost > upper and state.work > 2 * _LONG_WORK:
            return True  # the gap leaves no room for another rule to gain much
        if cost == np.inf and state.reserve is not None and attempt.work > _WORK_WITHOUT_RULE:
            return True
        if cost == np.inf:
            return state.has_adjustable_incumbent and attempt.work > attempt.started
        if cost > upper and attempt.work > max(2 * work, _LONG_WORK):
            return True  # another method leads, and this one's present round does not end
        halfway = min(earlier for by_then, earlier in attempt.history if by_then <= work / 2)
        gain, size = halfway - cost, abs(cost)
        if gain < cost - upper and attempt.integers != _RELAXED:
            return True  # as much work again would not reach the incumbent
        if attempt.work > _LONG_WORK:
            return gain <= _WORTHWHILE_GAIN * size
        if estimate - lower <= state.allowed_gap(lower):
            return False  # the rule is all that keeps the gap open
        return gain <= min(_WORTHWHILE_GAIN * size, _WORTHWHILE_NARROWING * (cost - lower))

    def _next_integers(self) -> tuple[bytes, Candidate] | None:
        """Return the integers that deserve a rule more than the present ones, if any do."""
        state, best, attempt = self._state, self._state.best, self._attempt
        if best is None or len(state.extensive_form.second_stages) == 0:
            return None
        if self._is_refuted and state.problem.integer.any() and self._is_new(_RELAXED):
            return _RELAXED, best
        if not self._is_running and state.problem.integer.any():
            is_lost = best.estimate == np.inf and not state.has_adjustable_incumbent
            if (is_lost or self._has_failed_on_sound_integers) and self._is_new(_RELAXED):
                return _RELAXED, best
            if attempt is not None and attempt.integers == _RELAXED and attempt.solution:
                rounded = replace(best, first=attempt.solution.first)
                if self._is_new(self._integers(rounded.first)):
                    return self._integers(rounded.first), rounded
        return (self._integers(best.first), best) if self._deserves_a_rule(best) else None

    def _deserves_a_rule(self, best: Candidate) -> bool:
        state, attempt = self._state, self._attempt
        if not self._is_new(self._integers(best.first)):
            return False
        # A rule may move the continuous variables, and so repair a candidate that looks bad.
        hope = best.value if attempt is None else best.estimate + self._excess / 2
        enough = state.progress.value - state.progress.allowed_gap
        if state.has_adjustable_incumbent and hope >= enough:
            return False
        if attempt is None or not self._is_running:
            return True
        needs_relaxation = self._has_failed_on_sound_integers or state.progress.incumbent is None
        if attempt.integers == _RELAXED and needs_relaxation:
            return False
        if attempt.candidate.estimate == np.inf:
            return best.estimate < np.inf
        if not state.has_adjustable_incumbent:
            return False  # a first guarantee matters more than a better first stage
        return state.supersedes(best, attempt.candidate, attempt.solver.cost, attempt.started)

    def _is_new(self, integers: bytes) -> bool:
        return integers not in self._tried and integers not in self._state.integers_with_best_rule

    def _begun(self, integers: bytes, candidate: Candidate) -> _Attempt:
        state = self._state
        if self._is_running and self._attempt is not None and self._attempt.integers == _RELAXED:
            self._tried.remove(_RELAXED)  # it only gives way, and may be needed again
        self._tried.add(integers)
        if integers == _RELAXED:
            problem = replace(state.extensive_form.problem, integer=state.problem.integer & False)
        else:
            problem = state.problem.without_integers(candidate.first)
        solver, posed = self._method.begin(problem, state)
        return _Attempt(integers, candidate, solver, posed, state.work, candidate.estimate < np.inf)

    def _integers(self, first: Array) -> bytes:
        return (first[self._state.problem.integer] + 0.0).tobytes()
