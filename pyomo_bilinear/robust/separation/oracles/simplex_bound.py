"""A bound on each face's cost from convexity alone, for at most one LP a coordinate.

The face lies in the simplex whose corners each spend the whole remaining budget on one coordinate.
A convex cost is below any plane that is above it at those corners (Falk and Hoffman, 1976). The
corners lie outside the set, and where one cannot be met the bound is infinite.

A face starts with its parent's plane, and lowers only the corners on which its bound rests.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....lp.arrays import Array, Mask
from ....lp.highs import PersistentModel
from ....lp.program import Solution
from ....runtime.work import charge
from ...interfaces import Forecast
from ...sets.faces import Face, Faces
from ..local_search import Separation
from .face_branching import FaceBound, FaceTree, faces_of

_FACE_WORK = 5e5  # what a face costs beside its corners
_LISTED_PER_CORNER = 1.5
_SAME_REACH = 1e-11  # relative; a child whose budget is this close may reuse its parent's corners


@dataclass(frozen=True, eq=False)
class _Plane:
    """A plane above the cost on the simplex that spends `budget` from the point `levels`."""

    levels: Array
    base: float  # the cost at `levels`
    budget: float
    rates: Array
    solved: Mask  # the corners at which it touches the cost

    def spans(self, levels: Array, budget: float) -> bool:
        same_reach = budget <= self.budget <= budget * (1 + 2 * _SAME_REACH)
        return same_reach and np.array_equal(self.levels, levels)


class SimplexBound:
    forecast = Forecast()

    def __init__(
        self, separation: Separation, faces: Faces, lists_small_faces: bool = True
    ) -> None:
        self._separation, self._weight = separation, faces.weight
        self._listed = _LISTED_PER_CORNER * lists_small_faces
        region = separation.problem.uncertainty.region
        self._set = PersistentModel(region, separation.control, solver="simplex")
        self._tree = FaceTree(separation, faces, self)

    @classmethod
    def applied_to(cls, separation: Separation) -> SimplexBound | None:
        faces = faces_of(separation.problem)
        return None if faces is None or separation.paired else cls(separation, faces)

    @property
    def bound(self) -> float:
        return self._tree.bound

    @property
    def is_done(self) -> bool:
        return self._tree.is_done

    def step(self, target: float, work: float) -> None:
        self._tree.step(target)

    def most_vertices(self, face: Face) -> float:
        return float(self._listed * face.free.sum())

    def of_face(self, face: Face, inheritance: _Plane | None, target: float) -> FaceBound:
        charge(_FACE_WORK)
        self._set.set_bounds(face.levels, face.levels + face.free)
        budget = self._set.maximize(self._weight * face.free).bound
        plane = self._first_plane(face, budget, inheritance)
        while np.isfinite(plane.rates[face.free & plane.solved]).all():
            wanted = self._promising(plane, face.free, target) & ~plane.solved
            if not wanted.any():
                highest = self._set.maximize(np.where(face.free, plane.rates, 0.0))
                if highest.point is not None and plane.base + highest.bound > target:
                    wanted = face.free & ~plane.solved & (highest.point > 0)
                if not wanted.any():
                    return self._bound_at(highest, plane, face.free, target)
            plane = self._lowered(plane, wanted)
        return FaceBound(np.inf, np.where(face.free & plane.solved, plane.rates, 0.0), plane)

    def _bound_at(self, highest: Solution, plane: _Plane, free: Mask, target: float) -> FaceBound:
        cost = plane.base + highest.bound
        if highest.point is not None and cost > target:
            self._separation.keep_worst_of(highest.point[None])
        return FaceBound(cost, np.where(free, plane.rates, 0.0), plane)

    def _promising(self, plane: _Plane, free: Mask, target: float) -> Mask:
        """Mark the corners of unknown height, or else those that keep the bound above `target`."""
        if (unknown := free & ~np.isfinite(plane.rates)).any():
            return unknown
        order = np.flatnonzero(free)[np.argsort(-plane.rates[free] / self._weight[free])]
        weight, shares = self._weight[order], np.zeros(len(free))
        shares[order] = np.clip((plane.budget - np.cumsum(weight)) / weight + 1, 0.0, 1.0)
        return (shares > 0) & (plane.base + plane.rates[free] @ shares[free] > target)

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
