"""This module keeps the incumbent, the bound and the status of a solve valid at any moment."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from numpy.typing import NDArray

Incumbent = TypeVar("Incumbent")

DEFAULT_ABS_GAP = 1e-6
_CONTRADICTION = 1e-5  # relative; a bound and a value that cross by more cannot both be right
_ROUNDING_FLOOR = 1e-12  # of a typical term, by which they may cross in any case
_BOUND_WITHDRAWN = "A bound contradicted an answer that passed its check, and was withdrawn."
_INCUMBENT_WITHDRAWN = "An answer contradicted a bound, failed its check, and was withdrawn."
_RESOLUTION = 1e-10  # of a typical term; no relaxation closes a smaller gap
_USED_GAP = 0.999  # so that rounding cannot leave a pruned node just outside the gap
_SAME_VALUE = 1e-7  # relative
_LEAST_OBJECTIVE = 1e-10  # stands in for 0 in a relative gap
_FULL_HISTORY = 8  # entries that are all kept
_HISTORY_STEP = 1.02  # by which the time must grow between later ones


def relative_gap(objective: float, bound: float) -> float:
    if not (math.isfinite(objective) and math.isfinite(bound)):
        return math.inf
    return abs(bound - objective) / (abs(objective) or _LEAST_OBJECTIVE)


@dataclass(frozen=True)
class Tolerance:
    relative: float = 1e-4
    absolute: float | None = None  # None: the default, shrunk for objectives in tiny units


@dataclass(eq=False)
class Facts:
    """A report holds these beside its numbers. Their vectors are in the algorithm's units."""

    a_priori_factor: float | None = None
    scenario: NDArray[Any] | None = None  # the worst one found
    scenario_cost: float | None = None  # there, with the best second stage
    reoptimized: tuple[NDArray[Any], float] | None = None  # a first stage, and a bound on that cost
    scenarios: list[NDArray[Any]] | None = None  # that no first stage meets together
    used_scenarios: list[NDArray[Any]] = field(default_factory=list)  # by the last masters
    tried_points: Any = None  # in a ball, as their events and the points themselves
    binding_scenarios: list[NDArray[Any]] = field(default_factory=list)  # of the decision rules
    # The steps that last moved the bound, the estimate and the incumbent, and the work of all.
    decisive_steps: dict[int, str] = field(default_factory=dict)
    work: float = 0.0
    outcomes: Any = None  # the worst distribution that a stress test has found
    violated: tuple[str, ...] = ()
    breaks_second_stage: bool = False  # whether those rows belong to the second stage
    candidate: NDArray[Any] | None = None  # the last master's first stage
    rules_are_infeasible: bool = False  # whether the only class of policy allowed has none


