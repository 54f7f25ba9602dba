"""The best answer of a side that has integer variables under any rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.milp import Milp
from ...lp.normal import Infeasible
from ...lp.polyhedron import Polyhedron
from ...lp.program import Solution, Status
from ...lp.solve import MILP_OPTIONS, PROVING_OPTIONS
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from ...runtime.work import SECOND_OF_WORK

_QUICK: dict[str, Any] = PROVING_OPTIONS | {"mip_max_nodes": 50, "mip_rel_gap": 1e-5}
_CALL_WORK = 0.01 * SECOND_OF_WORK  # of a MILP, beside its pivots


class WholeSide:
    def __init__(self, region: Polyhedron, steps: Array, control: Control) -> None:
        self._unit, self._integer, self._control = arrays.reciprocal(steps), steps > 0, control
        self._region = region.substituted(0 * steps, self._unit).rows_scaled()
        self._last: Array | None = None
        self.work = 0.0

    def mended(self, relaxed: Solution, cost: Array) -> Solution:
        """A whole point in place of the LP's, with the LP's multipliers. It need not be optimal."""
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
