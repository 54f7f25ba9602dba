"""The search for the scenarios that hurt one plan most."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask
from ...lp.tolerances import LP_ACCURACY, SHORTFALL
from ...runtime.control import Control
from ..problem import TwoStageProblem
from ..separation.recourse import Outcome
from ..sets.uncertainty import Adversary
from .responses import Responses

_MOST_CLIMB_STEPS = 30
_SHORT_STEPS = 0.5, 0.2  # shares of the way to an extreme scenario, where the cost is not convex
_LEAST_RISE = 1e-7  # relative, from which a step of a climb is worth another
_KNOWN_STARTS = 3  # the latest scenarios, that are climbed from
_STRANDED_TRIED = 5  # rows, the most broken first


class WorstCase:
    """`problem` is what the plan `first` leaves, and `worst` the worst outcome met so far."""

    def __init__(
        self, problem: TwoStageProblem, first: Array, adversary: Adversary, control: Control
    ) -> None:
        self.problem, self.first = problem.after(first), first
        self.adversary, self.control = adversary, control
        self.responses = Responses(self.problem, control)
        self.found: list[Outcome] = []
        self._worst: Outcome | None = None
        self._known: dict[bytes, Outcome] = {}
        self._passed: set[Outcome] = set()  # on the way up a climb

    @property
    def work(self) -> float:
        return self.responses.work

    @property
    def worst(self) -> Outcome:
        assert self._worst is not None
        return self._worst

    @property
    def usual_second(self) -> Array | None:
        """The second stage of the latest scenario that has one."""
        return next((each.second for each in self.found[::-1] if each.second is not None), None)

    @cached_property
    def stranded(self) -> Mask:
        """The rows that no second-stage variable can help with."""
        problem = self.problem
        helpers = arrays.row_sizes(problem.recourse.matrix) + arrays.row_sizes(
            problem.products.matrix
        )
        return helpers == 0

    @cached_property
    def influence(self) -> Array:
        """Roughly how much each parameter moves the rows and the cost."""
        problem, products = self.problem, self.problem.products
        multiplied = abs(products.matrix).sum(axis=0) + np.abs(products.cost)
        direct = abs(problem.demand[~self.stranded]).sum(axis=0) + np.abs(problem.scenario_cost)
        return direct + np.bincount(products.parameter, multiplied, problem.uncertainty.size)

    def peaks(self) -> list[Outcome]:
        """The outcomes that no climb has left behind, the worst first."""
        peaks = [outcome for outcome in self.found if outcome not in self._passed]
        return sorted(peaks, key=lambda outcome: outcome.severity, reverse=True)

    def evaluate(self, scenario: Array) -> Outcome:
        key = (scenario + 0.0).tobytes()
        if key not in self._known:
            outcome = self.responses.best(scenario)
            self._known[key] = replace(outcome, prices=None)
            self.found.append(self._known[key])
            if self._worst is None or outcome.severity > self._worst.severity:
                self._worst = outcome
        return self._known[key]

    def search(self, known: list[Array], rng: np.random.Generator, starts: int) -> None:
        """Climb from the latest known scenarios, and from that many others."""
        self._check_stranded_rows()
        for scenario in known[-_KNOWN_STARTS:]:
            self.climb(scenario, self.adversary)
        problem = self.problem
        for start in range(starts if problem.recourse.size else 0):
            direction = self.influence * rng.standard_normal(problem.uncertainty.size)
            if start % 2:
                direction += problem.demand.T @ rng.exponential(size=problem.recourse.row_count)
            self.climb(self.adversary(direction), self.adversary)

    def climb(self, scenario: Array, adversary: Adversary) -> Outcome:
        """Follow the slope of the cost, within whatever `adversary` ranges over."""
        outcome = self.evaluate(scenario)
        for _ in range(_MOST_CLIMB_STEPS):
            better = self._step(outcome, adversary)
            if better is None:
                break
            level, higher = (_height(each) for each in (outcome, better))
            is_slight = better.cost < np.inf or outcome.cost == np.inf
            is_slight &= higher - level <= _LEAST_RISE * abs(level)
            self._passed.add(outcome)
            outcome = better
            if is_slight:
                break
        return outcome

    def _step(self, outcome: Outcome, adversary: Adversary) -> Outcome | None:
        if outcome.slope is None:
            return None
        farthest = adversary(outcome.slope)
        way = farthest - outcome.scenario
        if outcome.slope @ way <= LP_ACCURACY:
            return None
        may_peak_inside = (
            self.problem.uncertainty.is_convex and not self.problem.has_convex_recourse
        )
        nearer = [outcome.scenario + share * way for share in _SHORT_STEPS if may_peak_inside]
        for scenario in [farthest, *nearer]:
            if (better := self.evaluate(scenario)).severity > outcome.severity:
                return better
        return None

    def _check_stranded_rows(self) -> None:
        """This is exact: afterwards either all of them hold, or the worst cost is infinite."""
        problem = self.problem
        for sign, chosen in ((1.0, self.stranded), (-1.0, self.stranded & problem.equalities)):
            demand, right = sign * problem.demand[chosen], sign * problem.recourse.row_lower[chosen]
            excess = right + problem.uncertainty.support(demand, self.control)
            for row in np.argsort(-excess)[:_STRANDED_TRIED]:
                if excess[row] > SHORTFALL:
                    self.evaluate(self.adversary(arrays.dense_row(demand, row)))


def _height(outcome: Outcome) -> float:
    return outcome.cost if outcome.cost < np.inf else outcome.shortfall