@dataclass(eq=False)
class Progress(Generic[Incumbent]):
    """Algorithms publish here as they go, so that stopping them at any point loses nothing.

    Values are in the algorithm's units; the user's are `unit * value`, where `unit` is negative
    if the algorithm's sense is not the user's. The incumbent, its value, the bound and the status
    are read-only, and change only through the methods that check them against each other.
    """

    maximize: bool
    tolerance: Tolerance = field(default_factory=Tolerance)
    unit: float = 1.0
    listener: Callable[[Progress[Any]], None] | None = None
    started: float = field(default_factory=time.perf_counter)
    magnitude: float = 1.0  # of a typical term of the objective, in the algorithm's units
    margin: float = 0.0  # added to each bound, for the rounding error of rewriting the objective
    method: str = ""
    nodes: int = 0
    notes: list[str] = field(default_factory=list)
    facts: Facts = field(default_factory=Facts)
    history: list[tuple[float, float, float]] = field(default_factory=list)
    # This checks an incumbent again when a bound contradicts it.
    recheck: Callable[[float, Any], bool] | None = None
    withdrawn_bounds: int = 0
    # A bound that the model states and the algorithm's problem leaves out, so values may pass it.
    goal: float | None = None
    # A checked value and solution that count only if the solve ends without an incumbent.
    reserve: tuple[float, Incumbent] | None = None

    def __post_init__(self) -> None:
        self._sign = 1.0 if self.maximize else -1.0
        self._lock = threading.RLock()  # several threads may publish at once
        # One attribute, so that another thread never sees a value without its incumbent.
        self._best: tuple[float, Incumbent | None] = (-self._sign * math.inf, None)
        self._bounds = [self._sign * math.inf]  # each tighter than the last
        self._status: str | None = None

    @property
    def status(self) -> str | None:
        """This is "infeasible", "unbounded" or "noSolution", or None while an optimum may exist."""
        return self._status

    @property
    def best(self) -> tuple[float, Incumbent | None]:
        """This is the incumbent's value and the incumbent, read at one moment."""
        return self._best

    @property
    def value(self) -> float:
        return self._best[0]

    @property
    def incumbent(self) -> Incumbent | None:
        return self._best[1]

    @property
    def bound(self) -> float:
        bound = self._bounds[-1]
        if self.goal is not None and self._sign * self.goal < self._sign * bound:
            bound = self.goal
        return self.value if self._sign * (self.value - bound) > 0 else bound

    @property
    def allowed_gap(self) -> float:
        """The gap counts as closed once the bound is this near to the incumbent's value."""
        return self.allowed_gap_at(self.value)

    def allowed_gap_at(self, value: float) -> float:
        absolute = self.tolerance.absolute
        if absolute is None:
            absolute = DEFAULT_ABS_GAP * min(1.0, abs(self.unit) * self.magnitude)
        size = abs(value) if math.isfinite(value) else 0.0
        return max(self.tolerance.relative * size, absolute / abs(self.unit))

    @property
    def cutoff(self) -> float:
        """A bound no better than this ends the work, on a node or on the whole problem."""
        floor = _RESOLUTION * max(
            self.magnitude, abs(self.value) if math.isfinite(self.value) else 0.0
        )
        return self.value + self._sign * max(
            _USED_GAP * self.allowed_gap - self.margin, floor, self.margin
        )

    @property
    def closed(self) -> bool:
        return math.isfinite(self.value) and abs(self.bound - self.value) <= self.allowed_gap

    @property
    def meets_goal(self) -> bool:
        if self.goal is None or self.incumbent is None:
            return False
        return self._sign * (self.goal - self.value) <= self.allowed_gap

    def update_incumbent(self, value: float, incumbent: Incumbent) -> bool:
        """Keep `incumbent`, which attains `value`, if it is the best so far."""
        with self._lock:
            return self._update_incumbent(value, incumbent)

    def update_bound(self, bound: float) -> None:
        with self._lock:
            self._update_bound(bound)

    def _update_incumbent(self, value: float, incumbent: Incumbent) -> bool:
        if not self._sign * value > self._sign * self.value:
            return False
        if self._contradict(value, self._bounds[-1]):
            if self.recheck is not None and not self.recheck(value, incumbent):
                return False
            self.withdraw_bounds(value)
        self._best = (float(value), incumbent)
        if self._status == "infeasible":
            self._status = None
        self.record()
        return True

    def _update_bound(self, bound: float) -> None:
        bound += self._sign * self.margin
        if not self._sign * bound < self._sign * self._bounds[-1]:
            return
        if self._contradict(self.value, bound):
            if self.recheck is None or self.recheck(*self._best):
                self._note_withdrawn_bound()
                return
            self.withdraw_incumbent()
            self.notes.append(_INCUMBENT_WITHDRAWN)
        self._bounds.append(float(bound))
        self.record()

    def replace_incumbent(self, value: float, incumbent: Incumbent) -> None:
        """Prefer another solution if its value is the same but for rounding, and the gap holds."""
        with self._lock:
            loss = max(self._sign * (self.value - value), 0.0)
            value = self.value - self._sign * loss
            stays_closed = not self.closed or abs(self.bound - value) <= self.allowed_gap
            if loss <= _SAME_VALUE * abs(self.value) and stays_closed:
                self._best = value, incumbent

    def update_status(self, status: str | None) -> None:
        """Set a status that later work may overrule, or withdraw it with None.

        An incumbent disproves "infeasible", whether it comes before this call or after it.
        """
        with self._lock:
            if status != "infeasible" or self.incumbent is None:
                self._status = status

    def declare(self, status: str, witness: Incumbent | None = None) -> None:
        """End without an optimum. A `witness` is a solution whose value is infinitely good."""
        with self._lock:
            self._status = status
            self._best = (self._sign if witness is not None else -self._sign) * math.inf, witness

    def withdraw_incumbent(self) -> None:
        self._best = (-self._sign * math.inf, None)
        self.history[:] = [(at, self.unit * self.value, bound) for at, _, bound in self.history]

    def withdraw_bounds(self, value: float) -> None:
        """Forget the bounds that an attained value shows to be wrong."""
        self._bounds = [bound for bound in self._bounds if not self._contradict(value, bound)]
        self.history[:] = [
            entry for entry in self.history if not self._contradict(value, entry[2] / self.unit)
        ]
        self._note_withdrawn_bound()

    def _note_withdrawn_bound(self) -> None:
        self.withdrawn_bounds += 1
        if _BOUND_WITHDRAWN not in self.notes:
            self.notes.append(_BOUND_WITHDRAWN)

    def _contradict(self, value: float, bound: float) -> bool:
        if not math.isfinite(value):
            return False
        allowed = max(_CONTRADICTION * abs(value), self.allowed_gap_at(value))
        return self._sign * (value - bound) > allowed + _ROUNDING_FLOOR * self.magnitude

    def snapshot(self) -> Progress[Incumbent]:
        """Return a copy that work which is still winding up cannot change."""
        frozen = copy(self)
        for name in ("notes", "facts", "history", "_bounds"):
            setattr(frozen, name, copy(getattr(self, name)))
        frozen._lock, frozen.recheck = threading.RLock(), None  # neither may wait for that work
        if frozen.reserve is not None and frozen.incumbent is None and frozen.status is None:
            frozen.update_incumbent(*frozen.reserve)
        return frozen

    def record(self) -> None:
        seconds = time.perf_counter() - self.started
        entry = (seconds, self.unit * self.value + 0.0, self.unit * self.bound + 0.0)
        # Keep the history short: the later the moment, the coarser its resolution.
        if len(self.history) > _FULL_HISTORY and seconds < _HISTORY_STEP * self.history[-2][0]:
            self.history[-1] = entry
        else:
            self.history.append(entry)
        if self.listener is not None:
            self.listener(self)
