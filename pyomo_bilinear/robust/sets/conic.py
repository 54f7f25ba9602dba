"""This module holds the convex sets with second-order cones, such as ellipsoids."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import Array, Mask, Sparse
from ...lp.cones import Cones
from ...lp.mixed_conic import MixedConicSet
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from .lifting import Lifting
from .support import ConicSupport
from .uncertainty import LinearMaximizer, UncertaintySet


@dataclass(frozen=True, eq=False)
class ConicSet(UncertaintySet):
    """A conic set holds the points of `region` that lie in the cones `curved`."""

    curved: Cones

    @property
    def cones(self) -> Cones:
        return self.curved

    @property
    def is_hull(self) -> bool:
        return False

    @property
    def is_packing(self) -> bool:
        return False

    @property
    def vertices(self) -> None:
        return None

    def support(self, forms: Sparse, control: Control) -> Array:
        if forms.nnz == 0:
            return np.zeros(forms.shape[0])
        own = self._coordinates
        return forms @ own.origin + self._oracle(control).maxima(arrays.csr(forms @ own.lift))

    def maximizer(self, control: Control) -> LinearMaximizer:
        own, oracle = self._coordinates, self._oracle(control)
        by_coordinate = arrays.csr(own.lift.T)
        return lambda direction: own.scenario(oracle.maximizing_point(by_coordinate @ direction))

    @cached_property
    def description(self) -> tuple[Polyhedron, Polyhedron]:
        region = self.region
        implied = self.cones.ellipsoids.ranges()[1] <= region.upper + LP_ACCURACY
        opened = region.with_limits(upper=np.where(implied, np.inf, region.upper))
        return self._with_hidden_equalities(*ranges.needed_rows(opened))

    def _oracle(self, control: Control) -> ConicSupport:
        if self._closed_form is not None:
            return self._closed_form
        own = self._coordinates
        steps = self._binding_steps if self.steps.any() else np.zeros(own.region.size)
        return ConicSupport(own.region, own.cones, steps, control)

    @cached_property
    def _coordinates(self) -> Lifting:
        """Return the set in its own coordinates, unless integers tie it to those of `region`."""
        return self._as_written if self.steps.any() else self.lifting

    @cached_property
    def _closed_form(self) -> ConicSupport | None:
        """Return the support function if it calls no solver, and so has no state of its own."""
        own = self._coordinates
        if own.region.row_count or self.steps.any():
            return None
        oracle = ConicSupport(own.region, own.cones, np.zeros(own.region.size), Control())
        return oracle if oracle.needs_no_solver else None

    @property
    def _binding_steps(self) -> Array:
        """Return `steps` for the integer coordinates that a relaxation could leave fractional."""
        return self.steps

    def mixed_conic_within(self, lower: Array, upper: Array) -> MixedConicSet:
        """Intersect the set with a box, and add the cones' tangents at the box's middle.

        The tangents let bound propagation narrow the ranges of a small box.
        """
        conic = super().mixed_conic_within(lower, upper)
        region, cones = conic.region, conic.cones
        is_bounded: Mask = np.isfinite(region.upper - region.lower)
        middle = np.where(is_bounded, region.lower, 0.0) + np.where(is_bounded, region.upper, 0.0)
        directions = cones.directions(cones.matrix @ middle / 2 + cones.offset)
        matrix, rhs = cones.tangents(directions * (np.abs(directions) > LP_ACCURACY))
        cutting = arrays.row_sizes(matrix) > 0
        return replace(conic, region=region.with_rows(matrix[cutting], upper=rhs[cutting]))
