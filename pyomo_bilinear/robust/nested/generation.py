"""Column-and-constraint generation, for plans whose worst scenario is sought by `WorstCase`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp.arrays import Array
from ...lp.program import Status
from ...runtime.control import Control
from ...runtime.progress import Progress, relative_gap
from ..master.copies import Master, Proposal
from ..master.generation import MASTER_SLACK, master_share, publish_bound
from ..master.scenarios import first_scenario
from ..problem import Plan, TwoStageProblem
from .worst_case import WorstCase

_LOOSEST_GAP = 1e-2  # relative, of a MILP
_GAP_SHARE = 0.25  # of the open gap, to which a MILP is solved
_CLOSING_SLACK = 0.9  # of the allowed gap, for a MILP that starts from a proven plan
_STARTS = 4  # random ones in a search
_IDLE_LPS = 8  # after which a copy is dropped
_LEARNED_BY_LP, _LEARNED_BY_MILP = 4, 1  # scenarios in a round


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plan's cost in its master, and the search for its worst."""

    value: float
    search: WorstCase

    @property
    def estimate(self) -> float:
        return max(self.value, self.search.worst.cost)


class NestedGeneration:
    def __init__(
        self, problem: TwoStageProblem, progress: Progress[Plan], control: Control, seed: int
    ) -> None:
        self.problem, self.control, self._progress = problem, control, progress
        self._adversary = problem.uncertainty.adversary(control)
        self._rng = np.random.default_rng(seed)
        self.master = Master(problem, control)
        self.master.add(first_scenario(problem, control))
        self.status = Status.UNFINISHED  # of the last master
        self.best: Candidate | None = None
        self.exhausted = False  # whether the master has nothing more to give without a scenario
        self._master_has_changed = True  # since it was last solved
        self._search_work = 0.0

    @property
    def work(self) -> float:
        return self.master.work + self._search_work

    @property
    def pool(self) -> list[Array]:
        return self.master.pool

    @property
    def conflicting_scenarios(self) -> list[Array]:
        return self.master.scenarios

    @property
    def likely_worst(self) -> Array:
        if self.problem.nominal is not None:
            return self.problem.nominal
        return self.pool[-1] if self.best is None else self.best.search.worst.scenario

    def searched(self, first: Array) -> WorstCase:
        search = WorstCase(self.problem, first, self._adversary, self.control)
        search.search(self.master.scenarios, self._rng, _STARTS)
        self._search_work += search.work
        return search

    def add(self, scenario: Array) -> bool:
        if not self.master.add(scenario):
            return False
        self.exhausted, self._master_has_changed = False, True
        if self.best is not None:
            self.best.search.evaluate(scenario)
        return True

    def learn(self, search: WorstCase, above: float) -> bool:
        """Add the worst new scenarios that cost more than `above`; return whether any did."""
        wanted, added = _LEARNED_BY_MILP if self.master.has_integers else _LEARNED_BY_LP, 0
        for outcome in search.peaks():
            if outcome.cost <= above or added == wanted:
                break
            added += self.add(outcome.scenario)
        return added > 0

    def propose(self, nodes: float) -> None:
        """Solve one master, for its bound alone."""
        proposal = self._proposed(self._aims()[0], nodes, -np.inf)
        self.status = publish_bound(proposal, self._progress, self.master)

    def advance(self, nodes: float) -> bool:
        """Solve one master and search at its plan; return whether that found a scenario."""
        progress = self._progress
        gap, level, is_final = self._aims()
        self._master_has_changed = False
        proposal, was_cut_short = Proposal(Status.UNFINISHED, -np.inf), True
        with self.control.share(master_share(self.master, self.best, progress)):
            proposal = self._proposed(gap, nodes, level)
            was_cut_short = self.control.expired
            self.status = publish_bound(proposal, progress, self.master)
        if proposal.first is None or progress.closed:
            self.exhausted = not was_cut_short
            return False
        progress.facts.candidate = proposal.first
        candidate = Candidate(proposal.value, self.searched(proposal.first))
        slack = MASTER_SLACK * progress.slack_at(proposal.value)
        has_learned = self.learn(candidate.search, proposal.value + slack)
        if self.best is None or candidate.estimate <= self.best.estimate:
            self.best = candidate
        is_final |= proposal.value - progress.bound <= slack
        is_final |= proposal.status is not Status.SOLVED and not was_cut_short
        is_final &= level == -np.inf or proposal.status is Status.SOLVED
        self.exhausted = not has_learned and is_final
        return has_learned

    def _proposed(self, gap: float, nodes: float, level: float) -> Proposal:
        master = self.master
        master.distrusts_highs = self._progress.withdrawn_bounds > 0
        if not master.has_integers:
            master.drop_idle(_IDLE_LPS)
            return master.relaxed()
        return master.whole(gap, nodes, self._start(), self._closes, level)

    def _aims(self) -> tuple[float, float, bool]:
        """A MILP's relative gap, a cost below which it stops at once, and whether both are final.

        Once the best candidate is proven, a master need only show that no plan beats it, or one
        that does.
        """
        progress, best = self._progress, self.best
        is_proven = best is not None and abs(best.estimate - progress.value) <= progress.slack
        if is_proven and self._master_has_changed:
            return (
                _CLOSING_SLACK * progress.tolerance.relative,
                progress.value - progress.slack,
                False,
            )
        final_gap = MASTER_SLACK * progress.tolerance.relative / 2
        open_gap = np.inf if best is None else relative_gap(best.estimate, progress.bound)
        gap = max(final_gap, min(_GAP_SHARE * open_gap, _LOOSEST_GAP))
        return gap, -np.inf, gap == final_gap

    def _start(self) -> Array | None:
        """The best candidate, with its second stage in each of the master's scenarios."""
        if self.best is None:
            return None
        search = self.best.search
        seconds = [search.evaluate(scenario).second for scenario in self.master.scenarios]
        met = [second for second in seconds if second is not None]
        return np.concatenate([search.first, *met]) if len(met) == len(seconds) else None

    def _closes(self, bound: float) -> bool:
        self._progress.prove(bound)
        return self._progress.closed
