"""A bound on the worst cost from an affine decision rule, and then from one for each face.

Any feasible rule costs at least as much as the best second stage, and the rule of a smaller face
comes closer to it (Bertsimas and Dunning, 2016). A face's rule is generated from its parent's.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ....runtime.work import SECOND_OF_WORK, spent
from ...decision_rules.generation import RuleGeneration, RuleSpace, Start
from ...interfaces import Forecast
from ...sets.faces import Face, Faces
from ..local_search import Separation
from .face_branching import FaceBound, FaceTree, faces_of

_FIRST_WORK = 0.25 * SECOND_OF_WORK
_STEP_SHARE = 0.25  # of the root's work so far, after which its LP pauses
_PRICINGS_AT_ROOT, _PRICINGS_BELOW = 10, 2  # rounds of new slopes before a face is split
_LISTED = 300  # vertices that take about as long as one face and its children
_SHARE_OF_TOLERANCE = 0.5  # a rule aims this far from the target towards the worst cost found


class RuleBound:
    """Without `faces` there is one rule for the set, and no branching."""

    def __init__(
        self, separation: Separation, faces: Faces | None, lists_small_faces: bool = True
    ) -> None:
        self._separation, self._listed = separation, _LISTED * lists_small_faces
        self._tree = None if faces is None else FaceTree(separation, faces, self)
        self._root: RuleGeneration | None = None
        self.forecast, self._work = Forecast(_FIRST_WORK), 0.0

    @classmethod
    def applied_to(cls, separation: Separation) -> RuleBound | None:
        problem = separation.problem
        if not problem.has_worst_vertex or separation.paired or separation.worst.cost == -np.inf:
            return None
        return cls(separation, faces_of(problem))

    @property
    def bound(self) -> float:
        by_root = np.inf if self._root is None else self._root.cost
        return by_root if self._tree is None else min(by_root, self._tree.bound)

    @property
    def is_done(self) -> bool:
        if self._tree is None:
            return self._root is not None and self._root.status is not None
        return self._tree.is_done

    def step(self, target: float, work: float) -> None:
        self.forecast = Forecast()
        root = self._root = self._root or self._generation(self._space, Start(), target)
        if root.status is None and (self._tree is None or root.rounds < _PRICINGS_AT_ROOT):
            self._advance(root)
        elif self._tree is not None:
            self._tree.step(target)

    def most_vertices(self, face: Face) -> float:
        return self._listed

    def of_face(self, face: Face, inheritance: Start | None, target: float) -> FaceBound:
        generation = self._root
        assert generation is not None
        if inheritance is not None:
            space = self._space.on_face(face.levels, face.free)
            generation = self._generation(space, inheritance, target)
            stop = spent() + max(_FIRST_WORK, self._work)
            while generation.status is None and generation.cost > target and spent() < stop:
                if generation.rounds >= _PRICINGS_BELOW:
                    break
                generation.step(stop - spent())
        if generation.cost <= target:
            return FaceBound(generation.cost, np.zeros(len(face.levels)))
        if len(scenarios := generation.scenarios()):
            direction = 2 * face.levels + scenarios[0] * face.free
            self._separation.climb(self._separation.maximizer(direction))
        return FaceBound(generation.cost, generation.branching_scores(), generation.start)

    def _advance(self, root: RuleGeneration) -> None:
        started = spent()
        root.step(max(_FIRST_WORK, _STEP_SHARE * self._work))
        self._work += spent() - started

    @cached_property
    def _space(self) -> RuleSpace:
        separation = self._separation
        typical = separation.recourse.evaluate(separation.worst.scenario).second
        assert typical is not None
        return RuleSpace.of(separation.problem, typical[None], separation.control)

    def _generation(self, space: RuleSpace, start: Start, target: float) -> RuleGeneration:
        aim = target - _SHARE_OF_TOLERANCE * (target - self._separation.worst.cost)
        return RuleGeneration(space, start, aim - space.problem.constant)
