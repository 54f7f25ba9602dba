"""A bilinear problem together with the place where its results go."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..lp.arrays import Array
from ..lp.certificate import FEASIBILITY
from ..lp.control import Control
from ..lp.progress import Progress
from ..lp.ranges import form_ranges
from ..lp.spread import Spread
from .envelope import Envelope, Ranges, Terms, terms_of
from .lazy_rlt import LazyRlt
from .problem import BilinearProblem, Pair
from .response import Climber
from .tree import Relaxation, Tree


@dataclass(frozen=True, eq=False)
class Run:
    """One problem being solved. `lift` takes its points to the answers that `progress` keeps."""

    problem: BilinearProblem
    progress: Progress[Any]
    spread: Spread
    lift: Callable[[Pair], Any]  # returns None for a point that is not acceptable

    @property
    def control(self) -> Control:
        return self.spread.control

    def offer(self, point: Pair) -> None:
        problem, (x, y) = self.problem, point
        value = problem.value(x, y)
        if (
            value > self.progress.value
            and max(problem.x.violation(x), problem.y.violation(y)) <= FEASIBILITY
        ):
            answer = self.lift(point)
            if answer is not None:
                self.progress.offer(value, answer)

    def climb(self, side: int, guess: Array) -> None:
        if peak := Climber(self.problem, self.control).climb_from_guess(side, guess):
            self.offer(peak.point)

    def within(self, problem: BilinearProblem, restored: Callable[[Pair], Pair]) -> Run:
        return Run(problem, self.progress, self.spread, lambda point: self.lift(restored(point)))

    def tree(self, relaxation: Relaxation) -> Tree:
        return Tree(relaxation, self.progress, self.offer, self.spread)

    @cached_property
    def swapped(self) -> Run:
        return self.within(self.problem.swapped, lambda point: (point[1], point[0]))

    @cached_property
    def ranges(self) -> Ranges:
        return form_ranges(self.problem.y, self.problem.products, self.control)

    @cached_property
    def terms(self) -> Terms:
        return terms_of(self.problem, self.ranges)

    def envelope_tree(self) -> Tree:
        return self.tree(Envelope(self.problem, self.terms))

    def rlt_tree(self, work: float) -> Tree:
        return self.tree(LazyRlt(self.problem, (self.ranges, self.swapped.ranges), work))
