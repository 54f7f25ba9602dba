"""This module iterates and splits the nodes of the doubly non-negative (DNN) relaxation.

A branch fixes a variable that is 0 or 1 at every vertex, or cuts a *direction*: a variable, its
partner (M y)_i scaled to a range of 1, or the sum of the two.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from ..problem import BilinearProblem
from ..relaxations import admm
from ..relaxations.admm import Iterate
from ..relaxations.dnn import Dnn, own_columns
from ..relaxations.mccormick import Ranges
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
_SUM, _OWN, _PARTNER = range(3)  # the groups of directions
_PRODUCTS_SHARE = 0.2  # of the gap; with less in the products, the gap is the iteration's own error
_MOST_STALLS = 25  # times that a node is iterated on for that reason
_BINARY_SCORE = 0.1  # of the largest, from which fixing a variable is preferred to a cut
_PINNED = 0.2  # of the other factor's room, below which a factor sits at an end of its range
_LEAST_PART = 0.02  # of a direction's span, that each child gets
_OFF_THE_END = 1e-4  # of that part, which keeps the split's formula finite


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
        """Return the mean of y, and its means given that an undecided variable is large."""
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


@dataclass(frozen=True, eq=False)
class Node:
    """A node bounds some directions, fixes some variables, and keeps its parent's iterate."""

    cuts: dict[tuple[int, int], float] = field(default_factory=dict)  # (direction, sign): limit
    fixed: dict[int, float] = field(default_factory=dict)
    start: Iterate | None = None
    bounds: tuple[float, ...] = ()  # that its own iterates have proven
    stalls: int = 0

    @property
    def weight(self) -> int:
        """This is the memory that the iterate takes, in bytes."""
        return 0 if self.start is None else 2 * self.start.moments.nbytes

    def lightened(self) -> Node:
        return replace(self, start=None, bounds=())


@dataclass(frozen=True, eq=False)
class Branching:
    problem: BilinearProblem
    binary: Mask
    directions: Array  # rows over (1, z), by group and then by variable
    spans: Array  # the least and greatest value of each

    @staticmethod
    def of(problem: BilinearProblem, form_ranges: tuple[Ranges, Ranges], binary: Mask) -> Branching:
        size, (x, y) = len(binary), own_columns(problem)
        least, greatest = (np.concatenate(ends) for ends in zip(*form_ranges, strict=True))
        width = greatest - least
        unit = arrays.reciprocal(np.where(width > LP_ACCURACY * problem.magnitude, width, 0))
        products = np.zeros((1 + size, 1 + size))
        products[x, y] = problem.products.toarray()
        own, partners = np.eye(1 + size)[1:], (products + products.T)[1:] * unit[:, None]
        own_span, partner_span = (
            np.tile([0.0, 1.0], (size, 1)),
            np.c_[least * unit, greatest * unit],
        )
        directions = np.vstack([own + partners, own, partners])
        spans = np.vstack([own_span + partner_span, own_span, partner_span])
        return Branching(problem, binary, directions, spans)

    def slacks(self, node: Node) -> list[tuple[Array, float]]:
        """Return the slack of each of the node's cuts, and its largest value."""
        slacks = []
        for (direction, sign), limit in node.cuts.items():
            slack = -sign * self.directions[direction]
            slack[0] = sign * limit
            far_end = self._span(node, direction)[sign < 0]
            slacks.append((slack, abs(limit - far_end)))
        return slacks

    def children(self, node: Node, moments: Array, gap: float) -> list[Node]:
        """Branch on the variable whose products the relaxation overstates most."""
        score = self._scores(moments)
        if np.maximum(score, 0).sum() < _PRODUCTS_SHARE * gap:
            return [replace(node, stalls=node.stalls + 1)] if node.stalls < _MOST_STALLS else []
        choosable = self.binary.copy()
        choosable[list(node.fixed)] = False
        if choosable.any() and score[choosable].max() > _BINARY_SCORE * score.max():
            variable = int(np.argmax(np.where(choosable, score, -np.inf)))
            return [replace(node, fixed=node.fixed | {variable: value}) for value in (0.0, 1.0)]
        direction = self._direction(int(np.argmax(score)), moments)
        split = self._split(node, direction, moments)
        return [replace(node, cuts=node.cuts | {(direction, sign): split}) for sign in (1, -1)]

    def _scores(self, moments: Array) -> Array:
        x, y = own_columns(self.problem)
        covariance = moments[x, y] - np.outer(moments[0, x], moments[0, y])
        excess = self.problem.products.multiply(covariance)
        return np.r_[excess.sum(axis=1), excess.sum(axis=0)]

    def _direction(self, variable: int, moments: Array) -> int:
        """Where one factor sits at an end of its range, the other is nearly free. Cutting their sum
        would only copy the optimal face into both children, so the pinned factor is cut alone.
        """
        both, own, partner = (
            variable + group * len(self.binary) for group in (_SUM, _OWN, _PARTNER)
        )
        own_room, partner_room = self._room(own, moments), self._room(partner, moments)
        if min(own_room, partner_room) >= _PINNED * max(own_room, partner_room):
            return both
        return partner if partner_room < own_room else own

    def _split(self, node: Node, direction: int, moments: Array) -> float:
        """A level near one end with a large variance hides a rare, far value: cut between."""
        least, greatest = self._span(node, direction)
        form, margin = self.directions[direction], _LEAST_PART * (greatest - least)
        inset = _OFF_THE_END * margin
        level = np.clip(form @ moments[0], least + inset, greatest - inset)
        variance = max(form @ moments @ form - level**2, 0.0)
        split = level + variance / 2 * (1 / (level - least) - 1 / (greatest - level))
        return float(np.clip(split, least + margin, greatest - margin))

    def _span(self, node: Node, direction: int) -> tuple[float, float]:
        least, greatest = self.spans[direction]
        return node.cuts.get((direction, -1), least), node.cuts.get((direction, 1), greatest)

    def _room(self, direction: int, moments: Array) -> float:
        """Return how far a direction's relaxed value lies from the nearer end of its range."""
        level = self.directions[direction] @ moments[0]
        least, greatest = self.spans[direction]
        return float(min(level - least, greatest - level))
