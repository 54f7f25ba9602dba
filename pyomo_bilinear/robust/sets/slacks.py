"""The slacks of a set's constraints, as affine functions around one of its points.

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

    The first `needed` describe the set. The others are implied.
    """

    anchor: Array
    level: Array
    rates: Sparse
    equality: Mask  # mask of slacks
    needed: int
    floor_of: Indices  # for each coordinate that is lowest at the anchor, its slack; else -1
    packing: Mask  # mask of the coordinates whose piece stays inside as any of them falls to 0
    block: Indices

    @staticmethod
    def of(uncertainty: UncertaintySet, support: Support) -> Slacks:
        region, (sided, equal) = uncertainty.region, uncertainty.description
        is_parameter = np.arange(region.size) < uncertainty.size
        anchor = support.farthest(-is_parameter.astype(float))
        floors = np.flatnonzero(np.isfinite(region.lower))
        ceilings = np.flatnonzero(np.isinf(region.lower) & np.isfinite(region.upper))
        stated = sided.matrix[arrays.row_sizes(sided.matrix) == 1].indices
        implied = np.setdiff1d(np.arange(uncertainty.size), stated)
        rates = arrays.vstack([
            arrays.selector(floors, region.size),
            -sided.matrix,
            arrays.selector(ceilings, region.size, -1.0),
            equal.matrix,
            arrays.selector(implied, region.size, -1.0),
        ])  # fmt: skip
        at_zero = np.r_[
            -region.lower[floors],
            sided.row_upper,
            region.upper[ceilings],
            -equal.row_upper,
            np.ones(len(implied)),
        ]
        needed = len(at_zero) - len(implied)
        equality = np.zeros(len(at_zero), bool)
        equality[needed - equal.row_count : needed] = True
        level = np.where(equality, 0.0, np.maximum(at_zero + rates @ anchor, 0.0))

        lowest = np.flatnonzero(level[: len(floors)] == 0)
        floor_of = np.full(region.size, -1)
        floor_of[floors[lowest]] = lowest
        irregular = floor_of < 0
        irregular[equal.matrix.indices] = True
        irregular[sided.matrix.indices[sided.matrix.data < 0]] = True
        packing = ~np.isin(support.block, support.block[irregular])
        return Slacks(anchor, level, rates, equality, needed, floor_of, packing, support.block)

    def with_ranges_of(self, forms: Sparse, support: Support) -> Slacks:
        """Add each form's distances from its two ends, which are implied slacks."""
        both = arrays.vstack([forms, -forms])
        level = np.maximum(support.highest(both) - both @ self.anchor, 0.0)
        return replace(
            self,
            level=np.r_[self.level, level],
            rates=arrays.vstack([self.rates, -both]),
            equality=np.pad(self.equality, (0, len(level))),
        )

    def on_face(self, levels: Array, free: Mask) -> Slacks:
        """For a packing set: the slacks in the `free` coordinates, with the others at `levels`."""
        level = np.maximum(self.level + self.rates @ levels, 0.0)
        return replace(self, level=level, rates=arrays.scaled(self.rates, columns=free * 1.0))
