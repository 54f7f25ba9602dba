"""The proof of a plan's worst cost by splitting the set, with a rule for each cell.

A cell's rule holds the integers constant and is affine in all else. Its worst cost limits the
plan's in that cell, and closes in on it as the cell shrinks.
"""

from __future__ import annotations

import heapq
import itertools
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.highs import SECOND_OF_WORK
from ...lp.program import Status
from ...lp.solve import PROVING_OPTIONS
from ...lp.tolerances import LP_ACCURACY
from ..policies import affine, whole
from ..separation.recourse import Outcome
from ..sets.kinds import part_of
from ..sets.uncertainty import UncertaintySet
from .balances import with_loose_balances
from .listing import Listing
from .worst_case import WorstCase

_CELL_WORK = 0.035 * SECOND_OF_WORK  # of writing a cell's problem
_WORK_A_NONZERO = 2e-5 * SECOND_OF_WORK  # and of solving it
_LARGEST_RULE = 300_000  # nonzeros of an affine rule, above which a cell gets a static one
_LISTED_CELL = 1_000  # scenarios, up to which a cell is listed rather than split
_THINNEST = 1e-6  # width from which a coordinate is split no further
_THINNEST_UNMET = 1e-3  # the same where no rule fits; such a cell is left to a better plan
_HOLE_SHARES = 0.5, 0.05, 0.95, 0.002, 0.998  # of the way across such a cell, where it is tried
_IDLE_WEIGHT = 0.3  # of a parameter's influence, beside its part in the slope of the cost
_OPTIONS: dict[str, Any] = PROVING_OPTIONS | {"mip_max_nodes": 200, "mip_rel_gap": 1e-6}


@dataclass(frozen=True, eq=False)
class Cell:
    """The `part` of the set within a box in its region's coordinates."""

    lower: Array
    upper: Array
    part: UncertaintySet
    bound: float = np.inf
    slope: Array | None = None  # of the cost, at some scenario of the cell

    @staticmethod
    def within(uncertainty: UncertaintySet, lower: Array, upper: Array) -> Cell | None:
        part = part_of(uncertainty, lower, upper)
        return None if part is None else Cell(lower, upper, part)


