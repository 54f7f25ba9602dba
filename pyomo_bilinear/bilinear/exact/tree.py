"""Best-first branch and bound, over any relaxation."""

from __future__ import annotations

import heapq
import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ...lp.arrays import Array
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control, Stopped
from ...runtime.parallel import ParallelMap
from ...runtime.progress import Progress
from ..heuristics.mountain_climbing import Climber, LocalOptimum, best_of
from ..problem import BilinearProblem, Pair

_BATCH = 16  # nodes that go to an executor or to the cores together
_WARM_START_BYTES = 5e8  # of all open nodes, beyond which new ones start cold
_OPEN_STEP = 0.1  # relative; an unbounded range is split at least this far from its end


@dataclass(frozen=True, eq=False)
class Outcome:
    """A node's bound, the nodes that replace it, and (side, point) guesses to climb from.

    Without children the node is final, and its bound counts for good.
    """

    bound: float
    children: list[Any] = field(default_factory=list)
    guesses: list[tuple[int, Array]] = field(default_factory=list)


class Relaxation(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def problem(self) -> BilinearProblem: ...

    @property
    def releases_gil(self) -> bool:
        """Whether nodes gain from running on several threads."""

    def root(self) -> Any: ...

    def evaluate(self, node: Any, cutoff: float, control: Control) -> Outcome: ...


class Tree:
    """Publishes points through `offer`, and a bound that is valid after every batch."""

    def __init__(
        self,
        relaxation: Relaxation,
        progress: Progress[Any],
        offer: Callable[[Pair], None],
        parallel: ParallelMap,
    ) -> None:
        self.relaxation = relaxation
        self._progress, self._offer, self._parallel = progress, offer, parallel
        self._ticket = itertools.count()
        self._open: list[tuple[float, int, Any]] = [
            (-np.inf, next(self._ticket), relaxation.root())
        ]
        self._final = -np.inf  # the largest bound of a node that will not be opened again

    @property
    def bound(self) -> float:
        return max(self._final, -self._open[0][0] if self._open else -np.inf)

    @property
    def finished(self) -> bool:
        return (
            not self._open or min(-self._open[0][0], self._progress.bound) <= self._progress.cutoff
        )

    def grow(self, nodes: float = np.inf, seconds: float = np.inf) -> None:
        """Evaluate up to that many nodes, and start none after that time."""
        stop = time.perf_counter() + seconds
        progress, parallel, on_cores = self._progress, self._parallel, self.relaxation.releases_gil
        width = _BATCH if parallel.is_parallel(on_cores) else 1
        while nodes > 0 and not self.finished and time.perf_counter() <= stop:
            parallel.control.check()
            cutoff = progress.cutoff
            batch: list[tuple[float, int, Any]] = []
            while self._open and -self._open[0][0] > cutoff and len(batch) < min(width, nodes):
                batch.append(heapq.heappop(self._open))
            tasks = [(node, cutoff) for _, _, node in batch]
            results = parallel.map(_evaluated, self.relaxation, tasks, on_cores)
            for (negated, _, _), (outcome, optimum) in zip(batch, results, strict=True):
                self._absorb(min(-negated, outcome.bound), outcome.children)
                if optimum is not None:
                    self._offer(optimum.point)
            nodes -= len(batch)
            progress.nodes += len(batch)
            progress.update_bound(max(self.bound, progress.value))

    def _absorb(self, bound: float, children: list[Any]) -> None:
        if not children:
            self._final = max(self._final, bound)
        for child in children:
            if getattr(child, "weight", 0) * len(self._open) > 2 * _WARM_START_BYTES:
                child = child.lightened()
            heapq.heappush(self._open, (-bound, next(self._ticket), child))


def _evaluated(
    relaxation: Relaxation, task: tuple[Any, float], control: Control
) -> tuple[Outcome, LocalOptimum | None]:
    outcome = relaxation.evaluate(*task, control)
    optima = []
    if outcome.guesses:
        climber = Climber(relaxation.problem, control)
        with suppress(Stopped):  # the bound is still worth having
            optima = [climber.climb_from_guess(*guess) for guess in outcome.guesses]
    return Outcome(outcome.bound, outcome.children), best_of(optima)


def split_interval(
    lower: Array, upper: Array, point: Array, score: Array
) -> list[tuple[Array, Array]]:
    """Cut a box in two across the variable with the most score; not at all if none has any."""
    width = upper - lower
    score = np.where(width > LP_ACCURACY, score, 0.0)
    if not (score > 0).any():
        return []
    k = np.argmax(score)
    if np.isfinite(width[k]):
        split = 0.5 * point[k] + 0.5 * (lower[k] + width[k] / 2)
    else:
        step = _OPEN_STEP * (1 + abs(point[k]))
        split = np.clip(point[k], lower[k] + step, upper[k] - step)
    left, right = upper.copy(), lower.copy()
    left[k] = right[k] = split
    return [(lower, left), (right, upper)]
