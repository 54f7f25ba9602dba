"""A limit on a face's cost from an affine rule of its own, generated from its parent's."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..policies.frame import Frame
from ..policies.generated import PolicyGeneration, Start
from ..sets.faces import Face
from .branching import Limit
from .search import Separation

_PRICINGS_AT_ROOT, _PRICINGS_BELOW = 10, 2  # rounds of new slopes before a face is split
_LISTED = 300  # vertices that take about as long as one face and its children
_SHARE_OF_SLACK = 0.5  # a rule aims this far from `enough` towards the worst cost found


class RuleLimits:
    def __init__(self, separation: Separation) -> None:
        self._separation = separation
        self.work = 0.0

    @cached_property
    def _frame(self) -> Frame:
        separation = self._separation
        typical = separation.recourse.evaluate(separation.worst.scenario).second
        assert typical is not None
        return Frame.of(separation.problem, typical[None], separation.control)

    def listed(self, face: Face) -> float:
        return _LISTED

    def of_whole_set(self, enough: float) -> float:
        return self._generated(self._frame, None, enough).cost

    def limit(self, face: Face, memory: Start | None, enough: float) -> Limit:
        generation = self._generated(self._frame.on_face(face.levels, face.free), memory, enough)
        if generation.cost <= enough:
            return Limit(generation.cost, np.zeros(len(face.levels)))
        scenarios = face.levels + generation.scenarios() * face.free
        if len(scenarios):
            direction = scenarios[0] + face.levels
            self._separation.climb(self._separation.adversary(direction))
        return Limit(generation.cost, generation.doubts(), generation.start)

    def _generated(self, frame: Frame, start: Start | None, enough: float) -> PolicyGeneration:
        aim = enough - _SHARE_OF_SLACK * (enough - self._separation.worst.cost)
        generation = PolicyGeneration(frame, start or Start(), aim - frame.problem.constant)
        pricings = _PRICINGS_AT_ROOT if start is None else _PRICINGS_BELOW
        while generation.status is None and generation.cost > enough:
            if generation.pricings >= pricings:
                break
            generation.step()
        self.work += generation.work
        return generation
