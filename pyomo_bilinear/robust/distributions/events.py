"""The events of a ball over any support, each as a worst-case problem for the usual oracles.

In the rises and falls from a sample, the distance is linear. So an event's best score is the worst
case of the second stage with one more linear cost.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.mixed_conic import MixedConicSet
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from ...runtime.parallel import ParallelMap
from ...runtime.strategy import Entry
from ...runtime.work import spent
from ..interfaces import Oracle
from ..problem import TwoStageProblem
from ..separation.local_search import Separation
from ..separation.portfolio import Certification
from ..sets.finite import FiniteSet
from ..sets.kinds import lifted_set, projected
from ..sets.uncertainty import UncertaintySet
from .measure import WorstExpectation

_STARTS = 4  # random ones, for each event


@dataclass(frozen=True, eq=False)
class _Event:
    """A point v of `moves` is the scenario origin + lift @ v, at the distance far + rates @ v."""

    moves: UncertaintySet
    origin: Array
    lift: Sparse
    far: float
    rates: Array


@dataclass(frozen=True, eq=False)
class Events:
    problem: TwoStageProblem
    measure: WorstExpectation
    oracles: tuple[Entry[type[Oracle]], ...]
    _known: dict[int, _Event] = field(default_factory=dict)

    def separation(
        self, event: int, first: Array, price: float, control: Control
    ) -> tuple[Separation, _Event]:
        if event not in self._known:
            self._known[event] = self._event(self.measure.samples[event])
        own, recourse = self._known[event], replace(self.problem.after(first), constant=0.0)
        recourse = recourse.substituted(own.origin, own.lift, own.moves)
        cost, constant = (
            recourse.scenario_cost - price * own.rates,
            recourse.constant - price * own.far,
        )
        recourse = replace(recourse, scenario_cost=cost, constant=constant)
        return Separation(recourse, ParallelMap(control)), own

    def _event(self, sample: Array) -> _Event:
        measure, size = self.measure, len(sample)
        moves, unit = self._moves(sample)
        scaling, both = (
            moves.scaling,
            arrays.hstack([arrays.identity(size), -arrays.identity(size)]),
        )
        start, lengths = scaling.origin * unit, (scaling.unit * unit)[scaling.kept]
        lift = arrays.scaled(both[:, scaling.kept], columns=lengths)
        weights = np.zeros(2 * size) if measure.weights is None else np.tile(measure.weights, 2)
        rates = weights[scaling.kept] * lengths
        return _Event(moves, sample + both @ start, lift, float(weights @ start), rates)

    def _moves(self, sample: Array) -> tuple[UncertaintySet, Array]:
        """Return the set of the rises and the falls, and the length of a unit of each."""
        support, size = self.problem.uncertainty, len(sample)
        reach = np.ones(size) if self.measure.reach is None else self.measure.reach
        if isinstance(support, FiniteSet):
            changes = support.points - sample
            changes = changes[(np.abs(changes) <= reach + LP_ACCURACY).all(axis=1)]
            moves = np.maximum(np.c_[changes, -changes], 0.0)
            return FiniteSet.of_scenarios(moves, Names(2 * size)), np.ones(2 * size)
        conic, counts = support.mixed_conic, np.maximum(support.steps[:size], 1.0)
        region, integer = conic.region, conic.integer[:size]
        centre = np.where(integer, np.round(sample * counts), sample)
        rooms = np.r_[region.upper[:size] - centre, centre - region.lower[:size]]
        rooms = np.clip(rooms, 0.0, np.tile(reach * counts, 2))
        rooms = np.where(
            np.tile(integer, 2), np.floor(rooms + LP_ACCURACY), rooms * (rooms > LP_ACCURACY)
        )
        origin, others = np.pad(centre, (0, region.size - size)), np.arange(size, region.size)
        own = arrays.selector(np.arange(size), region.size).T
        lift = arrays.hstack([own, -own, arrays.selector(others, region.size).T])
        box = Polyhedron.box(
            np.r_[0 * rooms, region.lower[others]], np.r_[rooms, region.upper[others]]
        )
        moved = region.substituted(origin, np.ones(region.size))
        rows = box.with_rows(arrays.csr(region.matrix @ lift), moved.row_lower, moved.row_upper)
        # A rise and a fall at once only waste distance, and leaving them out spares vertices.
        shares = arrays.selector(np.arange(2 * size), box.size, arrays.reciprocal(rooms, 0.0))
        rows = rows.with_rows(shares[:size] + shares[size:], upper=1.0).without_slack_rows()
        is_integer = np.r_[integer, integer, conic.integer[others]]
        lifted = MixedConicSet(rows, conic.cones.substituted(origin, lift), is_integer)
        moves = projected(lifted_set(lifted, 2 * size, "The support"), 2 * size)
        return moves, np.tile(1 / counts, 2)


def separate_events(events: Events, task: Any, control: Control) -> tuple[Array, Array, float]:
    """Search some events, and with work to spare bound each until its target.

    Return the bounds on the cost less the priced distance, the best points, and the work.
    """
    (chosen, targets, first, price, seed, gap, work), started = task, spent()
    bounds, points = np.full(len(chosen), np.inf), []
    for k, event in enumerate(chosen):
        separation, own = events.separation(event, first, price, control)
        starts = [separation.maximizer(sign * np.ones(len(own.rates))) for sign in (-1, 1)]
        separation.evaluate(starts[0])
        separation.climb_from_known(starts, (*seed, event))
        separation.multistart((*seed, event), _STARTS)
        if work > 0 and np.isfinite(separation.worst.cost):
            tolerance, stop = max(targets[k] - separation.worst.cost, gap), spent() + work
            certification = Certification(separation, events.oracles, tolerance, lambda _: None)
            while not certification.is_done and spent() < stop:
                control.check()
                certification.step(stop - spent())
            bounds[k] = certification.bound
        points.append(np.clip(own.origin + own.lift @ separation.worst.scenario, 0.0, 1.0))
    return bounds, np.array(points), spent() - started
