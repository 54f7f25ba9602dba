"""Uncertain recourse costs, which the minimax theorem turns into a larger fixed recourse."""

from __future__ import annotations

import numpy as np

from ....lp.arrays import Mask
from ...interfaces import Forecast
from ...problem import TwoStageProblem
from ...reformulations import cost_parameters, with_costs_dualized
from ..local_search import THOROUGH_STARTS, Separation
from ..portfolio import Certification
from .partition import Cell, Partition


class Minimax:
    """Lets the other oracles bound the problem with its costs dualized, which is convex."""

    def __init__(self, separation: Separation, dualized: TwoStageProblem, in_costs: Mask) -> None:
        self._separation, self._in_costs = separation, in_costs
        self._inner = Separation(dualized, separation.parallel)
        self._certification: Certification | None = None

    @classmethod
    def applied_to(cls, separation: Separation) -> Minimax | None:
        problem = separation.problem
        dualized, in_costs = with_costs_dualized(problem), cost_parameters(problem)
        if dualized is None or in_costs is None or problem.static_is_optimal:
            return None
        return cls(separation, dualized.target, in_costs)

    @property
    def bound(self) -> float:
        return np.inf if self._certification is None else self._certification.bound

    @property
    def is_done(self) -> bool:
        return self._certification is not None and self._certification.is_done

    @property
    def forecast(self) -> Forecast:
        """The dualized problem is exact and finite, so it should finish before any partition."""
        return Forecast(to_finish=0.0) if self._inner.problem.has_worst_vertex else Forecast()

    def step(self, target: float, work: float) -> None:
        outer, inner = self._separation, self._inner
        if self._certification is None:
            inner.climb_from_known([outer.worst.scenario], (0,))
            inner.multistart((0,), THOROUGH_STARTS)
            tolerance = max(target - outer.worst.cost, 0.0) if np.isfinite(target) else 0.0
            self._complete_scenario()
            self._certification = Certification(inner, outer.portfolio, tolerance, outer.on_bound)
            return
        worst = inner.worst
        self._certification.step(work)
        if inner.worst is not worst:
            self._complete_scenario()

    def _complete_scenario(self) -> None:
        """Hold the worst scenario's other parameters, and seek the worst costs to go with them."""
        uncertainty, held = self._separation.problem.uncertainty, np.flatnonzero(~self._in_costs)
        lower, upper = uncertainty.region.lower.copy(), uncertainty.region.upper.copy()
        lower[held] = upper[held] = self._inner.worst.scenario[held]
        if (cell := Cell.within(uncertainty, lower, upper)) is not None:
            Partition(self._separation).with_rule(cell)
