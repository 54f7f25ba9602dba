"""Several methods at work on one limit. No one is best, so most work goes to the most promising."""

from __future__ import annotations

import math

from .methods import Method
from .search import Separation

_LEADER_SHARE = 5.0  # how many times another method's work the leader gets
_HORIZON = 10.0  # a forecast counts if it is within this many times the work so far
_HISTORY_STEP = 1.1  # by which a method's work grows between the bounds that are remembered


class Race:
    def __init__(self, separation: Separation, methods: list[Method]) -> None:
        self._separation, self._methods = separation, methods
        self._history: dict[Method, list[tuple[float, float]]] = {each: [] for each in methods}

    @property
    def bound(self) -> float:
        return min((method.bound for method in self._methods), default=math.inf)

    @property
    def is_over(self) -> bool:
        return all(method.exhausted for method in self._methods)

    def step(self, enough: float, spare_work: float) -> float:
        """Let one method take a step towards a bound of `enough`, and return its work."""
        live = [method for method in self._methods if not method.exhausted]
        finisher = self._finisher(live, enough)
        leader = finisher or min(live, key=lambda method: method.bound)

        def charge(method: Method) -> float:
            if method.bound == method.remaining_work == math.inf and method.work:
                return (method.work + method.next_work) * _LEADER_SHARE**2
            deserves_a_try = method.work == 0 and method.is_often_best and finisher is None
            is_favoured = method is leader or deserves_a_try
            return (method.work + method.next_work) * (1.0 if is_favoured else _LEADER_SHARE)

        method = min(live, key=charge)
        before, history = method.work, self._history[method]
        method.step(enough, spare_work if len(live) == 1 else 0.0)
        if method.bound < math.inf and (
            not history or method.work > _HISTORY_STEP * history[-1][0]
        ):
            history.append((method.work, method.bound))
        return method.work - before

    def _finisher(self, live: list[Method], enough: float) -> Method | None:
        """The method that should finish first, if its end is in sight."""
        forecasts = {method: self._forecast(method, enough) for method in live}
        quickest = min(live, key=forecasts.__getitem__)
        horizon = _HORIZON * sum(method.work for method in self._methods)
        return quickest if forecasts[quickest] < horizon else None

    def _forecast(self, method: Method, enough: float) -> float:
        """The work still needed, if the gap keeps shrinking at its rate of the later half."""
        earlier = [entry for entry in self._history[method] if entry[0] <= method.work / 2]
        if method.remaining_work < math.inf or not earlier:
            return method.remaining_work
        worst, (work, bound) = self._separation.worst.cost, earlier[-1]
        if not worst < enough < method.bound < bound:
            return math.inf
        gained = math.log1p((bound - method.bound) / (method.bound - worst))
        return (method.work - work) * math.log((method.bound - worst) / (enough - worst)) / gained
