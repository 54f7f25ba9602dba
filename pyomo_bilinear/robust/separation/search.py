"""Searching for the scenarios that hurt a plan most."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...bilinear import rounding
from ...bilinear.packing_form import PairedForm
from ...bilinear.packing_search import search
from ...bilinear.problem import Pair
from ...bilinear.response import Unbounded
from ...bilinear.solver import as_paired
from ...lp import arrays
from ...lp.arrays import Array
from ...lp.control import Control
from ...lp.normal import Infeasible
from ...lp.spread import Spread
from ..problem import TwoStageProblem
from ..uncertainty import Adversary
from .dual import Dual, dual_of, stranded_rows
from .recourse import SHORTFALL, Outcome, Recourse

_SEARCHED_NONZEROS = 2e5


def worst_of(outcomes: list[Outcome]) -> Outcome:
    return max(outcomes, key=lambda outcome: outcome.severity)


class Separation:
    """One plan's separation problem. `worst` is the worst outcome met so far."""

    def __init__(self, problem: TwoStageProblem, first: Array, spread: Spread) -> None:
        self.problem, self.first, self.spread = problem, first, spread
        self.control = spread.control
        self.recourse = Recourse(problem, first, self.control)
        self.adversary = Adversary(problem.uncertainty, self.control)
        self.found: list[Outcome] = []

    @property
    def worst(self) -> Outcome:
        return worst_of(self.found)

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
    def paired(self) -> PairedForm | None:
        """The separation problem as a paired packing, which it is for the paper's class."""
        if not self.problem.uncertainty.is_packing or self.problem.equalities.any():
            return None
        try:
            return as_paired(
                dual_of(self.problem, self.recourse.right, self.recourse.fixed_cost).problem
            )
        except (Infeasible, Unbounded):
            return None

    def evaluate(self, scenario: Array) -> Outcome:
        self.found.append(self.recourse.evaluate(scenario))
        return self.found[-1]

    def climb(self, scenario: Array) -> Outcome:
        """Alternate between the recourse's prices and the scenario that they favour."""
        outcome = self.recourse.evaluate(scenario)
        for _ in range(30):
            if outcome.slope is None:
                break
            farther = self.adversary.best(outcome.slope)
            if outcome.slope @ (farther - outcome.scenario) <= 1e-9:
                break
            better = self.recourse.evaluate(farther)
            if better.severity <= outcome.severity:
                break
            outcome = better
        self.found.append(outcome)
        return outcome

    def check_stranded_rows(self) -> None:
        """Try the worst scenario of each broken row that the second stage cannot help with."""
        problem = self.problem
        rows = stranded_rows(problem, self.recourse.right)
        for sign, chosen in ((1.0, rows), (-1.0, rows[problem.equalities[rows]])):
            demand = sign * problem.demand[chosen]
            excess = sign * self.recourse.right[chosen] + problem.uncertainty.support(
                demand, self.control
            )
            for k in np.argsort(-excess)[:5]:
                if excess[k] > SHORTFALL:
                    self.evaluate(self.adversary.best(arrays.dense_row(demand, k)))

    def search(self, known: list[Array], seed: tuple[int, ...], effort: int) -> None:
        """Climb from the known scenarios and from `effort` others."""
        self.check_stranded_rows()
        vertices = self.problem.uncertainty.vertices if effort else None
        if vertices is not None and len(vertices) <= 3 * effort + 10:
            self.enumerate(vertices)
        elif self.paired is not None:
            self._search_packing(self.paired, known, seed, effort)
        else:
            for scenario in known[-3:]:
                self.climb(scenario)
            starts = [(self.worst, (*seed, k), effort // 2) for k in range(2 if effort else 0)]
            for outcomes in self.spread.map(
                _wander, self.problem, [(self.first, *start) for start in starts]
            ):
                self.found += outcomes

    def enumerate(self, scenarios: Array) -> None:
        chunks = np.array_split(scenarios, 4 if self.spread.parallel and len(scenarios) > 40 else 1)
        for outcomes in self.spread.map(
            _evaluate_all, self.problem, [(self.first, c) for c in chunks]
        ):
            self.found += outcomes

    def relaxed_bound(self, seed: tuple[int, ...]) -> float:
        """Return Q^LP(x) plus the plan's own cost, and try the scenarios that its rounding gives.

        The structural lemma rounds Q^LP(beta x), which discounts what the plan already covers.
        """
        assert self.paired is not None
        packing, rng = self.paired.paired, np.random.default_rng(seed)
        beta = rounding.shrink_factor(self.problem.uncertainty.description[0].row_count) or 1.0
        bound = np.inf
        for factor in (1.0, beta) if (packing.worth < packing.weights).any() else (1.0,):
            relaxation = rounding.paired_relaxation(packing.with_losses_scaled(factor))
            relaxed = relaxation.packing.maximize(relaxation.cost, self.control)
            bound = relaxed.bound + packing.constant if factor == 1 else bound
            self._keep(
                self.paired,
                rounding.round_randomly(packing, relaxation.levels(relaxed.point), 0.01, rng),
            )
        return bound

    def _search_packing(
        self, form: PairedForm, known: list[Array], seed: tuple[int, ...], effort: int
    ) -> None:
        packing, rng = form.paired, np.random.default_rng(seed)
        # A pair is as likely to be drawn as its parameter is high in a known scenario.
        to_pairs = form.lift[: form.x_size].T
        levels = [(to_pairs @ scenario).reshape(2, -1).sum(axis=0) for scenario in known[-2:]]
        for level in levels:
            self._keep(form, (packing.x.shrunk(level), packing.y.shrunk(level)))
        self._keep(form, rounding.round_randomly(packing, (levels[-1],) * 2, 0.1, rng))
        if effort and self.problem.nonzeros <= _SEARCHED_NONZEROS:
            mixed = np.maximum(np.mean(levels, axis=0), 1 / max(packing.size, 1))
            for point in search(
                packing, mixed, int(rng.integers(2**31)), self.spread, quick=effort < 30
            ):
                self._keep(form, point)

    def _keep(self, form: PairedForm, start: Pair) -> None:
        """Climb on the packing, whose LPs stay as small as the support; its value is a cost."""
        point = rounding.alternate(form.paired, start, self.control)
        self.found.append(Outcome(form.restored(point)[0], form.paired.value(*point)))


def _evaluate_all(
    problem: TwoStageProblem, task: tuple[Array, Array], control: Control
) -> list[Outcome]:
    recourse = Recourse(problem, task[0], control)
    return [recourse.evaluate(scenario) for scenario in task[1]]


def _wander(
    problem: TwoStageProblem, task: tuple[Array, Outcome, tuple[int, ...], int], control: Control
) -> list[Outcome]:
    """Climb from random directions, and from the worst outcome's prices shaken a little."""
    first, worst, seed, starts = task
    separation, rng = Separation(problem, first, Spread(control)), np.random.default_rng(seed)
    size = problem.uncertainty.size
    for start in range(starts):
        direction = rng.standard_normal(size)
        if start % 3 and worst.slope is not None:
            typical = np.abs(worst.slope).mean() if size else 0.0
            direction = worst.slope * np.exp(
                0.3 * (start % 3) * direction
            ) + 0.1 * typical * rng.standard_normal(size)
        worst = worst_of([worst, separation.climb(separation.adversary.best(direction))])
    return separation.found
