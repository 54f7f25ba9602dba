"""The proof for a network recourse, whose dual falls into a few cases with narrow price limits."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ...bilinear import ENDLESS_WORK, Subproblem
from ...lp.highs import SECOND_OF_WORK
from ...lp.integrality import binary_at_vertices
from . import cone
from .certification import Engines, Goal, confined_dual, ending_quietly
from .dual import Dual
from .network import Enclosed, enclosed
from .search import Separation

_FIRST_WORK = 1.0 * SECOND_OF_WORK  # allowed for one case
_WORK_GROWTH = 3.0  # of the allowance, each time that it was too little
_CASE_SETUP_WORK = 0.01 * SECOND_OF_WORK


class NetworkProof:
    """Closes the cases one at a time, the most doubtful first."""

    def __init__(
        self,
        separation: Separation,
        dual: Dual,
        network: Enclosed,
        publish: Callable[[float], None],
    ) -> None:
        self._separation, self._dual, self._network = separation, dual, network
        self._publish = publish
        self._cases: list[Subproblem] = []
        self._bounds = np.full(len(network.cases), np.inf)
        self._open = np.ones(len(network.cases), bool)
        self._is_always_met = network.always_met
        self._closing_work: list[float] = []
        self.work, self.next_work, self.exhausted = 0.0, _FIRST_WORK, False
        self._allowed = _FIRST_WORK
        self.is_often_best = bool(binary_at_vertices(dual.problem.x)[dual.problem.in_product].all())
        if self.is_often_best and len(network.cases) > 1:
            # Each case pins one supplier's price, which makes its MILP strong.
            self.next_work, self._allowed = 0.0, _FIRST_WORK * _WORK_GROWTH

    @staticmethod
    def of(separation: Separation, publish: Callable[[float], None]) -> NetworkProof | None:
        """Return None unless the recourse is a network."""
        dual = confined_dual(separation)
        network = enclosed(dual, separation.problem.uncertainty, separation.control)
        if network is None:
            return None
        separation.climb(separation.adversary(network.total_demand))
        return NetworkProof(separation, dual, network, publish)

    @property
    def bound(self) -> float:
        highest = max(float(self._bounds.max()), self._separation.worst.cost)
        return highest if self._is_always_met else np.inf

    @property
    def remaining_work(self) -> float:
        if not self._closing_work:
            return np.inf
        return float(np.mean(self._closing_work) * self._open.sum())

    def step(self, enough: float, spare_work: float) -> None:
        worst, allowed = self._separation.worst.cost, max(self._allowed, spare_work)
        engines = Engines(self._separation, Goal(enough - worst, enough, allowed))
        self.next_work = allowed
        with ending_quietly():
            if self._advance(engines, enough):
                self.next_work = 0.0
        self.work += engines.work + _CASE_SETUP_WORK
        if self.next_work and self._separation.worst.cost <= enough:
            self.next_work = self._allowed = allowed * _WORK_GROWTH
            self._closing_work = []
        self.exhausted = not self._open.any() or self._allowed > ENDLESS_WORK

    def _advance(self, engines: Engines, enough: float) -> bool:
        """Return whether the work allowed was enough for the next thing to prove."""
        if not self._is_always_met:
            self._is_always_met = engines.faces_hold(cone.box_faces(self._dual.problem, 1.0, None))
            return self._is_always_met
        if not self._cases:
            self._cases = [Subproblem.with_evident_bounds(case) for case in self._network.cases]
            self._bounds = np.array(
                [case.root_bound(self._separation.control) for case in self._cases]
            )
            self.work += _CASE_SETUP_WORK * len(self._cases)
        case = int(np.argmax(self._bounds))
        if self._bounds[case] > enough:
            engines.bound(self._cases[case], partial(self._lower, case))
        self._open = self._bounds > enough
        if not self._open[case]:
            self._closing_work.append(engines.work)
        return not self._open[case]

    def _lower(self, case: int, bound: float) -> None:
        self._bounds[case] = min(self._bounds[case], bound)
        self._publish(self.bound)
