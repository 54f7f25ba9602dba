"""Sets in which some coordinates take whole values only."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from .conic import ConicSet
from .lattice import Lattice, fractional_integers, lattice_of
from .uncertainty import LinearMaximizer, UncertaintySet

MOST_POINTS = 20_000  # of a set that is listed


@dataclass(frozen=True, eq=False)
class IntegerSet(ConicSet):
    """It may have cones too. A coordinate with `whole_steps` is a multiple of their inverse."""

    whole_steps: Array

    @property
    def steps(self) -> Array:
        return self.whole_steps

    @property
    def is_convex(self) -> bool:
        return False

    @property
    def is_hull(self) -> bool:
        return len(self.cones) == 0 and self.has_exact_dual

    @property
    def has_exact_dual(self) -> bool:
        return not self._fractional.any()

    @cached_property
    def _fractional(self) -> Mask:
        return fractional_integers(self.shape)

    @property
    def _binding_steps(self) -> Array:
        return self.steps * self._fractional

    @cached_property
    def lattice(self) -> Lattice | None:
        return lattice_of(self.shape, arrays.reciprocal(self.steps)[: self.size])

    @cached_property
    def points(self) -> Array | None:
        return None if self.lattice is None else self.lattice.points(MOST_POINTS)

    def continuous(self) -> UncertaintySet:
        return ConicSet(self.region, self.scaling, self.cones) if len(self.cones) else self.outer

    def support(self, forms: Sparse, control: Control) -> Array:
        if self.has_exact_dual or self.points is None:
            return super().support(forms, control)
        return (forms @ self.points.T).max(axis=1)

    def maximizer(self, control: Control) -> LinearMaximizer:
        points = None if self.has_exact_dual else self.points
        if points is not None:
            return lambda direction: points[np.argmax(points @ direction)]
        farthest, steps = super().maximizer(control), self.steps[: self.size]
        return lambda direction: _rounded(farthest(direction), steps)

    def admits(self, u: Array, tolerance: float) -> bool:
        is_whole = arrays.largest(u - _rounded(u, self.steps[: self.size])) <= tolerance
        return is_whole and super().admits(u, max(tolerance, LP_ACCURACY))


def _rounded(u: Array, steps: Array) -> Array:
    return np.where(steps > 0, np.round(u * steps) * arrays.reciprocal(steps), u)
