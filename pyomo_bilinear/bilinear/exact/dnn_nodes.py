"""The doubly non-negative relaxation as a bound for the tree: how long a node is iterated."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...lp.arrays import Array
from ...runtime.control import Control
from ..bounds import admm
from ..bounds.dnn import Dnn
from ..bounds.envelope import Ranges
from ..problem import BilinearProblem
from .dnn_branching import Branching, Node
from .tree import Outcome

_CHUNK_STEPS = 30  # after which a bound is proven
_MOST_CHUNKS = 6  # in one visit to a node
_MOST_UNCONFIRMED = 32  # chunks, after which a node is split though its relaxed point is no better
_VISIT_FLOPS = 1e11  # steps times the order cubed, after which a node's bound is published
_THREADED_ORDER = 150  # from which a step spends most of its time outside Python
_AGE_AFTER_SPLIT = 56  # in steps, since a new cut sets the iterate moving again
_PATIENCE_AT_ROOT, _PATIENCE_BELOW = 100, 160  # steps in which the bound should reach the cutoff
_CONFIRMED = 0.3  # of the gap, by which the relaxed point itself must exceed the cutoff
_LEAST_CORNER = 1e-6  # of an iterate's Y[0, 0], which only tends to 1
_LEAST_MEAN = 1e-3  # of a variable that a guess is conditioned on


@dataclass(frozen=True, eq=False)
class DnnNodes:
    relaxation: Dnn
    branching: Branching
    name = "doubly non-negative relaxation"

    @staticmethod
    def of(
        problem: BilinearProblem, form_ranges: tuple[Ranges, Ranges], control: Control
    ) -> DnnNodes:
        relaxation = Dnn.of(problem, control)
        return DnnNodes(relaxation, Branching.of(problem, form_ranges, relaxation.binary))

    @property
    def problem(self) -> BilinearProblem:
        return self.relaxation.problem

    @property
    def releases_gil(self) -> bool:
        return len(self.relaxation.factors) >= _THREADED_ORDER

    def root(self) -> Node:
        return Node()

    def evaluate(self, node: Node, cutoff: float, control: Control) -> Outcome:
        matrices = self.relaxation.matrices(self.branching.slacks(node), node.fixed)
        if matrices is None:
            return Outcome(-np.inf)
        unit, constant = self.problem.magnitude, self.problem.constant
        node, is_settled = _iterated(node, matrices, (cutoff - constant) / unit, control)
        bound = min(node.bounds, default=np.inf) * unit + constant
        if bound <= cutoff or node.start is None or not node.bounds:
            return Outcome(bound, [] if bound <= cutoff else [node])
        relaxed = node.start.moments
        moments = self.relaxation.moments(relaxed, max(relaxed[0, 0], _LEAST_CORNER))
        if not is_settled:
            return Outcome(bound, [node], self._guesses(moments)[:1])
        node = replace(node, start=replace(node.start, age=_AGE_AFTER_SPLIT), bounds=())
        children = self.branching.children(node, moments, bound - cutoff)
        return Outcome(bound, children, self._guesses(moments))

    def _guesses(self, moments: Array) -> list[tuple[int, Array]]:
        """The mean of y, and its means given that one of the least decided variables is large."""
        mean = np.maximum(moments[0], _LEAST_MEAN)
        undecided = np.argsort(mean**2 - moments.diagonal())[:2]
        return [(1, moments[k, 1 + self.problem.x.size :] / mean[k]) for k in (0, *undecided)]


def _iterated(
    node: Node, matrices: admm.Matrices, target: float, control: Control
) -> tuple[Node, bool]:
    """Return the node with its last iterate and its bounds, and whether it is time to branch.

    That is once the bound falls too slowly, and the relaxed point confirms its level.
    """
    iterate, bounds = _first_iterate(node, matrices.objective), list(node.bounds)
    dtype = np.float64 if node.stalls else np.float32
    patience = _PATIENCE_BELOW if node.cuts or node.fixed else _PATIENCE_AT_ROOT
    is_settled = False
    for _ in range(math.ceil(_VISIT_FLOPS / _CHUNK_STEPS / len(matrices.objective) ** 3)):
        if is_settled or min(bounds, default=np.inf) <= target or control.expired:
            break
        iterate = admm.advanced(iterate, matrices, _CHUNK_STEPS, dtype, control)
        bounds.append(min([admm.proven_bound(iterate, matrices), *bounds[-1:]]))
        gap, relaxed = bounds[-1] - target, float(np.vdot(matrices.objective, iterate.moments))
        if len(bounds) > 1:
            is_slow = (bounds[-2] - bounds[-1]) * patience / _CHUNK_STEPS < gap
            is_confirmed = relaxed - target > _CONFIRMED * gap
            is_settled = is_slow and (is_confirmed or len(bounds) >= _MOST_UNCONFIRMED)
        iterate = admm.rebalanced(iterate, matrices.balance)
        if len(bounds) % _MOST_CHUNKS == 0:
            break
    return replace(node, start=iterate, bounds=tuple(bounds)), is_settled


def _first_iterate(node: Node, objective: Array) -> admm.Iterate:
    if (start := node.start) is None:
        return admm.cold(objective)
    grown = 0, len(objective) - len(start.moments)
    return replace(
        start, moments=np.pad(start.moments, grown), multiplier=np.pad(start.multiplier, grown)
    )
