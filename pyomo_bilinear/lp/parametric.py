"""An LP that is solved for one right side after another.

An inequality in one variable, such as `output <= capacity`, is handed to HiGHS as a bound. Many
planning models have more of these than of other rows, so the basis shrinks severalfold.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..runtime.control import Control
from . import arrays
from .arrays import Array
from .highs import PersistentModel
from .polyhedron import Polyhedron
from .program import Solution

_TOUCHING = 1e-10  # bounds that cross by no more than this differ only by rounding


class ParametricLp:
    """Minimize cost @ y with matrix @ y >= right; rows with a finite `row_upper` are equalities."""

    def __init__(self, region: Polyhedron, cost: Array, control: Control) -> None:
        equal = np.isfinite(region.row_upper)
        single = (arrays.row_sizes(region.matrix) == 1) & ~equal
        self._kept, self._equal = np.flatnonzero(~single), equal[~single]
        self._cost, self._row_count = cost, region.row_count
        self._model = PersistentModel(
            region.rows(~single), control, solver="simplex", presolve="off"
        )

        # A ceiling on y is a floor on -y, so one table of floors over (y, -y) holds all bounds.
        entries = region.matrix.indptr[:-1][single]
        coefficient = region.matrix.data[entries]
        slot = region.matrix.indices[entries] + region.size * (coefficient < 0)
        order = np.argsort(slot, kind="stable")
        self._singles, self._slot = np.flatnonzero(single)[order], slot[order]
        self._per_unit = 1 / np.abs(coefficient[order])
        self._slots, self._starts = np.unique(self._slot, return_index=True)
        self._own_floors = np.r_[region.lower, -region.upper]

    @property
    def work(self) -> float:
        return self._model.work

    def least_cost(self, right: Array) -> float | None:
        """The optimum alone, which is twice as quick. None leaves the LP to `minimize`."""
        self._move(right)
        point = self._model.reminimized() if self._model.work else None
        return None if point is None else float(self._cost @ point)

    def minimize(self, right: Array, tilt: Array) -> Solution:
        """Of several bounds that bind, the one that `right + lean` tightens most has the price."""
        model = self._model
        levels, floors = self._move(right)
        found = model.minimize(self._cost)
        if found.duals is None or len(self._singles) == 0:
            return found

        rise = np.where(levels == floors[self._slot], tilt[self._singles] * self._per_unit, -np.inf)
        steepest = self._highest(rise, np.where(floors == self._own_floors, 0.0, -np.inf))
        tied = np.flatnonzero(rise == steepest[self._slot])
        payers = tied[np.diff(self._slot[tied], prepend=-1) > 0]
        reduced = self._cost - model.region.transposed @ found.duals
        due = np.maximum(np.concatenate([reduced, -reduced]), 0.0)
        duals = np.zeros(self._row_count)
        duals[self._kept] = found.duals
        duals[self._singles[payers]] = due[self._slot[payers]] * self._per_unit[payers]
        return replace(found, duals=duals)

    def _move(self, right: Array) -> tuple[Array, Array]:
        """Return the floor that each single row sets, and the highest floor of each slot."""
        kept_right, levels = right[self._kept], right[self._singles] * self._per_unit
        self._model.set_sides(kept_right, np.where(self._equal, kept_right, np.inf))
        if len(levels) == 0:
            return levels, self._own_floors
        floors = self._highest(levels, self._own_floors)
        lower, upper = floors[: len(self._cost)], -floors[len(self._cost) :]
        touching = np.abs(upper - lower) <= _TOUCHING
        self._model.set_bounds(lower, np.where(touching, lower, upper))
        return levels, floors

    def _highest(self, of_rows: Array, of_slots: Array) -> Array:
        highest = of_slots.copy()
        by_rows = np.maximum.reduceat(of_rows, self._starts)
        highest[self._slots] = np.maximum(highest[self._slots], by_rows)
        return highest
