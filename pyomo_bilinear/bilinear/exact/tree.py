"""This module runs spatial branch and bound (Falk and Soland, 1969) over any relaxation."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ...lp.arrays import Array
from ...lp.tolerances import LP_ACCURACY
from ...runtime.best_first import BestFirst, Expansion
from ...runtime.control import Control, Stopped
from ...runtime.parallel import ParallelMap
from ...runtime.progress import Progress
from ..heuristics.mountain_climbing import Climber, LocalOptimum, best_of
from ..problem import BilinearProblem, Pair

_BATCH = 16  # nodes that go to an executor or to the cores together
_WARM_START_BYTES = 1e9  # of all open nodes, beyond which new ones start cold
_OPEN_STEP = 0.1  # relative; an unbounded range is split at least this far from its end


@dataclass(frozen=True, eq=False)
class Outcome:
    """This holds a node's bound, its children, and (side, point) guesses to climb from.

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
        """Tell whether nodes gain from running on several threads."""

    def root(self) -> Any: ...

    def evaluate(self, node: Any, cutoff: float, control: Control) -> Outcome: ...


class Tree:
    """A tree submits the points that it finds, and publishes a bound after every batch of nodes."""

    def __init__(
        self,
        relaxation: Relaxation,
        progress: Progress[Any],
        submit: Callable[[Pair], None],
        parallel: ParallelMap,
    ) -> None:
        self.relaxation, self.nodes = relaxation, 0
        self._progress, self._submit, self._parallel = progress, submit, parallel
        self._search = BestFirst([(np.inf, relaxation.root())], maximize=True)

    @property
    def bound(self) -> float:
        return self._search.bound

    @property
    def finished(self) -> bool:
        cutoff = self._progress.cutoff
        return self._progress.bound <= cutoff or not self._search.can_improve(cutoff)

    def grow(self, nodes: float = np.inf, seconds: float = np.inf) -> None:
        """Evaluate up to that many more nodes, and start none after that time."""
        last, stop = self.nodes + nodes, time.perf_counter() + seconds
        width = _BATCH if self._parallel.is_parallel(self.relaxation.releases_gil) else 1
        while self.nodes < last and not self.finished and time.perf_counter() <= stop:
            self._parallel.control.check()
            self._search.step_many(math.ceil(min(width, last - self.nodes)), self._expanded)
            self._progress.update_bound(max(self.bound, self._progress.value))

    def _expanded(self, batch: list[tuple[float, Any]]) -> list[Expansion[Any]]:
        """The batch is sorted, so the nodes that the cutoff prunes are its last."""
        relaxation, cutoff = self.relaxation, self._progress.cutoff
        tasks = [(node, cutoff) for bound, node in batch if bound > cutoff]
        results = self._parallel.map(_evaluated, relaxation, tasks, relaxation.releases_gil)
        self.nodes += len(tasks)
        self._progress.nodes += len(tasks)
        expansions: list[Expansion[Any]] = []
        for outcome, optimum in results:
            expansions.append((outcome.bound, [self._stored(child) for child in outcome.children]))
            if optimum is not None:
                self._submit(optimum.point)
        return expansions + [(bound, []) for bound, _ in batch[len(tasks) :]]

    def _stored(self, node: Any) -> Any:
        weight = getattr(node, "weight", 0)
        is_too_heavy = weight and weight * len(self._search.open_nodes) > _WARM_START_BYTES
        return node.lightened() if is_too_heavy else node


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
    """Cut a box in two across the variable of the highest score, if any score is positive."""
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
