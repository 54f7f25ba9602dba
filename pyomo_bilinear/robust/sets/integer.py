"""This module holds the uncertainty sets in which some coordinates are integer."""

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
    """In a mixed-integer set, coordinate k is a multiple of 1 / integer_steps[k].

    A coordinate with 0 steps is continuous. The set may have cones too.
    """

    integer_steps: Array

    @property
    def steps(self) -> Array:
        return self.integer_steps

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
        return fractional_integers(self.mixed_conic)

    @property
    def _binding_steps(self) -> Array:
        return self.steps * self._fractional

    @cached_property
    def lattice(self) -> Lattice | None:
        return lattice_of(self.mixed_conic, arrays.reciprocal(self.steps)[: self.size])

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
        unrounded, steps = super().maximizer(control), self.steps[: self.size]
        return lambda direction: _rounded(unrounded(direction), steps)

    def admits(self, u: Array, tolerance: float) -> bool:
        is_integer = arrays.largest(u - _rounded(u, self.steps[: self.size])) <= tolerance
        return is_integer and super().admits(u, max(tolerance, LP_ACCURACY))


def _rounded(u: Array, steps: Array) -> Array:
    return np.where(steps > 0, np.round(u * steps) * arrays.reciprocal(steps), u)
