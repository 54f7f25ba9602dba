"""A thorough local search, since a scenario is far cheaper to find so than by a failed bound."""

from __future__ import annotations

import numpy as np

from ...interfaces import Forecast
from ..local_search import Separation

_MOST_STARTS = 48


class Multistart:
    """Climbs from many random scenarios. It proves no bound, but raises the others' target."""

    bound, forecast = np.inf, Forecast()

    def __init__(self, separation: Separation) -> None:
        self._separation, self.is_done = separation, False

    @classmethod
    def applied_to(cls, separation: Separation) -> Multistart | None:
        return cls(separation) if separation.problem.has_convex_recourse else None

    def step(self, target: float, work: float) -> None:
        size = self._separation.problem.uncertainty.size
        self._separation.multistart((0,), min(_MOST_STARTS, 2 * size))
        self.is_done = True
