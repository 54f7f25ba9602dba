"""The one door through which a plan becomes the answer: past the referee."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from ...lp.arrays import Array
from ...lp.program import Status
from ...lp.tolerances import LP_ACCURACY
from ...runtime.progress import Progress
from ..problem import Plan, TwoStageProblem
from ..separation.recourse import Outcome
from .referee import Referee, Ruling

METHODS = {
    "lp_ar": "LP-AR",
    "static": "the static policy",
    "affine": "AFF (affine policy)",
    "generated": "a generated affine policy",
    "proof": "column-and-constraint generation",
}
_LEAST_IMPROVEMENT = 1e-10  # relative; at a tie the earlier policy stays, which is the simpler
_SAME_GUARANTEE = 1e-7  # relative
_PROOF_ERROR = 0.1  # of the allowed gap, by which a scenario may cost more than a proof allows


class Search(Protocol):
    """A search for the worst scenario of the plan `first`."""

    first: Array

    @property
    def worst(self) -> Outcome: ...


class Scenarios(Protocol):
    """What is asked of whatever generates the masters' scenarios."""

    problem: TwoStageProblem
    status: Status  # of the last master

    @property
    def pool(self) -> list[Array]: ...

    @property
    def conflicting_scenarios(self) -> list[Array]: ...

    @property
    def likely_worst(self) -> Array: ...

    def add(self, scenario: Array) -> bool: ...

    def searched(self, first: Array) -> Any:
        """Return a `Search` of its own kind."""


Source = TypeVar("Source", bound=Scenarios)


class Offers(Generic[Source]):
    """Without `keeps_rules` a plan is kept without its rule."""

    def __init__(
        self,
        generation: Source,
        progress: Progress[Plan],
        referee: Referee | None,
        keeps_rules: bool,
    ) -> None:
        self.generation, self.progress, self._referee = generation, progress, referee
        self.keeps_rules = keeps_rules
        self.has_rule = self.has_adaptive_plan = False
        self.names_the_method = False  # whether the report's method is the source of its plan
        self.refusal: str | None = None  # the row at which a plan last failed the check
        self._ruled: tuple[Plan, Ruling] | None = None
        self._examined: Array | None = None  # the plan that the reported scenario was sought for
        progress.stands = self._stands

    @property
    def has_referee(self) -> bool:
        return self._referee is not None

    def offer(self, cost: float, plan: Plan, source: str = "generated") -> bool:
        """Return False if the plan would have been the best, but failed the check."""
        progress = self.progress
        least = 0.0 if source == "proof" else _LEAST_IMPROVEMENT * abs(cost)
        if cost + least < progress.value:
            cost = self._vouched(cost, plan)
            kept = plan if self.keeps_rules or plan.rule is None else replace(plan, rule=None)
            if progress.offer(cost, kept):
                progress.facts.scenario = self.generation.likely_worst
                if self.names_the_method:
                    progress.method = METHODS[source]
        self.has_rule |= plan.rule is not None and cost < np.inf
        self.has_adaptive_plan |= source != "static" and cost < np.inf
        return cost < np.inf

    def exchange(self, cost: float, plan: Plan) -> None:
        """Take a plan in place of the answer, if its guarantee is the same but for rounding."""
        progress, refusal = self.progress, self.refusal
        cost, self.refusal = max(self._vouched(cost, plan), progress.value), refusal
        is_same = cost <= progress.value + _SAME_GUARANTEE * abs(progress.value)
        if is_same and (cost - progress.bound <= progress.slack or not progress.closed):
            progress.best = cost, plan

    def examine_answer(self) -> Any:
        """Seek the reported scenario for the reported plan, unless that has been done."""
        answer = self.progress.answer
        has_one_cost = self.generation.problem.nominal is not None
        if answer is None or answer.first is self._examined or has_one_cost:
            return None
        self.report_scenario(separation := self.generation.searched(answer.first))
        return separation

    def report_scenario(self, separation: Search) -> None:
        self.progress.facts.scenario, self._examined = separation.worst.scenario, separation.first

    def _vouched(self, cost: float, plan: Plan) -> float:
        """The cost that may be promised for the plan; infinite if it fails the check."""
        if self._referee is None:
            return cost
        if self._ruled is None or self._ruled[0] is not plan:
            self._ruled = plan, self._referee(plan, [self.generation.likely_worst])
        ruling = self._ruled[1]
        if plan.rule is not None and ruling.broken is None:
            return max(cost, ruling.cost)
        if self._is_kept(cost, ruling):
            return max(cost, ruling.cost)
        self._learn(ruling)
        return np.inf

    def _stands(self, cost: float, plan: Plan) -> bool:
        """Settle a contradiction. A plan that keeps its promise in a master's scenarios is one of
        the master's solutions, so then the bound is wrong, and otherwise the plan.
        """
        if self._referee is None:
            return True
        ruling = self._referee(Plan(plan.first), self.generation.pool)
        if self._is_kept(cost, ruling):
            return True
        self._learn(ruling)
        return False

    def _is_kept(self, promise: float, ruling: Ruling) -> bool:
        error = max(
            _PROOF_ERROR * self.progress.slack_at(promise), LP_ACCURACY * max(1.0, abs(promise))
        )
        return ruling.cost <= promise + error

    def _learn(self, ruling: Ruling) -> None:
        self.refusal = ruling.broken or "the objective"
        if ruling.scenario is not None and self._is_in_the_set(ruling.scenario):
            self.generation.add(np.clip(ruling.scenario, 0.0, 1.0))

    def _is_in_the_set(self, scenario: Array) -> bool:
        return self.generation.problem.uncertainty.admits(scenario, LP_ACCURACY)
