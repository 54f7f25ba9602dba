"""The master problem of Benders cuts, in which groups of events share a variable.

A variable for each event needs the fewest rounds (Birge and Louveaux, 1988), but its LP grows
faster than the number of events. So each event's cuts stay in a table, and the LP gets sums of them
until its solution breaks no such sum. That has the same optimum.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices
from ...lp.highs import PersistentModel
from ...lp.milp import Milp
from ...lp.names import Names
from ...lp.program import Solution
from ...lp.solve import MILP_OPTIONS
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from ...runtime.work import charge
from ..problem import TwoStageProblem, first_stage_builder
from ..recourse import CALL_WORK
from .blocks import Responses
from .measure import Multipliers, WorstExpectation

_GROUPS, _GROUPS_A_VARIABLE = 12, 2  # the least number, and how it grows with the first stage
_ROWS_A_COLUMN = 6  # of the LP, above which its slack rows are dropped
_MOST_CELLS = 2e7  # of the table of a list's cuts, above which the older half goes


class CutTable:
    """The cost of `points[k]`, a point of `events[k]`, is at least cuts[k] @ (x, 1)."""

    def __init__(self, problem: TwoStageProblem, measure: WorstExpectation) -> None:
        self._measure, size = measure, problem.first.size + 1
        self.events, self.distances = np.zeros(0, int), np.zeros(0)
        self.cuts, self.points = np.zeros((0, size)), np.zeros((0, problem.uncertainty.size))
        self.unmet_cuts, self.unmet_points = list[Array](), list[Array]()

    def add(self, events: Indices, points: Array, responses: Responses, kept: Any = ...) -> None:
        """Keep all feasibility cuts, and the chosen others. A list's points need no copies."""
        self.unmet_cuts += list(responses.unmet_cuts[responses.is_unmet])
        self.unmet_points += list(points[responses.is_unmet])
        events, points = events[kept], points[kept]
        is_full = self.cuts.size > _MOST_CELLS and not self._measure.is_ball
        old = slice(len(self.events) // 2 * is_full, None)
        self.events = np.r_[self.events[old], events]
        self.distances = np.r_[self.distances[old], self._measure.distances(points, events)]
        self.cuts = np.r_[self.cuts[old], responses.cuts[kept]]
        if self._measure.is_ball:
            self.points = np.r_[self.points, points]

    def costs(self, first: Array) -> Array:
        charge(self.cuts.size)
        return self.cuts @ np.r_[first, 1.0]

    def best(self, first: Array, at: Multipliers) -> tuple[Indices, Array, Array]:
        """Return each event's highest cut, with the cost and the score that it gives."""
        costs, count = self.costs(first), len(self._measure.samples)
        scores = self._measure.scores(costs, self.distances, at)
        highest, chosen = np.full(count, -np.inf), np.zeros(count, int)
        np.maximum.at(highest, self.events, scores)
        tied = np.flatnonzero(scores == highest[self.events])
        chosen[self.events[tied]] = tied
        return chosen, costs[chosen], highest


class CutMaster:
    """Its points list the first stage, the four multipliers, and a value for each group."""

    def __init__(self, problem: TwoStageProblem, table: CutTable, control: Control) -> None:
        assert isinstance(problem.risk, WorstExpectation)
        self._measure, self._table, self._control = problem.risk, table, control
        self._size, count = problem.first.size, len(problem.risk.samples)
        groups = min(count, max(_GROUPS, _GROUPS_A_VARIABLE * self._size))
        self._sums = arrays.csr(arrays.selector(np.arange(count) % groups, groups, groups).T)
        builder = first_stage_builder(problem)
        self._measure.add_multipliers(builder)
        builder.columns("groups", Names(groups), -np.inf, np.inf, 1 / groups)
        self._program = builder.build(problem.constant)
        self._model = PersistentModel(
            self._program.region, control, solver="simplex", presolve="off"
        )
        self._is_lasting = np.ones(self._program.region.row_count, bool)
        self._unmet_count = 0

    def begin_at(self, first: Array) -> None:
        """Add a row for every kind of piece, which keeps the multipliers bounded."""
        chosen = self._table.best(first, Multipliers(price=1 / LP_ACCURACY))[0]
        for (rate, rebate), shift in itertools.product(self._measure.pieces, self._measure.shifts):
            self._add(*self._group_rows(chosen, rate + 0 * shift, rebate + 0 * shift, shift), True)

    def parts(self, point: Array) -> tuple[Array, Multipliers]:
        return point[: self._size], Multipliers(*point[self._size : self._size + 2].tolist())

    def solve(
        self, lower: Array, upper: Array, tolerance: float, cutoff: float = np.inf
    ) -> Solution:
        """Solve within these bounds on the first stage, to a tolerance on the table's cuts."""
        region, size = self._program.region, self._size
        self._model.set_bounds(np.r_[lower, region.lower[size:]], np.r_[upper, region.upper[size:]])
        self._add_unmet_cuts()
        self._drop_slack_rows()
        while True:
            found = self._model.minimize(self._program.cost).mapped(1.0, self._program.offset)
            charge(CALL_WORK)
            self._control.check()
            if found.duals is None or found.point is None or found.bound >= cutoff:
                return found
            if not self.refine(found.point, tolerance):
                return found

    def milp(self, integer: Array, gap: float, on_bound: Callable[[float], bool]) -> Solution:
        """Solve the rows in hand with an integer first stage. A fixed column has the offset."""
        self._add_unmet_cuts()
        program, rows = self._program, self._model.region
        region = rows.with_limits(lower=program.region.lower, upper=program.region.upper)
        region = region.with_columns(np.ones(1), np.ones(1))
        integer = np.pad(integer, (0, region.size - len(integer)))
        model = Milp(region, self._control, integer, False, **(MILP_OPTIONS | {"mip_rel_gap": gap}))
        model.watch(lambda bound: on_bound(-bound))
        found = model.minimize(np.r_[program.cost, program.offset])
        return found if found.point is None else replace(found, point=found.point[:-1])

    def refine(self, point: Array, tolerance: float) -> bool:
        """Add the sums of cuts that a point breaks, if they raise its cost beyond tolerance."""
        measure, (first, at) = self._measure, self.parts(point)
        chosen, costs, scores = self._table.best(first, at)
        rates, rebates = np.array(measure.pieces)[
            1 * (costs > at.threshold) * (measure.tail_weight > 0)
        ].T
        mass_price, shift_price = point[self._size + 2 : self._size + 4]
        gains = [
            shift * (scores - mass_price) - shift_price * np.abs(shift) for shift in measure.shifts
        ]
        matrix, right = self._group_rows(
            chosen, rates, rebates, np.choose(np.argmax(gains, axis=0), measure.shifts)
        )
        excess = right - matrix @ point
        excess[excess <= 10 * LP_ACCURACY * np.maximum(1.0, np.abs(matrix) @ np.abs(point))] = 0.0
        if excess.mean() <= tolerance:
            return False
        self._add(matrix[excess > tolerance / 2], right[excess > tolerance / 2], False)
        return True

    def _group_rows(
        self, chosen: Indices, rates: Array, rebates: Array, shifts: Array
    ) -> tuple[Array, Array]:
        """Sum one piece of one cut of each event, as rows matrix @ point >= right."""
        table, mass = self._table, self._measure.probabilities + shifts
        cuts = self._sums @ (table.cuts[chosen] * (mass * rates)[:, None])
        prices = np.c_[mass * rebates, mass * table.distances[chosen], mass, np.abs(shifts)]
        return np.c_[-cuts[:, :-1], self._sums @ prices, np.eye(len(cuts))], cuts[:, -1]

    def _add_unmet_cuts(self) -> None:
        """Of cuts with the same direction, only the deepest counts."""
        if new := self._table.unmet_cuts[self._unmet_count :]:
            self._unmet_count += len(new)
            cuts = np.array(sorted(new, key=lambda cut: -cut[-1]))
            cuts = cuts[np.unique(cuts[:, :-1], axis=0, return_index=True)[1]]
            padding = (0, 0), (0, self._program.region.size - self._size)
            self._add(np.pad(-cuts[:, :-1], padding), cuts[:, -1], True)

    def _add(self, matrix: Array, right: Array, is_lasting: bool) -> None:
        self._model.add_rows(arrays.from_dense(matrix), right, np.full(len(right), np.inf))
        self._is_lasting = np.r_[self._is_lasting, np.full(len(right), is_lasting)]

    def _drop_slack_rows(self) -> None:
        """Drop the older rows that were slack last time. They return when they are broken."""
        count = (~self._is_lasting).sum()
        if count > _ROWS_A_COLUMN * self._program.region.size:
            is_old = np.cumsum(~self._is_lasting) < count // 2
            is_idle = self._model.basic()[1] & ~self._is_lasting & is_old
            self._model.drop_rows(is_idle)
            self._is_lasting = self._is_lasting[~is_idle]
