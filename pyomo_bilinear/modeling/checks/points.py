"""The check of a bilinear program's point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.normal import natural_units
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import CANCELLED, USER_TOLERANCE
from ..reading.reader import Flat
from . import tolerance


@dataclass(frozen=True, eq=False)
class StatedRows:
    region: Polyhedron
    row_products: dict[int, Sparse]
    cost: Array
    products: Sparse
    constant: float

    @staticmethod
    def of(flat: Flat, defined: list[int]) -> StatedRows:
        """The limits on the `defined` variables are left out; they are settled after the solve."""
        region, is_defined = flat.region, np.isin(np.arange(flat.region.size), defined)
        if defined:
            is_limit = (arrays.row_sizes(region.matrix) == 1) & (region.magnitudes @ is_defined > 0)
            is_limit[list(flat.row_products)] = False
            region = region.with_limits(
                lower=np.where(is_defined, -np.inf, region.lower),
                upper=np.where(is_defined, np.inf, region.upper),
                row_lower=np.where(is_limit, -np.inf, region.row_lower),
                row_upper=np.where(is_limit, np.inf, region.row_upper),
            )
        return StatedRows(region, flat.row_products, flat.cost, flat.products, flat.constant)

    def objective_at(self, point: Array) -> float:
        return float(point @ (self.products @ point) + self.cost @ point + self.constant)

    def hold_at(self, point: Array) -> bool:
        region, sizes = self.region, np.abs(point)
        if not (np.abs(point - region.clip(point)) <= CANCELLED * sizes).all():
            return False
        activity, terms = region.matrix @ point, region.magnitudes @ sizes
        for row, products in self.row_products.items():
            activity[row] += point @ (products @ point)
            terms[row] += sizes @ (abs(products) @ sizes)
        missed = np.maximum(region.row_lower - activity, activity - region.row_upper)
        missed -= USER_TOLERANCE * terms
        return bool((missed <= 0).all() or (missed <= self._floors).all())

    @cached_property
    def _floors(self) -> Array:
        """A row with a side other than 0 shows its own scale, and needs none."""
        region = self.region
        is_homogeneous = (region.row_lower == 0) | (region.row_upper == 0)
        return tolerance.floor(region.magnitudes @ natural_units(region)) * is_homogeneous
