"""The best affine rule over all integer first stages, by branch and price (Barnhart et al., 1998).

A node's rule is generated, with the node's free integers relaxed, until no slope prices in.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...lp.arrays import Array
from ...lp.program import Status
from ...runtime.best_first import BestFirst, Expansion
from ...runtime.work import spent
from ..decision_rules import affine
from ..decision_rules.generation import RuleGeneration, RuleSpace, Start
from ..state import State
from .restrictions import RESTRICTION_GAP, Effort, solve_affine
from .rule_search import METHOD


@dataclass(frozen=True, eq=False)
class _Node:
    lower: Array
    upper: Array
    start: Start


class BranchAndPrice:
    """Writes the restriction out instead where that is better, if it fits in `max_nonzeros`."""

    lowers_upper_bound = True

    def __init__(self, max_nonzeros: float, state: State) -> None:
        self._state, self._max_nonzeros = state, max_nonzeros
        first, generation = state.problem.first, state.rule_generation
        self._parent = None if state.problem.integer.any() else generation
        root = _Node(first.lower, first.upper, self._parent.start if self._parent else Start())
        self._tree = BestFirst([(-np.inf, root)], maximize=False, plunges=True)
        self._is_done = self._has_failed = False

    def next_work(self) -> float | None:
        return None if self._is_done or self._state.best_affine_is_known else 0.0

    def run(self, work: float) -> None:
        state, form, stop = self._state, self._state.extensive_form, spent() + work
        fits = affine.affine_nonzeros(state.problem) <= self._max_nonzeros
        # With many integers, HiGHS's cuts matter more than the size of its LPs.
        if fits and (self._has_failed or form.has_many_integers or form.has_big_m):
            self._is_done = True
            solve_affine(self._max_nonzeros, Effort(), state)
            return
        while self._tree.can_improve(self._cutoff) and spent() < stop and not state.is_over:
            self._tree.step(self._expand)
        self._is_done = not (self._tree.can_improve(self._cutoff) or (self._has_failed and fits))
        state.best_affine_is_known = self._is_done and not self._has_failed
        if self._is_done and self._tree.bound == np.inf and state.progress.incumbent is None:
            state.infeasible_policies.add("affine")

    @property
    def _cutoff(self) -> float:
        progress = self._state.progress
        gap = min(RESTRICTION_GAP, progress.tolerance.relative)
        return progress.value - gap * abs(progress.value) if progress.incumbent else np.inf

    @cached_property
    def _space(self) -> RuleSpace:
        if self._parent is not None:
            return self._parent.space
        form = self._state.extensive_form
        return RuleSpace.of(form.problem, form.second_stages, self._state.control)

    def _expand(self, bound: float, node: _Node) -> Expansion[_Node]:
        if bound >= self._cutoff:
            return bound, []
        problem = self._space.problem
        first = problem.first.with_limits(lower=node.lower, upper=node.upper)
        generation = RuleGeneration(
            replace(self._space, problem=replace(problem, first=first)), node.start
        )
        fractions = np.zeros(first.size)
        while generation.status is None:
            generation.step()
            if (solution := generation.solution) is not None:
                fractions = np.abs(solution.first - np.round(solution.first)) * problem.integer
                if not fractions.any():
                    self._state.submit(generation.cost, solution, METHOD)
        if generation.status is Status.UNFINISHED:
            self._has_failed = True
            return bound, []
        if generation.solution is None or not fractions.any():
            return generation.cost, []
        variable = int(np.argmax(fractions))
        value, below, above = (
            generation.solution.first[variable],
            node.upper.copy(),
            node.lower.copy(),
        )
        below[variable], above[variable] = np.floor(value), np.ceil(value)
        start = generation.start
        children = [_Node(node.lower, below, start), _Node(above, node.upper, start)]
        return generation.cost, children[::-1] if value % 1.0 < 0.5 else children
