"""The ways to limit the worst cost of one piece of a separation problem, behind one interface."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...bilinear import ENDLESS_WORK
from ...lp.arrays import Array
from ...lp.highs import SECOND_OF_WORK
from ..problem import TwoStageProblem
from ..sets.faces import Faces
from .branching import FaceTree
from .certification import Engines, Goal, ending_quietly, has_price_limits
from .corners import CornerLimits
from .network_proof import NetworkProof
from .pieces import never_helps
from .recourse import CALL_WORK
from .rules import RuleLimits
from .search import Separation

LISTING_WORK = 2.5 * SECOND_OF_WORK  # up to which all vertices of a set of budgets are tried
_LONG_LIST = 40  # times that, up to which the list races the other methods
_LIST_STEP_WORK = 2.5 * SECOND_OF_WORK
_MOST_LISTED_CELLS = 2e7
_PIVOTS_A_VERTEX = 30  # as many as take the time of a hot LP
_SHORT_LIST_WORK = 0.3 * SECOND_OF_WORK  # up to which that comes before any policy
_FIRST_RULE_WORK = 0.25 * SECOND_OF_WORK
_FIRST_DUAL_WORK = 0.25 * SECOND_OF_WORK
_DUAL_WORK_GROWTH = 4.0
_SEARCH_STARTS = 48  # a scenario is far cheaper to find by searching than by a failed proof


class Method(Protocol):
    @property
    def is_often_best(self) -> bool:
        """Whether it deserves an early try."""

    @property
    def bound(self) -> float: ...

    @property
    def work(self) -> float:
        """What it has spent."""

    @property
    def next_work(self) -> float:
        """What its next step will spend, if that is much."""

    @property
    def remaining_work(self) -> float:
        """What it expects to need in all to finish; infinite if only its bounds can tell."""

    @property
    def exhausted(self) -> bool: ...

    def step(self, enough: float, spare_work: float) -> None:
        """Work towards a bound of `enough`. A method that cannot pause may use `spare_work`."""


def has_short_list(problem: TwoStageProblem) -> bool:
    """Whether any plan can be proven in a moment, by trying the vertices of the set."""
    vertices = _listed(problem, _faces_of(problem), min(_SHORT_LIST_WORK, LISTING_WORK))
    return vertices is not None and len(vertices) * _vertex_work(problem) <= _SHORT_LIST_WORK


def _vertex_work(problem: TwoStageProblem) -> float:
    return CALL_WORK / 2 + _PIVOTS_A_VERTEX * problem.recourse.matrix.nnz


def _faces_of(problem: TwoStageProblem) -> Faces | None:
    uncertainty = problem.uncertainty
    return Faces.of(uncertainty.region, never_helps(problem)) if uncertainty.is_packing else None


def _listed(problem: TwoStageProblem, faces: Faces | None, work: float) -> Array | None:
    most = min(work / _vertex_work(problem), _MOST_LISTED_CELLS / (problem.uncertainty.size + 1))
    vertices = None if faces is None else faces.vertices(faces.root(), most)
    return problem.uncertainty.vertices if vertices is None else vertices


def methods_for(separation: Separation, publish: Callable[[float], None]) -> list[Method]:
    """`publish` gets the bounds that a long step finds on its way."""
    faces = _faces_of(separation.problem)
    if (vertices := _listed(separation.problem, faces, LISTING_WORK)) is not None:
        return [_VertexList(separation, vertices)]
    if separation.paired is None:
        separation.wander((0,), min(_SEARCH_STARTS, 2 * separation.problem.uncertainty.size))
    if separation.worst.cost == np.inf:
        return []
    network = NetworkProof.of(separation, publish)
    if separation.worst.cost == np.inf:
        return []
    dual: Method = network or _DualProof(separation, publish)
    if separation.paired is not None:
        return [dual]
    if faces is None:
        return [_OneRule(separation), dual]
    trees: list[Method] = [
        FaceTree(separation, faces, CornerLimits(separation, faces), 0.0),
        FaceTree(separation, faces, RuleLimits(separation), _FIRST_RULE_WORK),
    ]
    if (vertices := _listed(separation.problem, faces, _LONG_LIST * LISTING_WORK)) is not None:
        trees.append(_VertexList(separation, vertices))
    return [*trees, dual] if network or has_price_limits(separation) else trees


class _VertexList:
    """The cost is convex in the scenario, so it is highest at a vertex."""

    is_often_best = True

    def __init__(self, separation: Separation, vertices: Array) -> None:
        self._separation, self._vertices = separation, vertices
        self.bound, self.work, self.exhausted = np.inf, 0.0, False
        self._vertex_work = _vertex_work(separation.problem)

    @property
    def remaining_work(self) -> float:
        return len(self._vertices) * self._vertex_work

    @property
    def next_work(self) -> float:
        """All of it: half a list limits nothing, so it waits until the others have had a share."""
        return self.remaining_work

    def step(self, enough: float, spare_work: float) -> None:
        work = min(self.remaining_work, _LIST_STEP_WORK)
        count = math.ceil(work / self._vertex_work)
        self.work += work
        self._separation.enumerate(self._vertices[:count])
        self._vertices = self._vertices[count:]
        if len(self._vertices) == 0:
            self.bound, self.exhausted = self._separation.worst.cost, True


class _OneRule:
    """One affine rule for the whole set."""

    is_often_best = True

    def __init__(self, separation: Separation) -> None:
        self._limits = RuleLimits(separation)
        self.bound, self.work, self.exhausted = np.inf, 0.0, False
        self.next_work, self.remaining_work = _FIRST_RULE_WORK, np.inf

    def step(self, enough: float, spare_work: float) -> None:
        self.bound = self._limits.of_whole_set(enough)
        self.work, self.exhausted = self._limits.work, True


class _DualProof:
    """The bilinear engines on the recourse's dual. They start afresh, with more work each time."""

    is_often_best = False

    def __init__(self, separation: Separation, publish: Callable[[float], None]) -> None:
        self._separation, self._publish = separation, publish
        self.bound, self.work, self.exhausted = np.inf, 0.0, False
        self.next_work, self.remaining_work = _FIRST_DUAL_WORK, np.inf

    def step(self, enough: float, spare_work: float) -> None:
        separation, allowed = self._separation, max(self.next_work, spare_work)
        engines = Engines(separation, Goal(enough - separation.worst.cost, enough, allowed))
        with ending_quietly():
            engines.certify(self._lower)
        self.work += engines.work + _FIRST_DUAL_WORK
        if separation.worst.cost <= enough:  # or else a worse scenario ended the step early
            self.next_work, self.exhausted = allowed * _DUAL_WORK_GROWTH, allowed >= ENDLESS_WORK

    def _lower(self, bound: float) -> None:
        self.bound = min(self.bound, bound)
        self._publish(bound)
