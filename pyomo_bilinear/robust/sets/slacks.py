"""This module writes the slacks of a set's constraints as affine functions of the scenario.

By Farkas's lemma an affine function is non-negative on the set exactly if it is a non-negative
constant plus a combination of these slacks, with weights >= 0 on those of inequalities.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from .support import Support
from .uncertainty import UncertaintySet


@dataclass(frozen=True, eq=False)
class Slacks:
    """Slack f is level[f] + rates[f] @ (u - anchor), over all the region's coordinates.

    The anchor is a point of the set. The first `needed` slacks describe the set, and the others are
    implied by them.
    """

    anchor: Array
    level: Array
    rates: Sparse
    equality: Mask  # mask of slacks
    needed: int
    lower_bound_of: Indices  # each coordinate's slack that is 0 at the anchor, or -1
    packing: Mask  # mask of the coordinates whose block stays inside as any of them falls to 0
    block: Indices

    @staticmethod
    def of(uncertainty: UncertaintySet, support: Support) -> Slacks:
        region, (sided, equal) = uncertainty.region, uncertainty.description
        is_parameter = np.arange(region.size) < uncertainty.size
        anchor = support.maximizing_point(-is_parameter.astype(float))
        has_lower = np.flatnonzero(np.isfinite(region.lower))
        only_upper = np.flatnonzero(np.isinf(region.lower) & np.isfinite(region.upper))
        stated = sided.matrix[arrays.row_sizes(sided.matrix) == 1].indices
        implied = np.setdiff1d(np.arange(uncertainty.size), stated)
        rates = arrays.vstack([
            arrays.selector(has_lower, region.size),
            -sided.matrix,
            arrays.selector(only_upper, region.size, -1.0),
            equal.matrix,
            arrays.selector(implied, region.size, -1.0),
        ])  # fmt: skip
        at_zero = np.r_[
            -region.lower[has_lower],
            sided.row_upper,
            region.upper[only_upper],
            -equal.row_upper,
            np.ones(len(implied)),
        ]
        needed = len(at_zero) - len(implied)
        equality = np.zeros(len(at_zero), bool)
        equality[needed - equal.row_count : needed] = True
        level = np.where(equality, 0.0, np.maximum(at_zero + rates @ anchor, 0.0))

        lowest = np.flatnonzero(level[: len(has_lower)] == 0)
        lower_bound_of = np.full(region.size, -1)
        lower_bound_of[has_lower[lowest]] = lowest
        irregular = lower_bound_of < 0
        irregular[equal.matrix.indices] = True
        irregular[sided.matrix.indices[sided.matrix.data < 0]] = True
        packing = ~np.isin(support.block, support.block[irregular])
        return Slacks(
            anchor, level, rates, equality, needed, lower_bound_of, packing, support.block
        )

    def with_ranges_of(self, forms: Sparse, support: Support) -> Slacks:
        """Add each form's distances from its minimum and its maximum as implied slacks."""
        both = arrays.vstack([forms, -forms])
        level = np.maximum(support.maxima(both) - both @ self.anchor, 0.0)
        return replace(
            self,
            level=np.r_[self.level, level],
            rates=arrays.vstack([self.rates, -both]),
            equality=np.pad(self.equality, (0, len(level))),
        )

    def on_face(self, levels: Array, free: Mask) -> Slacks:
        """Restrict a packing set's slacks to the face that fixes all but `free` at `levels`."""
        level = np.maximum(self.level + self.rates @ levels, 0.0)
        return replace(self, level=level, rates=arrays.scaled(self.rates, columns=free * 1.0))
