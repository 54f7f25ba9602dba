"""Branch and bound over the faces of a set of budgets, which fixes one coordinate at a time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from ....lp import arrays
from ....lp.arrays import Array
from ....runtime.best_first import BestFirst, Expansion
from ...problem import TwoStageProblem
from ...sets.faces import Face, Faces
from ..local_search import Separation


@dataclass(frozen=True, eq=False)
class FaceBound:
    """An upper bound on the cost over a face, with a branching score for each coordinate."""

    cost: float
    scores: Array
    inheritance: Any = None  # what the face's children start from


class FaceBounds(Protocol):
    def most_vertices(self, face: Face) -> float:
        """Return how many vertices are quicker to try than the face is to bound and split."""

    def of_face(self, face: Face, inheritance: Any, target: float) -> FaceBound:
        """A bound below `target` is of no more use than `target` itself."""


def faces_of(problem: TwoStageProblem) -> Faces | None:
    """Return the faces of the set, if the cost is convex and the set is one of budgets."""
    if not (problem.has_worst_vertex and problem.uncertainty.is_packing):
        return None
    moving = problem.rhs_uncertainty
    helps = (moving.data < 0) | problem.equalities[arrays.entry_rows(moving)]
    never_helps = np.bincount(moving.indices, helps, moving.shape[1]) == 0
    return Faces.of(problem.uncertainty.region, never_helps & (problem.scenario_cost >= 0))


class FaceTree:
    def __init__(self, separation: Separation, faces: Faces, bounds: FaceBounds) -> None:
        self._separation, self._faces, self._bounds = separation, faces, bounds
        self._tree = BestFirst[tuple[Face, Any]]([(np.inf, (faces.root(), None))], maximize=True)

    @property
    def bound(self) -> float:
        return max(self._tree.bound, self._separation.worst.cost)

    @property
    def is_done(self) -> bool:
        return not self._tree.is_open

    def step(self, target: float) -> None:
        self._tree.step(partial(self._expand, target))

    def _expand(
        self, target: float, inherited: float, node: tuple[Face, Any]
    ) -> Expansion[tuple[Face, Any]]:
        face, inheritance = node
        most = self._bounds.most_vertices(face) if face.undecided.any() else np.inf
        if (vertices := self._faces.vertices(face, most)) is not None:
            self._separation.keep_worst_of(vertices)
            return self._separation.worst.cost, []
        bound = self._bounds.of_face(face, inheritance, target)
        if min(bound.cost, inherited) <= target:
            return bound.cost, []
        coordinate = int(np.argmax(np.where(face.undecided, bound.scores, -np.inf)))
        children = self._faces.children(face, coordinate)
        return bound.cost, [(child, bound.inheritance) for child in children]
