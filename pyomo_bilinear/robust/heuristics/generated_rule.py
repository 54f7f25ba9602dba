"""Incumbents from generated affine rules: for which integers, and for how long."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...lp.program import Status
from ...runtime.work import SECOND_OF_WORK, spent
from ..decision_rules.generation import RuleGeneration, RuleSpace, Start
from ..state import MASTER_SHARE, Candidate, State

METHOD = "a generated affine policy"
_FIRST_WORK = 0.1 * SECOND_OF_WORK
_UNHURRIED_WORK = 0.25 * SECOND_OF_WORK  # up to which a rule is improved however little it gains
_UNHURRIED_WORK_A_NONZERO = 1e5  # a large model's first pricings often gain nothing
_WORTHWHILE_GAIN = 3e-3  # of the cost, from the later half of a rule's work
_WORTHWHILE_NARROWING = 0.3  # of the open gap, likewise


@dataclass(eq=False)
class _Attempt:
    """A rule's generation for a candidate's integers, with its work and cost at each pricing."""

    candidate: Candidate
    generation: RuleGeneration
    started: float
    history: list[tuple[float, float]] = field(default_factory=lambda: [(0.0, np.inf)])
    work: float = 0.0
    is_over: bool = False


class GeneratedRule:
    """Holds the best first stage's integers, and optimizes all else together with an affine rule.

    Unless it `perseveres`, a rule that has come to gain little is left as it is. With
    `starts_from_best_rule`, the first slopes are those of the best rule so far.
    """

    lowers_upper_bound = True

    def __init__(
        self, perseveres: bool, starts_from_best_rule: bool, is_lifted: bool, state: State
    ) -> None:
        self._state, self._perseveres, self._is_lifted = state, perseveres, is_lifted
        uncertainty = state.problem.uncertainty  # a rule for a polytope around a set is one for it
        self._set = uncertainty if uncertainty.is_hull else uncertainty.outer
        self._seed = state.best_rule if starts_from_best_rule else None
        self._attempt: _Attempt | None = None
        self._tried: set[bytes] = set()
        self._excess = 0.0  # of the last rule's cost over its candidate's estimate

    def next_work(self) -> float | None:
        if self._state.best_affine_is_known and not self._is_lifted:
            return None
        if self._new_candidate() is not None:
            return _FIRST_WORK
        return None if self._attempt is None or self._attempt.is_over else 0.0

    def run(self, work: float) -> None:
        if (candidate := self._new_candidate()) is not None:
            self._attempt = self._begun(candidate)
        state, attempt, stop = self._state, self._attempt, spent() + work
        assert attempt is not None
        generation, solution = attempt.generation, attempt.generation.solution
        while not (attempt.is_over or state.is_over) and spent() < stop:
            self._step(attempt, max(stop - spent(), work / 2))
        if generation.solution is not None:
            self._excess = max(generation.cost - attempt.candidate.estimate, 0.0)
        if (
            not state.problem.integer.any()
            and state.problem.uncertainty.is_hull
            and not self._is_lifted
        ):
            state.best_affine_is_known = generation.status in (Status.SOLVED, Status.INFEASIBLE)
            if generation.status is Status.INFEASIBLE:
                state.infeasible_policies.add("affine")
        if generation.solution is not None and (attempt.is_over or solution is None):
            scenarios = generation.scenarios()
            restored = map(self._set.lifting.scenario, scenarios) if self._is_lifted else scenarios
            state.examine(generation.solution.first, restored)

    def _step(self, attempt: _Attempt, work: float) -> None:
        state, generation, started = self._state, attempt.generation, spent()
        pricings, cost = generation.pricings, generation.cost
        generation.step(work)
        attempt.work += spent() - started
        if generation.solution is not None and generation.cost < cost:
            solution = generation.solution
            state.submit(
                generation.cost,
                replace(solution, rule=None) if self._is_lifted else solution,
                METHOD,
            )
            if state.best_rule is generation.solution.rule:
                state.rule_generation = generation
        if generation.pricings > pricings:  # between pricings a rule is seldom feasible
            attempt.history.append((attempt.work, generation.cost))
        # With its integers held, no rule costs less than the candidate does in the master.
        least = attempt.candidate.value if state.problem.integer.any() else state.progress.bound
        is_reached = generation.cost <= least + MASTER_SHARE * state.allowed_gap(least)
        attempt.is_over = generation.status is not None or is_reached or self._has_stalled(attempt)

    def _has_stalled(self, attempt: _Attempt) -> bool:
        state, (work, cost) = self._state, attempt.history[-1]
        unhurried = max(_UNHURRIED_WORK, _UNHURRIED_WORK_A_NONZERO * state.problem.nonzeros)
        if self._perseveres or work <= unhurried or cost == np.inf:
            return False
        lower, estimate, _ = state.levels
        if estimate - lower <= state.allowed_gap(lower) and cost - lower <= _WORTHWHILE_GAIN * abs(
            lower
        ):
            return False  # a rule this near to an optimal first stage usually reaches it
        halfway = min(earlier for by_then, earlier in attempt.history if by_then <= work / 2)
        return halfway - cost <= min(
            _WORTHWHILE_GAIN * abs(cost), _WORTHWHILE_NARROWING * (cost - lower)
        )

    def _new_candidate(self) -> Candidate | None:
        """Return the best candidate, if its integers deserve a rule more than the present ones."""
        state, best, attempt = self._state, self._state.best, self._attempt
        if best is None or self._integers(best) in self._tried:
            return None
        if len(state.extensive_form.second_stages) == 0:
            return None
        # A rule may move the continuous variables, and so repair a candidate that looks bad.
        hope = best.value if attempt is None else best.estimate + self._excess / 2
        if (
            state.has_adjustable_incumbent
            and hope >= state.progress.value - state.progress.allowed_gap
        ):
            return None
        if attempt is None or attempt.is_over:
            return best
        upper = attempt.generation.cost
        return best if state.supersedes(best, attempt.candidate, upper, attempt.started) else None

    def _begun(self, candidate: Candidate) -> _Attempt:
        state, start = self._state, Start()
        self._tried.add(self._integers(candidate))
        problem = replace(state.problem.without_integers(candidate.first), uncertainty=self._set)
        problem = problem.in_own_coordinates if self._is_lifted else problem
        space = RuleSpace.of(problem, state.extensive_form.second_stages, state.control)
        if self._seed is not None:
            start = Start(space.catalogue.keys_of(self._seed.slopes, space.slacks))
        return _Attempt(candidate, RuleGeneration(space, start), state.work)

    def _integers(self, candidate: Candidate) -> bytes:
        return (candidate.first[self._state.problem.integer] + 0.0).tobytes()
