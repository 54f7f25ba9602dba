"""Guarantees from proofs of a plan's worst cost, by the method that the problem allows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..guarantees.offers import Offers
from ..master.generation import MASTER_SLACK
from ..problem import Plan, TwoStageProblem
from .cells import Cell, Cells
from .enclosure import MOST_PARAMETERS, Enclosure
from .generation import NestedGeneration
from .inner_master import CostCuts, PricedCuts
from .listing import Listing
from .mending import plan_for_cells
from .worst_case import WorstCase

_PROOF_SLACK = 0.5  # of the allowed gap; masters and mild scenarios take the rest
_MENDINGS = 4  # of a plan in a row, each for the cells that the last one failed
_FIRST_MENDED = 8  # cells that are added at a time; it grows with each round


def ends_in_finite_steps(problem: TwoStageProblem) -> bool:
    uncertainty = problem.uncertainty
    is_discrete = uncertainty.points is not None or uncertainty.lattice is not None
    return is_discrete or (problem.has_certain_recourse_rows and len(uncertainty.cones) == 0)


class Proof:
    """Lowers a `bound` on the worst cost of a plan that has been searched."""

    def __init__(self, worst: WorstCase, leaves: list[Cell] | None = None) -> None:
        self.worst = worst
        self.method = _method_for(worst) if leaves is None else Cells(worst, leaves)
        self._earlier_work, self._earlier_bound = 0.0, np.inf

    @property
    def work(self) -> float:
        return self._earlier_work + self.method.work + self.worst.work

    @property
    def bound(self) -> float:
        return max(min(self._earlier_bound, self.method.bound), self.worst.worst.cost)

    def advance(self, slack: float, work: float, goes_on: Callable[[], bool]) -> bool:
        """Aim at a bound within `slack` of the worst cost; return whether more can be done."""
        stop = self.work + work
        while True:
            cost, method = self.worst.worst.cost, self.method
            if self.bound <= cost + slack and (cost < np.inf or not isinstance(method, Cells)):
                return False
            if method.is_spent and isinstance(method, Cells | Listing):
                return False
            if self.work >= stop or not goes_on():
                return True
            if method.is_spent:
                self._earlier_work, self._earlier_bound = method.work, method.bound
                self.method = Cells(self.worst)
            self.method.step(slack)


def _method_for(worst: WorstCase) -> Listing | CostCuts | Enclosure | PricedCuts | Cells:
    problem, uncertainty = worst.problem, worst.problem.uncertainty
    if problem.waiting_gains_nothing and problem.recourse.size and uncertainty.is_convex:
        return Cells(worst)  # whose first rule is exact
    if problem.has_certain_recourse_rows and (
        uncertainty.points is None or problem.recourse.size == 0
    ):
        return CostCuts(worst)
    if uncertainty.points is not None:
        return Listing(worst, uncertainty.points)
    if problem.has_convex_recourse and uncertainty.size <= MOST_PARAMETERS:
        return Enclosure(worst)
    if uncertainty.lattice is not None and worst.responses.split.has_convex_recourse:
        return PricedCuts(worst, uncertainty.lattice.in_binaries())
    return Cells(worst)


class NestedProofs:
    def __init__(self, offers: Offers[NestedGeneration]) -> None:
        self._offers, self._generation, self._progress = offers, offers.generation, offers.progress
        self._proof: Proof | None = None
        self._mended_cells = _FIRST_MENDED
        self.work = 0.0

    def advance(self, work: float) -> bool:
        """Advance the best candidate's proof; return whether there is any more of it to do."""
        candidate = self._generation.best
        if candidate is None:
            return False
        if self._proof is None or self._proof.worst is not candidate.search:
            self._proof = Proof(candidate.search)
        proof = self._proof
        has_more = self._run(proof, candidate.value, work)
        if isinstance(proof.method, Cells) and not self._progress.closed:
            self._mend(proof.method, candidate.value, work)
        return has_more

    def _run(self, proof: Proof, value: float, work: float) -> bool:
        """`value` is the plan's cost in its master."""
        progress, worst, before = self._progress, proof.worst, proof.work
        slack, plan = progress.slack_at(value), Plan(worst.first)
        is_split = isinstance(proof.method, Cells)

        def goes_on() -> bool:
            self._offer(proof, plan)
            is_refuted = worst.worst.cost > value + MASTER_SLACK * slack
            is_beaten = is_refuted and worst.worst.cost >= progress.value - slack
            return not progress.closed and (is_split or not is_beaten)

        try:
            has_more = proof.advance(_PROOF_SLACK * slack, work, goes_on)
            self._offer(proof, plan)
        finally:
            self.work += proof.work - before
        self._generation.learn(worst, value + MASTER_SLACK * slack)
        return has_more

    def _offer(self, proof: Proof, plan: Plan) -> None:
        self._offers.offer(proof.bound, plan, "proof")
        if self._progress.answer is plan:
            self._offers.report_scenario(proof.worst)

    def _mend(self, cells: Cells, value: float, work: float) -> None:
        """A master's plan only just meets its scenarios. Choose one for the costliest cells."""
        generation, progress = self._generation, self._progress
        leaves, chosen = cells.leaves, list[int]()
        self._mended_cells += _FIRST_MENDED // 2
        bounds = np.array([leaf.bound for leaf in leaves])
        for _ in range(_MENDINGS):
            failing = np.flatnonzero(bounds > value + progress.slack_at(value))
            failing = failing[np.argsort(-bounds[failing], kind="stable")]
            added = [k for k in failing.tolist() if k not in chosen][: self._mended_cells]
            if not added or generation.problem.first.size == 0:
                return
            chosen += added
            found, spent = plan_for_cells(generation, [leaves[k].part for k in chosen])
            self.work += spent
            if found.point is None or found.value >= progress.value - progress.slack / 2:
                return
            first, value = found.point[: generation.problem.first.size], found.value
            fresh = [
                replace(leaf, bound=value if k in chosen else np.inf)
                for k, leaf in enumerate(leaves)
            ]
            worst = generation.searched(first)
            judge = Cells(worst, fresh)
            fresh = list(map(judge.ruled, fresh))
            self.work += judge.work
            bounds = np.array([leaf.bound for leaf in fresh])
            if bounds.max() < np.inf:
                self._run(Proof(worst, fresh), value, work / _MENDINGS)
            generation.learn(worst, value + MASTER_SLACK * progress.slack_at(value))
