"""An uncertainty set as the user stated it, before any scaling."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.mixed_conic import MixedConicSet
from ...lp.polyhedron import Polyhedron
from ...lp.tightening import with_tight_ms
from ...robust.sets.finite import FiniteSet
from ...robust.sets.kinds import lifted_set, projected
from ...robust.sets.thin import Mixing
from ...robust.sets.uncertainty import UncertaintySet


@dataclass(frozen=True, eq=False)
class StatedSet:
    """A set in the user's units: a shape over the parameters and any auxiliaries, or points."""

    shape: MixedConicSet
    size: int
    label: str
    points: Array | None = None
    notes: tuple[str, ...] = ()

    @property
    def region(self) -> Polyhedron:
        return self.shape.region

    @property
    def is_linear(self) -> bool:
        return len(self.shape.cones) == 0 and not self.shape.integer.any()

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def tightened(self) -> MixedConicSet:
        """The same set in the same units, with no M larger than its row needs."""
        return with_tight_ms(self.shape.within_ellipsoids(), self.size)

    @cached_property
    def lifted(self) -> UncertaintySet:
        """The normal form of the shape, with a way back to the auxiliary variables too."""
        return lifted_set(self.tightened, self.size, self.label)

    def normalized(self, for_convex_costs: bool = False) -> UncertaintySet:
        """Only extreme scenarios matter to convex costs, so their hull will do, if it is known."""
        names = self.region.names.take(np.arange(self.size))
        if self.points is not None:
            return FiniteSet.of_scenarios(self.points, names)
        uncertainty = projected(self.lifted, self.size)
        if not for_convex_costs:
            return uncertainty
        relaxed = uncertainty.relaxed()
        if relaxed.is_hull or relaxed.points is None:
            return relaxed
        return FiniteSet.of_scenarios(
            np.array(list(map(relaxed.scaling.restored, relaxed.points))), names
        )

    def mixed(self, mixing: Mixing) -> StatedSet:
        """The same set in the mixed parameters, where the old ones' bounds are rows."""
        if self.points is not None:
            return replace(self, points=self.points @ mixing.forward.T)
        own = np.arange(self.region.size) < self.size
        region = self.region.with_bounds_as_rows(own, own)
        return replace(
            self, shape=MixedConicSet.of(replace(region, matrix=mixing.applied(region.matrix, 0)))
        )

    @property
    def parameter_rows(self) -> Sparse:
        """The inequalities that hold no auxiliary variable."""
        region = self.region
        plain = arrays.row_sizes(region.matrix[:, self.size :]) == 0
        return region.matrix[plain & (region.row_lower < region.row_upper)][:, : self.size]
