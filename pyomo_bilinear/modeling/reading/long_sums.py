"""Long sums of numbers times variables, read into arrays without a Python loop."""

from __future__ import annotations

from array import array
from operator import attrgetter, is_
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import MonomialTermExpression
from scipy import sparse

from ...lp.arrays import Array, Indices, Sparse


def _argument(position: int, slot: str) -> Any:
    """Pyomo 6.11 keeps the two arguments in slots, which are several times quicker to read."""
    if hasattr(MonomialTermExpression, slot):
        return attrgetter(slot)
    return lambda term: term.args[position]


_COEFFICIENT, _VARIABLE = _argument(0, "_l_arg"), _argument(1, "_r_arg")


class LongSums:
    """Each sum goes to the current `row`. `variables` are in the order met."""

    def __init__(self) -> None:
        self.row, self.variables = 0, list[VarData]()
        self._positions: dict[int, int] = {}
        self._sums: list[tuple[int, Indices, Array]] = []
        self._last: list[VarData] = []

    def add(self, terms: Any, factor: float) -> bool:
        """Return False, and add nothing, if any term is of another kind."""
        if set(map(type, terms)) != {MonomialTermExpression}:
            return False
        try:
            values = np.frombuffer(array("d", list(map(_COEFFICIENT, terms))))
        except TypeError:  # Pyomo turns nothing into a float that could still change
            return False
        self._sums.append((self.row, self._columns(terms), factor * values))
        return True

    def matrix(self, columns: Indices, shape: tuple[int, int]) -> Sparse:
        """`columns` has the place of each of the `variables`. Entries may repeat."""
        rows, positions, values = zip(*self._sums, strict=True)
        sizes = np.bincount(rows, list(map(len, values)), shape[0]).astype(np.int64)
        starts = np.r_[0, sizes.cumsum()].astype(np.int32)
        parts = np.concatenate(values), columns[np.concatenate(positions)], starts
        return sparse.csr_array(parts, shape)

    def _columns(self, terms: Any) -> Indices:
        """The rows of a dense model mostly have the same variables as the one before."""
        last = self._last
        if len(terms) == len(last) and all(map(is_, map(_VARIABLE, terms), last)):
            return self._sums[-1][1]
        self._last, positions = list(map(_VARIABLE, terms)), self._positions
        keys = list(map(id, self._last))
        if not all(map(positions.__contains__, keys)):
            for key, variable in zip(keys, self._last, strict=True):
                if positions.setdefault(key, len(positions)) == len(self.variables):
                    self.variables.append(variable)
        return np.fromiter(map(positions.__getitem__, keys), np.int32, len(keys))
