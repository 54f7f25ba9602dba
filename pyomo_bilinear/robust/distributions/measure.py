"""The risk measure of a distribution, or of the worst one in a family.

CVaR is the least of threshold + E[(cost - threshold)+] / (1 - level) (Rockafellar and Uryasev,
2000). A limit on the mean distance moved gets a price (Mohajerin Esfahani and Kuhn, 2018). For any
threshold and any price, a point's *score* is its cost, with the tail counted extra, less its priced
distance. An event's score is that of its best point, and the measure is at most `total` of those
scores.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices
from ...lp.names import Names, named
from ...lp.program import Builder
from ...runtime.control import Control
from ..interfaces import ScenarioCosts

if TYPE_CHECKING:
    from ..problem import TwoStageProblem


class Multipliers(NamedTuple):
    threshold: float = 0.0
    price: float = 0.0


@dataclass(frozen=True, eq=False)
class WorstExpectation:
    """The measure is (1 - tail_weight) times the mean, plus tail_weight times CVaR at `level`.

    The probabilities may shift, within a 1-norm and a maximum norm. Or the mass may move by
    `radius` on average, in the 1-norm with these `weights`, or by at most `reach` in each
    coordinate.
    """

    samples: Array
    probabilities: Array
    total_shift: float = 0.0
    largest_shift: float = 0.0
    radius: float = 0.0
    weights: Array | None = None
    reach: Array | None = None
    level: float = 0.0
    tail_weight: float = 0.0
    owners: Indices | None = None  # the event of each of a master's scenarios; by default one each

    cost_scenario = None

    @property
    def is_ball(self) -> bool:
        return self.weights is not None or self.reach is not None

    @property
    def name(self) -> str:
        tail = (
            f"CVaR at {self.level:g}"
            if self.tail_weight == 1
            else f"mean and CVaR at {self.level:g}"
        )
        return "worst " * (self.is_ball or self.has_shifts) + (tail if self.tail_weight else "mean")

    @property
    def has_shifts(self) -> bool:
        return self.total_shift > 0 and self.largest_shift > 0

    @property
    def pieces(self) -> list[tuple[float, float]]:
        """Return pairs (a, b) such that a cost counts as the largest a * cost - b * threshold."""
        extra = self.tail_weight / (1 - self.level)
        return [(1 - self.tail_weight, 0.0), (1 - self.tail_weight + extra, extra)][
            : 1 + (extra > 0)
        ]

    @property
    def shifts(self) -> list[Array]:
        """Return the extreme changes of each event's probability."""
        none = 0 * self.probabilities
        falls = -np.minimum(self.probabilities, self.largest_shift)
        return [none, falls, none + self.largest_shift] if self.has_shifts else [none]

    def distances(self, points: Array, events: Indices) -> Array:
        if self.weights is None:
            return np.zeros(len(points))
        return np.abs(points - self.samples[events]) @ self.weights

    def event_of(self, point: Array) -> int:
        """Return an event that holds the point, which in a ball of order 1 any does."""
        changes = np.abs(point - self.samples)
        return int(np.argmin((changes - (0.0 if self.reach is None else self.reach)).max(axis=1)))

    def scores(self, costs: Array, distances: Array | float, at: Multipliers) -> Array:
        counted = [(a * costs if a else 0.0) - b * at.threshold for a, b in self.pieces]
        return np.maximum(counted[0], counted[-1]) - at.price * distances

    def total(self, scores: Array, at: Multipliers) -> float:
        if (scores == np.inf).any():
            return np.inf
        fixed = self.tail_weight * at.threshold + self.radius * at.price
        return fixed + float(self.worst_probabilities(scores) @ scores)

    def worst_probabilities(self, values: Array) -> Array:
        """Shift mass from the lowest values to the highest, as is worst for any monotone risk."""
        if not self.has_shifts:
            return self.probabilities
        order = np.argsort(values, kind="stable")
        given, taken = np.cumsum(-self.shifts[1][order]), np.cumsum(self.shifts[2])
        moved = min(self.total_shift / 2, np.minimum(given[:-1], taken[-2::-1]).max(initial=0.0))
        falls, rises = (np.diff(np.minimum(each, moved), prepend=0.0) for each in (given, taken))
        shifted = self.probabilities.copy()
        shifted[order] += rises[::-1] - falls
        return np.maximum(shifted, 0.0)

    def value(self, costs: Array, probabilities: Array) -> float:
        """Return the measure of one distribution."""
        order = np.argsort(-costs, kind="stable")
        tail = np.diff(np.minimum(np.cumsum(probabilities[order]), 1 - self.level), prepend=0.0)
        mean, tail_mean = probabilities @ costs, tail @ costs[order] / (1 - self.level)
        return float((1 - self.tail_weight) * mean + self.tail_weight * tail_mean)

    def add_multipliers(self, master: Builder) -> None:
        """Add a column for each multiplier. One that this measure does not need is fixed at 0."""
        tail, moves, shifts = (
            np.inf if is_used else 0.0
            for is_used in (self.tail_weight > 0, self.weights is not None, self.has_shifts)
        )
        names = named("threshold", "price of distance", "price of mass", "price of shifts")
        lower, upper = np.array([-tail, 0, -shifts, 0]), np.array([tail, moves, shifts, shifts])
        costs = np.array([self.tail_weight, self.radius, 1.0, self.total_shift])
        master.columns("multipliers", names, lower, upper, costs)

    def add_objective(self, master: Builder, costs: ScenarioCosts) -> None:
        count, size = len(costs.scenarios), len(self.samples)
        owners = np.arange(size) if self.owners is None else self.owners
        points, events = Names(count, "scenario {}".format), Names(size, "event {}".format)
        self.add_multipliers(master)
        master.columns("outcome", points, -np.inf, np.inf)
        master.columns("score", events, -np.inf, np.inf, self.probabilities * (not self.has_shifts))
        blocks = {group: -block for group, block in costs.blocks.items()}
        master.rows("cost", points, blocks | {"outcome": arrays.identity(count)}, costs.constants)
        distances, none = self.distances(costs.scenarios, owners), np.zeros((count, 2))
        for k, (rate, rebate) in enumerate(self.pieces):
            blocks = {
                "score": arrays.selector(owners, size),
                "outcome": -rate * arrays.identity(count),
            }
            blocks["multipliers"] = np.c_[np.full(count, rebate), distances, none]
            master.rows(f"piece_{k}", points, blocks, 0.0)
        if not self.has_shifts:
            return
        master.columns("share", events, -np.inf, np.inf, 1.0)
        for k, shift in enumerate(self.shifts):
            mass = self.probabilities + shift
            blocks = {
                "share": arrays.identity(size),
                "score": arrays.selector(np.arange(size), size, -mass),
            }
            blocks["multipliers"] = np.c_[np.zeros((size, 2)), mass, np.abs(shift)]
            master.rows(f"shift_{k}", events, blocks, 0.0)

    def separation_problem(self, recourse: TwoStageProblem, control: Control) -> TwoStageProblem:
        """Each event has a worst case of its own, which `events.py` makes from this problem."""
        return recourse
