"""Shares the work of a solve among its steps, by what each has lately gained.

The best first stage's estimated cost splits the gap in two. The steps that work on each part get
work in proportion to its size, and among themselves in proportion to their recent gain per unit
of work. Both shares have a floor, so that no step starves.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ..runtime.strategy import log_turn
from ..runtime.work import SECOND_OF_WORK, spent
from .interfaces import SlowStarter, Step
from .state import State

_LEAST_PART_SHARE, _LEAST_STEP_SHARE = 0.25, 0.1
_SHARE_WITHOUT_INCUMBENT = 0.5  # of the steps that work on the upper bound
_LEAST_TURN, _TURN_SHARE = 0.05 * SECOND_OF_WORK, 0.1  # the share is of all work so far
# A long turn counts only in part before it is taken, and not before the others have had as much.
_ASKED_SHARE = 0.3
_FEWEST_LPS = 30  # whose work the masters get, however little patience there is
_OVERRUN = 2 * SECOND_OF_WORK  # by which a turn may be expected to pass a phase's limit
_TURN_OVERHEAD = 1e-3 * SECOND_OF_WORK


@dataclass
class _Record:
    """The running totals of work and of gain after each turn."""

    work: list[float] = field(default_factory=lambda: [0.0])
    gain: list[float] = field(default_factory=lambda: [0.0])

    def add(self, work: float, gain: float) -> None:
        self.work.append(self.work[-1] + work)
        self.gain.append(self.gain[-1] + gain)

    def later_half(self) -> tuple[float, float]:
        """Return the work and the gain of the turns that make up the later half of the work."""
        start = bisect_right(self.work, self.work[-1] / 2) - 1
        return self.work[-1] - self.work[start], self.gain[-1] - self.gain[start]


@dataclass(frozen=True)
class Patience:
    """A master rests once its later half of work has closed less than `share` of the gap.

    That is judged only after `work` of all masters together. They never get more than `most`, or
    than a few solves of their LP if that is more.
    """

    work: float
    share: float
    most: float


class Schedule:
    def __init__(
        self, state: State, ends_at_incumbent: bool = False, patience: Patience | None = None
    ) -> None:
        self._state, self._ends_at_incumbent, self._patience = state, ends_at_incumbent, patience
        self._records: dict[str, _Record] = defaultdict(_Record)
        self._masters_work = 0.0
        self._recent_work: dict[str, float] = defaultdict(float)
        self._total = 0.0

    def choose(self, steps: dict[str, Step]) -> str | None:
        """Return the step that is furthest behind its share, counting the turn that it asks for."""
        state = self._state
        has_incumbent = state.progress.incumbent is not None
        if (self._ends_at_incumbent and has_incumbent) or (self._total and state.is_out_of_work):
            return None
        asked = {
            name: work for name, step in steps.items() if (work := step.next_work()) is not None
        }
        asked = {
            name: work
            for name, work in asked.items()
            if steps[name].lowers_upper_bound or not self._rests(name, work)
        }
        if has_incumbent:
            most = state.work_limit - state.work + _OVERRUN
            asked = {name: work for name, work in asked.items() if work <= most}
        state.masters_are_idle = all(steps[name].lowers_upper_bound for name in asked)
        upper_share, shares = self._upper_share(), dict[str, float]()
        for is_upper, part_share in ((True, upper_share), (False, 1 - upper_share)):
            names = [name for name in asked if steps[name].lowers_upper_bound == is_upper]
            by_gain = self._by_gain({name: steps[name] for name in names})
            shares |= {name: part_share * share for name, share in by_gain.items()}

        def lateness(name: str) -> float:
            ahead = max(_ASKED_SHARE * asked[name], asked[name] - self._total)
            return (self._recent_work[name] + ahead) / shares[name]

        return min(asked, key=lateness, default=None)

    @contextmanager
    def turn(self, name: str, step: Step) -> Iterator[float]:
        """Yield the work that the turn may take, and record what it took and gained."""
        state, started = self._state, spent()
        before, spare = state.levels, state.work_limit - state.work
        try:
            yield max(_LEAST_TURN, min(_TURN_SHARE * state.work, spare))
        finally:
            work, gain = spent() - started + _TURN_OVERHEAD, _gain(before, state.levels)
            self._records[name].add(work, gain)
            _note_if_decisive(state, name, before)
            if not step.lowers_upper_bound:
                self._masters_work += work
            # Older work fades, so that a change in the shares takes effect soon.
            fading, self._total = self._total / (self._total + work), self._total + work
            for each in self._recent_work:
                self._recent_work[each] *= fading
            self._recent_work[name] += work
            levels = " <= ".join(f"{state.progress.unit * level:.7g}" for level in state.levels)
            log_turn(name, f"took {work / SECOND_OF_WORK:.3f} s of work: {levels}")

    def _upper_share(self) -> float:
        lower, estimate, upper = self._state.levels
        if not (math.isfinite(lower) and math.isfinite(estimate)):
            return _LEAST_PART_SHARE
        if upper == math.inf:
            return _SHARE_WITHOUT_INCUMBENT
        share = (upper - estimate) / (upper - lower) if upper > lower else 0.0
        return min(max(share, _LEAST_PART_SHARE), 1 - _LEAST_PART_SHARE)

    def _by_gain(self, steps: dict[str, Step]) -> dict[str, float]:
        """Return shares that sum to 1. A step that cannot be judged yet counts as the best."""
        halves = {
            name: self._records[name].later_half()
            for name, step in steps.items()
            if not (isinstance(step, SlowStarter) and step.is_warming_up)
        }
        rates = {name: gain / work for name, (work, gain) in halves.items() if work}
        best = max(rates.values(), default=0.0)
        weights = {
            name: max(rates.get(name, best) / best, _LEAST_STEP_SHARE) if best else 1.0
            for name in steps
        }
        return {name: weight / sum(weights.values()) for name, weight in weights.items()}

    def _rests(self, name: str, asked: float) -> bool:
        state, patience = self._state, self._patience
        if patience is None or state.levels[1] == math.inf:  # or else there is no first stage yet
            return False
        most = max(patience.most, _FEWEST_LPS * state.extensive_form.lp_work)
        if self._masters_work + asked > most:
            return True
        work, gain = self._records[name].later_half()
        return self._masters_work > patience.work and work > 0 and gain < patience.share


def _note_if_decisive(state: State, name: str, before: tuple[float, float, float]) -> None:
    facts, after = state.progress.facts, state.levels
    facts.work = state.work
    for level, direction in enumerate((1, -1, -1)):
        if direction * after[level] > direction * before[level]:
            facts.decisive_steps[level] = name


def _gain(before: tuple[float, float, float], after: tuple[float, float, float]) -> float:
    """Return by how much the lower bound, the estimate and the upper bound moved, over the gap.

    A rise of the estimate counts too, because it shows a first stage to be worse than it seemed.
    """
    finite = [level for level in before if math.isfinite(level)]
    gap = max(finite, default=0.0) - min(finite, default=0.0)
    moves = [abs(new - old) for old, new in zip(before, after, strict=True) if new != old]
    moves = [move for move in moves if move < math.inf] + [
        math.inf
        for old, new in zip(before, after, strict=True)
        if math.isinf(old) > math.isinf(new)
    ]
    return min(1.0, sum(moves) / gap) if gap else float(bool(moves))
