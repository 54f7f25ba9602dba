"""Limits on a plan's worst cost from the bilinear engines, run on the dual of its recourse."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...bilinear import BilinearProblem, Subproblem
from ...lp import arrays, ranges
from ...lp.arrays import Array
from ...lp.highs import HotModel
from ...lp.normal import LOOSE, Infeasible, Unbounded
from ...lp.program import Status
from ...runtime.progress import Progress, Tolerance
from . import cone
from .dual import Dual
from .search import Separation

_FACE_TOLERANCE = 1e-6  # of the engines, on the scaled shortfall of a face
_FACE_SHORTFALL = 3 * _FACE_TOLERANCE  # a bound up to which the face counts as met
_CONFINEMENT = 100  # the recourse is held within that many times a known second stage
_USUAL_GAP, _MILP_GAP = 1e-4, 1e-7  # relative; a MILP proves the second about as fast as the first


@dataclass(frozen=True)
class Goal:
    """Stop at a bound within `slack` of the worst cost found, or at a cost above `enough`.

    `work` limits the nodes of each tree.
    """

    slack: float
    enough: float
    work: float


class _Refuted(Exception):
    """A scenario has turned up that makes the proof pointless."""


@contextmanager
def ending_quietly() -> Iterator[None]:
    """One scenario is met at a finite cost, so an empty or unbounded dual is rounding error."""
    with suppress(_Refuted, Infeasible, Unbounded):
        yield


def has_price_limits(separation: Separation) -> bool:
    """Whether the recourse's prices have evident limits, without which the engines are slow."""
    dual = confined_dual(separation).problem
    return ranges.propagated(dual.y).columns(dual.swapped.in_product).is_bounded_box


def confined_dual(separation: Separation) -> Dual:
    """Confining the recourse can only raise its cost, and keeps stand-ins for infinity out."""
    second = separation.recourse.evaluate(separation.worst.scenario).second
    assert second is not None
    return separation.confined_dual(LOOSE + _CONFINEMENT * arrays.largest(second))


class Engines:
    """The separation must have been searched. Worse scenarios are added to it."""

    def __init__(self, separation: Separation, goal: Goal) -> None:
        self._separation, self._goal, self._control = separation, goal, separation.control
        self.work = 0.0

    def certify(self, publish: Callable[[float], None]) -> None:
        """Publish limits on the worst total cost."""
        separation = self._separation
        self._check()
        # Everything below rests on one scenario that is known to be met.
        known = separation.climb(separation.worst.scenario)
        self._check()
        if separation.paired is not None:
            for bound in separation.packing_bounds():
                publish(bound)
                self._check()
                if bound <= separation.worst.cost + self._goal.slack:
                    return
        assert known.slope is not None
        dual = confined_dual(separation).problem
        if (whole := self._scaled(dual)).has_bounded_factors:
            self.bound(whole, publish)
            return
        reach = cone.price_reach(dual, known.slope)
        level = self.bound(self._scaled(cone.inside(dual, reach)), lambda _: None)
        level = max(level, separation.worst.cost)
        if level < np.inf and self.faces_hold(cone.box_faces(dual, reach, level)):
            publish(level)

    def bound(self, subproblem: Subproblem, publish: Callable[[float], None]) -> float:
        """Bound a problem whose values are costs of scenarios, or lie below them."""
        separation, slack = self._separation, self._goal.slack
        worst = separation.worst.cost
        if subproblem.has_compact_milp and slack <= _USUAL_GAP * abs(worst):
            slack = min(slack, _MILP_GAP * abs(worst))
        progress: Progress[Any] = Progress(
            True, Tolerance(0.0, slack), magnitude=subproblem.magnitude
        )
        progress.offer(worst, None)
        progress.listener = lambda current: publish(current.bound)
        run = subproblem.run(progress, separation.spread, self._climb)
        self.work += subproblem.close(run, self._goal.work, separation.paired is not None)
        return progress.bound

    def faces_hold(self, faces: Iterable[BilinearProblem]) -> bool:
        """Whether none of these problems has a positive value."""
        for face in faces:
            start = HotModel(face.y, self._control).maximize(np.zeros(face.y.size))
            if start.status is Status.INFEASIBLE:
                continue
            progress: Progress[Any] = Progress(True, Tolerance(0.0, _FACE_TOLERANCE))
            progress.offer(0.0, None)
            subproblem = Subproblem.as_bounded(face)
            run = subproblem.run(progress, self._separation.spread, self._climb)
            self.work += subproblem.close_by_milp(run, self._goal.work)
            if progress.bound > _FACE_SHORTFALL:
                return False
        return True

    def _scaled(self, problem: BilinearProblem) -> Subproblem:
        if self._separation.paired is not None:
            return Subproblem.with_evident_bounds(problem)
        return Subproblem.with_bounds_by_lps(problem, self._control)

    def _climb(self, point_of_set: Array) -> None:
        self._separation.climb(point_of_set[: self._separation.problem.uncertainty.size])
        self._check()

    def _check(self) -> None:
        cost = self._separation.worst.cost
        if cost > self._goal.enough or cost == np.inf:
            raise _Refuted
