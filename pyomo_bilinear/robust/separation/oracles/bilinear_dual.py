"""Bounds on the worst cost from the bilinear solver, run on the dual of the recourse.

That solver writes a MILP over the set's vertices where binaries describe them (Gabrel, Lacroix,
Murat and Remli, 2014), and otherwise branches on its own relaxations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....bilinear import ENDLESS_WORK, BilinearProblem, Subproblem, dominated_side
from ....lp import arrays
from ....lp.arrays import Array
from ....lp.highs import PersistentModel
from ....lp.integrality import binary_at_vertices
from ....lp.normal import LOOSE, Infeasible, Unbounded
from ....lp.program import Status
from ....runtime.progress import Progress, Tolerance
from ....runtime.work import SECOND_OF_WORK, charge, spent, unmetered
from ...interfaces import Forecast
from ...recourse_dual import RecourseDual, confined_dual
from ..local_search import Separation
from . import unbounded_duals
from .face_branching import faces_of
from .network_potentials import BoundedCases, bounded_cases

_FIRST_WORK, _WORK_GROWTH = 0.25 * SECOND_OF_WORK, 4.0  # of each new start of the bilinear solver
_FIRST_CASE_WORK, _CASE_WORK_GROWTH = 1.0 * SECOND_OF_WORK, 3.0
_CASE_SETUP_WORK = 0.01 * SECOND_OF_WORK
_FACE_TOLERANCE = 1e-6  # on the scaled infeasibility of a face of the duals' box
_FACE_INFEASIBILITY = 3 * _FACE_TOLERANCE  # a bound up to which the face counts as met
_CONFINEMENT = 100  # the recourse is held within that many times a known second stage
_USUAL_GAP, _MILP_GAP = 1e-4, 1e-7  # relative; a MILP proves the second about as fast as the first


class BilinearDual:
    """The bilinear solver cannot pause, so it starts afresh with more work each time."""

    def __init__(self, separation: Separation) -> None:
        self._separation, self.bound, self.is_done = separation, np.inf, False
        self.forecast = Forecast(_FIRST_WORK, deserves_early_try=False)
        self._has_quick_bounds = False

    @classmethod
    def applied_to(cls, separation: Separation) -> BilinearDual | None:
        """Without bounds on the duals it is slow, and so left to sets that have no other oracle."""
        if not _has_dual(separation) or separation.oracles.get(NetworkDual):
            return None
        is_needed = separation.paired is not None or faces_of(separation.problem) is None
        return cls(separation) if is_needed or _bounded_dual(separation) else None

    def step(self, target: float, work: float) -> None:
        allowed = max(self.forecast.next_step, work)
        charge(_FIRST_WORK)
        with _until_refuted():
            self._solve(_BilinearSolver(self._separation, target, allowed), target)
        if self._separation.worst.cost <= target:  # or else a worse scenario ended the step early
            self.forecast = Forecast(allowed * _WORK_GROWTH, deserves_early_try=False)
            self.is_done = allowed >= ENDLESS_WORK

    def _solve(self, solver: _BilinearSolver, target: float) -> None:
        separation = self._separation
        # Everything below rests on one scenario that is known to be met.
        known = separation.climb(separation.worst.scenario)
        solver.check()
        for bound in self._quick_bounds():
            self._lower(bound)
            solver.check()
            if bound <= target:
                return
        assert known.subgradient is not None
        dual = _bounded_dual(separation) or _dual(separation).problem
        if (scaled := solver.scaled(dual)).has_bounded_factors:
            solver.bound(scaled, self._lower)
            return
        reach = unbounded_duals.dual_box(dual, known.subgradient)
        level = solver.bound(solver.scaled(unbounded_duals.inside(dual, reach)), lambda _: None)
        level = max(level, separation.worst.cost)
        if level < np.inf and solver.none_is_positive(
            unbounded_duals.box_faces(dual, reach, level)
        ):
            self._lower(level)

    def _quick_bounds(self) -> Iterator[float]:
        """For a paired packing, yield the paper's Q^LP and then the other quick bounds, once."""
        if (packing := self._separation.paired) is not None and not self._has_quick_bounds:
            yield self._separation.packing_relaxation((0,))
            with unmetered():
                yield from packing.cheap_bounds()
            self._has_quick_bounds = True

    def _lower(self, bound: float) -> None:
        self.bound = min(self.bound, bound)
        self._separation.on_bound(bound)


