"""This module finds the few limits that a block rule may break, without all the states' slopes.

A limit's rates are those under a reference rule, plus a multiple of each level's. Bounding the
first over a box and the others over [0, 1] clears most limits, and only the rest get their rates.
"""

from __future__ import annotations

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Sparse
from ...runtime.work import charge
from .reduction import Reduction

_SLOPE_WORK = 10.0  # of solving for one slope and using it, in the units of `runtime.work`


class LimitAudit:
    """The levels are base + rates @ u, and `reference` has a rule's slopes in them."""

    def __init__(self, reduction: Reduction, reference: Sparse, base: Array, rates: Sparse) -> None:
        self._reduction, self._reference, self._base, self._rates = (
            reduction,
            reference,
            base,
            rates,
        )
        limits, size, slopes = reduction.limits, rates.shape[1], arrays.csr(reference @ rates)
        self._implied = reduction.implied(slopes)
        self._direct = arrays.csr(limits.matrix @ slopes - limits.moving)
        box = np.zeros(size), np.ones(size)
        self._margins = -self._implied.ranges(limits.matrix, self._direct, *box)[0]
        charge(_SLOPE_WORK * self._implied.count)
        self._known, self._place = arrays.zeros(0, size), np.full(len(limits), -1)

    def doubtful(self, origin: Array, by_level: Sparse) -> tuple[Indices, Sparse, Array]:
        """Return limits, how fast each parameter uses up their slack, and that slack at u = 0."""
        reduction, limits = self._reduction, self._reduction.limits
        slack = limits.matrix @ reduction.completed(origin, np.zeros(self._rates.shape[1]))
        slack -= limits.right
        gains = arrays.csr(limits.matrix @ reduction.with_response(by_level - self._reference))
        least = arrays.row_ranges(gains, -self._base, 1 - self._base)[0]
        chosen = np.flatnonzero(slack + least < self._margins)
        rates = self._reference_gains(chosen) + gains[chosen] @ self._rates
        return chosen, arrays.csr(-rates), slack[chosen]

    def _reference_gains(self, limits: Indices) -> Sparse:
        if len(new := limits[self._place[limits] < 0]):
            gains = self._implied.of_forms(self._reduction.limits.matrix[new]) + self._direct[new]
            self._place[new] = self._known.shape[0] + np.arange(len(new))
            self._known = arrays.vstack([self._known, gains])
        return self._known[self._place[limits]]
