"""This module ties each reformulation of a problem to the solve that its results belong to."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..lp import arrays
from ..lp.arrays import Array
from ..lp.ranges import form_ranges
from ..lp.tolerances import FEASIBILITY
from ..reformulation import Kind, Reformulation
from ..runtime.control import Control
from ..runtime.parallel import ParallelMap
from ..runtime.progress import Progress
from .exact.milp import in_integers
from .exact.tree import Relaxation, Tree
from .heuristics.mountain_climbing import Climber, repaired
from .problem import BilinearProblem, BilinearReformulation, Pair
from .relaxations.mccormick import Ranges, Terms, terms_of


@dataclass(frozen=True, eq=False)
class Run:
    """A run is one form of the problem. All forms have the original's objective values.

    `check` takes a point of the original, and returns its value and what `progress` keeps of it,
    or None to reject it. `origin` holds the run that this one was made from, and how.
    """

    problem: BilinearProblem
    progress: Progress[Any]
    parallel: ParallelMap
    check: Callable[[Pair], tuple[float, Any] | None]
    origin: tuple[Run, BilinearReformulation] | None = None

    @property
    def control(self) -> Control:
        return self.parallel.control

    def reformulated(self, reformulation: BilinearReformulation) -> Run:
        """Return the run of an equivalent problem or a relaxation, whose bounds hold here too."""
        assert reformulation.kind is not Kind.RESTRICTION
        origin = self, reformulation
        return Run(reformulation.target, self.progress, self.parallel, self.check, origin)

    def accept(self, point: Pair) -> None:
        """Carry a feasible point back to the original, where it may become the incumbent."""
        if self.origin is not None:
            parent, reformulation = self.origin
            carry = parent.accept if reformulation.kind is Kind.EQUIVALENT else parent.submit
            carry(reformulation.primal(point))
        elif self.problem.value(*point) > self.progress.value:
            checked = self.check(point) or self.check(repaired(self.problem, point, self.control))
            if checked is not None:
                self.progress.update_incumbent(*checked)

    def submit(self, point: Pair) -> None:
        """Accept a point if it is feasible, and otherwise climb from it to one that is."""
        if self.problem.violation(*point) <= FEASIBILITY:
            self.accept(point)
        else:
            self.climb(1, point[1])

    def submit_and_climb(self, point: Pair) -> None:
        """Take a MILP's point. A climb makes it a vertex, but may miss the best integer y."""
        if self.problem.steps is not None:
            self.submit(point)
        self.climb(0, point[0])

    def climb(self, side: int, guess: Array) -> None:
        """Climb from any point of x (side 0) or of y (side 1)."""
        if optimum := Climber(self.problem, self.control).climb_from_guess(side, guess):
            self.accept(optimum.point)

    def climb_from(self, x: Array) -> None:
        """Climb from x if it is feasible. Raise `Unbounded` if y has an improving ray there."""
        is_feasible = self.problem.x.violation(x) <= FEASIBILITY
        if is_feasible and (optimum := Climber(self.problem, self.control).climb(0, x)):
            self.accept(optimum.point)

    def tree(self, relaxation: Relaxation) -> Tree:
        return Tree(relaxation, self.progress, self.submit, self.parallel)

    @cached_property
    def swapped(self) -> Run:
        target = self.problem.swapped
        return self.reformulated(
            Reformulation("swap", target, Kind.EQUIVALENT, lambda point: point[::-1], None)
        )

    @cached_property
    def in_binaries(self) -> Run:
        """This is the run in which the integers of x that are in products are binary digits."""
        if self.problem.steps is None:
            return self
        return self.reformulated(in_integers(self.problem, in_digits=True))

    @cached_property
    def ranges(self) -> Ranges:
        products, y = self.problem.products, self.problem.y
        if arrays.row_sizes(products).max(initial=0) <= 1:  # y's bounds are already tight
            return arrays.row_ranges(products, y.lower, y.upper)
        return form_ranges(y, products, self.control)

    @cached_property
    def terms(self) -> Terms:
        return terms_of(self.problem, self.ranges)
