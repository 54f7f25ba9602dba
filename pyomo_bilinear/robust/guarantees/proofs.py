"""Guarantees from proofs of the worst cost of a master's plan."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ..master.generation import MASTER_SLACK, Candidate, Generation
from ..problem import Plan
from ..separation.methods import has_short_list
from ..separation.proof import Proof
from .offers import Offers

_USABLE_SLACK = 0.95  # of the allowed gap, for a master and a proof together
_MASTERS_MOST = 1.5 * MASTER_SLACK  # its own gap, and the scenarios too mild to be added


class Proofs:
    def __init__(self, offers: Offers[Generation]) -> None:
        self._offers, self._generation, self._progress = offers, offers.generation, offers.progress
        self._proof: Proof | None = None
        self.work = 0.0

    @cached_property
    def are_quick(self) -> bool:
        return has_short_list(self._generation.problem)

    def advance(self, work: float) -> bool:
        """Advance the best candidate's proof until it ends, yields a scenario or has used `work`.

        Returns whether there is any more of it to do.
        """
        candidate, progress = self._generation.best, self._progress
        if candidate is None or candidate.estimate == np.inf:
            return False
        separation, slack = candidate.separation, progress.slack_at(candidate.estimate)
        refuting = candidate.estimate + MASTER_SLACK * slack
        too_mild = candidate.value + MASTER_SLACK * slack
        if self._proof is None or self._proof.separation is not separation:
            publish = partial(self._offer_proven, Plan(candidate.first), candidate)
            # The proof may yet meet a scenario this costly, which the master would not take.
            unanswered = max(candidate.estimate, too_mild)
            by_master = min(unanswered - progress.bound, _MASTERS_MOST * slack)
            self._proof = Proof(separation, _USABLE_SLACK * slack - max(by_master, 0.0), publish)
        proof, before = self._proof, self._proof.work
        while not (proof.finished or progress.closed or separation.worst.cost > refuting):
            if (spare := work - (proof.work - before)) <= 0:
                break
            proof.step(spare)
        self.work += proof.work - before
        self._generation.learn(separation, too_mild)
        return not proof.finished

    def _offer_proven(self, plan: Plan, candidate: Candidate, cost: float) -> None:
        self._offers.offer(cost, plan, "proof")
        if self._progress.answer is plan:
            self._offers.report_scenario(candidate.separation)