class Cells:
    """Starts from the whole set, or from `leaves` that cover it and have their rules."""

    def __init__(self, worst: WorstCase, leaves: list[Cell] | None = None) -> None:
        self._worst, self._set = worst, worst.problem.uncertainty
        self._new: list[Cell] = []
        if leaves is None:
            size, region = self._set.size, self._set.region
            own = replace(self._set, way=UncertaintySet.normal(region, size).way)
            self._new.append(Cell(region.lower, region.upper, own))
        self._ticket = itertools.count()
        self._open = sorted((-cell.bound, next(self._ticket), cell) for cell in leaves or [])
        self._final: list[Cell] = []
        self.work = 0.0  # beside that of `worst`

    @property
    def leaves(self) -> list[Cell]:
        return [*self._new, *(cell for _, _, cell in self._open), *self._final]

    @property
    def bound(self) -> float:
        highest = [cell for _, _, cell in self._open[:1]]
        return max((cell.bound for cell in (*self._new, *highest, *self._final)), default=np.inf)

    @property
    def is_spent(self) -> bool:
        """Whether no split can lower the bound."""
        if self._new:
            return False
        return not self._open or -self._open[0][0] <= max(
            (cell.bound for cell in self._final), default=-np.inf
        )

    def step(self, slack: float) -> None:
        """Give a new cell its rule, or else split the costliest."""
        if self._new:
            cell = self.ruled(self._new[-1])
            heapq.heappush(self._open, (-cell.bound, next(self._ticket), cell))
            self._new.pop()
            return
        cell = self._open[0][2]
        points = cell.part.points
        if points is not None and len(points) <= _LISTED_CELL:
            self._final.append(self._listed(cell, points, slack))
        elif (children := self._children(cell)) is None:
            self._final.append(cell)
            if cell.bound == np.inf:
                self._seek_hole(cell)
        else:
            self._new += children
        heapq.heappop(self._open)

    def ruled(self, cell: Cell) -> Cell:
        """The cell with the bound of its rule. Its likely worst scenarios are tried."""
        bound, rate, scenarios = np.inf, None, list[Array]()
        relaxed = cell.part.continuous()
        # Clarabel may fail on a sliver of an ellipsoid, where the tangent is just as good.
        for part in [relaxed, relaxed.outer][: 1 + (len(relaxed.cones) > 0)]:
            with suppress(ArithmeticError):
                bound, rate, scenarios = self._by_rule(part)
                break
        slope = cell.slope
        with suppress(ArithmeticError):
            slope = self._probe(cell, rate, scenarios).slope
        return replace(cell, bound=min(cell.bound, bound), slope=slope)

    def _by_rule(self, part: UncertaintySet) -> tuple[float, Array | None, list[Array]]:
        """The rule's worst cost, its slope and the scenarios that bind it, all in the part."""
        control = self._worst.control
        problem = with_loose_balances(self._worst.problem.on(part), self._worst.usual_second)
        is_small = affine.affine_nonzeros(problem) <= _LARGEST_RULE
        formulation = (affine.second_order if is_small else affine.static)(problem, control)
        self.work += _CELL_WORK + _WORK_A_NONZERO * formulation.program.region.matrix.nnz
        found = whole.solve_restriction(formulation, control, **_OPTIONS)
        control.check()
        if found.status is Status.UNBOUNDED:
            return -np.inf, None, []
        if found.point is None and found.status is not Status.INFEASIBLE:
            raise ArithmeticError
        if found.point is None:
            return np.inf, None, []
        rate = affine.cost_rate(problem, formulation.plan_of(found.point))
        if found.duals is None:
            return found.value, rate, []
        return found.value, rate, formulation.critical_scenarios(problem, found.duals)[-1:]

    def _probe(self, cell: Cell, rate: Array | None, scenarios: list[Array]) -> Outcome:
        worst, way = self._worst, cell.part.way
        farthest = cell.part.adversary(worst.control)

        def restored(scenario: Array) -> Array:
            return np.clip(way.restored(scenario), 0.0, 1.0)

        def adversary(direction: Array) -> Array:
            return restored(farthest((direction * way.unit)[way.kept]))

        starts = list(map(restored, scenarios)) if self._set.is_convex else []
        if rate is not None:
            starts.append(restored(farthest(rate)))
        starts = [start for start in starts if self._set.admits(start, LP_ACCURACY)]
        starts = starts or [adversary(worst.influence if cell.slope is None else cell.slope)]
        known = worst.worst.severity
        best = max(map(worst.evaluate, starts), key=lambda outcome: outcome.severity)
        is_promising = best.severity > known or rate is None
        return worst.climb(best.scenario, adversary) if is_promising else best

    def _seek_hole(self, cell: Cell) -> None:
        """No rule fits this thin cell, so scenarios that cannot be met may lie between its ends."""
        if not self._set.is_convex:
            return
        way, farthest = cell.part.way, cell.part.adversary(self._worst.control)
        direction = np.ones(cell.part.size)
        start, end = (way.restored(farthest(sign * direction)) for sign in (-1, 1))
        for share in _HOLE_SHARES:
            self._worst.evaluate(np.clip(start + share * (end - start), 0.0, 1.0))

    def _listed(self, cell: Cell, points: Array, slack: float) -> Cell:
        listing = Listing(self._worst, np.array(list(map(cell.part.way.restored, points))))
        while not listing.is_spent:
            listing.step(slack)
        return replace(cell, bound=min(cell.bound, listing.bound))

    def _children(self, cell: Cell) -> list[Cell] | None:
        """Halve the coordinate that matters most; None if none is left to halve."""
        uncertainty, way = self._set, cell.part.way
        lower, upper = cell.lower.copy(), cell.upper.copy()
        lower[: uncertainty.size] = way.origin
        upper[: uncertainty.size] = way.origin + way.unit * way.kept
        steps, widths = uncertainty.steps, upper - lower
        is_whole = steps > 0
        thinnest = _THINNEST if cell.bound < np.inf else _THINNEST_UNMET
        may_split = np.where(is_whole, widths * steps > 0.5, widths > thinnest)
        may_split[uncertainty.size :] &= is_whole[uncertainty.size :]
        scores = np.where(may_split, widths, 0.0) * self._weights(cell)
        if (scores * is_whole).any():
            scores *= is_whole
        if not scores.any():
            return None

        chosen = int(np.argmax(scores))
        below, above = upper.copy(), lower.copy()
        below[chosen] = above[chosen] = middle = (lower[chosen] + upper[chosen]) / 2
        if is_whole[chosen]:
            last = np.floor(middle * steps[chosen] + LP_ACCURACY)
            below[chosen], above[chosen] = last / steps[chosen], (last + 1) / steps[chosen]
        children = (Cell.within(uncertainty, *box) for box in ((lower, below), (above, upper)))
        return [replace(child, bound=cell.bound, slope=cell.slope) for child in children if child]

    def _weights(self, cell: Cell) -> Array:
        """How much each coordinate matters. An integer also answers for those in its rows."""
        region, influence = self._set.region, self._worst.influence
        weights = _IDLE_WEIGHT * influence / (arrays.largest(influence) or 1.0)
        if cell.slope is not None:
            weights = weights + np.abs(cell.slope) / (arrays.largest(cell.slope) or 1.0)
        weights = np.pad(weights, (0, region.size - len(weights)))
        shared = region.magnitudes.T @ (region.magnitudes @ weights) + LP_ACCURACY
        return np.where((weights == 0) & (self._set.steps > 0), shared, weights)
