"""The proof of a convex worst cost over any set of a few parameters, from a polytope around it.

The cost is worst at a vertex of the polytope, and there it is one of finitely many linear pieces.
The set's own tangent in that piece's direction cuts the vertex off, unless it is no worse than the
scenario at which the tangent touches.
"""

from __future__ import annotations

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.tolerances import LP_ACCURACY
from ..sets.vertices import VertexList
from .worst_case import WorstCase

MOST_PARAMETERS = 9  # with more, the vertices outnumber what can be tried
_MOST_VERTICES = 30_000
_PADDING = 10 * LP_ACCURACY  # of a tangent, for what a solver leaves of the set's reach
_WORK_A_PAIR = 2.0  # of a vertex that is cut off and another, in the units of `HotModel.work`


class Enclosure:
    def __init__(self, worst: WorstCase) -> None:
        self._worst, size = worst, worst.problem.uncertainty.size
        self._polytope = VertexList(size, max(self._reach(np.ones(size)), 1.0))
        self._costs = self._costs_at(self._polytope.points)
        self.is_spent, self.work = False, 0.0

    @property
    def bound(self) -> float:
        return float(self._costs.max())

    def step(self, slack: float) -> None:
        polytope, vertex = self._polytope, self._polytope.points[np.argmax(self._costs)]
        slope = self._worst.responses.best(vertex).slope
        if slope is None or not slope.any():
            self.is_spent = True
            return
        row = slope / arrays.largest(slope)
        side = polytope.clear_side(row, self._reach(row))
        kept = polytope.cut(row, side) if row @ vertex > side else None
        if kept is not None:
            self.work += _WORK_A_PAIR * len(kept) * (~kept).sum()
            self._costs = np.r_[self._costs[kept], self._costs_at(polytope.points[kept.sum() :])]
        self.is_spent = kept is None or len(self._costs) > _MOST_VERTICES

    def _reach(self, direction: Array) -> float:
        """How far the set reaches in that direction. The scenario there is tried."""
        scenario = self._worst.adversary(direction)
        self._worst.evaluate(np.clip(scenario, 0.0, 1.0))
        return float(direction @ scenario) + _PADDING

    def _costs_at(self, vertices: Array) -> Array:
        responses, none = self._worst.responses, np.zeros(0)
        return np.array([responses.cost_with(none, vertex) for vertex in vertices])
