"""An uncertainty set as the user stated it, before any scaling."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.polyhedron import Polyhedron
from ...robust.sets.thin import Mixing
from ...robust.sets.uncertainty import UncertaintySet


@dataclass(frozen=True, eq=False)
class StatedSet:
    """A set in the user's units: a region over the parameters and any auxiliaries, or points."""

    region: Polyhedron
    size: int
    label: str
    points: Array | None = None
    notes: tuple[str, ...] = ()

    def normalized(self) -> UncertaintySet:
        if self.points is not None:
            return UncertaintySet.finite(self.points, self.region.names)
        return UncertaintySet.of(self.region, self.size, self.label)

    def mixed(self, mixing: Mixing) -> StatedSet:
        """The same set in the mixed parameters, where the old ones' bounds are rows."""
        if self.points is not None:
            return replace(self, points=self.points @ mixing.forward.T)
        own = np.arange(self.region.size) < self.size
        region = self.region.with_bounds_as_rows(own, own)
        return replace(self, region=replace(region, matrix=mixing.applied(region.matrix, 0)))

    @property
    def parameter_rows(self) -> Sparse:
        """The inequalities that hold no auxiliary variable."""
        region = self.region
        plain = arrays.row_sizes(region.matrix[:, self.size :]) == 0
        return region.matrix[plain & (region.row_lower < region.row_upper)][:, : self.size]
