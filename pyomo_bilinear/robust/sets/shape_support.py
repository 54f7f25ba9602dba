"""The largest value of linear forms over a set with cones or integers, piece by piece.

A piece that is one whole ellipsoid has a closed form, a polyhedral one goes to `Support`, and any
other needs a solve for each form that touches it.
"""

from __future__ import annotations

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Sparse
from ...lp.cones import Cones, Ellipsoids
from ...lp.mixed_conic import MixedConicSet
from ...lp.polyhedron import Polyhedron
from ...lp.program import Solution
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from .support import Support


class ShapeSupport:
    """For a region in normal form. A coordinate times its `steps`, if it has any, is whole."""

    def __init__(self, region: Polyhedron, cones: Cones, steps: Array, control: Control) -> None:
        self._control, self._unit = control, arrays.reciprocal(steps)
        shape = MixedConicSet(region, cones, steps > 0)
        self._block = block = shape.blocks()
        self._shape = shape.rescaled(0 * self._unit, self._unit)

        least, most = cones.ellipsoids.ranges()
        cut = (least < region.lower - LP_ACCURACY) | (most > region.upper + LP_ACCURACY)
        shared = arrays.column_sizes(region.matrix) + arrays.column_sizes(cones.pattern) != 1
        self._round = ~np.isin(block, block[cut | shared | shape.integer | np.isinf(most)])
        self._ellipsoids = Ellipsoids.among(cones.take(cones.pattern @ self._round > 0))

        special = shape.integer | (arrays.column_sizes(cones.pattern) > 0)
        self._flat = ~np.isin(block, block[special])
        self._linear = Support(shape.part(self._flat).region, control)
        self._hard = ~self._flat & ~self._round
        self._parts: dict[int, tuple[Indices, MixedConicSet]] = {}
        self._idle: dict[int, Array] = {}  # a point of each piece, for forms that ignore it

    @property
    def needs_no_solver(self) -> bool:
        return bool(self._round.all())

    def highest(self, forms: Sparse) -> Array:
        """Return each form's largest value, to the solvers' accuracy."""
        if self.needs_no_solver:
            return self._ellipsoids.highest(forms)
        values = self._ellipsoids.highest(forms) + self._linear.highest(forms[:, self._flat])
        rest = arrays.scaled(forms, columns=self._hard * 1.0)
        for row in np.flatnonzero(arrays.row_sizes(rest)).tolist():
            form = arrays.dense_row(rest, row)
            for block in np.unique(self._block[form != 0]).tolist():
                values[row] += self._solved(block, form).bound
        return values

    def farthest(self, direction: Array) -> Array:
        point = self._ellipsoids.farthest(direction)
        if self.needs_no_solver:
            return point
        point[self._flat] = self._linear.farthest(direction[self._flat])
        touched = set(self._block[direction != 0].tolist())
        for block in np.unique(self._block[self._hard]).tolist():
            inside = self._part(block)[0]
            if block in touched or block not in self._idle:
                found = self._solved(block, direction).point
                assert found is not None
                point[inside] = found * self._unit[inside]
                self._idle.setdefault(block, point[inside])
            else:
                point[inside] = self._idle[block]
        return point

    def _part(self, block: int) -> tuple[Indices, MixedConicSet]:
        if block not in self._parts:
            inside = self._block == block
            self._parts[block] = np.flatnonzero(inside), self._shape.part(inside)
        return self._parts[block]

    def _solved(self, block: int, form: Array) -> Solution:
        inside, part = self._part(block)
        found = part.maximize((form * self._unit)[inside], self._control)
        if found.point is None or found.bound == np.inf:
            self._control.check()
            raise ArithmeticError("No solver could optimize over the uncertainty set.")
        return found
