"""Branch and price on the first stage (Kämmerling and Kurtz, 2020).

A node's bound is the worst case of the best mixture of decisions (x, y), with x within the node's
bounds. Column generation approaches it from both sides: the mixture of the known decisions from
above, and the cheapest decision in any scenario of the set from below. A mixture whose decisions
share their first stage is a solution. Any other is split by branching.

A MILP costs as much as many LPs, so a node is branched on by its linear relaxation alone for as
long as the convex hull is not expected to close it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask
from ...lp.integrality import rounded_inwards
from ...lp.program import Status
from ...lp.pseudocosts import Branch, Pseudocosts
from ...lp.tolerances import FEASIBILITY, LP_ACCURACY
from ...runtime.best_first import BestFirst, Expansion
from ...runtime.work import spent
from ..separation.local_search import Separation
from ..solutions import TwoStageSolution
from ..state import MASTER_SHARE, Candidate, State
from .envelope import CostEnvelope, Mixture
from .relaxations import PRICING_WORK, LinearBound, LinearOptimum, Pricing

METHOD = "branch and price on the convex hull"
_SMOOTHING = 0.5  # the weight of the best scenario so far in the one that is priced (Wentges, 1997)
_STRIDE = 0.4  # of a node's gap to the incumbent, that one visit tries to close
_PAUSE = 0.5  # of the stride; a node whose bound has risen that far waits for its turn again
_PRICING_GAP = 0.15  # of what a visit tries to close, which a MILP may leave open
_ROUNDING_SHARE = 0.25  # of the work
_RECENT_LIFTS = 20  # whose mean is what the convex hull is expected to add to a linear bound
_LEAST_SPREAD = 1e-4  # of a scaled continuous variable in a mixture, that is branched on


@dataclass(frozen=True, eq=False)
class _Node:
    """Bounds on the first stage, and the scenario that has given the node its best bound."""

    lower: Array
    upper: Array
    scenario: Array | None = None
    branch: Branch | None = None
    is_linear: bool = False  # whether the branch split a linear relaxation, and not a mixture


@dataclass(frozen=True, eq=False)
class _Visit:
    """What column generation has learnt of a node. Without a mixture, it can learn no more."""

    node: _Node
    bound: float
    mixture: Mixture | None = None
    is_paused: bool = False


class HullTree:
    """The tree as a step of the loop. It raises the lower bound and submits first stages."""

    lowers_upper_bound = False

    def __init__(self, state: State) -> None:
        self._state, self._problem = state, state.problem
        self._linear = LinearBound(state.extensive_form.problem, state.control)
        self._pricing = Pricing(state.problem, state.control)
        first = rounded_inwards(state.problem.first, state.problem.integer)
        self._tree = BestFirst([(-np.inf, _Node(first.lower, first.upper))], maximize=False)
        self._pseudocosts = Pseudocosts(first.size)
        self._lifts: list[float] = []  # by which the convex hull has raised linear bounds
        self._rounded: set[bytes] = set()
        self._work = self._rounding_work = 0.0

    def next_work(self) -> float | None:
        is_trusted = self._state.progress.withdrawn_bounds == 0
        return PRICING_WORK if is_trusted and self._tree.can_improve(self._cutoff) else None

    def run(self, work: float) -> None:
        state, stop = self._state, spent() + work
        while spent() < stop and self.next_work() is not None and not state.is_over:
            started = spent()
            self._tree.step(self._expand)
            self._work += spent() - started
            # Infeasibility is left to the masters, which have the scenarios to report.
            if (bound := min(self._tree.bound, state.progress.value)) < np.inf:
                state.progress.update_bound(bound)

    @property
    def _cutoff(self) -> float:
        progress = self._state.progress
        return np.inf if progress.incumbent is None else progress.cutoff

    def _expand(self, inherited: float, node: _Node) -> Expansion[_Node]:
        linear = self._linear.within(node.lower, node.upper)
        if node.branch is not None and node.is_linear:
            self._pseudocosts.record(node.branch, min(linear.bound, self._cutoff))
            node = replace(node, branch=None)
        bound = max(inherited, linear.bound)
        if bound >= self._cutoff:
            return bound, []
        if linear.bound > inherited:
            return bound, [replace(node, scenario=linear.scenario)]  # another may now be the best
        children = self._linear_children(node, linear)
        if self._may_round:
            self._round(self._dived(node, linear))
        lift = np.mean(self._lifts[-_RECENT_LIFTS:]) if self._lifts else 0.0
        is_linear_best = linear.bound >= inherited - LP_ACCURACY
        if children and is_linear_best and linear.bound + lift < self._cutoff:
            return bound, children

        visit = self._generate(node, bound, may_pause=True)
        if visit.is_paused:
            return visit.bound, [visit.node]
        mixture = visit.mixture
        if mixture is None or visit.bound >= self._cutoff or self._as_solution(mixture):
            return visit.bound, []
        if node.branch is not None:
            self._pseudocosts.record(node.branch, mixture.value)
        if self._may_round:
            self._round(self._nearest(mixture))
        return visit.bound, self._mixed_children(visit.node, mixture)

    def _generate(self, node: _Node, bound: float, may_pause: bool) -> _Visit:
        """Generate decisions until the node's bound and its best mixture meet.

        With `may_pause` it ends sooner: once the node has to be split, or is no longer the best.
        """
        state = self._state
        centre = state.extensive_form.pool[0] if node.scenario is None else node.scenario
        envelope = CostEnvelope(self._problem, state.maximizer, centre, state.control)
        envelope.add(self._pricing.known_within(node.lower, node.upper))
        mixture, base = envelope.maximize(0.0), bound
        smoothing, is_paused, is_stalled = _SMOOTHING, False, False
        while bound < self._cutoff and not is_stalled:
            finest = MASTER_SHARE * state.allowed_gap(bound if mixture is None else mixture.value)
            base = bound if base == -np.inf else base
            room = self._cutoff - base
            stride = max(finest, _STRIDE * room) if room < np.inf else finest
            if mixture is not None:
                if mixture.value - bound <= finest:
                    break
                if mixture.value < self._cutoff and self._as_solution(mixture):
                    stride = mixture.value - bound
                elif may_pause:
                    must_split = mixture.value <= base + stride
                    is_paused = not must_split and bound >= base + _PAUSE * stride
                    if must_split or is_paused:
                        break
            peak = centre if mixture is None else mixture.scenario
            scenario, gap = peak + smoothing * (centre - peak), _PRICING_GAP * stride
            if not self._problem.uncertainty.confirms(scenario):
                return _Visit(node, bound)
            if smoothing == 0 and mixture is not None:
                gap = min(gap, _PRICING_GAP * (mixture.value - bound))
            start = envelope.cheapest(scenario)
            found = self._pricing.cheapest(node.lower, node.upper, scenario, gap, start)
            if found.bound > bound:
                bound, centre = found.bound, scenario
            if found.point is None or found.status is Status.UNBOUNDED:
                return _Visit(node, bound)
            before = envelope.at(peak)
            envelope.add(found.point[None])
            is_cut_off = envelope.at(peak) < before - LP_ACCURACY
            is_stalled = not is_cut_off and smoothing == 0 and gap <= finest
            smoothing = _SMOOTHING if is_cut_off else 0.0
            if (mixture := envelope.maximize(gap)) is None:
                break
        if mixture is not None and (solution := self._as_solution(mixture)):
            self._submit(solution)
        return _Visit(replace(node, scenario=centre), bound, mixture, is_paused)

    def _as_solution(self, mixture: Mixture) -> Mixture | None:
        """Give all decisions their mean first stage, if that is feasible. The cost stays."""
        problem, decisions, firsts = self._problem, mixture.decisions.copy(), self._firsts(mixture)
        if (firsts == firsts[0]).all():
            return mixture
        mean = problem.first.clip(mixture.weights @ firsts)
        first = np.where(problem.integer, np.round(mean) + 0.0, mean)
        if arrays.largest(first - mean) > LP_ACCURACY:
            return None
        decisions[:, : len(first)] = first
        is_feasible = self._pricing.are_feasible(decisions).all()
        return replace(mixture, decisions=decisions) if is_feasible else None

    def _submit(self, solution: Mixture) -> None:
        state, problem, first = self._state, self._problem, self._firsts(solution)[0]
        if solution.value >= state.progress.value - LP_ACCURACY:
            return
        separation = Separation(problem.after(first), state.parallel, state.maximizer)
        state.propose(Candidate(first, separation.evaluate(solution.scenario).cost, separation))
        cost = solution.worst_cost(problem, state.control)
        state.submit(cost, TwoStageSolution(first), METHOD, separation)

    @property
    def _may_round(self) -> bool:
        return self._rounding_work <= _ROUNDING_SHARE * self._work

    def _dived(self, node: _Node, linear: LinearOptimum) -> _Node | None:
        """Follow the nearer branches of the LP, and hold the integers that it ends with."""
        started = spent()
        while linear.bound < self._cutoff and (children := self._linear_children(node, linear)):
            node = children[-1]
            linear = self._linear.within(node.lower, node.upper)
        self._rounding_work += spent() - started
        if linear.first is None or linear.bound >= self._cutoff:
            return None
        integer, first = self._problem.integer, np.round(linear.first)
        lower, upper = (np.where(integer, first, end) for end in (node.lower, node.upper))
        return _Node(lower, upper, linear.scenario)

    def _nearest(self, mixture: Mixture) -> _Node:
        """Hold the first stage of the mixture's decision that is nearest to the mean."""
        firsts = self._firsts(mixture)
        first = firsts[np.argmin(np.abs(firsts - mixture.weights @ firsts).sum(axis=1))]
        return _Node(first, first, mixture.scenario)

    def _round(self, node: _Node | None) -> None:
        """Find the worst case of the node's first stage, unless it cannot be the best."""
        if node is None:
            return
        if (key := (np.r_[node.lower, node.upper] + 0.0).tobytes()) in self._rounded:
            return
        self._rounded.add(key)
        started, linear = spent(), self._linear.within(node.lower, node.upper)
        visit = self._generate(node, linear.bound, may_pause=False)
        if linear.first is not None and linear.bound < visit.bound < np.inf:
            self._lifts.append(visit.bound - linear.bound)
        self._rounding_work += spent() - started

    def _linear_children(self, node: _Node, linear: LinearOptimum) -> list[_Node]:
        if linear.first is None:
            return []
        splits = np.floor(linear.first)
        distances = np.array([linear.first - splits, splits + 1 - linear.first])
        is_fractional = self._problem.integer & (distances.min(axis=0) > FEASIBILITY)
        node = replace(node, is_linear=True)
        return self._children(node, is_fractional, splits, distances, linear.bound)

    def _mixed_children(self, node: _Node, mixture: Mixture) -> list[_Node]:
        """Separate the mixture's first stages, by an integer if they differ in one."""
        integer, firsts, weights = self._problem.integer, self._firsts(mixture), mixture.weights
        mean, least, most = weights @ firsts, firsts.min(axis=0), firsts.max(axis=0)
        splits = np.where(integer, np.clip(np.floor(mean), least, most - 1), mean)
        distances = weights @ np.maximum([firsts - splits, splits + integer - firsts], 0.0)
        eligible = integer & (least < most)
        if not eligible.any():
            is_linked = arrays.column_sizes(self._problem.technology) > 0
            eligible = is_linked & (distances[0] > _LEAST_SPREAD)
        node = replace(node, is_linear=False)
        return self._children(node, eligible, splits, distances, mixture.value)

    def _children(
        self, node: _Node, eligible: Mask, splits: Array, distances: Array, value: float
    ) -> list[_Node]:
        """Split the variable with the best score. The nearer child comes last, and so is first."""
        if not eligible.any():
            return []
        down, up = self._pseudocosts.branches(eligible, distances, value)
        below, above, variable = node.upper.copy(), node.lower.copy(), down.variable
        below[variable] = splits[variable]
        above[variable] = splits[variable] + self._problem.integer[variable]
        children = [replace(node, upper=below, branch=down), replace(node, lower=above, branch=up)]
        return children[::-1] if down.distance < up.distance else children

    def _firsts(self, mixture: Mixture) -> Array:
        return mixture.decisions[:, : self._problem.first.size]
