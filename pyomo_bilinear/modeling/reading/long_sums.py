"""This module reads long sums of numbers times variables into arrays without a Python loop."""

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
    """Return a getter of a monomial's argument, from the much quicker slot of Pyomo 6.11 if any."""
    if hasattr(MonomialTermExpression, slot):
        return attrgetter(slot)
    return lambda term: term.args[position]


_COEFFICIENT, _VARIABLE = _argument(0, "_l_arg"), _argument(1, "_r_arg")


class LongSums:
    """This collects each sum into the current `row`, and its `variables` in the order met."""

    def __init__(self) -> None:
        self.row, self.variables = 0, list[VarData]()
        self._positions: dict[int, int] = {}
        self._sums: list[tuple[int, Indices, Array]] = []
        self._last: list[VarData] = []

    def add(self, terms: Any, factor: float) -> bool:
        """Add a sum of monomials and return True, or add nothing if any term is of another kind."""
        if set(map(type, terms)) != {MonomialTermExpression}:
            return False
        try:
            values = np.frombuffer(array("d", list(map(_COEFFICIENT, terms))))
        except TypeError:  # Pyomo turns nothing into a float that could still change
            return False
        self._sums.append((self.row, self._columns(terms), factor * values))
        return True

    def matrix(self, columns: Indices, shape: tuple[int, int]) -> Sparse:
        """Return the sums with each of the `variables` at its place in `columns`, unmerged."""
        rows, positions, values = zip(*self._sums, strict=True)
        sizes = np.bincount(rows, list(map(len, values)), shape[0]).astype(np.int64)
        starts = np.r_[0, sizes.cumsum()].astype(np.int32)
        parts = np.concatenate(values), columns[np.concatenate(positions)], starts
        return sparse.csr_array(parts, shape)

    def _columns(self, terms: Any) -> Indices:
        """Return the positions of the terms' variables, which in a dense model mostly repeat."""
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
