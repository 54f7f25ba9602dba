"""A limit on a face's cost from convexity alone, at the price of at most one LP a coordinate.

The face lies in the simplex whose corners each spend the whole remaining budget on one
coordinate. The cost is convex, so it is below any plane that is above it at those corners. The
corners lie outside the set; where they cannot be met, the limit is infinite.

A face starts with its parent's plane, and lowers only the corners on which its limit rests.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp.arrays import Array, Mask
from ...lp.highs import HotModel
from ...lp.program import Solution
from ..sets.faces import Face, Faces
from .branching import Limit
from .search import Separation

_FACE_WORK = 5e5  # what a face costs beside its corners, in the units of `HotModel.work`
_LISTED_PER_CORNER = 1.5
_SAME_REACH = 1e-11  # relative; a child whose budget is this close may reuse its parent's corners


@dataclass(frozen=True, eq=False)
class _Plane:
    """Above the cost on the simplex that spends `budget` from `levels`, which cost `base`."""

    levels: Array
    base: float
    budget: float
    rates: Array
    solved: Mask  # the corners at which it touches the cost

    def spans(self, levels: Array, budget: float) -> bool:
        same_reach = budget <= self.budget <= budget * (1 + 2 * _SAME_REACH)
        return same_reach and np.array_equal(self.levels, levels)


class CornerLimits:
    def __init__(self, separation: Separation, faces: Faces) -> None:
        self._separation, self._weight = separation, faces.weight
        region = separation.problem.uncertainty.region
        self._set = HotModel(region, separation.control, solver="simplex")
        self.work = 0.0

    def listed(self, face: Face) -> float:
        return _LISTED_PER_CORNER * face.free.sum()

    def limit(self, face: Face, memory: _Plane | None, enough: float) -> Limit:
        self.work += _FACE_WORK
        self._set.set_bounds(face.levels, face.levels + face.free)
        budget = self._set.maximize(self._weight * face.free).bound
        plane = self._first_plane(face, budget, memory)
        while np.isfinite(plane.rates[face.free & plane.solved]).all():
            wanted = self._promising(plane, face.free, enough) & ~plane.solved
            if not wanted.any():
                highest = self._set.maximize(np.where(face.free, plane.rates, 0.0))
                if highest.point is not None and plane.base + highest.bound > enough:
                    wanted = face.free & ~plane.solved & (highest.point > 0)
                if not wanted.any():
                    return self._limit_at(highest, plane, face.free, enough)
            plane = self._lowered(plane, wanted)
        return Limit(np.inf, np.where(face.free & plane.solved, plane.rates, 0.0), plane)

    def _limit_at(self, highest: Solution, plane: _Plane, free: Mask, enough: float) -> Limit:
        cost = plane.base + highest.bound
        if highest.point is not None and cost > enough:
            self._separation.try_all(highest.point[None])
        return Limit(cost, np.where(free, plane.rates, 0.0), plane)

    def _promising(self, plane: _Plane, free: Mask, enough: float) -> Mask:
        """The corners without a limit; else those that hold a knapsack's limit above `enough`."""
        if (unknown := free & ~np.isfinite(plane.rates)).any():
            return unknown
        order = np.flatnonzero(free)[np.argsort(-plane.rates[free] / self._weight[free])]
        weight, shares = self._weight[order], np.zeros(len(free))
        shares[order] = np.clip((plane.budget - np.cumsum(weight)) / weight + 1, 0.0, 1.0)
        return (shares > 0) & (plane.base + plane.rates[free] @ shares[free] > enough)

    def _first_plane(self, face: Face, budget: float, parent: _Plane | None) -> _Plane:
        if parent is not None and parent.spans(face.levels, budget):
            return parent
        base = self._separation.recourse.severity(face.levels)[0]
        if base > self._separation.worst.cost:
            self._separation.evaluate(face.levels)
        budget *= 1 + _SAME_REACH
        rates = np.full(len(face.levels), np.inf)
        if parent is not None and np.isfinite([base, parent.base]).all() and budget > 0:
            raised = face.levels > parent.levels
            rise = (face.levels - parent.levels)[raised]
            if self._weight[raised] @ rise + budget <= parent.budget:  # its simplex holds ours
                excess = parent.base + parent.rates[raised] @ rise - base
                reach = budget / self._weight[face.free]
                rates[face.free] = parent.rates[face.free] + excess / reach
        return _Plane(face.levels, base, budget, rates, np.zeros(len(rates), bool))

    def _lowered(self, plane: _Plane, corners: Mask) -> _Plane:
        """Bring the plane down to the cost at these corners, until one cannot be met."""
        rates, solved = plane.rates.copy(), plane.solved.copy()
        for coordinate in np.flatnonzero(corners).tolist():
            corner, reach = plane.levels.copy(), plane.budget / self._weight[coordinate]
            corner[coordinate] = reach
            cost = self._separation.recourse.severity(corner)[0]
            solved[coordinate] = True
            if cost == np.inf:
                rates[coordinate] = np.inf
                break
            rates[coordinate] = (cost - plane.base) / reach
        return replace(plane, rates=rates, solved=solved)
