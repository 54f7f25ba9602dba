"""This module holds an uncertainty set as the user stated it, before any scaling."""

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
    """This is a set in the user's units, over `size` parameters and any auxiliary variables.

    A finite set is given by its `points` instead, and `mixed_conic` is then the box around them.
    """

    mixed_conic: MixedConicSet
    size: int
    label: str
    points: Array | None = None
    notes: tuple[str, ...] = ()

    @property
    def region(self) -> Polyhedron:
        return self.mixed_conic.region

    @property
    def is_linear(self) -> bool:
        return len(self.mixed_conic.cones) == 0 and not self.mixed_conic.integer.any()

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def tightened(self) -> MixedConicSet:
        """Return the same set in the same units, with no big M larger than its row needs."""
        return with_tight_ms(self.mixed_conic.within_ellipsoids(), self.size)

    @cached_property
    def lifted(self) -> UncertaintySet:
        """Return the set in normal form, with a scaling that restores its auxiliaries too."""
        return lifted_set(self.tightened, self.size, self.label)

    def normalized(self, for_convex_costs: bool = False) -> UncertaintySet:
        """Return the set in the solver's coordinates.

        A convex cost is worst at an extreme point, so `for_convex_costs` the convex hull is
        returned where that is known.
        """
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
        """Return the same set in the mixed parameters, where the old ones' bounds are rows."""
        if self.points is not None:
            return replace(self, points=self.points @ mixing.forward.T)
        own = np.arange(self.region.size) < self.size
        region = self.region.with_bounds_as_rows(own, own)
        return replace(
            self,
            mixed_conic=MixedConicSet.of(replace(region, matrix=mixing.applied(region.matrix, 0))),
        )

    @property
    def parameter_rows(self) -> Sparse:
        """Return the inequalities that hold no auxiliary variable."""
        region = self.region
        plain = arrays.row_sizes(region.matrix[:, self.size :]) == 0
        return region.matrix[plain & (region.row_lower < region.row_upper)][:, : self.size]