class NetworkDual:
    """For a network recourse, whose dual falls into a few cases with narrow bounds on the duals.

    It closes the cases one at a time, the one with the highest bound first.
    """

    def __init__(self, separation: Separation, dual: RecourseDual, network: BoundedCases) -> None:
        self._separation, self._dual, self._network = separation, dual.problem, network
        self._cases: list[Subproblem] = []
        self._bounds = np.full(len(network.cases), np.inf)
        self._open = np.ones(len(network.cases), bool)
        self._is_always_met = network.always_met
        self._closing_work: list[float] = []
        self._is_binary = bool(binary_at_vertices(self._dual.x)[self._dual.in_product].all())
        self._next_work = self._allowed = _FIRST_CASE_WORK
        if self._is_binary and len(network.cases) > 1:
            # Each case pins one supplier's potential, which makes its MILP strong.
            self._next_work, self._allowed = 0.0, _FIRST_CASE_WORK * _CASE_WORK_GROWTH

    @classmethod
    def applied_to(cls, separation: Separation) -> NetworkDual | None:
        if not _has_dual(separation):
            return None
        dual = _dual(separation)
        network = bounded_cases(dual, separation.problem.uncertainty, separation.control)
        if network is None:
            return None
        separation.climb(separation.maximizer(network.total_demand))
        return cls(separation, dual, network)

    @property
    def bound(self) -> float:
        highest = max(float(self._bounds.max()), self._separation.worst.cost)
        return highest if self._is_always_met else np.inf

    @property
    def is_done(self) -> bool:
        return not self._open.any() or self._allowed > ENDLESS_WORK

    @property
    def forecast(self) -> Forecast:
        each = float(np.mean(self._closing_work)) if self._closing_work else np.inf
        return Forecast(self._next_work, each * max(self._open.sum(), 1), self._is_binary)

    def step(self, target: float, work: float) -> None:
        allowed = self._next_work = max(self._allowed, work)
        charge(_CASE_SETUP_WORK)
        with _until_refuted():
            if self._advance(_BilinearSolver(self._separation, target, allowed), target):
                self._next_work = 0.0
        if self._next_work and self._separation.worst.cost <= target:
            self._next_work = self._allowed = allowed * _CASE_WORK_GROWTH
            self._closing_work = []

    def _advance(self, solver: _BilinearSolver, target: float) -> bool:
        """Return whether the work allowed was enough for the next thing to prove."""
        if not self._is_always_met:
            rays = unbounded_duals.box_faces(self._dual, 1.0, None)
            self._is_always_met = solver.none_is_positive(rays)
            return self._is_always_met
        if not self._cases:
            cases = [Subproblem.with_evident_bounds(case) for case in self._network.cases]
            self._bounds = np.array([case.root_bound(self._separation.control) for case in cases])
            self._cases = cases
            charge(_CASE_SETUP_WORK * len(cases))
        case, started = int(np.argmax(self._bounds)), spent()
        if self._bounds[case] > target:
            solver.bound(self._cases[case], partial(self._lower, case))
        self._open = self._bounds > target
        if not self._open[case]:
            self._closing_work.append(spent() - started)
        return not self._open[case]

    def _lower(self, case: int, bound: float) -> None:
        self._bounds[case] = min(self._bounds[case], bound)
        self._separation.on_bound(self.bound)


class _Refuted(Exception):
    """A scenario has turned up that costs more than the target."""


@contextmanager
def _until_refuted() -> Iterator[None]:
    """One scenario is met at a finite cost, so an empty or unbounded dual is rounding error."""
    with suppress(_Refuted, Infeasible, Unbounded):
        yield


def _metered(solve: Callable[[], float], allowed: float) -> None:
    """Charge the work that a solve reports. One that is refuted reports none, so it is guessed."""
    used = min(allowed, _FIRST_CASE_WORK)
    try:
        with unmetered():
            used = solve()
    finally:
        charge(used)


def _has_dual(separation: Separation) -> bool:
    problem = separation.problem
    return (
        problem.has_worst_vertex and problem.recourse.size > 0 and separation.worst.cost > -np.inf
    )


def _dual(separation: Separation) -> RecourseDual:
    second = separation.recourse.evaluate(separation.worst.scenario).second
    assert second is not None
    return confined_dual(separation.problem, LOOSE + _CONFINEMENT * arrays.largest(second))


def _bounded_dual(separation: Separation) -> BilinearProblem | None:
    """Return the dual with the bounds that penalties and dominance prove, if those suffice."""
    if separation.paired is not None:
        return None  # which has bounds of its own
    dual = _dual(separation).problem
    duals = dominated_side(dual.swapped)
    return replace(dual, y=duals) if duals.columns(dual.swapped.in_product).is_bounded_box else None


class _BilinearSolver:
    """Stops at a bound of `target`, or at a scenario that costs more, or after `work`."""

    def __init__(self, separation: Separation, target: float, work: float) -> None:
        self._separation, self._target, self._stop = separation, target, spent() + work
        self._tolerance = target - separation.worst.cost

    def scaled(self, problem: BilinearProblem) -> Subproblem:
        if self._separation.paired is not None:
            return Subproblem.with_evident_bounds(problem)
        return Subproblem.with_bounds_by_lps(problem, self._separation.control)

    def bound(self, subproblem: Subproblem, on_bound: Callable[[float], None]) -> float:
        """Bound a problem whose values are costs of scenarios, or lie below them."""
        separation, gap, worst = self._separation, self._tolerance, self._separation.worst.cost
        if subproblem.has_compact_milp and gap <= _USUAL_GAP * abs(worst):
            gap = min(gap, _MILP_GAP * abs(worst))
        progress = Progress[Any](True, Tolerance(0.0, gap), magnitude=subproblem.magnitude)
        progress.update_incumbent(worst, None)
        progress.listener = lambda current: on_bound(current.bound)
        run = subproblem.run(progress, separation.parallel, self._climb)
        work = max(self._stop - spent(), 0.0)
        _metered(partial(subproblem.close, run, work, separation.paired is not None), work)
        return progress.bound

    def none_is_positive(self, problems: Iterable[BilinearProblem]) -> bool:
        separation = self._separation
        for problem in problems:
            if (work := self._stop - spent()) <= 0:
                return False
            start = PersistentModel(problem.y, separation.control).maximize(0 * problem.y_cost)
            if start.status is Status.INFEASIBLE:
                continue
            progress = Progress[Any](True, Tolerance(0.0, _FACE_TOLERANCE))
            progress.update_incumbent(0.0, None)
            subproblem = Subproblem.as_bounded(problem)
            run = subproblem.run(progress, separation.parallel, self._climb)
            _metered(partial(subproblem.close_by_milp, run, work), work)
            if progress.bound > _FACE_INFEASIBILITY:
                return False
        return True

    def check(self) -> None:
        cost = self._separation.worst.cost
        if cost > self._target or cost == np.inf:
            raise _Refuted

    def _climb(self, point_of_region: Array) -> None:
        self._separation.climb(point_of_region[: self._separation.problem.uncertainty.size])
        self.check()
