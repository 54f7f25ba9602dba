"""This module ties a variable to the product of a binary and another factor (Glover, 1975).

Four rows do so exactly if the other factor has bounds. A product that lacks one is called open.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask
from ...lp.normal import LOOSE
from ...lp.polyhedron import Polyhedron


@dataclass(frozen=True, eq=False)
class BinaryProducts:
    """This says that z[product[k]] = z[binary[k]] * z[factor[k]] for a well-scaled vector z."""

    binary: Indices
    factor: Indices
    product: Indices

    def __len__(self) -> int:
        return len(self.binary)

    def take(self, chosen: Mask) -> BinaryProducts:
        return BinaryProducts(self.binary[chosen], self.factor[chosen], self.product[chosen])

    def errors(self, point: Array) -> Array:
        return np.abs(point[self.product] - point[self.binary] * point[self.factor])

    def are_open(self, region: Polyhedron) -> Mask:
        """Mark the products whose factor has no bound, or one that only stands in for infinity."""
        return np.maximum(-region.lower, region.upper)[self.factor] > LOOSE

    def enveloped(self, region: Polyhedron) -> Polyhedron:
        """Add each of the four rows whose bound is known. Any coefficient is then at most LOOSE."""
        low, high = region.lower[self.factor], region.upper[self.factor]
        lower, upper = region.lower.copy(), region.upper.copy()
        lower[self.product] = np.maximum(lower[self.product], np.minimum(low, 0.0))
        upper[self.product] = np.minimum(upper[self.product], np.maximum(high, 0.0))
        low_when_on = np.maximum(low, region.lower[self.product])
        high_when_on = np.minimum(high, region.upper[self.product])
        region = region.with_limits(lower=lower, upper=upper)
        for sign, when_on, when_off in ((1.0, high_when_on, high), (-1.0, low_when_on, low)):
            # product <= when_on * binary, and factor - product <= when_off * (1 - binary)
            region = self._with_rows(region, sign, when_on, is_on=True)
            region = self._with_rows(region, sign, when_off, is_on=False)
        return region

    def _with_rows(self, region: Polyhedron, sign: float, ends: Array, is_on: bool) -> Polyhedron:
        is_known = sign * ends <= LOOSE
        known, size = self.take(is_known), region.size
        ends = sign * np.maximum(sign * ends[is_known], -LOOSE)
        excess = arrays.selector(known.product, size) - arrays.selector(known.binary, size, ends)
        if is_on:
            return region.with_rows(sign * excess, upper=0.0)
        rest = arrays.selector(known.factor, size) - excess
        return region.with_rows(sign * rest, upper=sign * ends)
