"""The worst convex cost over any set of a few parameters, from a polytope that contains the set.

The cost is highest at a vertex of the polytope, where it is one of finitely many linear pieces. The
set's own tangent in that piece's direction cuts the vertex off, unless the vertex is no worse than
the scenario at which the tangent touches (Hoffman, 1981).
"""

from __future__ import annotations

import numpy as np

from ....lp import arrays
from ....lp.arrays import Array
from ....lp.tolerances import LP_ACCURACY
from ....runtime.work import charge
from ...interfaces import Forecast
from ...sets.vertices import VertexList
from ..local_search import Separation

_MOST_PARAMETERS = 9  # with more, the vertices outnumber what can be tried
_MOST_VERTICES = 30_000
_PADDING = 10 * LP_ACCURACY  # of a tangent, for what a solver leaves of the set's reach
_WORK_A_PAIR = 2.0  # of a vertex that is cut off and any other


class OuterApproximation:
    def __init__(self, separation: Separation) -> None:
        self._separation, size = separation, separation.problem.uncertainty.size
        self._polytope = VertexList(size, max(self._support(np.ones(size)), 1.0))
        self._costs = self._costs_at(self._polytope.points)
        self.is_done = False
        # Its bound is infinite for as long as some vertex outside the set cannot be met.
        self.forecast = Forecast(to_finish=_MOST_VERTICES**2 * _WORK_A_PAIR)

    @classmethod
    def applied_to(cls, separation: Separation) -> OuterApproximation | None:
        problem, uncertainty = separation.problem, separation.problem.uncertainty
        if not problem.has_convex_recourse or uncertainty.is_hull or problem.recourse.size == 0:
            return None
        return cls(separation) if uncertainty.size <= _MOST_PARAMETERS else None

    @property
    def bound(self) -> float:
        return float(self._costs.max())

    def step(self, target: float, work: float) -> None:
        polytope, vertex = self._polytope, self._polytope.points[np.argmax(self._costs)]
        gradient = self._separation.recourse.evaluate(vertex).subgradient
        self.is_done = True  # also if the time runs out between the cut and its vertices' costs
        if gradient is None or not gradient.any():
            return
        row = gradient / arrays.largest(gradient)
        side = polytope.clear_rhs(row, self._support(row))
        kept = polytope.cut(row, side) if row @ vertex > side else None
        if kept is not None:
            charge(_WORK_A_PAIR * len(kept) * (~kept).sum())
            self._costs = np.r_[self._costs[kept], self._costs_at(polytope.points[kept.sum() :])]
            self.is_done = len(self._costs) > _MOST_VERTICES

    def _support(self, direction: Array) -> float:
        """Return how far the set reaches in that direction, and try the scenario there."""
        scenario = self._separation.maximizer(direction)
        self._separation.evaluate(np.clip(scenario, 0.0, 1.0))
        return float(direction @ scenario) + _PADDING

    def _costs_at(self, vertices: Array) -> Array:
        return np.array([self._separation.recourse.severity(vertex)[0] for vertex in vertices])
