"""Branching on the parameters: a limit on the cost over each face of the set, the highest first."""

from __future__ import annotations

import heapq
import itertools
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...lp.arrays import Array
from ..sets.faces import Face, Faces
from .search import Separation


@dataclass(frozen=True, eq=False)
class Limit:
    """A limit on the cost over a face, and how much each coordinate is to blame for its slack."""

    cost: float
    blame: Array
    memory: Any = None  # handed to the face's children


class FaceLimits(Protocol):
    @property
    def work(self) -> float: ...

    def listed(self, face: Face) -> float:
        """How many vertices it is quicker to try than to limit and split the face."""

    def limit(self, face: Face, memory: Any, enough: float) -> Limit:
        """A limit below `enough` is of no more use than `enough` itself."""


class FaceTree:
    """`bound` is a limit on the worst cost at every moment."""

    is_often_best = True

    def __init__(
        self, separation: Separation, faces: Faces, limits: FaceLimits, first_work: float
    ) -> None:
        self._separation, self._faces, self._limits = separation, faces, limits
        self._ticket = itertools.count(0, -1)  # among equal limits, go deep
        self._open: list[tuple[float, int, Face, Any]] = [(-np.inf, 1, faces.root(), None)]
        self._closed = -np.inf  # the highest limit of a face that is done
        self.work, self.next_work, self.remaining_work = 0.0, first_work, np.inf

    @property
    def bound(self) -> float:
        highest_open = -self._open[0][0] if self._open else -np.inf
        return max(self._closed, highest_open, self._separation.worst.cost)

    @property
    def exhausted(self) -> bool:
        return not self._open

    def step(self, enough: float, spare_work: float) -> None:
        """Limit or split the highest face. It stays open if the step is cut short."""
        before = self._limits.work + self._separation.recourse.work
        negated, _, face, memory = self._open[0]
        most = self._limits.listed(face) if face.undecided.any() else np.inf
        vertices = self._faces.vertices(face, most)
        if vertices is not None:
            self._separation.try_all(vertices)
            heapq.heappop(self._open)
        else:
            limit = self._limits.limit(face, memory, enough)
            heapq.heappop(self._open)
            self._split(face, limit, min(limit.cost, -negated), enough)
        self.work += self._limits.work + self._separation.recourse.work - before
        self.next_work = 0.0

    def _split(self, face: Face, limit: Limit, cost: float, enough: float) -> None:
        if cost <= enough:
            self._closed = max(self._closed, cost)
            return
        coordinate = int(np.argmax(np.where(face.undecided, limit.blame, -np.inf)))
        for child in self._faces.children(face, coordinate):
            heapq.heappush(self._open, (-cost, next(self._ticket), child, limit.memory))
