"""Column-and-constraint generation: a master over some scenarios, and a search for the next.

It publishes the master's bounds. Its plans are only candidates, with an estimate of their worst
cost; guarantees are made elsewhere.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.highs import SECOND_OF_WORK
from ...lp.program import Status
from ...runtime.progress import Progress, relative_gap
from ...runtime.spread import Spread
from ..problem import Plan, TwoStageProblem
from ..separation.recourse import Recourse
from ..separation.search import Separation
from .copies import Master, Proposal
from .cut_tree import CutTree
from .dive import WHOLE, dive
from .flips import best_neighbour
from .scenarios import first_scenario

MASTER_SLACK = 0.3  # of the allowed gap, which a master may leave open; the rest is for the proof
_LOOSEST_GAP = 1e-2  # relative, of a MILP
_GAP_SHARE = 0.25  # of the open gap, to which a MILP is solved while scenarios keep coming
_ROUGH = 1e-3  # relative excess below which a scenario is not worth a copy at a fractional plan
_POLISHING_ROUNDS = 8  # of LPs that move a plan's continuous variables, after each MILP
_IDLE_LPS = 6  # after which a copy is dropped
# Random starts of a search, which should cost about what a master does.
_STARTS_FOR_MILP, _STARTS_FOR_LP = 12, 4
_TELLING_EXCESS = 0.2  # of the best candidate's, from which a scenario is worth a cheap round
_MILP_SHARE, _REFINING_SHARE = 0.7, 0.3  # of the remaining time
_DESCENT_STEPS = 10
_TREE_STEP_WORK = 0.25 * SECOND_OF_WORK
_CUTS_FROM_SCENARIOS = 6  # in a MILP master
_CUTS_UP_TO_VARIABLES = 120  # in the first stage; more would need too many cuts


@dataclass(frozen=True, eq=False)
class Candidate:
    """A first stage with whole integers, its cost in a master, and the search for its worst."""

    first: Array
    value: float
    separation: Separation

    @property
    def estimate(self) -> float:
        """The highest cost that has been seen; the worst may be higher."""
        return max(self.value, self.separation.worst.cost)


def master_share(master: Master, best: Any, progress: Progress[Plan]) -> float:
    """Of the remaining time. A MILP leaves some for a guarantee, unless the `best` has one."""
    is_vouched = best is not None and progress.value <= best.estimate + progress.slack < np.inf
    return 1.0 if is_vouched or not master.has_integers else _MILP_SHARE


def publish_bound(proposal: Proposal, progress: Progress[Plan], master: Master) -> Status:
    """Return the master's status, unless a plan has shown that to be wrong."""
    if proposal.status is Status.INFEASIBLE and progress.answer is not None:
        progress.prove(np.inf)  # one of the two is wrong, and is now withdrawn
        if progress.answer is not None and not master.distrusts_highs:
            return Status.UNFINISHED
    progress.nodes += 1
    if proposal.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        progress.prove(proposal.bound)
    return proposal.status


