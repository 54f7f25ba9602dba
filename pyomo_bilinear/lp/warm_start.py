"""This module solves a sequence of similar LPs, each from the basis of the one before."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..runtime.control import Control
from . import arrays
from .arrays import Array, Indices
from .highs import AT_LOWER, AT_UPPER, AT_ZERO, BASIC, PersistentModel
from .polyhedron import Polyhedron
from .program import LinearProgram, Solution, Status

_DEVEX_PRICING = 1  # steepest edge would first solve for the weight of every row
_TOUCHING = 1e-10  # bounds that cross by no more than this differ only by rounding


class ParametricLp:
    """Minimize cost @ y with matrix @ y >= right; rows with a finite `row_upper` are equalities.

    An inequality in one variable, such as `output <= capacity`, is handed to HiGHS as a bound. Many
    planning models have more of these than of other rows, so the basis shrinks severalfold.
    """

    def __init__(self, region: Polyhedron, cost: Array, control: Control) -> None:
        equal = np.isfinite(region.row_upper)
        single = (arrays.row_sizes(region.matrix) == 1) & ~equal
        self._kept, self._equal = np.flatnonzero(~single), equal[~single]
        self._cost, self._row_count = cost, region.row_count
        self._model = PersistentModel(
            region.rows(~single), control, solver="simplex", presolve="off"
        )

        # An upper bound on y is a lower bound on -y, so a slot for each of (y, -y) holds them all.
        entries = region.matrix.indptr[:-1][single]
        coefficient = region.matrix.data[entries]
        slot = region.matrix.indices[entries] + region.size * (coefficient < 0)
        order = np.argsort(slot, kind="stable")
        self._singles, self._slot = np.flatnonzero(single)[order], slot[order]
        self._per_unit = 1 / np.abs(coefficient[order])
        self._slots, self._starts = np.unique(self._slot, return_index=True)
        self._own_bounds = np.r_[region.lower, -region.upper]

    def least_cost(self, right: Array) -> float | None:
        """Return the optimal value alone, which is twice as quick as `minimize`.

        If the result is None, the caller must use `minimize`.
        """
        self._move(right)
        point = self._model.reminimized() if self._model.work else None
        return None if point is None else float(self._cost @ point)

    def minimize(self, right: Array, tilt: Array) -> Solution:
        """Solve for this right-hand side.

        Where several rows give a variable the same active bound, the dual goes to the one that
        tightens most as `right` moves along `tilt`.
        """
        model = self._model
        levels, bounds = self._move(right)
        found = model.minimize(self._cost)
        if found.duals is None or len(self._singles) == 0:
            return found

        rise = np.where(levels == bounds[self._slot], tilt[self._singles] * self._per_unit, -np.inf)
        steepest = self._largest_by_slot(rise, np.where(bounds == self._own_bounds, 0.0, -np.inf))
        tied = np.flatnonzero(rise == steepest[self._slot])
        payers = tied[np.diff(self._slot[tied], prepend=-1) > 0]
        reduced = self._cost - model.region.transposed @ found.duals
        due = np.maximum(np.concatenate([reduced, -reduced]), 0.0)
        duals = np.zeros(self._row_count)
        duals[self._kept] = found.duals
        duals[self._singles[payers]] = due[self._slot[payers]] * self._per_unit[payers]
        return replace(found, duals=duals)

    def _move(self, right: Array) -> tuple[Array, Array]:
        """Set the right-hand side. Return each one-variable row's bound, and each slot's."""
        kept_right, levels = right[self._kept], right[self._singles] * self._per_unit
        self._model.set_row_bounds(kept_right, np.where(self._equal, kept_right, np.inf))
        if len(levels) == 0:
            return levels, self._own_bounds
        bounds = self._largest_by_slot(levels, self._own_bounds)
        lower, upper = bounds[: len(self._cost)], -bounds[len(self._cost) :]
        touching = np.abs(upper - lower) <= _TOUCHING
        self._model.set_bounds(lower, np.where(touching, lower, upper))
        return levels, bounds

    def _largest_by_slot(self, of_rows: Array, of_slots: Array) -> Array:
        largest = of_slots.copy()
        by_rows = np.maximum.reduceat(of_rows, self._starts)
        largest[self._slots] = np.maximum(largest[self._slots], by_rows)
        return largest


@dataclass(frozen=True, eq=False)
class Basis:
    """A basis holds the states of an LP's columns and rows, under their keys."""

    column_keys: Indices
    column_states: Array
    row_keys: Indices
    row_states: Array


class WarmStartedLps:
    """Each LP starts from the last one's basis, whose rows and columns match by integer key."""

    def __init__(self, control: Control, basis: Basis | None = None) -> None:
        self._control = control
        self.basis = basis
        self.work = 0.0  # as in `PersistentModel`

    def minimize(
        self, program: LinearProgram, column_keys: Indices, row_keys: Indices, **options: Any
    ) -> Solution:
        region, last = program.region, self.basis
        defaults = {"solver": "simplex", "simplex_dual_edge_weight_strategy": _DEVEX_PRICING}
        model = PersistentModel(region, self._control, None, **(defaults | options))
        if last is not None and region.size:
            resting = np.where(np.isfinite(region.upper), AT_UPPER, AT_ZERO)
            resting = np.where(np.isfinite(region.lower), AT_LOWER, resting)
            model.start_from(
                _carried(last.column_keys, last.column_states, column_keys, resting),
                _carried(last.row_keys, last.row_states, row_keys, np.full(len(row_keys), BASIC)),
            )
        found = model.minimize(program.cost).mapped(1.0, program.offset)
        self.work += model.work
        if found.status is not Status.INFEASIBLE and (states := model.states()) is not None:
            self.basis = Basis(column_keys, states[0], row_keys, states[1])
        return found


def _carried(old_keys: Array, old_states: Array, keys: Indices, default: Array) -> Array:
    _, old, new = np.intersect1d(old_keys, keys, assume_unique=True, return_indices=True)
    states = default.copy()
    states[new] = old_states[old]
    return states
