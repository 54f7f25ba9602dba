"""This module holds the mixed-integer conic set: a polyhedron with cones and integrality."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..runtime.control import Control
from . import arrays
from .arrays import Array, Indices, Mask
from .big_m import with_big_rows_scaled
from .clarabel_route import minimize_conic
from .cones import Cones
from .integrality import rounded_inwards
from .polyhedron import Polyhedron
from .program import LinearProgram, Solution, Status
from .solve import PROVING_OPTIONS, solve
from .tolerances import LP_ACCURACY


@dataclass(frozen=True, eq=False)
class MixedConicSet:
    region: Polyhedron
    cones: Cones
    integer: Mask

    @staticmethod
    def of(region: Polyhedron) -> MixedConicSet:
        return MixedConicSet(region, Cones.none(region.size), np.zeros(region.size, bool))

    def blocks(self) -> Indices:
        """Label the variables so that no row or cone joins two labels."""
        return arrays.components(arrays.vstack([self.region.matrix, self.cones.pattern]))[1]

    def part(self, inside: Mask) -> MixedConicSet:
        """Return the set of the variables `inside`, which must be a union of its blocks."""
        region = self.region.rows(self.region.magnitudes @ inside > 0).columns(inside)
        cones = self.cones.take(self.cones.pattern @ inside > 0).columns(inside)
        return MixedConicSet(region, cones, self.integer[inside])

    def rescaled(self, origin: Array, unit: Array) -> MixedConicSet:
        """Return the set in v, where x = origin + unit * v."""
        lift = arrays.selector(np.arange(len(unit)), len(unit), unit)
        cones = self.cones.substituted(origin, lift)
        return MixedConicSet(self.region.substituted(origin, unit), cones, self.integer)

    def maximize(self, form: Array, control: Control, **highs_options: Any) -> Solution:
        """Maximize a form. Outer approximation serves for integers, and if Clarabel stalls."""
        if len(self.cones) and not self.integer.any():
            found = minimize_conic(self.region, self.cones, -form, control).solution.mapped(-1.0)
            if found.status is not Status.UNFINISHED or control.expired:
                return found
        cones = self.cones if len(self.cones) else None
        region = with_big_rows_scaled(self.region, self.integer)
        program = LinearProgram(region, form, True, self.integer, cones=cones)
        options = PROVING_OPTIONS | {"mip_rel_gap": LP_ACCURACY} if self.integer.any() else {}
        return solve(program, control, **(options | highs_options))

    def any_point(self, control: Control) -> Array | None:
        """Return a point of the set, or None if none is found.

        HiGHS's presolve can lose the points of a very narrow box, so a miss is tried again without
        it.
        """
        nothing = np.zeros(self.region.size)
        point = self.maximize(nothing, control).point
        if point is None and self.integer.any():
            return self.maximize(nothing, control, presolve="off").point
        return point

    def within_ellipsoids(self) -> MixedConicSet:
        """Return the set with its one-variable rows and its ellipsoids' ranges as bounds."""
        region = self.region.with_singletons_as_bounds()
        return replace(self, region=region).within(*self.cones.ellipsoids.ranges())

    def within(self, lower: Array, upper: Array) -> MixedConicSet:
        region = self.region.within(lower, upper)
        return replace(self, region=rounded_inwards(region, self.integer))

    def depth(self, control: Control) -> Solution:
        """Maximize, up to 1, the amount by which a point of the relaxation is inside every cone.

        It is negative if there is no such point. Unlike the question whether there is one, this
        program always has an interior, so Clarabel can answer it for a nearly empty set.
        """
        cones, size = self.cones, self.region.size + 1
        wide = self.region.with_columns(np.array([-np.inf]), np.ones(1))
        matrix = arrays.hstack([cones.matrix, -1.0 * ~cones.in_tail[:, None]])
        narrower = MixedConicSet(wide, replace(cones, matrix=matrix), np.zeros(size, bool))
        return narrower.maximize(np.eye(1, size, size - 1)[0], control)

    def is_empty(self, control: Control) -> bool:
        """Tell whether the set is proven to be empty."""
        guess = self.region.clip(np.zeros(self.region.size))  # the centre of most ellipsoids
        is_integer = (guess == np.round(guess))[self.integer].all()
        misses = self.region.violation(guess) + self.cones.violations(guess).sum()
        if is_integer and misses == 0:
            return False
        return self.maximize(np.zeros(self.region.size), control).status is Status.INFEASIBLE
