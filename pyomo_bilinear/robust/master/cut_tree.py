"""The master problem with cuts in place of copies, in one branch-and-bound tree.

Where many scenarios matter and the first stage is small, copies make the MILP large, and HiGHS
starts it afresh for each. Here a node's LP has only the first stage, and the tree is kept.
"""

from __future__ import annotations

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.program import Solution, Status
from ...runtime.control import Control
from ..problem import TwoStageProblem
from .copies import Proposal
from .cuts import CutLp
from .dive import WHOLE

_TRIES_AT_FRACTION, _TRIES_AT_WHOLE = 2, 8  # scenarios in which a cut is looked for
_ROUNDS_AT_ROOT, _ROUNDS_AT_NODE = 50, 2  # of cuts at fractional points
_WORTHWHILE_DEPTH = 1e-3  # relative, of a cut at a fractional point
_LEAST_GAIN = 1e-9  # keeps a product of two estimated gains from vanishing


class _Node(NamedTuple):
    bound: float
    ticket: int
    lower: Array
    upper: Array
    branch: tuple[int, int, float] | None = None  # how it was made: way, variable, distance


class CutTree:
    """`pool` is the shared list of scenarios, and `bound` a known limit on the optimum."""

    def __init__(
        self, problem: TwoStageProblem, pool: list[Array], bound: float, control: Control
    ) -> None:
        self._integer, self._control = problem.integer, control
        self._lp = CutLp(problem, pool, bound, control)
        self._ticket = itertools.count(0, -1)  # among equal bounds, go deep
        self._open = [_Node(bound, 1, self._lp.region.lower, self._lp.region.upper)]
        self._gains, self._branchings = np.zeros((2, 2, problem.first.size))  # down, and up
        self._refuted: set[tuple[bytes, int]] = set()
        self.has_failed = False  # whether a node is beyond HiGHS's precision
        self.nodes = 0

    @property
    def work(self) -> float:
        return self._lp.work

    @property
    def bound(self) -> float:
        return self._open[0].bound if self._open else np.inf

    def refute(self, first: Array, position: int) -> bool:
        """Cut a plan with that scenario of the pool. Returns False if this was done before."""
        if (key := (first.tobytes(), position)) in self._refuted:
            return False
        self._refuted.add(key)
        self._lp.add_cut(first, position)
        return True

    def best(self, slack: float, cutoff: float, work: float) -> Proposal:
        """Grow the tree until a node near its bound is a whole plan that the pool cannot refute.

        It stops without a plan after `work`, or once the bound reaches `cutoff`.
        """
        stop = self.work + work
        while self._open and self.work < stop and self.bound < cutoff:
            self._control.check()
            node = heapq.heappop(self._open)
            try:
                proposal = self._explore(node, slack, cutoff)
            except BaseException:
                heapq.heappush(self._open, node)
                raise
            if proposal is not None:
                return proposal
        return Proposal(Status.UNFINISHED if self._open else Status.INFEASIBLE, self.bound)

    def _explore(self, node: _Node, slack: float, cutoff: float) -> Proposal | None:
        """Put the node back with a higher bound, or put its children in its place."""
        found = self._cut_down(node, slack, cutoff)
        if found.status is Status.INFEASIBLE:
            return None
        if found.point is None:
            self._control.check()
            self.has_failed = True
            heapq.heappush(self._open, node)
            return Proposal(Status.UNFINISHED, self.bound)
        if node.branch is not None:
            way, variable, distance = node.branch
            self._gains[way, variable] += max(found.value - node.bound, 0.0) / distance
            self._branchings[way, variable] += 1
        node = node._replace(bound=max(node.bound, found.bound), branch=None)
        first = found.point[:-1]
        if found.value < cutoff and not self._is_whole(first):
            self._branch(node, first)
            return None
        heapq.heappush(self._open, node)
        if found.value >= cutoff > node.bound == self.bound:  # open by the LP's tolerance alone
            self.has_failed = True
            return Proposal(Status.UNFINISHED, self.bound)
        if found.value >= cutoff or node.bound > self.bound + slack:
            return None
        return Proposal(Status.SOLVED, self.bound, self._rounded(first), found.value)

    def _cut_down(self, node: _Node, slack: float, cutoff: float) -> Solution:
        rounds = _ROUNDS_AT_NODE if self.nodes else _ROUNDS_AT_ROOT
        while True:
            found = self._lp.solved(node.lower, node.upper)
            if found.point is None or found.value >= cutoff:
                return found
            if self._is_whole(found.point[:-1]):
                if found.bound > self.bound + slack:
                    return found
                is_cut_off = self._lp.cut_off(found.point, slack, _TRIES_AT_WHOLE)
            else:
                depth, rounds = max(slack, _WORTHWHILE_DEPTH * abs(found.value)), rounds - 1
                is_cut_off = rounds >= 0 and self._lp.cut_off(
                    found.point, depth, _TRIES_AT_FRACTION
                )
            if not is_cut_off:
                return found

    def _rounded(self, first: Array) -> Array:
        return np.where(self._integer, np.round(first) + 0.0, first)

    def _is_whole(self, first: Array) -> bool:
        return arrays.largest(first - self._rounded(first)) <= WHOLE

    def _branch(self, node: _Node, first: Array) -> None:
        """Choose the variable whose branchings have raised the bound most on both sides."""
        distances = np.array([first - np.floor(first), np.ceil(first) - first])
        usual = self._gains.sum() / self._branchings.sum() if self._branchings.any() else 1.0
        rates = (self._gains + usual) / (self._branchings + 1)
        scores = np.maximum(rates * distances, _LEAST_GAIN).prod(axis=0)
        fractional = self._integer & (distances.min(axis=0) > WHOLE)
        variable = int(np.argmax(np.where(fractional, scores, -1.0)))
        below, above = node.upper.copy(), node.lower.copy()
        below[variable], above[variable] = np.floor(first[variable]), np.ceil(first[variable])
        for way, ends in enumerate([(node.lower, below), (above, node.upper)]):
            branch = way, variable, float(distances[way, variable])
            heapq.heappush(self._open, _Node(node.bound, next(self._ticket), *ends, branch))
        self.nodes += 1
