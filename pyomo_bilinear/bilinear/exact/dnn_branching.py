"""How a node of the doubly non-negative relaxation is split.

A branch fixes a variable that is 0 or 1 at every vertex, or cuts a *direction*: a variable, its
partner (M y)_i scaled to a range of 1, or the sum of the two.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask
from ...lp.tolerances import LP_ACCURACY
from ..bounds.admm import Iterate
from ..bounds.dnn import own_columns
from ..bounds.envelope import Ranges
from ..problem import BilinearProblem

_SUM, _OWN, _PARTNER = range(3)  # the groups of directions
_BLAMED_SHARE = 0.2  # of the gap; with less in the products, the gap is the iteration's own error
_MOST_STALLS = 25  # times that a node is iterated on for that reason
_BINARY_BLAME = 0.1  # of the largest, from which fixing a variable is preferred to a cut
_PINNED = 0.2  # of the other factor's room, below which a factor sits at an end of its range
_LEAST_PART = 0.02  # of a direction's span, that each child gets
_OFF_THE_END = 1e-4  # of that part, which keeps the split's formula finite


@dataclass(frozen=True, eq=False)
class Node:
    """Limits on some directions, variables fixed at 0 or 1, and the parent's iterate."""

    cuts: dict[tuple[int, int], float] = field(default_factory=dict)  # (direction, sign): limit
    fixed: dict[int, float] = field(default_factory=dict)
    start: Iterate | None = None
    bounds: tuple[float, ...] = ()  # that its own iterates have proven
    stalls: int = 0

    @property
    def weight(self) -> int:
        """In bytes."""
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
        """The slack of each of the node's cuts, and its largest value."""
        slacks = []
        for (direction, sign), limit in node.cuts.items():
            slack = -sign * self.directions[direction]
            slack[0] = sign * limit
            far_end = self._span(node, direction)[sign < 0]
            slacks.append((slack, abs(limit - far_end)))
        return slacks

    def children(self, node: Node, moments: Array, gap: float) -> list[Node]:
        """Branch on the variable whose products the relaxation overstates most."""
        blame = self._blame(moments)
        if np.maximum(blame, 0).sum() < _BLAMED_SHARE * gap:
            return [replace(node, stalls=node.stalls + 1)] if node.stalls < _MOST_STALLS else []
        choosable = self.binary.copy()
        choosable[list(node.fixed)] = False
        if choosable.any() and blame[choosable].max() > _BINARY_BLAME * blame.max():
            variable = int(np.argmax(np.where(choosable, blame, -np.inf)))
            return [replace(node, fixed=node.fixed | {variable: value}) for value in (0.0, 1.0)]
        direction = self._direction(int(np.argmax(blame)), moments)
        split = self._split(node, direction, moments)
        return [replace(node, cuts=node.cuts | {(direction, sign): split}) for sign in (1, -1)]

    def _blame(self, moments: Array) -> Array:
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
        """How far a direction's relaxed value lies from the nearer end of its first range."""
        level = self.directions[direction] @ moments[0]
        least, greatest = self.spans[direction]
        return float(min(level - least, greatest - level))
