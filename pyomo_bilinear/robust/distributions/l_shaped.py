"""The L-shaped method (Van Slyke and Wets, 1969), in one tree for an integer first stage.

The linear relaxation is solved within a box around its best point (Linderoth and Wright, 2003).
With integer recourse the cuts are those of its relaxation. The tree then branches past each first
stage whose true cost is known, until the variables that the second stage depends on are all fixed.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.program import Solution, Status
from ...lp.pseudocosts import Branch, Pseudocosts
from ...lp.solve import solve
from ...lp.tolerances import FEASIBILITY
from ...runtime.best_first import BestFirst, Expansion
from ...runtime.work import spent
from ..state import MASTER_SHARE, State
from .assessment import Assessment
from .copies import of_few_samples
from .cuts import CutMaster
from .steps import Samples

_GUESS_NONZEROS, _GUESS_SAMPLES = 6_000, 30  # of the extensive form that gives the first point
_FIRST_BOX, _WIDEST_BOX = 0.1, 1e7  # relative to each variable's size
_MOST_INTEGERS = 60  # of our own tree; with more, HiGHS solves a MILP in each round
_ROOT_GAP = 10.0  # in allowed gaps, to which a relaxation is solved before branching
_MOST_ROUNDS = 300  # at one node, after which the cuts count as stalled


class _Node(NamedTuple):
    lower: Array
    upper: Array
    branch: Branch | None = None


class LShaped:
    lowers_upper_bound = False

    def __init__(self, state: State) -> None:
        self._state, self._samples, problem = state, Samples.of(state), state.problem
        self._samples.has_cuts, self._last_unmet = True, b""
        self._assessor, self._first = self._samples.assessor, problem.first
        self._integer = problem.integer & (problem.first.lower < problem.first.upper)
        self._master = CutMaster(problem, self._assessor.table, state.control)
        self._centre: Assessment | None = None
        self._box, self._rounds = _FIRST_BOX, 0
        self._tree: BestFirst[_Node] | None = None
        self._pseudocosts = Pseudocosts(problem.first.size)
        self._assessed: dict[bytes, Assessment] = {}  # those that a node has waited for
        self._is_linked = arrays.column_sizes(problem.technology) > 0
        self._is_linked |= problem.products.multiplied(problem.decisions)[: problem.first.size]

    def next_work(self) -> float | None:
        samples = self._samples
        is_waiting = samples.awaited is not None and not samples.awaited.is_settled
        is_done = self._tree is not None and not self._tree.can_improve(self._cutoff)
        return None if samples.needs_copies or is_waiting or is_done else 0.0

    def run(self, work: float) -> None:
        """After a numerical failure, or if a cost has no bound, the extensive form takes over."""
        stop = spent() + work
        with self._samples.keeping_the_best():
            try:
                while self.next_work() is not None and not self._state.is_over and spent() < stop:
                    self._advance()
            except ArithmeticError:
                self._samples.needs_copies = True

    @property
    def _cutoff(self) -> float:
        progress = self._state.progress
        return progress.value - 0.9 * progress.allowed_gap

    def _tolerance(self, value: float) -> float:
        return MASTER_SHARE * self._state.allowed_gap(value)

    def _advance(self) -> None:
        if self._centre is None:
            self._begin()
        elif self._tree is None:
            self._step_in_box(self._centre)
        else:
            self._tree.step(self._expand)
            is_void = not self._tree.is_open and self._tree.bound == np.inf
            status = (
                Status.INFEASIBLE
                if is_void and self._state.progress.incumbent is None
                else Status.UNFINISHED
            )
            self._samples.publish(
                Solution(status, min(self._tree.bound, self._state.progress.value))
            )

    def _begin(self) -> None:
        problem, first = self._state.problem, self._samples.start
        if first is None and (self._first.lower == self._first.upper).all():
            first = self._first.lower
        if first is None:
            count = int(np.clip(_GUESS_NONZEROS // max(problem.nonzeros, 1), 1, _GUESS_SAMPLES))
            found = solve(of_few_samples(problem, count), self._state.control)
            self._state.control.check()
            if found.status is not Status.SOLVED or found.point is None:
                raise ArithmeticError
            first = found.point[: self._first.size]
        self._centre = self._assessor.at_samples(first)
        self._master.begin_at(first)
        if self._assessor.measure.is_ball:
            self._centre = replace(self._centre, estimate=np.inf)
        else:
            self._propose(self._centre)

    def _step_in_box(self, centre: Assessment) -> None:
        """Move the centre if the step gains a part of what the cuts promise, and else shrink."""
        first, self._rounds = self._first, self._rounds + 1
        known = (
            centre.estimate if centre.estimate < np.inf else self._assessor.fixed_cost(centre.first)
        )
        tolerance = self._tolerance(known) * (_ROOT_GAP if self._integer.any() else 1.0)
        reach = self._box * np.maximum(np.abs(centre.first), 1.0)
        box = first.clip(centre.first - reach), first.clip(centre.first + reach)
        found = self._master.solve(*box, tolerance / 2)
        if (
            found.status is not Status.SOLVED
            or found.value >= centre.estimate - tolerance
            or self._rounds % 5 == 0
        ):
            whole = self._master.solve(first.lower, first.upper, tolerance / 2)
            if whole.status is not Status.UNBOUNDED:
                self._samples.publish(whole)
            if whole.status is Status.INFEASIBLE:
                return
            if whole.status is Status.SOLVED and (
                whole.value >= centre.estimate - 2 * tolerance or self._rounds > _MOST_ROUNDS
            ):
                self._tree = BestFirst(
                    [(whole.bound, _Node(first.lower, first.upper))], maximize=False
                )
                return
            if found.status is not Status.SOLVED or found.value >= centre.estimate - tolerance:
                self._widen(4.0)
                return
        trial = self._assess(found)
        if centre.estimate == np.inf or trial.estimate < centre.estimate:
            is_good = trial.estimate - found.value <= (centre.estimate - found.value) / 2
            is_at_edge = (np.abs(trial.first - centre.first) >= 0.99 * reach).any()
            self._centre = trial
            self._widen(2.0 if is_good and is_at_edge else 1.0)
        else:
            self._box /= 2

    def _widen(self, factor: float) -> None:
        self._box *= factor
        if self._box > _WIDEST_BOX:
            raise ArithmeticError

    def _assess(self, found: Solution) -> Assessment:
        assert found.point is not None
        first, at = self._master.parts(found.point)
        first = self._rounded(first) if self._is_integer(first) else first
        return self._propose(self._assessor.assess(first, at))

    def _propose(self, candidate: Assessment) -> Assessment:
        if np.array_equal(candidate.first, self._rounded(candidate.first)):
            self._samples.propose(candidate)
        return candidate

    def _expand(self, bound: float, node: _Node) -> Expansion[_Node]:
        """A node whose first stage the cuts price rightly stays open until that has a proof."""
        assert self._tree is not None
        tolerance, again = self._tolerance(bound), [node._replace(branch=None)]
        found = self._solved(node, tolerance)
        if found.status is Status.INFEASIBLE:
            return np.inf, []
        if found.bound >= self._cutoff:
            return found.bound, again
        if found.point is None or found.status is not Status.SOLVED:
            raise ArithmeticError
        if node.branch is not None:
            self._pseudocosts.record(node.branch, found.value)
        first, at = self._master.parts(found.point)
        if not self._is_integer(first):
            return found.bound, self._children(node, first, max(bound, found.bound))
        key = (
            self._rounded(first).tobytes() + np.array(at).tobytes() * self._assessor.measure.is_ball
        )
        if (candidate := self._assessed.get(key)) is None:
            if found.bound > bound + tolerance:  # another node may be better now
                return found.bound, again
            candidate = self._assess(found)
            if candidate.estimate == np.inf and self._repeats_unmet(key):
                raise ArithmeticError
            if candidate.estimate == np.inf or self._master.refine(found.point, tolerance):
                return found.bound, again
            self._assessed[key] = self._samples.awaited = candidate
            return found.bound, again
        if not self._state.problem.integer_recourse.any():
            if candidate.estimate == np.inf:
                raise ArithmeticError
            return found.bound, []
        return self._past(node, candidate, found.bound)

    def _repeats_unmet(self, key: bytes) -> bool:
        """Tell whether the last feasibility cut was too shallow to move the master."""
        is_same, self._last_unmet = self._last_unmet == key, key
        return is_same

    def _solved(self, node: _Node, tolerance: float) -> Solution:
        if self._integer.sum() <= _MOST_INTEGERS:
            return self._master.solve(node.lower, node.upper, tolerance / 2, self._cutoff)
        progress = self._state.progress

        def closes(bound: float) -> bool:
            progress.update_bound(min(bound, progress.value))
            return progress.closed

        while True:
            found = self._master.milp(
                self._integer, MASTER_SHARE * progress.tolerance.relative, closes
            )
            self._state.control.check()
            if (
                found.point is None
                or found.bound >= self._cutoff
                or not self._master.refine(found.point, tolerance / 2)
            ):
                return found
            self._assess(found)

    def _past(self, node: _Node, candidate: Assessment, bound: float) -> Expansion[_Node]:
        """Split off a first stage whose integer second stages cost more than their relaxations."""
        is_open = self._is_linked & (node.lower < node.upper)
        if (is_open & ~self._integer).any() or self._integer.sum() > _MOST_INTEGERS:
            self._samples.needs_copies = True
            return bound, [node]
        if not is_open.any():
            return candidate.estimate, []
        variable = int(np.argmax(is_open))
        return bound, self._split(
            node, variable, min(candidate.first[variable], node.upper[variable] - 1)
        )

    def _children(self, node: _Node, first: Array, value: float) -> list[_Node]:
        distances = np.array([first - np.floor(first), np.ceil(first) - first])
        fractional = self._integer & (distances.min(axis=0) > FEASIBILITY)
        down, up = self._pseudocosts.branches(fractional, distances, value)
        below, above = self._split(node, down.variable, np.floor(first[down.variable]))
        return [below._replace(branch=down), above._replace(branch=up)]

    def _split(self, node: _Node, variable: int, last_below: float) -> list[_Node]:
        below, above = node.upper.copy(), node.lower.copy()
        below[variable], above[variable] = last_below, last_below + 1
        return [_Node(node.lower, below), _Node(above, node.upper)]

    def _rounded(self, first: Array) -> Array:
        return np.where(self._integer, np.round(first) + 0.0, first)

    def _is_integer(self, first: Array) -> bool:
        return arrays.largest(first - self._rounded(first)) <= FEASIBILITY
