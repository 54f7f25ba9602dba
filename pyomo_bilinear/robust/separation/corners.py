"""A limit on a face's cost from convexity alone, at the price of one LP a coordinate.

The face lies in the simplex whose corners each spend the whole remaining budget on one
coordinate. The cost is convex, so it is below the plane through its values at those corners. The
corners lie outside the set; where they cannot be met, the limit is infinite.
"""

from __future__ import annotations

import numpy as np

from ...lp.arrays import Array
from ...lp.highs import HotModel
from ..sets.faces import Face, Faces
from .branching import Limit
from .search import Separation

_FACE_WORK = 5e5  # what a face costs beside its corners, in the units of `HotModel.work`
_LISTED_PER_CORNER = 1.5
_SAME_REACH = 1e-11  # relative; a child whose budget is this close may reuse its parent's corners

Memory = tuple[Array, float, float, Array]  # levels, their cost, the budget, each corner's rate


class CornerLimits:
    def __init__(self, separation: Separation, faces: Faces) -> None:
        self._separation, self._weight = separation, faces.weight
        region = separation.problem.uncertainty.region
        self._set = HotModel(region, separation.control, solver="simplex")
        self.work = 0.0

    def listed(self, face: Face) -> float:
        return _LISTED_PER_CORNER * face.free.sum()

    def limit(self, face: Face, memory: Memory | None, enough: float) -> Limit:
        self.work += _FACE_WORK
        self._set.set_bounds(face.levels, face.levels + face.free)
        weight = self._weight * face.free
        budget = self._set.maximize(weight).bound
        if memory is None or not self._serves(memory, face, budget):
            memory = self._corners(face, budget * (1 + _SAME_REACH))
        _, base, _, rates = memory
        rates = np.where(face.free, rates, 0.0)
        if not np.isfinite(rates).all():
            return Limit(np.inf, rates, memory)
        highest = self._set.maximize(rates)
        if highest.point is not None and base + highest.bound > enough:
            self._separation.try_all(highest.point[None])
        return Limit(base + highest.bound, rates, memory)

    def _serves(self, memory: Memory, face: Face, budget: float) -> bool:
        levels, _, earlier_budget, _ = memory
        same_reach = budget <= earlier_budget <= budget * (1 + 2 * _SAME_REACH)
        return same_reach and np.array_equal(levels, face.levels)

    def _corners(self, face: Face, budget: float) -> Memory:
        recourse, rates = self._separation.recourse, np.full(len(face.levels), np.inf)
        base = recourse.severity(face.levels)[0]
        if base > self._separation.worst.cost:
            self._separation.evaluate(face.levels)
        for coordinate in np.flatnonzero(face.free).tolist():
            corner, reach = face.levels.copy(), budget / self._weight[coordinate]
            corner[coordinate] = reach
            cost = recourse.severity(corner)[0]
            if cost == np.inf:
                break
            rates[coordinate] = (cost - base) / reach
        return face.levels, base, budget, rates
