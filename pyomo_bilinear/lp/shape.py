"""A polyhedron cut down by cones and by integrality."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..runtime.control import Control
from . import arrays
from .arrays import Array, Indices, Mask
from .clarabel_route import minimize_conic
from .cones import Cones
from .polyhedron import Polyhedron
from .program import LinearProgram, Solution, Status
from .solve import PROVING_OPTIONS, solve
from .tolerances import LP_ACCURACY


@dataclass(frozen=True, eq=False)
class Shape:
    region: Polyhedron
    cones: Cones
    integer: Mask

    @staticmethod
    def of(region: Polyhedron) -> Shape:
        return Shape(region, Cones.none(region.size), np.zeros(region.size, bool))

    def pieces(self) -> Indices:
        """Label the variables so that no row or cone joins two labels."""
        return arrays.components(arrays.vstack([self.region.matrix, self.cones.pattern]))[1]

    def part(self, inside: Mask) -> Shape:
        """The shape of some whole pieces."""
        region = self.region.rows(self.region.magnitudes @ inside > 0).columns(inside)
        cones = self.cones.take(self.cones.pattern @ inside > 0).columns(inside)
        return Shape(region, cones, self.integer[inside])

    def rescaled(self, origin: Array, unit: Array) -> Shape:
        """The shape in v, where x = origin + unit * v."""
        lift = arrays.selector(np.arange(len(unit)), len(unit), unit)
        cones = self.cones.substituted(origin, lift)
        return Shape(self.region.substituted(origin, unit), cones, self.integer)

    def maximize(self, form: Array, control: Control) -> Solution:
        if len(self.cones) and not self.integer.any():
            return minimize_conic(self.region, self.cones, -form, control).solution.mapped(-1.0)
        cones = self.cones if len(self.cones) else None
        program = LinearProgram(self.region, form, True, self.integer, cones=cones)
        options = PROVING_OPTIONS | {"mip_rel_gap": LP_ACCURACY} if self.integer.any() else {}
        return solve(program, control, **options)

    def is_empty(self, control: Control) -> bool:
        """Whether it is proven to be."""
        guess = self.region.clip(np.zeros(self.region.size))  # the centre of most ellipsoids
        is_whole = (guess == np.round(guess))[self.integer].all()
        misses = self.region.violation(guess) + self.cones.violations(guess).sum()
        if is_whole and misses == 0:
            return False
        return self.maximize(np.zeros(self.region.size), control).status is Status.INFEASIBLE
