"""Exact separation by a portfolio of oracles, which can be advanced a little at a time.

No oracle is best on all problems. So all that apply take turns, and most of the work goes to the
one that should finish first, judged by how quickly its bound has lately fallen.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...runtime.strategy import Entry, log_turn
from ...runtime.work import SECOND_OF_WORK, spent
from ..interfaces import Oracle
from .blocks import decomposition_of
from .local_search import Separation

_SURE_FINISH = 2.5 * SECOND_OF_WORK  # up to which an oracle that is sure to finish runs alone
_LEADER_SHARE = 5.0  # how many times another oracle's work the leader gets
_HORIZON = 10.0  # a forecast counts if it is within this many times the work so far
_HISTORY_STEP = 1.1  # by which an oracle's work grows between the bounds that are remembered

Oracles = Sequence[Entry[type[Oracle]]]


class Certification:
    """Lowers a `bound` on the worst cost to within `tolerance` of the worst scenario found.

    Each block of the problem has a portfolio of its own, and their bounds add up. `on_bound` hears
    of each new bound. The separation must hold a scenario already, and gets all worse ones.
    """

    def __init__(
        self,
        separation: Separation,
        oracles: Oracles,
        tolerance: float,
        on_bound: Callable[[float], object],
    ) -> None:
        self._separation, self._tolerance, self._on_bound = separation, tolerance, on_bound
        self._decomposition = decomposition_of(separation)
        parts = [separation]
        if self._decomposition is not None:
            parts = self._decomposition.separations(separation)
        self._portfolios = [_Portfolio(part, oracles) for part in parts]
        for block, part in enumerate(parts):
            part.on_bound = partial(self._lower, block)
        self._bounds = np.full(len(parts), np.inf)
        self._done = np.array([part.worst.cost == np.inf for part in parts])
        self._merge_scenarios()

    @property
    def bound(self) -> float:
        total = np.inf if np.inf in self._bounds else float(self._bounds.sum())
        return max(total, self._separation.worst.cost)

    @property
    def is_done(self) -> bool:
        """Whether the aim is reached, or out of the oracles' reach."""
        worst = self._separation.worst.cost
        return worst == np.inf or self.bound <= worst + self._tolerance or bool(self._done.all())

    @property
    def next_work(self) -> float:
        block, target = self._widest_block()
        return self._portfolios[block].next_work(target)

    def step(self, work: float) -> None:
        """Take one step on the block with the widest gap. `work` is what the caller can spare."""
        block, target = self._widest_block()
        portfolio = self._portfolios[block]
        part, before = portfolio.separation, portfolio.separation.worst.cost
        portfolio.step(target, work)
        self._lower(block, portfolio.bound)
        is_reached = self._bounds[block] <= max(target, part.worst.cost)
        self._done[block] = is_reached or portfolio.is_done or part.worst.cost == np.inf
        if part.worst.cost > before:
            self._merge_scenarios()

    def _widest_block(self) -> tuple[int, float]:
        """Return the block and its target. Blocks that are done leave their spare tolerance."""
        worst = np.array([each.separation.worst.cost for each in self._portfolios])
        gaps = np.where(np.isfinite(worst), self._bounds - worst, np.inf)
        block = int(np.argmax(np.where(self._done, -np.inf, gaps)))
        share = (self._tolerance - gaps[self._done].sum()) / max((~self._done).sum(), 1)
        return block, float(worst[block] + max(share, self._tolerance / len(worst)))

    def _lower(self, block: int, bound: float) -> None:
        if bound < self._bounds[block]:
            self._bounds[block] = bound
            self._on_bound(self.bound)

    def _merge_scenarios(self) -> None:
        if self._decomposition is not None:
            parts = [each.separation.worst.scenario for each in self._portfolios]
            self._separation.evaluate(self._decomposition.joined(parts))


@dataclass(eq=False)
class _Entrant:
    """An oracle, its work so far, and its bound at some earlier amounts of work."""

    name: str
    oracle: Oracle
    work: float = 0.0
    history: list[tuple[float, float]] = field(default_factory=list)


class _Portfolio:
    def __init__(self, separation: Separation, oracles: Oracles) -> None:
        self.separation, separation.portfolio = separation, oracles
        self._entrants: list[_Entrant] | None = None

    @property
    def bound(self) -> float:
        return min((each.oracle.bound for each in self._entrants or ()), default=math.inf)

    @property
    def is_done(self) -> bool:
        return self._entrants is not None and not self._live

    @property
    def _live(self) -> list[_Entrant]:
        return [each for each in self._entrants or () if not each.oracle.is_done]

    def next_work(self, target: float) -> float:
        return self._next(target).oracle.forecast.next_step if self._live else 0.0

    def step(self, target: float, work: float) -> None:
        if self._entrants is None:
            self._entrants = self._applicable()
            return
        if not self._live:
            return
        entrant, started = self._next(target), spent()
        try:
            entrant.oracle.step(target, work if len(self._live) == 1 else 0.0)
        finally:
            entrant.work += spent() - started + 1
        bound, history = entrant.oracle.bound, entrant.history
        if not history or entrant.work > _HISTORY_STEP * history[-1][0]:
            history.append((entrant.work, bound))
            gap = bound - self.separation.worst.cost
            log_turn(
                entrant.name, f"after {entrant.work / SECOND_OF_WORK:.3f} s of work: {gap:.4g}"
            )

    def _applicable(self) -> list[_Entrant]:
        entrants = []
        for entry in self.separation.portfolio:
            if self.separation.worst.cost == math.inf:
                return []
            if (oracle := self.separation.oracle(entry.action)) is not None:
                entrants.append(_Entrant(entry.name, oracle))
                if oracle.forecast.to_finish <= _SURE_FINISH:
                    return entrants[-1:]
        return entrants

    def _next(self, target: float) -> _Entrant:
        live = self._live
        finisher = self._finisher(live, target)
        leader = finisher or min(live, key=lambda each: each.oracle.bound)

        def weighted_work(entrant: _Entrant) -> float:
            forecast = entrant.oracle.forecast
            work = entrant.work + forecast.next_step
            if entrant.work and entrant.oracle.bound == forecast.to_finish == math.inf:
                return work * _LEADER_SHARE**2
            is_untried = entrant.work == 0 and forecast.deserves_early_try and finisher is None
            return work if entrant is leader or is_untried else work * _LEADER_SHARE

        return min(live, key=weighted_work)

    def _finisher(self, live: list[_Entrant], target: float) -> _Entrant | None:
        """Return the oracle that should finish first, if its end is in sight."""
        needed = {entrant: self._work_to_finish(entrant, target) for entrant in live}
        quickest = min(live, key=needed.__getitem__)
        horizon = _HORIZON * sum(entrant.work for entrant in self._entrants or ())
        return quickest if needed[quickest] < horizon else None

    def _work_to_finish(self, entrant: _Entrant, target: float) -> float:
        """Assume that the gap keeps shrinking at the rate of the later half of the work."""
        earlier = [entry for entry in entrant.history if entry[0] <= entrant.work / 2]
        if (own := entrant.oracle.forecast.to_finish) < math.inf or not earlier:
            return own
        worst, bound = self.separation.worst.cost, entrant.oracle.bound
        earlier_work, earlier_bound = earlier[-1]
        if not worst < target < bound < earlier_bound < math.inf:
            return math.inf
        gained = math.log1p((earlier_bound - bound) / (bound - worst))
        needed = math.log((bound - worst) / (target - worst))
        return (entrant.work - earlier_work) * needed / gained
