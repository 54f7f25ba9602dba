"""This module finds an irreducible infeasible subsystem (IIS) of an LP or a MILP.

HiGHS's own IIS counts single rows and knows no integers. Here one constraint may own several rows,
such as one in each scenario, so HiGHS's Farkas ray is only the start of a deletion filter (Chinneck
and Dravnieks, 1991).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..runtime.control import Control
from ..runtime.work import SECOND_OF_WORK, charge, spent
from . import arrays, big_m, ranges
from .arrays import Array, Indices, Mask
from .highs import PersistentModel
from .integrality import rounded_inwards
from .milp import Milp
from .normal import units_beside_integers
from .polyhedron import Polyhedron
from .program import Solution, Status
from .solve import MILP_OPTIONS

_MOST_WORK = 20 * SECOND_OF_WORK  # after which all constraints that are still in doubt are kept
_TRIAL_WORK = 0.004 * SECOND_OF_WORK  # of writing one trial
_MILP_NODES = 300


class Conflict:
    """This class searches for an IIS among rows. The variables' bounds always hold."""

    def __init__(self, rows: Polyhedron, integer: Mask, control: Control) -> None:
        unit = units_beside_integers(rows, integer)
        self._rows = rows.substituted(0 * unit, unit).rows_scaled()
        self._integer, self._control, self._stop = integer, control, spent() + _MOST_WORK
        self.is_irreducible = True

    def suspects(self) -> Mask | None:
        """Mark rows that conflict, and few if the LP does. Return None if no conflict is found."""
        everything = np.ones(self._rows.row_count, bool)
        hint = PersistentModel(self._rows, self._control).conflicting_rows()
        if hint is not None and self._is_empty(hint):
            return hint
        return everything if self._is_empty(everything) else None

    def reduced(self, among: Mask, owner: Indices) -> Indices:
        """Return the owners that the conflict needs, given that the rows `among` conflict.

        Runs of them are dropped while a conflict remains, and halved where none does.
        """
        kept = np.unique(owner[among])
        runs = [run for run in np.array_split(kept, 2) if len(run)]
        while runs and spent() < self._stop and not self._control.expired:
            run = runs.pop()
            rest = np.setdiff1d(kept, run)
            if self._is_empty(among & np.isin(owner, rest), len(run) == 1):
                kept = rest
            elif len(run) > 1:
                runs += np.array_split(run, 2)
        self.is_irreducible &= not runs
        return kept

    def _is_empty(self, chosen: Mask, must_know: bool = False) -> bool:
        region = self._rows.rows(chosen)
        used = arrays.column_sizes(region.matrix) > 0
        region, integer = region.columns(used), self._integer[used]
        found = _tried(PersistentModel(region, self._control), region.size)
        if found.point is not None and (found.point != np.round(found.point))[integer].any():
            if self._can_be_rounded(region, integer, found.point):
                return False
            options: dict[str, Any] = MILP_OPTIONS | {"mip_max_nodes": _MILP_NODES}
            region = rounded_inwards(region.with_singletons_as_bounds(), integer)
            milp = Milp(ranges.propagated(region), self._control, integer, **options)
            found = _tried(milp, region.size)
        is_empty = found.status is Status.INFEASIBLE
        self.is_irreducible &= is_empty or found.point is not None or not must_know
        return is_empty

    def _can_be_rounded(self, region: Polyhedron, integer: Mask, point: Array) -> bool:
        """Tell whether the point stays feasible with all integers rounded up, or all down.

        This avoids branching, which need not end on an integer that has lost its bounds.
        """
        for rounded in (np.ceil(point), np.floor(point)):
            fixed = big_m.without_fixed_integers(region.fixed(integer, rounded), integer)
            if _tried(PersistentModel(fixed, self._control), region.size).point is not None:
                return True
        return False


def _tried(model: PersistentModel | Milp, size: int) -> Solution:
    charge(_TRIAL_WORK)
    return model.maximize(np.zeros(size))
