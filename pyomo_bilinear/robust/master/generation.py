"""Column-and-constraint generation: a master over some scenarios, and a search for the next."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...lp.arrays import Array
from ...lp.program import Solution, Status
from ...lp.progress import Progress
from ...lp.solve import PROVING_OPTIONS, solve
from ...lp.spread import Spread
from ..problem import Plan, TwoStageProblem
from ..scenarios import scenario_relaxation
from ..separation.certification import Goal, certify
from ..separation.recourse import Outcome
from ..separation.search import Separation

_FEW_INTEGERS = 100


@dataclass(frozen=True)
class Budget:
    """What a run may spend. `proof_effort` 0 leaves plans uncertified."""

    rounds: float = np.inf
    master_nonzeros: float = np.inf  # over all rounds
    master_nodes: float = np.inf
    search_effort: int = 12
    proof_effort: float = np.inf


class Generation:
    """Publishes the master's bounds and, with `offers`, each certified plan."""

    def __init__(
        self,
        problem: TwoStageProblem,
        progress: Progress[Plan],
        spread: Spread,
        seed: int,
        offers: bool,
    ) -> None:
        self.problem, self.progress, self.spread = problem, progress, spread
        self._seed, self._offers = seed, offers
        self.scenarios: list[Array] = []
        self.proved_feasible = False
        self.candidate: Array | None = None  # the last master's plan
        self.examined: Array | None = None  # the plan whose worst scenario is the one reported

    def examine(self, first: Array, starts: list[Array], effort: int) -> Separation:
        """Search for a plan's worst scenario, and note it if the plan is the one reported."""
        separation = Separation(self.problem, first, self.spread)
        separation.search(starts, (self._seed, len(self.scenarios)), effort)
        answer = self.progress.answer
        if answer is not None and answer.first is first:
            self._report(separation)
        return separation

    def _report(self, separation: Separation) -> None:
        self.examined = separation.first
        self.progress.facts["scenario"] = separation.worst.scenario

    def learn(self, outcomes: list[Outcome], above: float) -> bool:
        """Add the worst new scenarios that cost more than `above`; return whether any did."""
        before = len(self.scenarios)
        # Each scenario slows a MILP master more than it saves in rounds.
        wanted = before + (1 if self.problem.integer.any() else 2)
        for outcome in sorted(outcomes, key=lambda outcome: outcome.severity, reverse=True):
            if outcome.cost < above or len(self.scenarios) == wanted:
                break
            if all(
                np.abs(outcome.scenario - old).max(initial=0.0) > 1e-9 for old in self.scenarios
            ):
                self.scenarios.append(outcome.scenario)
        return len(self.scenarios) > before

    def run(self, budget: Budget) -> Status:
        """Return the status of the last master."""
        progress, spent, rounds = self.progress, 0.0, 0
        if self.problem.integer.any() and budget.search_effort:
            self._warm_up(budget)
        while True:
            master, nonzeros = self._master(budget)
            rounds, spent = rounds + 1, spent + nonzeros
            progress.nodes += 1
            if master.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return master.status
            progress.prove(master.bound)
            self.spread.control.check()
            if master.point is not None:
                self.candidate = master.point[: self.problem.first.size]
            if master.point is None or progress.closed or rounds >= budget.rounds:
                return master.status
            if spent + 1.5 * nonzeros > budget.master_nonzeros:
                return master.status
            if not self._separate(
                master, budget, checkpoint=rounds >= 8 and rounds & (rounds - 1) == 0
            ):
                return master.status

    def _warm_up(self, budget: Budget) -> None:
        """Collect scenarios cheaply with the integers relaxed, and keep those that bind."""
        relaxed = replace(self.problem, integer=self.problem.integer & False)
        for rounds_left in reversed(range(8)):
            program = scenario_relaxation(relaxed, self.scenarios).program
            found = solve(program, self.spread.control)
            if found.status is not Status.SOLVED or found.point is None or found.duals is None:
                return
            self.progress.prove(found.bound)
            duals = found.duals
            if rounds_left == 0 or program.region.matrix.nnz > budget.master_nonzeros:
                break
            separation = self.examine(
                found.point[: relaxed.first.size], self.scenarios, budget.search_effort
            )
            if not self.learn(
                separation.found, found.value + 3 * self.progress.slack_at(found.value)
            ):
                break
        copies = program.region.magnitudes.T @ np.abs(duals)
        weights = (
            copies[program.columns["second_stage"]].reshape(len(self.scenarios), -1).sum(axis=1)
        )
        self.scenarios = [
            u for u, weight in zip(self.scenarios, weights, strict=True) if weight > 1e-9
        ] or self.scenarios

    def _master(self, budget: Budget) -> tuple[Solution, int]:
        program = scenario_relaxation(self.problem, self.scenarios).program
        options: dict[str, Any] = {"mip_rel_gap": min(1e-6, self.progress.tolerance.relative / 10)}
        if program.integer.sum() <= _FEW_INTEGERS:
            options = PROVING_OPTIONS | options
        if budget.master_nodes < np.inf:
            options["mip_max_nodes"] = int(budget.master_nodes)
        return solve(program, self.spread.control, **options), program.region.matrix.nnz

    def _separate(self, master: Solution, budget: Budget, checkpoint: bool) -> bool:
        """Return whether another round is worth while."""
        assert self.candidate is not None
        slack = self.progress.slack_at(master.value)
        separation = self.examine(self.candidate, self.scenarios, budget.search_effort)
        excess = separation.worst.cost - master.value
        listed = budget.proof_effort and self.problem.uncertainty.vertices is not None
        if excess <= 0.3 * slack and budget.proof_effort and not listed:
            # A scenario is far cheaper to find by searching harder than by a failed proof.
            separation.search(
                [separation.worst.scenario],
                (self._seed, len(self.scenarios), 1),
                4 * budget.search_effort,
            )
            excess = separation.worst.cost - master.value
        if excess <= 0.3 * slack and budget.proof_effort:
            self._certify(separation, 0.6 * slack, master.value + 0.4 * slack, budget.proof_effort)
        elif checkpoint and excess < np.inf and self._offers:
            # Far from the end, a loose and cheap proof keeps the upper bound moving.
            self._certify(separation, max(excess, slack), np.inf, 1.0)
        learned = self.learn(separation.found, master.value + 0.1 * slack)
        return learned and not self.progress.closed

    def _certify(self, separation: Separation, slack: float, enough: float, effort: float) -> None:
        plan = Plan(separation.first)

        def publish(cost: float) -> None:
            self.proved_feasible |= cost < np.inf
            if self._offers:
                self.progress.offer(cost, plan)
            if self.progress.answer is plan:
                self._report(separation)

        certify(separation, Goal(slack, publish, enough, effort))
