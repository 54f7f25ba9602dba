"""A bilinear problem together with the place where its results go."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..lp import arrays
from ..lp.arrays import Array
from ..lp.ranges import form_ranges
from ..lp.tolerances import FEASIBILITY
from ..runtime.control import Control
from ..runtime.parallel import ParallelMap
from ..runtime.progress import Progress
from .exact.milp import integral_form
from .exact.tree import Relaxation, Tree
from .heuristics.mountain_climbing import Climber, repaired
from .presolve.normal_form import NormalForm
from .problem import BilinearProblem, Pair
from .relaxations.lazy_rlt import LazyRlt
from .relaxations.mccormick import McCormick, Ranges, Terms, terms_of


@dataclass(frozen=True, eq=False)
class Run:
    """One form of the problem being solved. `deliver` takes its feasible points further out."""

    problem: BilinearProblem
    progress: Progress[Any]
    parallel: ParallelMap
    deliver: Callable[[Pair], None]
    answer: Callable[[Pair], tuple[float, Any] | None] | None = None  # in the outermost form

    @staticmethod
    def of(
        problem: BilinearProblem,
        progress: Progress[Any],
        parallel: ParallelMap,
        answer: Callable[[Pair], tuple[float, Any] | None],
    ) -> Run:
        """`answer` gives a point's value and what `progress` keeps of it; None turns it down."""

        def deliver(point: Pair) -> None:
            if problem.value(*point) > progress.value:
                kept = answer(point) or answer(repaired(problem, point, parallel.control))
                if kept is not None:
                    progress.update_incumbent(*kept)

        return Run(problem, progress, parallel, deliver, answer)

    def settle(self, point: Pair, value: float, bound: float) -> None:
        """Publish an optimum that was computed exactly. It overrules all that came before."""
        assert self.answer is not None
        if (kept := self.answer(point)) is not None:
            if self.progress.value > value:
                self.progress.withdraw_incumbent()
            self.progress.update_incumbent(value, kept[1])
        self.progress.update_bound(bound)

    @property
    def control(self) -> Control:
        return self.parallel.control

    def offer(self, point: Pair) -> None:
        """Deliver a point that is feasible here; from any other, climb to one that is."""
        if self.problem.violation(*point) <= FEASIBILITY:
            self.deliver(point)
        else:
            self.climb(1, point[1])

    def offer_and_climb(self, point: Pair) -> None:
        """For a MILP's point. A climb makes it a vertex, but may miss the best whole y."""
        if self.problem.steps is not None:
            self.offer(point)
        self.climb(0, point[0])

    def climb(self, side: int, guess: Array) -> None:
        if optimum := Climber(self.problem, self.control).climb_from_guess(side, guess):
            self.deliver(optimum.point)

    def climb_from(self, x: Array) -> None:
        """From a feasible x. Raises `Unbounded` if y has a ray that gains there."""
        is_feasible = self.problem.x.violation(x) <= FEASIBILITY
        if is_feasible and (optimum := Climber(self.problem, self.control).climb(0, x)):
            self.deliver(optimum.point)

    def rescaled(self, problem: BilinearProblem, restored: Callable[[Pair], Pair]) -> Run:
        """The same problem in better units, where feasibility is then judged."""
        return Run(
            problem, self.progress, self.parallel, lambda point: self.deliver(restored(point))
        )

    def shifted(self, form: NormalForm) -> Run:
        """A form whose tolerances may be too coarse, so that its points are checked again here."""
        return Run(
            form.problem, self.progress, self.parallel, lambda p: self.offer(form.restored(p))
        )

    def in_integers(self, in_digits: bool) -> Run:
        if self.problem.steps is None:
            return self
        form = integral_form(self.problem, in_digits)
        return self.rescaled(form.problem, form.restored)

    def tree(self, relaxation: Relaxation) -> Tree:
        return Tree(relaxation, self.progress, self.offer, self.parallel)

    @cached_property
    def swapped(self) -> Run:
        return self.rescaled(self.problem.swapped, lambda point: (point[1], point[0]))

    @cached_property
    def ranges(self) -> Ranges:
        products, y = self.problem.products, self.problem.y
        if arrays.row_sizes(products).max(initial=0) <= 1:  # y's bounds are already tight
            return arrays.row_ranges(products, y.lower, y.upper)
        return form_ranges(y, products, self.control)

    @cached_property
    def terms(self) -> Terms:
        return terms_of(self.problem, self.ranges)

    def envelope_tree(self, is_integral: bool = False) -> Tree:
        return self.tree(McCormick(self.problem, self.terms, is_integral))

    def rlt_tree(self, work: float) -> Tree:
        return self.tree(LazyRlt(self.problem, (self.ranges, self.swapped.ranges), work))
