"""The doubly non-negative relaxation as a bound for the tree: how long a node is iterated."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp.arrays import Array
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from ..bounds import admm
from ..bounds.dnn import Dnn
from ..bounds.envelope import Ranges
from ..problem import BilinearProblem
from .dnn_branching import Branching, Node
from .tree import Outcome

_FEWEST_STEPS, _MOST_STEPS = 3, 20  # in a chunk, which ends with a proven bound
_CHUNK_FLOPS = 3e9  # steps times the order cubed, between those limits
_MOST_CHUNKS = 12  # in one visit to a node
_WATCHED_CHUNKS = 2  # over which the bound's fall is measured
_PATIENCE_AT_ROOT, _PATIENCE_BELOW = 240, 80  # steps in which that fall should close the gap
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

    def root(self) -> Node:
        return Node()

    def evaluate(self, node: Node, cutoff: float, control: Control) -> Outcome:
        matrices = self.relaxation.matrices(self.branching.slacks(node), node.fixed)
        if np.linalg.norm(matrices[0][0]) < LP_ACCURACY:
            return Outcome(-np.inf)  # the equalities leave no room for the leading 1
        unit, constant = self.problem.magnitude, self.problem.constant
        iterate, bound, is_settled = _iterated(node, matrices, (cutoff - constant) / unit, control)
        bound = bound * unit + constant
        if bound <= cutoff or iterate is None:
            return Outcome(bound)
        moments = self.relaxation.moments(
            iterate.moments, max(iterate.moments[0, 0], _LEAST_CORNER)
        )
        node = replace(node, start=(iterate.moments, iterate.multiplier, iterate.penalty))
        children = self.branching.children(node, moments, bound - cutoff) if is_settled else [node]
        return Outcome(bound, children, self._guesses(moments))

    def _guesses(self, moments: Array) -> list[tuple[int, Array]]:
        """The mean of y, and its means given that one of the least decided variables is large."""
        mean = np.maximum(moments[0], _LEAST_MEAN)
        undecided = np.argsort(mean**2 - moments.diagonal())[:2]
        return [(1, moments[k, 1 + self.problem.x.size :] / mean[k]) for k in (0, *undecided)]


def _iterated(
    node: Node, matrices: tuple[Array, Array, Array], target: float, control: Control
) -> tuple[admm.Iterate | None, float, bool]:
    """Return the last iterate, the best bound, and whether it is time to branch.

    That is once the bound falls too slowly, and the relaxed point confirms its level.
    """
    basis, objective, _ = matrices
    iterate = _first_iterate(node, objective)
    dtype = np.float64 if node.stalls else np.float32
    steps = int(np.clip(_CHUNK_FLOPS / len(basis) ** 3, _FEWEST_STEPS, _MOST_STEPS))
    patience = _PATIENCE_BELOW if node.cuts or node.fixed else _PATIENCE_AT_ROOT
    bounds: list[float] = []
    bound, is_settled = np.inf, False
    while not is_settled and bound > target and len(bounds) < _MOST_CHUNKS and not control.expired:
        iterate = admm.advanced(iterate, *matrices, steps, dtype)
        bound = min(bound, admm.proven_bound(iterate.multiplier, *matrices))
        bounds.append(bound)
        gap, relaxed = bound - target, float(np.vdot(objective, iterate.moments))
        if len(bounds) > _WATCHED_CHUNKS:
            fall = bounds[-1 - _WATCHED_CHUNKS] - bound
            is_slow = fall * patience / (_WATCHED_CHUNKS * steps) < gap
            is_confirmed = relaxed - target > _CONFIRMED * gap or len(bounds) == _MOST_CHUNKS
            is_settled = is_slow and is_confirmed
        iterate = admm.rebalanced(iterate)
    return iterate if bounds else None, bound, is_settled


def _first_iterate(node: Node, objective: Array) -> admm.Iterate:
    if node.start is None:
        return admm.cold(len(objective), objective)
    moments, multiplier, penalty = node.start
    grown = 0, len(objective) - len(moments)
    return admm.restarted(np.pad(moments, grown), np.pad(multiplier, grown), penalty)
