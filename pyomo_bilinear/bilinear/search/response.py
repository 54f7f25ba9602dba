"""Best responses of one side to the other, and the climb that they make."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.highs import PRIMAL_SIMPLEX, PersistentModel
from ...lp.normal import Unbounded
from ...lp.polyhedron import Polyhedron
from ...lp.program import Solution, Status
from ...lp.tolerances import DATA_ROUNDING, LP_ACCURACY, NOISE
from ...runtime.control import Control
from ..problem import BilinearProblem, Pair
from .whole_side import WholeSide

_MOST_ROUNDS = 30  # of one climb
_BOX_WORK = 3_000  # of a response that needs no LP, in the units of `PersistentModel.work`


class NoResponse(Exception):
    """An LP over one side gave no usable point."""


@dataclass(frozen=True, eq=False)
class Peak:
    """A pair of vertices that answer each other, with the reduced costs that hold them there."""

    value: float
    point: Pair
    reduced: Pair


class Climber:
    """Alternating maximization on two hot-started LPs, and on MILPs where those are fractional."""

    def __init__(self, problem: BilinearProblem, control: Control) -> None:
        self.problem = problem
        self._control = control
        self._views = problem, problem.swapped
        self._models = [
            PersistentModel(view.x, control, solver="simplex", simplex_strategy=PRIMAL_SIMPLEX)
            for view in self._views
        ]
        self._whole = {
            side: WholeSide(view.x, view.x_steps, control)
            for side, view in enumerate(self._views)
            if view.x_steps.any()
        }

    @property
    def work(self) -> float:
        return sum(each.work for each in self._models) + sum(w.work for w in self._whole.values())

    def vertex(self, side: int, direction: Array) -> Array | None:
        """Return the vertex of a side that lies farthest in a direction, if there is one."""
        found = self._solve(side, direction)
        return found.point if found.status is Status.SOLVED else None

    def respond(self, side: int, other: Array) -> tuple[Array, Array]:
        """Return the best answer to a feasible point of the other side, and its reduced costs."""
        view = self._views[side]
        gradient = view.gradient(other)
        # A slope that is only cancellation error must not pass for a ray.
        noise = NOISE * max(view.magnitude, arrays.largest(gradient))
        gradient[np.abs(gradient) < noise] = 0.0
        found = self._solve(side, gradient)
        if found.status is Status.UNBOUNDED:
            raise Unbounded
        if found.point is None or found.duals is None:
            raise NoResponse
        return found.point, gradient - view.x.transposed @ found.duals

    def climb(self, side: int, start: Array) -> Peak | None:
        """Climb from a feasible point of one side."""
        points, reduced, value = [start, start], [start, start], -np.inf
        try:
            for step in range(2 * _MOST_ROUNDS):
                side = 1 - side
                points[side], reduced[side] = self.respond(side, points[1 - side])
                if step:
                    previous, value = value, self.problem.value(*points)
                    if value - previous <= LP_ACCURACY * abs(value):
                        break
        except NoResponse:
            return None
        return Peak(value, (points[0], points[1]), (reduced[0], reduced[1]))

    def climb_from_guess(self, side: int, guess: Array) -> Peak | None:
        """Climb from the answer to a point of one side that need not be feasible."""
        answer = self.vertex(1 - side, self._views[1 - side].gradient(guess))
        return None if answer is None else self.climb(1 - side, answer)

    def _solve(self, side: int, cost: Array) -> Solution:
        self._control.check()
        model = self._models[side]
        region = model.region
        if region.row_count == 0 and region.is_bounded_box:
            model.work += _BOX_WORK
            point = np.where(cost > 0, region.upper, region.lower)
            value = float(cost @ point)
            return Solution(Status.SOLVED, value, point, value, np.zeros(0))
        found = model.maximize(cost)
        return self._whole[side].mended(found, cost) if side in self._whole else found


def best_peak(peaks: list[Peak | None]) -> Peak | None:
    return max((peak for peak in peaks if peak), key=lambda peak: peak.value, default=None)


def choice_groups(region: Polyhedron) -> Array | None:
    """If a region is a product of unit intervals and choose-one rows, return each variable's row.

    A variable in no row gets -1. A row may choose exactly one or at most one.
    """
    unit = not region.lower.any() and (region.upper == 1).all()
    rows = region.rows_scaled(arrays.reciprocal(arrays.row_max(region.matrix)))
    one = np.isclose(rows.row_upper, 1, rtol=DATA_ROUNDING, atol=0)
    choosing = one & ((rows.row_lower <= 0) | (rows.row_lower == rows.row_upper))
    alike = np.allclose(rows.matrix.data, 1, rtol=DATA_ROUNDING, atol=0)
    if not (unit and alike and choosing.all() and (arrays.column_sizes(rows.matrix) <= 1).all()):
        return None
    groups = np.full(region.size, -1)
    groups[rows.matrix.indices] = arrays.entry_rows(rows.matrix)
    return groups
