"""The best affine policy over all whole first stages, by branching around generated policies."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...lp.arrays import Array
from ...lp.program import Status
from ..problem import Plan
from .frame import Frame
from .generated import PolicyGeneration, Start


@dataclass(frozen=True, eq=False)
class _Node:
    lower: Array
    upper: Array
    start: Start


class PolicyTree:
    """A node's policy is generated until no slope prices in, with its free integers relaxed."""

    def __init__(self, frame: Frame, start: Start) -> None:
        first = frame.problem.first
        self._frame, self._ticket = frame, itertools.count(0, -1)
        self._open = [(-np.inf, 1, _Node(first.lower, first.upper, start))]
        self._plunge: tuple[float, int, _Node] | None = None  # the child that is taken next
        self._found = False
        self.has_failed = False  # whether a node was given up for numerical trouble
        self.work = 0.0

    @property
    def is_open(self) -> bool:
        return bool(self._open) or self._plunge is not None

    @property
    def is_infeasible(self) -> bool:
        return not (self.is_open or self._found or self.has_failed)

    def step(self, incumbent: float, gap: float, offer: Callable[[float, Plan], object]) -> None:
        """Solve one node, unless it cannot beat `incumbent` by the relative `gap`."""
        cutoff = incumbent - gap * abs(incumbent) if incumbent < np.inf else np.inf
        bound, _, node = self._plunge or heapq.heappop(self._open)
        self._plunge = None
        if bound >= cutoff:
            return
        problem = self._frame.problem
        first = problem.first.with_limits(lower=node.lower, upper=node.upper)
        frame = replace(self._frame, problem=replace(problem, first=first))
        policy = PolicyGeneration(frame, node.start)
        while policy.status is None:
            policy.step()
            if policy.plan is not None and not self._fractions(policy.plan).any():
                self._found = True
                offer(policy.cost, policy.plan)
        self.work += policy.work
        self.has_failed |= policy.status is Status.UNFINISHED
        if policy.status is Status.SOLVED and policy.plan is not None and policy.cost < cutoff:
            self._branch(node, policy.plan, policy.cost, policy.start)

    def _fractions(self, plan: Plan) -> Array:
        return np.abs(plan.first - np.round(plan.first)) * self._frame.problem.integer

    def _branch(self, node: _Node, plan: Plan, bound: float, start: Start) -> None:
        fractions = self._fractions(plan)
        if not fractions.any():
            return
        variable = int(np.argmax(fractions))
        value, below, above = plan.first[variable], node.upper.copy(), node.lower.copy()
        below[variable], above[variable] = np.floor(value), np.ceil(value)
        children = [_Node(node.lower, below, start), _Node(above, node.upper, start)]
        nearer, farther = children if value % 1.0 < 0.5 else children[::-1]
        self._plunge = bound, next(self._ticket), nearer
        heapq.heappush(self._open, (bound, next(self._ticket), farther))
