"""This module solves cone programs by outer approximation (Duran and Grossmann, 1986).

They may have integers. Clarabel finds the points, and HiGHS proves the bounds. A cone `t >= |w|` is
the same as `t >= sum(s)` with `s[i] t >= w[i]**2`. Tangents of these small cones, `s[i] >= 2 g w[i]
- g**2 t`, close in on it far sooner than tangents of its own (Vielma, Dunning, Huchette and Lubin,
2017).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..runtime.control import Control
from . import arrays
from .arrays import Array, Mask
from .big_m import without_fixed_integers
from .clarabel_route import minimize_conic
from .cones import Cones
from .highs import PersistentModel
from .milp import Milp
from .polyhedron import Polyhedron
from .program import Solution, Status
from .tolerances import FEASIBILITY, LP_ACCURACY

_LEAST_SLOPE = 1e-3  # g below which a small cone's tangent adds only tiny entries
_LEAST_GAP = 1e-6  # relative; Clarabel's multipliers prove no smaller one
_IDLE_ROUNDS = 20  # that bring no new integers, after which the bound is left as it is
_LIMITED_ROUNDS = 10  # of MILPs, where the caller limits their nodes


class OuterApproximation:
    """This class minimizes cost @ x over a polyhedron and cones. The options go to HiGHS."""

    def __init__(
        self, region: Polyhedron, cones: Cones, integer: Mask, control: Control, **options: Any
    ) -> None:
        self._region, self._cones, self._integer = region, cones, integer
        self._control, self._options = control, options
        self._tail = np.flatnonzero(cones.in_tail)
        self._outer = self._with_shares()
        self._best = Solution(Status.UNFINISHED, -np.inf, value=np.inf)

    def minimize(self, cost: Array) -> Solution:
        relaxed = self._continuous(self._region, cost, is_integral=not self._integer.any())
        if relaxed.status is Status.UNBOUNDED:
            return self._unbounded_if_feasible()
        even = 1 / np.sqrt(np.maximum(self._cones.sizes - 1, 1))[self._cones.owner]
        for slopes in (even, -even, np.ones(len(even)), -np.ones(len(even))):
            self._add_small_tangents(slopes)

        bound, idle, tried = -np.inf, 0, set[bytes]()
        most = _LIMITED_ROUNDS if "mip_max_nodes" in self._options else np.inf
        while idle < _IDLE_ROUNDS and len(tried) < most and not self._control.expired:
            found = self._linear(cost)
            if found.status is Status.INFEASIBLE and self._best.point is None:
                return found
            bound = bound if found.status is Status.INFEASIBLE else max(bound, found.bound)
            if found.point is None or self._is_closed(bound):
                break
            has_cut = self._cut_off(found.point, cost)
            integers = (found.point[: len(cost)][self._integer] + 0.0).tobytes()
            if self._integer.any() and integers not in tried:
                tried.add(integers)
                fixed = self._region.fixed(self._integer, found.point[: len(cost)])
                self._continuous(without_fixed_integers(fixed, self._integer), cost, True)
            else:
                idle += 1 if has_cut else _IDLE_ROUNDS
            if self._is_closed(bound):
                break
        status = Status.SOLVED if self._is_closed(bound) else Status.UNFINISHED
        return replace(self._best, status=status, bound=min(bound, self._best.value))

    def _is_closed(self, bound: float) -> bool:
        value, gap = self._best.value, max(self._options.get("mip_rel_gap", 0.0), _LEAST_GAP)
        return value < np.inf and value - bound <= gap * abs(value) + LP_ACCURACY

    def _unbounded_if_feasible(self) -> Solution:
        start = self.minimize(np.zeros(self._region.size))
        if start.point is not None:
            return Solution(Status.UNBOUNDED, -np.inf, start.point)
        return start if start.status is Status.INFEASIBLE else Solution(Status.UNFINISHED, -np.inf)

    def _continuous(self, region: Polyhedron, cost: Array, is_integral: bool) -> Solution:
        found = minimize_conic(region, self._cones, cost, self._control)
        solution = found.solution
        if solution.status is not Status.UNBOUNDED:
            self._add_tangents(found.directions)
        if is_integral and solution.point is not None and solution.value < self._best.value:
            self._best = solution
        return solution

    def _linear(self, cost: Array) -> Solution:
        padding = 0, len(self._tail)
        if not self._integer.any():
            return PersistentModel(self._outer, self._control).minimize(np.pad(cost, padding))
        options = self._options | {"mip_rel_gap": self._options.get("mip_rel_gap", 0.0) / 2}
        milp = Milp(self._outer, self._control, np.pad(self._integer, padding), **options)
        return milp.minimize(np.pad(cost, padding), self._start())

    def _start(self) -> Array | None:
        """Return the incumbent, extended by its values of s."""
        if self._best.point is None:
            return None
        cones = self._cones
        entries = cones.matrix @ self._best.point + cones.offset
        shares = entries**2 * arrays.reciprocal(cones.tail_lengths(entries))[cones.owner]
        return np.r_[self._best.point, shares[self._tail]]

    def _cut_off(self, point: Array, cost: Array) -> bool:
        """Add tangents of the cones that the point violates, or keep it if there are none."""
        cones, own = self._cones, point[: self._region.size]
        violations = cones.violations(own)
        if violations.max(initial=0.0) <= FEASIBILITY / 100 and cost @ own < self._best.value:
            self._best = Solution(Status.UNFINISHED, -np.inf, own, float(cost @ own))
        violated = violations > LP_ACCURACY
        self._add_tangents(
            cones.directions(cones.matrix @ own + cones.offset) * violated[cones.owner]
        )
        return bool(violated.any())

    def _with_shares(self) -> Polyhedron:
        cones, count = self._cones, len(self._tail)
        wide = self._region.with_columns(np.zeros(count), np.full(count, np.inf))
        sums = arrays.hstack([cones.matrix[cones.heads], -cones.members[:, self._tail]])
        return wide.with_rows(sums, lower=-cones.offset[cones.heads])

    def _add_tangents(self, directions: Array) -> None:
        directions = directions * (np.abs(directions) > FEASIBILITY)
        matrix, upper = self._cones.tangents(directions)
        pointing = self._cones.tail_lengths(directions) > 0
        matrix = arrays.widened(matrix[pointing], self._outer.size)
        self._outer = self._outer.with_rows(matrix, upper=upper[pointing])
        self._add_small_tangents(directions)

    def _add_small_tangents(self, slopes: Array) -> None:
        cones = self._cones
        share = np.flatnonzero(np.abs(slopes[self._tail]) > _LEAST_SLOPE)
        entry = self._tail[share]
        slope, count = slopes[entry], len(cones.offset)
        weights = arrays.selector(entry, count, -2 * slope)
        weights += arrays.selector(cones.heads[cones.owner[entry]], count, slope**2)
        matrix = arrays.hstack([weights @ cones.matrix, arrays.selector(share, len(self._tail))])
        self._outer = self._outer.with_rows(matrix, lower=-(weights @ cones.offset))
