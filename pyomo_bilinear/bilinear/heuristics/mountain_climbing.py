"""This module lets each side respond to the other in turn: mountain climbing (Konno, 1976)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.highs import PRIMAL_SIMPLEX, PersistentModel
from ...lp.milp import Milp
from ...lp.normal import Infeasible, Unbounded, natural_units
from ...lp.polyhedron import Polyhedron
from ...lp.program import Solution, Status
from ...lp.solve import MILP_OPTIONS, PROVING_OPTIONS
from ...lp.tolerances import DATA_ROUNDING, LP_ACCURACY, NOISE
from ...runtime.control import Control
from ...runtime.work import SECOND_OF_WORK
from ..problem import BilinearProblem, Pair

_MOST_ROUNDS = 30  # of one climb
_BOX_WORK = 3_000  # of a response that needs no LP, in the units of `PersistentModel.work`
_QUICK: dict[str, Any] = PROVING_OPTIONS | {"mip_max_nodes": 50, "mip_rel_gap": 1e-5}
_CALL_WORK = 0.01 * SECOND_OF_WORK  # of a MILP, beside its pivots


class NoResponse(Exception):
    """An LP over one side gave no usable point."""


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    """Each of these vertices is a best response to the other, with these reduced costs."""

    value: float
    point: Pair
    reduced: Pair


class Climber:
    """This alternates between two warm-started LPs, and uses MILPs where they are fractional."""

    def __init__(self, problem: BilinearProblem, control: Control) -> None:
        self.problem = problem
        self._control = control
        self._views = problem, problem.swapped
        self._models = [
            PersistentModel(view.x, control, solver="simplex", simplex_strategy=PRIMAL_SIMPLEX)
            for view in self._views
        ]
        self._integer_sides = {
            side: _IntegerSide(view.x, view.x_steps, control)
            for side, view in enumerate(self._views)
            if view.x_steps.any()
        }

    @property
    def work(self) -> float:
        return sum(each.work for each in self._models) + sum(
            w.work for w in self._integer_sides.values()
        )

    def vertex(self, side: int, direction: Array) -> Array | None:
        """Return the vertex of a side that lies farthest in a direction, if there is one."""
        found = self._solve(side, direction)
        return found.point if found.status is Status.SOLVED else None

    def respond(self, side: int, other: Array) -> tuple[Array, Array]:
        """Return the best response to a feasible point of the other side, and its reduced costs."""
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

    def climb(self, side: int, start: Array) -> LocalOptimum | None:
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
        return LocalOptimum(value, (points[0], points[1]), (reduced[0], reduced[1]))

    def climb_from_guess(self, side: int, guess: Array) -> LocalOptimum | None:
        """Climb from the response to a point of one side that need not be feasible."""
        response = self.vertex(1 - side, self._views[1 - side].gradient(guess))
        return None if response is None else self.climb(1 - side, response)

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
        return (
            self._integer_sides[side].integral(found, cost)
            if side in self._integer_sides
            else found
        )


def best_of(optima: list[LocalOptimum | None]) -> LocalOptimum | None:
    return max(
        (optimum for optimum in optima if optimum), key=lambda optimum: optimum.value, default=None
    )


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


class _IntegerSide:
    def __init__(self, region: Polyhedron, steps: Array, control: Control) -> None:
        self._unit, self._integer, self._control = arrays.reciprocal(steps), steps > 0, control
        self._region = region.substituted(0 * steps, self._unit).rows_scaled()
        self._last: Array | None = None
        self.work = 0.0

    def integral(self, relaxed: Solution, cost: Array) -> Solution:
        """Return a good integer point in place of the LP's, with the LP's multipliers."""
        if relaxed.status is Status.SOLVED and relaxed.point is not None:
            counts = (relaxed.point / self._unit)[self._integer]
            if arrays.largest(counts - np.round(counts)) <= LP_ACCURACY:
                return relaxed
        is_unbounded = relaxed.status is Status.UNBOUNDED
        point = self._point(0 * cost if is_unbounded else cost * self._unit)
        if point is None:
            return Solution(Status.UNFINISHED, np.inf)
        return replace(relaxed, point=point * self._unit, value=float(cost @ (point * self._unit)))

    def _point(self, cost: Array) -> Array | None:
        """Until there is a first point, no limit applies but the clock's."""
        found = self._solved(cost, _QUICK)
        if found.point is None and self._last is None and found.status is not Status.INFEASIBLE:
            found = self._solved(0 * cost, MILP_OPTIONS)
        if found.status is Status.INFEASIBLE and self._last is None:
            raise Infeasible
        self._last = self._last if found.point is None else found.point
        return self._last

    def _solved(self, cost: Array, options: dict[str, Any]) -> Solution:
        milp = Milp(self._region, self._control, self._integer, **options)
        found = milp.maximize(cost, self._last)
        self.work += _CALL_WORK + milp.work
        self._control.check()
        return found


def repaired(problem: BilinearProblem, point: Pair, control: Control) -> Pair:
    """Let each side respond to the other, with each row in the units of its terms at the point."""
    x, y = point
    x = _response(problem, x, y, control)
    return x, _response(problem.swapped, y, x, control)


def _response(view: BilinearProblem, own: Array, other: Array, control: Control) -> Array:
    unit = np.where(own != 0, np.abs(own), natural_units(view.x))
    terms = view.x.magnitudes @ np.abs(own)
    region = view.x.substituted(0 * unit, unit)
    sizes = np.where(terms > 0, terms, arrays.row_max(region.magnitudes))
    model = PersistentModel(region.rows_scaled(arrays.reciprocal(sizes)), control)
    found = model.maximize(view.gradient(other) * unit)
    return found.point * unit if found.status is Status.SOLVED and found.point is not None else own