class Generation:
    def __init__(
        self, problem: TwoStageProblem, progress: Progress[Plan], spread: Spread, seed: int
    ) -> None:
        self.problem, self._progress, self._spread, self._seed = problem, progress, spread, seed
        self._adversary = problem.uncertainty.adversary(spread.control)
        self.master = Master(problem, spread.control)
        self.master.add(first_scenario(problem, spread.control))
        self.tree: CutTree | None = None  # which takes the master's place once it is made
        self.search_starts = _STARTS_FOR_MILP if problem.integer.any() else _STARTS_FOR_LP
        self.status = Status.UNFINISHED  # of the last master whose bound holds for the problem
        self.best: Candidate | None = None
        self.exhausted = False  # whether the master has nothing more to give without a scenario
        self._learning = True  # whether the last round found a scenario
        self._is_final = False  # whether the last MILP was solved as closely as it ever will be
        # Cuts close in slowly on a continuous variable that the second stage depends on.
        linked = arrays.column_sizes(problem.linking) > 0
        linked |= problem.products.multiplied(problem.first.size)
        self._is_movable = bool(linked[~problem.integer].any())
        self._may_use_cuts = (
            0 < problem.integer.sum() <= _CUTS_UP_TO_VARIABLES and not self._is_movable
        )
        self._relaxed: Array | None = None
        self._searches = 0
        self._other_work = 0.0

    @property
    def work(self) -> float:
        return self.master.work + self._other_work + (self.tree.work if self.tree else 0.0)

    @property
    def is_spent(self) -> bool:
        """Whether it is exhausted, and owes no second try for a bound that was withdrawn."""
        return self.exhausted and (
            self.master.distrusts_highs or not self._progress.withdrawn_bounds
        )

    @property
    def pool(self) -> list[Array]:
        return self.master.pool

    @property
    def conflicting_scenarios(self) -> list[Array]:
        """Those of an infeasible master."""
        return self.master.scenarios if self.tree is None else self.master.pool

    @property
    def likely_worst(self) -> Array:
        """A scenario to report with a plan until one has been sought for it."""
        return self.master.pool[-1] if self.best is None else self.best.separation.worst.scenario

    def searched(self, first: Array, enough: float = np.inf) -> Separation:
        """Search at a plan; only briefly if a scenario in hand leads to a cost above `enough`."""
        separation = Separation(self.problem, first, self._spread, self._adversary)
        self._searches += 1
        separation.search(
            self.master.scenarios, (self._seed, self._searches), self.search_starts, enough
        )
        self._other_work += separation.work
        return separation

    def restart_from(self, separation: Separation) -> None:
        """Put a plan's worst scenarios in the place of those that were only guessed."""
        if self._progress.nodes == 0:
            self.master.clear()
        self.learn(separation, -np.inf)

    def learn(self, separation: Separation, above: float) -> bool:
        """Add the worst new scenarios that cost more than `above`; return whether any did."""
        # Each scenario slows a MILP master more than it saves in rounds.
        wanted, added = 1 if self.problem.integer.any() and not self.tree else 2, 0
        for outcome in sorted(separation.found, key=lambda found: found.severity, reverse=True):
            if outcome.cost <= above > -np.inf or added == wanted:
                break
            is_new = self.add(outcome.scenario)
            if self.tree is not None and self.master.position(outcome.scenario) < len(self.pool):
                is_new = self.tree.refute(separation.first, self.master.position(outcome.scenario))
                self.exhausted &= not is_new
            added += is_new
        return added > 0

    def add(self, scenario: Array) -> bool:
        if not self.master.add(scenario):
            return False
        self.exhausted = False
        if self.best is not None:
            self.best.separation.evaluate(scenario)
        return True

    def relax(self, rounds: int, work: float) -> None:
        """Collect scenarios cheaply with the integers relaxed, and keep those that bind."""
        stop = self.work + work
        for rounds_left in reversed(range(rounds)):
            proposal = self._published(self.master.relaxed())
            self._relaxed = proposal.first
            if proposal.first is None or rounds_left == 0 or self.work > stop:
                break
            if self._progress.closed:
                break
            enough = proposal.value + _ROUGH * abs(proposal.value)
            enough += self._slack(proposal.value)
            if not self.learn(self.searched(proposal.first), enough):
                break
        if self._relaxed is not None:
            self.master.drop_idle(1)

    def dive(self) -> None:
        """Find a first candidate by rounding the last relaxation."""
        if self._relaxed is not None and (proposal := dive(self.master, self._relaxed)):
            self._follow(proposal)

    def refine(self, gap: float, nodes: float) -> None:
        """Choose again those integers of the best candidate that the relaxation disputes."""
        if self._relaxed is None or self.best is None:
            return
        disputed = np.abs(self.best.first - self._relaxed) > WHOLE
        proposal = Proposal(Status.UNFINISHED, -np.inf)
        with self._spread.control.share(_REFINING_SHARE):
            proposal = self.master.around(self.best.first, disputed, gap, nodes)
        self._follow(proposal)

    def descend(self) -> None:
        """Move the best candidate of a tree to a neighbour, for as long as that looks better."""
        if self.tree is None or self.best is None:
            return
        recourse = Recourse(self.problem, self.best.first, self._spread.control)
        for _ in range(_DESCENT_STEPS):
            ceiling = self.best.estimate - self._slack(self.best.estimate)
            first = best_neighbour(recourse, self.best.first, self.master.pool[::-1], ceiling)
            if first is None:
                break
            separation = self.searched(first)
            self.learn(separation, -np.inf)
            if separation.worst.cost <= self.best.estimate:
                self.best = Candidate(first, separation.worst.cost, separation)
        self._other_work += recourse.work

    def bound_by_heaviest(self, gap: float, nodes: float) -> None:
        """Raise the bound to that gap with one scenario's MILP, where that of all is stuck."""
        progress, start = self._progress, None if self.best is None else self.best.first

        def is_close(bound: float) -> bool:
            progress.prove(bound)
            return relative_gap(progress.value, progress.bound) < gap

        if is_close(-np.inf) or self.master.relaxed().first is None:
            return
        single = self.master.of_heaviest()
        with self._spread.control.share(_MILP_SHARE):
            self._published(single.whole(0.0, nodes, start, is_close))
        self._other_work += single.work

    def begin_last_stage(self) -> None:
        """Masters that were cut short may have more to give."""
        self.exhausted &= self._is_final

    def advance(self, least_gap: float = 0.0, nodes: float = np.inf) -> None:
        """Solve one master, and search at its plan."""
        gap = max(least_gap, self._loose_gap() if self._learning else 0.0)
        proposal, was_cut_short = Proposal(Status.UNFINISHED, -np.inf), True
        with self._spread.control.share(master_share(self.master, self.best, self._progress)):
            proposal = self.propose(gap, nodes)
            was_cut_short = self._spread.control.expired
        if self._progress.closed or (self.tree is not None and proposal.first is None):
            return
        self._follow(proposal)
        may_tighten = not self._is_final and gap > least_gap and proposal.status is Status.SOLVED
        self.exhausted = not (self._learning or may_tighten or was_cut_short)
        self._is_final &= not was_cut_short

    def propose(self, gap: float, nodes: float) -> Proposal:
        """Solve one master, to that relative gap if it is a MILP, and publish its bound."""
        self.master.drop_idle(_IDLE_LPS)
        many = len(self.master.scenarios) >= _CUTS_FROM_SCENARIOS
        self.master.distrusts_highs = self._progress.withdrawn_bounds > 0
        if (
            self._may_use_cuts
            and many
            and np.isfinite(self._progress.bound)
            and not self.master.has_big_m
        ):
            self._may_use_cuts, master = False, self.master
            self.tree = CutTree(
                master.problem, master.pool, self._progress.bound, self._spread.control
            )
        self._is_final = True
        if self.tree is not None:
            return self._published(self._from_tree(self.tree))
        if not self.problem.integer.any():
            return self._published(self.master.relaxed())
        final_gap = MASTER_SLACK * self._progress.tolerance.relative / 2
        start = None if self.best is None else self.best.first
        proposal = self._published(
            self.master.whole(max(gap, final_gap), nodes, start, self._closes)
        )
        reached = proposal.value - self._progress.bound <= self._slack(proposal.value)
        self._is_final = reached or (gap <= final_gap and nodes == np.inf)
        return proposal

    def _from_tree(self, tree: CutTree) -> Proposal:
        progress = self._progress
        cutoff = progress.value - progress.slack / 2
        proposal = tree.best(self._slack(progress.bound) / 2, cutoff, _TREE_STEP_WORK)
        if proposal.status is Status.UNFINISHED and (tree.has_failed or tree.bound >= cutoff):
            self._other_work, self.tree = self._other_work + tree.work, None
        return proposal

    def _closes(self, bound: float) -> bool:
        self._progress.prove(bound)
        return self._progress.closed

    def _slack(self, value: float) -> float:
        return MASTER_SLACK * self._progress.slack_at(value)

    def _loose_gap(self) -> float:
        if self.best is None or self.best.estimate == np.inf:
            return _LOOSEST_GAP
        estimate = self.best.estimate
        open_gap = (estimate - self._progress.bound) / (abs(estimate) or 1.0)
        return min(_GAP_SHARE * open_gap, _LOOSEST_GAP)

    def _published(self, proposal: Proposal) -> Proposal:
        self.status = publish_bound(proposal, self._progress, self.master)
        return proposal

    def _enough_to_refute(self, refuting: float) -> float:
        """The cost at which a search may stop. Only a MILP's round is dearer than a long search."""
        if self.tree is None and self.problem.integer.any():
            return np.inf
        if self.best is None or self.best.estimate == np.inf:
            return refuting
        # A tree's plans are far apart, so the best must not be one that was barely searched.
        share = _TELLING_EXCESS if self.tree is None else 1.0
        return refuting + share * max(self.best.estimate - refuting, 0.0)

    def _follow(self, proposal: Proposal) -> None:
        """Search at a plan; while that finds scenarios, move its continuous variables."""
        problem = self.problem
        rounds = _POLISHING_ROUNDS if self._is_movable and problem.integer.any() else 0
        self._learning = False
        for rounds_left in reversed(range(rounds + 1)):
            if proposal.first is None:
                break
            self._progress.facts.candidate = proposal.first
            self._spread.control.check()
            refuting = proposal.value + self._slack(proposal.value)
            separation = self.searched(proposal.first, self._enough_to_refute(refuting))
            candidate = Candidate(proposal.first, proposal.value, separation)
            learned = self.learn(separation, refuting)
            self._learning |= learned
            if self.best is None or candidate.estimate <= self.best.estimate:
                self.best = candidate
            if not learned or rounds_left == 0:
                break
            fixed = problem.with_integers_at(proposal.first).first
            proposal = self.master.within(fixed.lower, fixed.upper)
            if proposal.value >= self.best.estimate:
                break
        self._spread.control.check()
