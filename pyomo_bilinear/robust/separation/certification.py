"""Limits on a plan's worst cost from the bilinear engines, run on the dual of its recourse."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...bilinear.bounds import dnn
from ...bilinear.exact import milp
from ...bilinear.exact.routes import close_gap
from ...bilinear.forms.normal_form import NormalForm, normal_form, unit_form
from ...bilinear.problem import BilinearProblem, Pair
from ...bilinear.run import Run
from ...bilinear.search.response import Unbounded
from ...lp import arrays, ranges
from ...lp.highs import SECOND_OF_WORK, HotModel
from ...lp.normal import LOOSE, Infeasible
from ...lp.program import Status
from ...runtime.progress import Progress, Tolerance
from . import cone
from .dual import Dual
from .search import Separation

ENDLESS_WORK = 1e6 * SECOND_OF_WORK  # an allowance from which no limit is set at all
_FACE_TOLERANCE = 1e-6  # in scaled row units: scenarios this close to being met count as met
_DNN_ORDER = 500
_MILP_WORK_FACTOR = 8.0  # a MILP spends this many times as long as its pivots take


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
    return separation.confined_dual(LOOSE + 100 * arrays.largest(second))


def quick_form(problem: BilinearProblem) -> NormalForm:
    """The normal form of a dual whose prices need no LPs to bound them."""
    return unit_form(replace(problem, y=ranges.propagated(problem.y)))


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
            bound = separation.relaxed_bound((0,))
            publish(bound)
            self._check()
            if bound <= separation.worst.cost + self._goal.slack:
                return
        assert known.slope is not None
        dual = confined_dual(separation).problem
        form = self._normal(dual)
        if form.problem.y.columns(form.problem.swapped.in_product).is_bounded_box:
            self.bound(form, publish)
            return
        reach = cone.price_reach(dual, known.slope)
        level = self.bound(self._normal(cone.inside(dual, reach)), lambda _: None)
        level = max(level, separation.worst.cost)
        if level < np.inf and self.faces_hold(cone.faces(dual, reach, level)):
            publish(level)

    def _normal(self, problem: BilinearProblem) -> NormalForm:
        if self._separation.paired is not None:
            return quick_form(problem)
        return normal_form(problem, self._control)

    def _check(self) -> None:
        cost = self._separation.worst.cost
        if cost > self._goal.enough or cost == np.inf:
            raise _Refuted

    def bound(self, form: NormalForm, publish: Callable[[float], None]) -> float:
        """Bound a problem whose values are costs of scenarios, or lie below them."""
        goal, worst = self._goal, self._separation.worst.cost
        exact = milp.has_compact_milp(form.problem)
        # A MILP proves six digits about as fast as four.
        slack = (
            min(goal.slack, 1e-7 * abs(worst))
            if exact and goal.slack <= 1e-4 * abs(worst)
            else goal.slack
        )
        progress: Progress[Any] = Progress(
            True, Tolerance(0.0, slack), magnitude=form.problem.magnitude
        )
        progress.offer(worst, None)
        progress.listener = lambda current: publish(current.bound)
        self._close(form, progress, prefer_milp=exact)
        return progress.bound

    def faces_hold(self, faces: Iterable[BilinearProblem]) -> bool:
        for face in faces:
            start = HotModel(face.y, self._control).maximize(np.zeros(face.y.size))
            if start.status is Status.INFEASIBLE:
                continue
            progress: Progress[Any] = Progress(True, Tolerance(0.0, _FACE_TOLERANCE))
            progress.offer(0.0, None)
            self._close(unit_form(face), progress, prefer_milp=True)
            if progress.bound > 3 * _FACE_TOLERANCE:
                return False
        return True

    def _close(self, form: NormalForm, progress: Progress[Any], prefer_milp: bool) -> None:
        problem, allowed = form.problem, self._goal.work
        effort = allowed / SECOND_OF_WORK if allowed < ENDLESS_WORK else np.inf

        def answer(point: Pair) -> tuple[float, None]:
            self._separation.climb(
                form.x.restored(point[0])[: self._separation.problem.uncertainty.size]
            )
            self._check()
            return problem.value(*point), None

        run = Run.of(problem, progress, self._separation.spread, answer)
        envelopes = run.envelope_tree()
        envelopes.grow(1)
        if progress.closed:
            return
        bounded, order = problem.x.is_bounded_box, dnn.order(problem)
        if not prefer_milp and bounded and problem.y.is_bounded_box and order <= _DNN_ORDER:
            close_gap(run, lps_first=self._separation.paired is None, nodes=effort * 1e7 / order**3)
            self.work += min(allowed, progress.nodes * order**3 / 1e7 * SECOND_OF_WORK)
        elif bounded:
            program = milp.vertex_milp(problem, run.terms, self._control)
            nodes = effort * 2e6 / (program.region.matrix.nnz + 1_000)
            if nodes >= 100:
                pivoting = milp.solve_milp(program, progress, run.climb, self._control, nodes)
                self.work += _MILP_WORK_FACTOR * pivoting
        else:
            envelopes.grow(effort * 200)
            self.work += min(allowed, progress.nodes / 200 * SECOND_OF_WORK)
