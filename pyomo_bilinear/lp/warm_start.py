"""This module warm-starts each of a sequence of LPs that share some rows and columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime.control import Control
from .arrays import Array, Indices
from .highs import AT_LOWER, AT_UPPER, AT_ZERO, BASIC, PersistentModel
from .program import LinearProgram, Solution, Status

_DEVEX_PRICING = 1  # steepest edge would first solve for the weight of every row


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
