"""What a first stage costs under the measure: an estimate by local search, and then a proof."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices
from ...lp.names import Names
from ...lp.program import Builder
from ...lp.solve import solve
from ...lp.tolerances import LP_ACCURACY, USER_TOLERANCE
from ...runtime.parallel import ParallelMap
from ...runtime.strategy import log_turn
from ...runtime.work import charge, unmetered
from ..problem import TwoStageProblem
from ..solutions import Outcomes
from ..state import Settings
from .blocks import Responses, ScenarioBlocks
from .box import BoxEvents, BoxProof, prove_in_box
from .cuts import CutTable
from .events import Events, separate_events
from .measure import Multipliers, WorstExpectation

_ASCENTS = 4  # of a local search, each with one LP for every event
_KNOWN_GRADIENTS = 400  # the latest ones, from which each event chooses its start
_EVENTS_A_TASK = 5
_RETRIED = 1_000  # points, of those that were met and of the others
_MILPS_A_WAVE = 16  # after which a first stage that is already beaten is given up


@dataclass(eq=False)
class Assessment:
    """`estimate` is at most the measure at these multipliers, and infinite if a point is unmet."""

    first: Array
    at: Multipliers
    estimate: float
    responses: Responses  # at the samples, or for a ball at each event's last point
    is_settled: bool = False  # whether a proof could tell no more
    proofs: int = 0


class Assessor:
    """Every point that it tries leaves its cut in `table`."""

    def __init__(self, problem: TwoStageProblem, settings: Settings, parallel: ParallelMap) -> None:
        assert isinstance(problem.risk, WorstExpectation)
        self._problem, self.measure, self._settings = problem, problem.risk, settings
        self._parallel, self._blocks = parallel, ScenarioBlocks(problem, parallel)
        self.table, self._everyone = (
            CutTable(problem, self.measure),
            np.arange(len(self.measure.samples)),
        )
        self._box = BoxEvents.of(problem, self.measure) if self.measure.is_ball else None
        self._events = Events(problem, self.measure, settings.oracles + settings.rule_oracles)
        self._gradients = np.zeros((0, problem.uncertainty.size))
        self._intercepts = np.zeros((0, problem.first.size + 1))  # of their cuts, at the origin
        self._rng = np.random.default_rng(settings.seed)

    def fixed_cost(self, first: Array) -> float:
        return float(self._problem.first_cost @ first + self._problem.constant)

    def at_samples(self, first: Array) -> Assessment:
        responses = self._blocks.solve(first, self.measure.samples)
        self.table.add(self._everyone, self.measure.samples, responses)
        return Assessment(first, Multipliers(), self._of_list(first, responses.costs), responses)

    def assess(self, first: Array, at: Multipliers) -> Assessment:
        if not self.measure.is_ball:
            return self.at_samples(first)
        unmet = len(self.table.unmet_cuts)
        for rate, _ in self.measure.pieces:
            if rate > 0 and self._box is not None:
                responses = self._climbed(self._box, first, at, at.price / rate)
            elif rate > 0:
                responses = self._tried(first, at, self._separated(first, at.price / rate)[1])
        is_met = len(self.table.unmet_cuts) == unmet
        return Assessment(first, at, self._estimate(first, at) if is_met else np.inf, responses)

    def prove(
        self, candidate: Assessment, gap: float, work: float, cutoff: float
    ) -> tuple[float, Outcomes | None]:
        """Return a proven limit on the measure, and the worst distribution that is known.

        The estimate rises if more is found. Without any `work`, only quick bounds are tried.
        """
        if self.measure.is_ball:
            return self._prove_ball(candidate, gap, work)
        costs, seconds = candidate.responses.costs.copy(), candidate.responses.seconds.copy()
        integer, first = self._problem.integer_recourse, candidate.first
        is_open = (np.abs(seconds - np.round(seconds))[:, integer] > LP_ACCURACY).any(axis=1)
        bounds, waiting = costs.copy(), np.flatnonzero(is_open)
        seconds[:, integer] = np.round(seconds[:, integer]) + 0.0
        while len(waiting) and candidate.estimate < cutoff:
            wave, waiting = waiting[:_MILPS_A_WAVE], waiting[_MILPS_A_WAVE:]
            solved = self._blocks.with_integers(first, self.measure.samples[wave], gap)
            for k, response in zip(wave, solved, strict=True):
                costs[k], bounds[k] = response.cost, max(response.bound, bounds[k])
                seconds[k] = seconds[k] if response.second is None else response.second
            self.table.unmet_points += list(self.measure.samples[wave][costs[wave] == np.inf])
            candidate.estimate = self._of_list(first, bounds)
        candidate.is_settled = True
        if len(waiting) or candidate.estimate == np.inf:
            return np.inf, None
        return self.of_second_stages(first, costs, seconds)

    def of_second_stages(
        self, first: Array, costs: Array, seconds: Array
    ) -> tuple[float, Outcomes]:
        """Return the measure of a list with these second stages, and its worst distribution."""
        value, probabilities = self._of_list(first, costs), self.measure.worst_probabilities(costs)
        return value, Outcomes(self.measure.samples, probabilities, seconds, costs, value)

    def _of_list(self, first: Array, costs: Array) -> float:
        if (costs == np.inf).any():
            return np.inf
        return self.fixed_cost(first) + self.measure.value(
            costs, self.measure.worst_probabilities(costs)
        )

    def _estimate(self, first: Array, at: Multipliers) -> float:
        return self.fixed_cost(first) + self.measure.total(self.table.best(first, at)[2], at)

    def _tried(self, first: Array, at: Multipliers, points: Array) -> Responses:
        """Solve a point of each event, and keep the cuts that raise an event's score."""
        responses, known = self._blocks.solve(first, points), self.table.best(first, at)[2]
        costs, distances = (
            responses.cuts @ np.r_[first, 1.0],
            self.measure.distances(points, self._everyone),
        )
        rises = self.measure.scores(costs, distances, at) > known + LP_ACCURACY
        self.table.add(self._everyone, points, responses, rises)
        return responses

    def _climbed(self, box: BoxEvents, first: Array, at: Multipliers, price: float) -> Responses:
        """Alternate between points and duals, from the best known duals and from a random corner.

        With fixed recourse the duals of one event are feasible for all, so they share their starts.
        """
        corner = np.where(
            self._rng.random(box.samples.shape) < self._rng.random((len(box.samples), 1)),
            box.upper,
            box.lower,
        )
        starts = [corner, self.table.points[self.table.best(first, at)[0]]]
        if len(self._gradients):
            values = box.gains(self._gradients, price) + self._intercepts @ np.r_[first, 1.0]
            starts.append(box.moved(self._gradients[values.argmax(axis=1)], price))
        for points in starts:
            for _ in range(_ASCENTS):
                responses = self._tried(first, at, points)
                self._remember(points, responses)
                moved = box.moved(responses.gradients, price * ~responses.is_unmet)
                if np.array_equal(moved, points):
                    break
                points = moved
        return responses

    def _remember(self, points: Array, responses: Responses) -> None:
        is_met = ~responses.is_unmet
        gradients, intercepts = responses.gradients[is_met], responses.cuts[is_met]
        intercepts[:, -1] -= (gradients * points[is_met]).sum(axis=1)
        table = np.r_[np.c_[gradients, intercepts], np.c_[self._gradients, self._intercepts]]
        keys = np.round(table @ np.sqrt(np.arange(2, 2 + table.shape[1])), 7)
        table = table[np.sort(np.unique(keys, return_index=True)[1])[:_KNOWN_GRADIENTS]]
        self._gradients, self._intercepts = np.hsplit(table, [points.shape[1]])

    def _separated(
        self,
        first: Array,
        price: float,
        targets: Array | None = None,
        gap: float = 0,
        work: float = 0,
    ) -> tuple[Array, Array]:
        seed = self._settings.seed, int(self._rng.integers(2**31))
        targets = np.zeros(len(self._everyone)) if targets is None else targets
        more = first, price, seed, gap, work
        bounds, points = self._apart(separate_events, self._events, targets, more)
        uncertainty = self._problem.uncertainty
        is_held = [
            uncertainty.confirms(u)
            and (uncertainty.is_convex or uncertainty.admits(u, USER_TOLERANCE))
            for u in points
        ]
        return bounds, np.where(np.array(is_held)[:, None], points, self.measure.samples)

    def _apart(
        self, task: Any, shared: Any, targets: Array, more: tuple[Any, ...]
    ) -> tuple[Array, Array]:
        groups = np.array_split(self._everyone, -(-len(self._everyone) // _EVENTS_A_TASK))
        with unmetered():
            tasks = [(group.tolist(), targets[group], *more) for group in groups]
            results = self._parallel.map(task, shared, tasks, on_cores=task is prove_in_box)
        charge(sum(result[2] for result in results))
        return np.concatenate([result[0] for result in results]), np.concatenate(
            [result[1] for result in results]
        )

    def _prove_ball(
        self, candidate: Assessment, gap: float, work: float
    ) -> tuple[float, Outcomes | None]:
        first, at, unmet = candidate.first, candidate.at, len(self.table.unmet_cuts)
        proven = np.full(len(self._everyone), -np.inf)
        for rate, rebate in self.measure.pieces:
            if rate == 0:  # this piece is highest at the sample
                proven = np.maximum(proven, 0.0)
                continue
            targets = (self.table.best(first, at)[2] + gap + rebate * at.threshold) / rate
            bounds, points = self._bounded(first, at.price / rate, targets, gap / rate, work)
            self._tried(first, at, points)
            proven = np.maximum(proven, rate * bounds - rebate * at.threshold)
        is_met = len(self.table.unmet_cuts) == unmet
        candidate.estimate = self._estimate(first, at) if is_met else np.inf
        value = max(self.fixed_cost(first) + self.measure.total(proven, at), candidate.estimate)
        candidate.is_settled = not is_met or value <= candidate.estimate + 2 * gap
        return value, self._worst_distribution(first) if value < np.inf else None

    def _bounded(
        self, first: Array, price: float, targets: Array, gap: float, work: float
    ) -> tuple[Array, Array]:
        proof, control = None, self._parallel.control
        if self._box is not None and "box MILP" in self._settings.components:
            proof = BoxProof.of(self._box, self._problem.after(first), price, control)
        if proof is None:
            return self._separated(first, price, targets, gap, work)
        log_turn("box MILP")
        fixed = self.fixed_cost(first)
        bounds, gradients = self._apart(
            prove_in_box, proof, targets + fixed, (gap if work else None,)
        )
        return bounds - fixed, proof.events.moved(gradients, price)

    def _worst_distribution(self, first: Array) -> Outcomes | None:
        """Spread each event's mass over its known points, by the LP that the master dualizes."""
        measure, table, costs = self.measure, self.table, self.table.costs(first)
        names, count = Names(len(costs)), len(measure.samples)
        builder, share = Builder(maximize=True), 1 - measure.level
        builder.columns("body", names, cost=(1 - measure.tail_weight) * costs)
        builder.columns(
            "tail",
            names,
            0.0,
            np.inf if measure.tail_weight else 0.0,
            measure.pieces[-1][0] * costs,
        )
        members, masses = arrays.selector(table.events, count).T, count * measure.probabilities
        builder.rows("events", Names(count), {"body": members, "tail": members}, masses, masses)
        moved = dict.fromkeys(("body", "tail"), table.distances[None])
        builder.rows("radius", Names(1), moved, upper=count * measure.radius)
        tail = count * share * (measure.tail_weight > 0)
        builder.rows("tail", Names(1), {"tail": np.ones((1, len(costs)))}, tail, tail)
        if (
            found := solve(builder.build(), self._parallel.control, solver="simplex").point
        ) is None:
            self._parallel.control.check()
            return None
        mass = found.reshape(2, -1).sum(axis=0)
        points, mass = table.points[mass > 0], mass[mass > 0] / mass.sum()
        responses = self._blocks.solve(first, points)
        value = self.fixed_cost(first) + measure.value(responses.costs, mass)
        return Outcomes(points, mass, responses.seconds, responses.costs, value)

    def leading_points(self, first: Array, at: Multipliers) -> tuple[Indices, Array]:
        """Return the events whose best known point is not their sample, and those points."""
        if not self.measure.is_ball:
            return self._everyone[:0], self.measure.samples[:0]
        points = self.table.points[self.table.best(first, at)[0]]
        has_moved = (points != self.measure.samples).any(axis=1)
        return self._everyone[has_moved], points[has_moved]

    def tried_points(self) -> tuple[Indices, Array] | None:
        """Return the last points of a ball that gave cuts, after their events."""
        if not self.measure.is_ball:
            return None
        table, unmet = self.table, self.table.unmet_points[-_RETRIED:]
        events = np.r_[table.events[-_RETRIED:], list(map(self.measure.event_of, unmet))]
        points = np.vstack([table.points[-_RETRIED:], *unmet])
        pairs = np.unique(np.c_[events, points], axis=0)
        return pairs[:, 0].astype(int), pairs[:, 1:]

    def retry(self, first: Array, events: Indices, points: Array) -> bool:
        """Add the cuts of these points at a first stage, and tell whether it meets them all."""
        responses = self._blocks.solve(first, points)
        self.table.add(events, points, responses)
        return not responses.is_unmet.any()
