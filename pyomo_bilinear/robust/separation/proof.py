"""The proof of a plan's worst cost, which can be advanced a little at a time.

Each independent piece of the problem has a race of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .methods import methods_for
from .pieces import Piece, Pieces, pieces_of
from .race import Race
from .search import Separation


class Proof:
    """Aims at a `bound` within `slack` of the worst cost, and tells `publish` of each new one.

    The separation must have been searched. Worse scenarios are added to it.
    """

    def __init__(
        self, separation: Separation, slack: float, publish: Callable[[float], object]
    ) -> None:
        self.separation, self._slack, self._publish = separation, slack, publish
        self._split: Pieces | None = None
        self._parts = [separation]
        if separation.problem.uncertainty.vertices is None and separation.paired is None:
            self._split = pieces_of(separation.problem, separation.first, separation.control)
            self._parts = [self._searched(piece, self._split) for piece in self._split.pieces]
            self._merge_scenarios()
        self._races: dict[int, Race] = {}
        self._bounds = np.full(len(self._parts), np.inf)
        self._done = np.array([part.worst.cost == np.inf for part in self._parts])
        self.work = 0.0

    @property
    def bound(self) -> float:
        return max(float(self._bounds.sum()), self.separation.worst.cost)

    @property
    def finished(self) -> bool:
        """Whether the aim is reached, or out of reach."""
        worst = self.separation.worst.cost
        return worst == np.inf or self.bound <= worst + self._slack or bool(self._done.all())

    def step(self, work: float) -> None:
        """Take one step on the piece with the widest gap. `work` is what the caller can spare."""
        worst = np.array([part.worst.cost for part in self._parts])
        gaps = np.where(worst < np.inf, self._bounds - worst, np.inf)
        k = int(np.argmax(np.where(self._done, -np.inf, gaps)))
        part = self._parts[k]
        # Pieces that are done leave the rest of their slack to the others.
        share = (self._slack - gaps[self._done].sum()) / (~self._done).sum()
        enough = worst[k] + max(share, self._slack / len(worst))
        if k not in self._races:
            self._races[k] = Race(part, methods_for(part, partial(self._lower, k)))
        race = self._races[k]
        if not race.is_over and part.worst.cost == worst[k]:
            self.work += race.step(enough, work)
            self._lower(k, race.bound)
        self._done[k] = race.is_over or self._bounds[k] <= max(enough, part.worst.cost)
        self._done[k] |= part.worst.cost == np.inf
        if part.worst.cost > worst[k]:
            self._merge_scenarios()

    def _lower(self, k: int, bound: float) -> None:
        if bound < self._bounds[k]:
            self._bounds[k] = bound
            self._publish(self.bound)

    def _searched(self, piece: Piece, split: Pieces) -> Separation:
        whole = self.separation
        part = Separation(piece.problem, np.zeros(0), whole.spread)
        part.climb(part.adversary(piece.lift.T @ (whole.worst.scenario - split.origin)))
        return part

    def _merge_scenarios(self) -> None:
        if self._split is None:
            return
        scenario = self._split.origin.copy()
        for piece, part in zip(self._split.pieces, self._parts, strict=True):
            scenario += piece.lift @ part.worst.scenario
        self.separation.evaluate(np.clip(scenario, 0.0, 1.0))
