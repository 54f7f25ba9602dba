"""Proving a limit on a plan's worst cost."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...bilinear import dnn, milp
from ...bilinear.envelope import Envelope, terms_of
from ...bilinear.exact import close_gap
from ...bilinear.normal_form import NormalForm, normal_form, unit_form
from ...bilinear.problem import BilinearProblem, Pair
from ...bilinear.response import Unbounded
from ...bilinear.run import Run
from ...lp import arrays, ranges
from ...lp.highs import HotModel
from ...lp.normal import LOOSE, Infeasible
from ...lp.program import Status
from ...lp.progress import Progress, Tolerance
from . import cone
from .network import enclosed
from .search import Separation

_FACE_TOLERANCE = 1e-6  # in scaled row units: scenarios this close to being met count as met
_DNN_ORDER = 500


@dataclass(frozen=True)
class Goal:
    """Stop at a bound within `slack` of the worst cost found, or at a cost above `enough`.

    `effort` limits the nodes, in units of about a second's work; `publish` gets each bound.
    """

    slack: float
    publish: Callable[[float], None]
    enough: float = np.inf
    effort: float = np.inf


class _Refuted(Exception):
    """A scenario has turned up that makes the proof pointless."""


def certify(separation: Separation, goal: Goal) -> None:
    """Publish limits on the worst total cost; worse scenarios go to `separation.found`.

    The separation must have been searched.
    """
    try:
        _Proof(separation, goal).run()
    except _Refuted:
        pass
    except (Infeasible, Unbounded):
        pass  # a scenario was met at finite cost, so this is rounding error: prove nothing


def _quick_form(problem: BilinearProblem) -> NormalForm:
    """The normal form of a dual whose prices need no LPs to bound them."""
    return unit_form(replace(problem, y=ranges.propagated(problem.y)))


class _Proof:
    def __init__(self, separation: Separation, goal: Goal) -> None:
        self._separation, self._goal, self._control = separation, goal, separation.control

    def run(self) -> None:
        separation, goal = self._separation, self._goal
        uncertainty = separation.problem.uncertainty
        self._check()
        if uncertainty.vertices is not None:
            separation.enumerate(uncertainty.vertices)
            goal.publish(separation.worst.cost)
            return
        # Everything below rests on one scenario that is known to be met.
        known = separation.climb(separation.worst.scenario)
        self._check()
        if separation.paired is not None:
            bound = separation.relaxed_bound((0,))
            goal.publish(bound)
            if bound <= separation.worst.cost + goal.slack:
                return
        assert known.second is not None and known.slope is not None
        # Confining the recourse can only raise its cost, and keeps stand-ins for infinity out.
        confined = separation.confined_dual(LOOSE + 100 * arrays.largest(known.second))
        dual = confined.problem
        if network := enclosed(confined, uncertainty, self._control):
            separation.climb(separation.adversary.best(network.total_demand))
            self._check()
            if network.always_met or self._faces_hold(cone.faces(dual, 1.0, None)):
                self._bound_cases([_quick_form(case) for case in network.cases])
            return
        form = self._normal(dual)
        if form.problem.y.columns(form.problem.swapped.in_product).is_bounded_box:
            self._bound(form, goal.publish)
            return
        reach = cone.price_reach(dual, known.slope)
        level = self._bound(self._normal(cone.inside(dual, reach)), lambda _: None)
        level = max(level, separation.worst.cost)
        if level < np.inf and self._faces_hold(cone.faces(dual, reach, level)):
            goal.publish(level)

    def _normal(self, problem: BilinearProblem) -> NormalForm:
        if self._separation.paired is not None:
            return _quick_form(problem)
        return normal_form(problem, self._control)

    def _check(self) -> None:
        cost = self._separation.worst.cost
        if cost > self._goal.enough or cost == np.inf:
            raise _Refuted

    def _bound_cases(self, cases: list[NormalForm]) -> None:
        """Bound the best of several problems, the most doubtful first."""
        bounds = np.full(len(cases), np.inf)
        for k, case in enumerate(cases if len(cases) > 1 else []):
            problem = case.problem
            ends = arrays.row_ranges(problem.products, problem.y.lower, problem.y.upper)
            envelope = Envelope(problem, terms_of(problem, ends))
            bounds[k] = envelope.evaluate(envelope.root(), np.inf, self._control).bound
        for k in np.argsort(-bounds):

            def publish(bound: float, k: int = k) -> None:
                bounds[k] = min(bounds[k], bound)
                self._goal.publish(max(bounds.max(), self._separation.worst.cost))

            if bounds[k] > self._separation.worst.cost:
                self._bound(cases[k], publish)
            publish(np.inf)

    def _bound(self, form: NormalForm, publish: Callable[[float], None]) -> float:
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

    def _faces_hold(self, faces: Iterable[BilinearProblem]) -> bool:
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
        problem, effort = form.problem, self._goal.effort

        def answer(point: Pair) -> bool:
            self._separation.climb(
                form.x.restored(point[0])[: self._separation.problem.uncertainty.size]
            )
            self._check()
            return True

        run = Run.of(problem, progress, self._separation.spread, answer)
        envelopes = run.envelope_tree()
        envelopes.grow(1)
        if progress.closed:
            return
        bounded, order = problem.x.is_bounded_box, dnn.order(problem)
        if not prefer_milp and bounded and problem.y.is_bounded_box and order <= _DNN_ORDER:
            close_gap(run, lps_first=self._separation.paired is None, nodes=effort * 1e7 / order**3)
        elif bounded:
            program = milp.vertex_milp(problem, run.terms, self._control)
            nodes = effort * 2e6 / (program.region.matrix.nnz + 1_000)
            if nodes >= 100 or effort == np.inf:
                milp.solve_milp(program, progress, run.climb, self._control, nodes)
        else:
            envelopes.grow(effort * 200)
