"""Masters for a first stage that reaches the second through its integers alone.

Where many scenarios matter, their blocks make the MILP large, and HiGHS starts it afresh for each.
Branch-and-Benders-cut (Benders, 1962; Fortz and Poss, 2009) keeps one tree instead, whose LPs have
only the first stage.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.program import Solution, Status
from ...lp.pseudocosts import Branch, Pseudocosts
from ...lp.tolerances import FEASIBILITY
from ...runtime.best_first import BestFirst, Expansion
from ...runtime.control import Control
from ...runtime.work import spent
from ..interfaces import MasterSolution
from ..problem import TwoStageProblem
from ..recourse import Recourse
from ..state import MASTER_SHARE, Candidate, State
from .cuts import CutLp

_FEWEST_SCENARIOS = 6  # below which the extensive form is small
_ADDED_SCENARIOS = 2
_TRIES_AT_FRACTION, _TRIES_AT_INTEGER = 2, 8  # scenarios in which a cut is looked for
_ROUNDS_AT_ROOT, _ROUNDS_AT_NODE = 50, 2  # of cuts at fractional points
_WORTHWHILE_DEPTH = 1e-3  # relative, of a cut at a fractional point


class Benders:
    def __init__(self, state: State) -> None:
        self._state, self._form = state, state.extensive_form
        self._tree: BendersTree | None = None
        self._waits_at = -1  # the size of the pool that could not cut off the tree's solution

    def next_work(self) -> float | None:
        state, form = self._state, self._form
        if self._tree is None:
            is_ready = len(form.pool) >= _FEWEST_SCENARIOS and np.isfinite(state.progress.bound)
            return 0.0 if is_ready and not form.has_big_m else None
        is_over = self._tree.has_failed or self._tree.bound >= self._cutoff
        return None if is_over or self._waits_at == len(form.pool) else 0.0

    def solve(self, work: float) -> MasterSolution:
        state, form, bound = self._state, self._form, self._state.progress.bound
        self._tree = self._tree or BendersTree(form.problem, form.pool, bound, state.control)
        return self._tree.grow(MASTER_SHARE * state.allowed_gap(bound) / 2, self._cutoff, work)

    def add(self, scenarios: list[Array], first: Array) -> None:
        assert self._tree is not None
        positions = map(self._form.remember, scenarios[:_ADDED_SCENARIOS])
        if not sum(self._tree.cut_off(first, k) for k in positions if k is not None):
            self._waits_at = len(self._form.pool)

    @property
    def _cutoff(self) -> float:
        return self._state.progress.value - self._state.progress.allowed_gap / 2


class OneOpt:
    """Changes the one integer of the best first stage that lowers its known worst case most.

    A tree of cuts proposes the first stages whose cost it underrates most, so its early ones are
    poor, and this local search improves on them.
    """

    def __init__(self, state: State) -> None:
        self._state, self._recourse = state, Recourse(state.problem, state.control)
        self._centre: Candidate | None = None
        self._work = 0.0

    def next_work(self) -> float | None:
        state, (lower, estimate, _) = self._state, self._state.levels
        if state.best is self._centre or len(state.extensive_form.pool) < _FEWEST_SCENARIOS:
            return None
        return self._work if state.allowed_gap(estimate) < estimate - lower < np.inf else None

    def solve(self, work: float) -> MasterSolution:
        state, centre, started = self._state, self._state.best, spent()
        assert centre is not None
        scenarios, best = state.extensive_form.pool[::-1], MasterSolution()
        cutoff = centre.estimate - MASTER_SHARE * state.allowed_gap(centre.estimate)
        for variable in np.flatnonzero(state.problem.integer).tolist():
            for step in (1.0, -1.0):
                neighbour = centre.first.copy()
                neighbour[variable] += step
                if (cost := self._worst_below(neighbour, scenarios, cutoff)) < cutoff:
                    best, cutoff = MasterSolution(first=neighbour, value=cost), cost
        self._centre, self._work = centre, spent() - started
        return best

    def add(self, scenarios: list[Array], first: Array) -> None:
        for scenario in scenarios[:_ADDED_SCENARIOS]:
            self._state.extensive_form.remember(scenario)

    def _worst_below(self, first: Array, scenarios: list[Array], cutoff: float) -> float:
        """A scenario that reaches `cutoff` moves to the front, to be tried first next time."""
        if self._state.problem.first.violation(first) > FEASIBILITY:
            return np.inf
        self._recourse.move_to(first)
        worst = -np.inf
        for position, scenario in enumerate(scenarios):
            worst = max(worst, self._recourse.severity(scenario)[0])
            if worst >= cutoff:
                scenarios.insert(0, scenarios.pop(position))
                break
        return worst


class _Node(NamedTuple):
    lower: Array
    upper: Array
    branch: Branch | None = None


class BendersTree:
    """`pool` is the shared list of scenarios, and `bound` a known lower bound on the optimum."""

    def __init__(
        self, problem: TwoStageProblem, pool: list[Array], bound: float, control: Control
    ) -> None:
        self._integer, self._control = problem.integer, control
        self._lp = CutLp(problem, pool, bound, control)
        root = _Node(self._lp.region.lower, self._lp.region.upper)
        self._tree = BestFirst([(bound, root)], maximize=False)
        self._pseudocosts = Pseudocosts(problem.first.size)
        self._is_at_root = True
        self._cut_off: set[tuple[bytes, int]] = set()
        self._found: Solution | None = None
        self.has_failed = False  # whether a node is beyond HiGHS's precision

    @property
    def bound(self) -> float:
        return self._tree.bound

    def cut_off(self, first: Array, position: int) -> bool:
        """Add the cut of that scenario of the pool. Returns False if this was done before."""
        if (key := (first.tobytes(), position)) in self._cut_off:
            return False
        self._cut_off.add(key)
        self._lp.add_cut(first, position)
        return True

    def grow(self, tolerance: float, cutoff: float, work: float) -> MasterSolution:
        """Go on until a node near the bound is integer, and no scenario of the pool cuts it off.

        It stops without a first stage after `work`, or once the bound reaches `cutoff`.
        """
        stop, self._found = spent() + work, None
        while self._tree.can_improve(cutoff) and spent() < stop and not self.has_failed:
            self._control.check()
            self._tree.step(partial(self._expand, tolerance, cutoff))
            found = self._found
            if found is not None and found.point is not None:
                if found.bound <= self.bound + tolerance:
                    first = self._rounded(found.point[:-1])
                    return MasterSolution(Status.SOLVED, self.bound, first, found.value)
                self._found = None
        status = Status.UNFINISHED if self._tree.is_open else Status.INFEASIBLE
        return MasterSolution(status, self.bound)

    def _expand(
        self, tolerance: float, cutoff: float, bound: float, node: _Node
    ) -> Expansion[_Node]:
        """A node that is integer, or beyond the cutoff, stays open with a higher bound."""
        found = self._with_cuts(node, tolerance, cutoff)
        if found.status is Status.INFEASIBLE:
            return np.inf, []
        if found.point is None:
            self._control.check()
            self.has_failed = True
            return bound, [node]
        if node.branch is not None:
            self._pseudocosts.record(node.branch, found.value)
        if found.value >= cutoff:
            self.has_failed = found.bound < cutoff  # then only the LP's tolerance keeps it open
        elif self._is_integer(found.point[:-1]):
            self._found = found
        else:
            return found.bound, self._children(node, found.point[:-1], max(bound, found.bound))
        return found.bound, [node._replace(branch=None)]

    def _with_cuts(self, node: _Node, tolerance: float, cutoff: float) -> Solution:
        rounds = _ROUNDS_AT_ROOT if self._is_at_root else _ROUNDS_AT_NODE
        while True:
            found = self._lp.solved(node.lower, node.upper)
            if found.point is None or found.value >= cutoff:
                return found
            if self._is_integer(found.point[:-1]):
                if found.bound > self.bound + tolerance:
                    return found
                has_cut = self._lp.cut_off(found.point, tolerance, _TRIES_AT_INTEGER)
            else:
                depth, rounds = max(tolerance, _WORTHWHILE_DEPTH * abs(found.value)), rounds - 1
                has_cut = rounds >= 0 and self._lp.cut_off(found.point, depth, _TRIES_AT_FRACTION)
            if not has_cut:
                return found

    def _rounded(self, first: Array) -> Array:
        return np.where(self._integer, np.round(first) + 0.0, first)

    def _is_integer(self, first: Array) -> bool:
        return arrays.largest(first - self._rounded(first)) <= FEASIBILITY

    def _children(self, node: _Node, first: Array, value: float) -> list[_Node]:
        distances = np.array([first - np.floor(first), np.ceil(first) - first])
        fractional = self._integer & (distances.min(axis=0) > FEASIBILITY)
        down, up = self._pseudocosts.branches(fractional, distances, value)
        below, above, variable = node.upper.copy(), node.lower.copy(), down.variable
        below[variable], above[variable] = np.floor(first[variable]), np.ceil(first[variable])
        self._is_at_root = False
        return [_Node(node.lower, below, down), _Node(above, node.upper, up)]
