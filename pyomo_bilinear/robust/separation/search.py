"""Searching for the scenarios that hurt a plan most."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...bilinear import PackingSubproblem, shrink_factor
from ...lp import arrays
from ...lp.arrays import Array
from ...lp.highs import SECOND_OF_WORK
from ...lp.tolerances import LP_ACCURACY, SHORTFALL
from ...runtime.control import Control
from ...runtime.spread import Spread
from ..problem import TwoStageProblem
from ..sets.uncertainty import Adversary
from .dual import Dual, dual_of, stranded_rows
from .recourse import Outcome, Recourse

_SEARCHED_NONZEROS = 2e5  # of a packing, above which only its roundings are tried
_KEPT_OF_A_LIST = 5  # outcomes; the master takes only the worst few
_SPREAD_LIST, _LIST_CHUNKS = 40, 4  # scenarios from which a list is cut up for an executor
_PACKING_CLIMB_WORK = 0.004 * SECOND_OF_WORK
_NUDGE = 1e-3  # towards the centre, so that a slope is not taken at a kink
THOROUGH_STARTS = 30  # from which a packing gets its full search
_MOST_CLIMB_STEPS = 30
_KNOWN_STARTS, _KNOWN_FOR_PACKING = 3, 2  # the latest scenarios, that are climbed from
_LPS_A_START, _LPS_OF_KNOWN = 3, 10  # what climbing takes, against a list of all vertices
_STRANDED_TRIED = 5  # rows, the most broken first
_KINDS_OF_START = 3  # one from random prices, then ever more shaken slopes
_RELATIVE_SHAKE, _ADDED_SHAKE = 0.3, 0.1  # of each slope, and of a typical one


def worst_of(outcomes: list[Outcome]) -> Outcome:
    return max(outcomes, key=lambda outcome: outcome.severity)


class Separation:
    """One plan's separation problem. `worst` is the worst outcome met so far."""

    def __init__(
        self,
        problem: TwoStageProblem,
        first: Array,
        spread: Spread,
        adversary: Adversary | None = None,
    ) -> None:
        problem = problem.at(first)
        self.problem, self.first, self.spread = problem, first, spread
        self.control = spread.control
        self.recourse = Recourse(problem, first, self.control)
        self.adversary = adversary or problem.uncertainty.adversary(self.control)
        self.found: list[Outcome] = []
        self._worst: Outcome | None = None
        self._packing_bound: float | None = None
        self._other_work = 0.0

    @property
    def work(self) -> float:
        return self.recourse.work + self._other_work

    @property
    def worst(self) -> Outcome:
        assert self._worst is not None
        return self._worst

    def _note(self, outcome: Outcome) -> Outcome:
        """Only the worst outcome keeps its long arrays."""
        self.found.append(replace(outcome, second=None, prices=None))
        if self._worst is None or outcome.severity > self._worst.severity:
            self._worst = outcome
        return outcome

    def confined_dual(self, reach: float) -> Dual:
        """The dual of the recourse, with the limits that allow more than `reach` pulled in."""
        problem, recourse = self.problem, self.problem.recourse
        upper = np.where(np.isinf(recourse.upper), np.inf, np.minimum(recourse.upper, reach))
        sizes = recourse.magnitudes @ np.full(recourse.size, reach) + abs(problem.demand).sum(
            axis=1
        )
        right = np.where(
            problem.equalities, self.recourse.right, np.maximum(self.recourse.right, -sizes)
        )
        confined = replace(problem, recourse=recourse.with_limits(upper=upper))
        return dual_of(confined, right, self.recourse.fixed_cost)

    @cached_property
    def paired(self) -> PackingSubproblem | None:
        """The separation problem as a paired packing, which it is for the paper's class."""
        if not self.problem.uncertainty.is_packing or self.problem.equalities.any():
            return None
        dual = dual_of(self.problem, self.recourse.right, self.recourse.fixed_cost)
        return PackingSubproblem.of(dual.problem, self.spread)

    def evaluate(self, scenario: Array) -> Outcome:
        return self._note(self.recourse.evaluate(scenario))

    def try_all(self, scenarios: Array) -> None:
        """Keep the worst of these scenarios, one a row."""
        if len(scenarios):
            severities = [self.recourse.severity(scenario) for scenario in scenarios]
            if self._worst is None or max(severities) > self._worst.severity:
                self.evaluate(scenarios[severities.index(max(severities))])

    def climb(self, scenario: Array) -> Outcome:
        """Alternate between the recourse's prices and the scenario that they favour."""
        outcome = self.recourse.evaluate(scenario)
        for _ in range(_MOST_CLIMB_STEPS):
            if outcome.slope is None:
                break
            farther = self.adversary(outcome.slope)
            if outcome.slope @ (farther - outcome.scenario) <= LP_ACCURACY:
                break
            better = self.recourse.evaluate(farther)
            if better.severity <= outcome.severity:
                break
            outcome = better
        return self._note(outcome)

    def check_stranded_rows(self) -> None:
        """Try the worst scenario of each broken row that the second stage cannot help with."""
        problem = self.problem
        rows = stranded_rows(problem, self.recourse.right)
        for sign, chosen in ((1.0, rows), (-1.0, rows[problem.equalities[rows]])):
            demand = sign * problem.demand[chosen]
            excess = sign * self.recourse.right[chosen] + problem.uncertainty.support(
                demand, self.control
            )
            for k in np.argsort(-excess)[:_STRANDED_TRIED]:
                if excess[k] > SHORTFALL:
                    self.evaluate(self.adversary(arrays.dense_row(demand, k)))

    def search(
        self, known: list[Array], seed: tuple[int, ...], starts: int, enough: float = np.inf
    ) -> None:
        """Climb from the known scenarios; unless one leads above `enough`, from `starts` others."""
        self.check_stranded_rows()
        vertices = self.problem.uncertainty.vertices if starts else None
        if vertices is not None and len(vertices) <= _LPS_A_START * starts + _LPS_OF_KNOWN:
            self.enumerate(vertices)
        elif self.paired is not None:
            self._search_packing(self.paired, known[-_KNOWN_FOR_PACKING:], seed, starts)
        else:
            for scenario in known[-_KNOWN_STARTS:]:
                self.climb(scenario)
            if starts and not self.worst.cost > enough:
                self.wander(seed, starts)

    def wander(self, seed: tuple[int, ...], starts: int) -> None:
        """Climb from the scenario opposite to the worst, and from that many random ones."""
        worst = self.worst
        self.climb(self.adversary(0.5 - worst.scenario if worst.slope is None else -worst.slope))
        self.climb(self.adversary(-np.ones(len(worst.scenario))))
        tasks = [(self.worst, (*seed, k), starts // 2) for k in range(2)]
        self._run(_wander, tasks)

    def enumerate(self, scenarios: Array) -> None:
        is_long = self.spread.parallel and len(scenarios) > _SPREAD_LIST
        self._run(_evaluate_all, np.array_split(scenarios, _LIST_CHUNKS if is_long else 1))

    def _run(self, task: _Task, items: list[Any]) -> None:
        """Each item gets a fresh LP, so that its outcomes do not depend on where it runs."""
        jobs = [(task, self.first, item) for item in items]
        for outcomes, work in self.spread.map(_run_apart, self.problem, jobs):
            self._other_work += work
            for outcome in outcomes:
                self._note(outcome)

    def relaxed_bound(self, seed: tuple[int, ...]) -> float:
        """Return Q^LP(x) plus the plan's own cost, and try the scenarios that its rounding gives.

        The structural lemma rounds Q^LP(beta x), which discounts what the plan already covers.
        """
        assert self.paired is not None
        beta = shrink_factor(self.problem.uncertainty.description[0].row_count) or 1.0
        bound, points = self.paired.relaxed(beta, np.random.default_rng(seed))
        self._keep(points)
        return bound

    def packing_bounds(self) -> Iterator[float]:
        """Yield Q^LP(x) and then the cheap bounds; or the best of them, if they are known."""
        assert self.paired is not None
        if self._packing_bound is not None:
            yield self._packing_bound
            return
        yield (best := self.relaxed_bound((0,)))
        for bound in self.paired.cheap_bounds():
            yield (best := min(best, bound))
        self._packing_bound = best

    def _search_packing(
        self, packing: PackingSubproblem, known: list[Array], seed: tuple[int, ...], starts: int
    ) -> None:
        rng = np.random.default_rng(seed)
        self._keep(packing.near(known, rng))
        if starts and self.problem.nonzeros <= _SEARCHED_NONZEROS:
            own_seed = int(rng.integers(2**31))
            self._keep(packing.searched(known, own_seed, starts >= THOROUGH_STARTS))

    def _keep(self, points: Iterable[tuple[Array, float]]) -> None:
        """A packing's LPs stay as small as the support, and its value is a cost."""
        for scenario, cost in points:
            self._other_work += _PACKING_CLIMB_WORK
            self._note(Outcome(scenario, cost))


_Task = Callable[[Separation, Any], list[Outcome]]


def _run_apart(
    problem: TwoStageProblem, job: tuple[_Task, Array, Any], control: Control
) -> tuple[list[Outcome], float]:
    task, first, item = job
    separation = Separation(problem, first, Spread(control))
    return task(separation, item), separation.work


def _evaluate_all(separation: Separation, scenarios: Array) -> list[Outcome]:
    worst = heapq.nlargest(_KEPT_OF_A_LIST, scenarios, key=separation.recourse.severity)
    return [separation.recourse.evaluate(scenario) for scenario in worst]


def _wander(separation: Separation, item: tuple[Outcome, tuple[int, ...], int]) -> list[Outcome]:
    """Climb from random prices of the rows, and from the worst outcome's slope shaken a little."""
    worst, seed, starts = item
    problem, rng = separation.problem, np.random.default_rng(seed)
    size, rows = problem.uncertainty.size, problem.recourse.row_count
    for start in range(starts):
        noise, shaking = rng.standard_normal(size), start % _KINDS_OF_START
        if shaking == 0 or worst.slope is None:
            direction = problem.demand.T @ rng.standard_normal(rows) + _NUDGE * noise
        else:
            nudged = worst.scenario + _NUDGE * (rng.random(size) - worst.scenario)
            slope = separation.recourse.evaluate(nudged).slope if start == 1 else None
            slope = worst.slope if slope is None else slope
            typical = np.abs(slope).sum() / max(size, 1)
            direction = slope * np.exp(_RELATIVE_SHAKE * shaking * noise)
            direction += _ADDED_SHAKE * typical * rng.standard_normal(size)
        worst = worst_of([worst, separation.climb(separation.adversary(direction))])
    return separation.found
