"""The doubly non-negative relaxation as a bound for the tree, and how to branch on it.

Stack 1, the variables z = (x, y) and all slacks as K (1, z). Their outer product Y is positive
semidefinite, entrywise non-negative, and lies in K's range. A branch adds a slack or an equality.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from ...lp import arrays, ranges
from ...lp.arrays import Array
from ...lp.polyhedron import Polyhedron
from ...runtime.control import Control
from ..exact.tree import Outcome
from ..problem import BilinearProblem
from ..search.response import Climber
from . import admm
from .envelope import Ranges

MAX_ORDER = 1_300
_SLACK_NORM = 1.2  # of a slack's row of K; near the variables' own, which conditions the iteration
_TRACE = 8.0  # that Y is shrunk to
_CHUNK = 20  # steps between bounds


@dataclass(frozen=True, eq=False)
class Node:
    """Bounds on some branching directions, variables fixed at 0 or 1, and the parent's iterate."""

    cuts: dict[tuple[int, int], float] = field(default_factory=dict)  # (direction, sign): limit
    fixed: dict[int, float] = field(default_factory=dict)
    start: tuple[Array, Array, float] | None = None
    stalls: int = 0

    @property
    def weight(self) -> int:
        return 0 if self.start is None else 2 * self.start[0].nbytes

    def lightened(self) -> Node:
        return replace(self, start=None)


def order(problem: BilinearProblem) -> int:
    """A low estimate of Y's order."""
    inequalities = sum((side.row_lower != side.row_upper).sum() for side in (problem.x, problem.y))
    return int(1 + problem.x.size + problem.y.size + inequalities)


@dataclass(frozen=True, eq=False)
class Dnn:
    """The relaxation of a problem whose variables all lie in [0, 1]."""

    problem: BilinearProblem
    factors: Array  # K
    tops: Array  # the largest value of each row of K
    equalities: Array
    exclusive: Array  # entries of Y that are zero at every vertex
    binary: Array  # variables that are 0 or 1 at every vertex
    directions: (
        Array  # each variable plus its partner (M y)_i, of range 1; the variables; the partners
    )
    spans: Array  # the least and greatest value of each direction
    shrink: float  # of all rows of K but the first, which otherwise drowns in Y's trace
    name = "doubly non-negative relaxation"

    @staticmethod
    def of(
        problem: BilinearProblem,
        form_ranges: tuple[Ranges, Ranges],
        binary: Array,
        control: Control,
    ) -> Dnn:
        x_size, size = problem.x.size, problem.x.size + problem.y.size
        slacks, tops, equalities, directions, spans = [], [], [], [], []
        for view, (least, greatest), own, other in (
            (problem, form_ranges[0], slice(1, 1 + x_size), slice(1 + x_size, None)),
            (problem.swapped, form_ranges[1], slice(1 + x_size, None), slice(1, 1 + x_size)),
        ):
            sided, equal = ranges.needed_rows(view.x)
            slacks.append(_homogeneous(sided, own, size))
            equalities.append(_homogeneous(equal, own, size))
            tops.append(sided.row_upper + ranges.support(view.x, -sided.matrix, control))
            unit = arrays.reciprocal(
                np.where(greatest - least > 1e-9 * view.magnitude, greatest - least, 0)
            )
            factor = np.zeros((2, view.x.size, 1 + size))
            factor[0][:, own], factor[1][:, other] = (
                np.eye(view.x.size),
                view.products.toarray() * unit[:, None],
            )
            directions.append(np.array([factor.sum(axis=0), *factor]))
            ends, whole = (
                np.c_[least * unit, greatest * unit],
                np.tile([0.0, 1.0], (view.x.size, 1)),
            )
            spans.append(np.array([whole + ends, whole, ends]))
        slack = np.vstack(slacks)
        weights = _SLACK_NORM / np.linalg.norm(slack, axis=1)
        factors = np.vstack([np.eye(1 + size), slack * weights[:, None]])
        top = np.r_[np.ones(1 + size), np.maximum(np.concatenate(tops), 0) * weights]
        equality = np.vstack(equalities)
        exclusive = _exclusive(factors, equality, binary)
        peak = Climber(problem, control).climb_from_guess(1, np.full(problem.y.size, 0.5))
        typical = (
            factors @ np.r_[1.0, np.full(size, 0.5) if peak is None else np.concatenate(peak.point)]
        )
        shrink = min(1.0, np.sqrt(_TRACE / (typical @ typical)))
        return Dnn(
            problem,
            factors,
            top,
            equality,
            exclusive,
            binary,
            np.concatenate(np.hstack(directions)),
            np.concatenate(np.hstack(spans)),
            shrink,
        )

    def root(self) -> Node:
        return Node()

    def evaluate(self, node: Node, cutoff: float, control: Control) -> Outcome:
        basis, objective, ceiling = self.relaxation(node)
        if np.linalg.norm(basis[0]) < 1e-9:
            return Outcome(-np.inf)  # the equalities leave no room for the leading 1
        unit, constant = self.problem.magnitude, self.problem.constant
        iterate = admm.cold(len(basis), objective)
        if node.start is not None:
            grown = (0, len(basis) - len(node.start[0]))
            iterate = admm.restarted(
                np.pad(node.start[0], grown), np.pad(node.start[1], grown), node.start[2]
            )
        target = (cutoff - constant) / unit
        dtype = np.float64 if node.stalls else np.float32
        chunk = int(np.clip(3e9 / len(basis) ** 3, 3, _CHUNK))
        patience = 80 if node.cuts or node.fixed else 240  # steps in which the gap should close
        bounds, settled = [np.inf], False
        while not settled and bounds[-1] > target and not control.expired and len(bounds) <= 12:
            iterate = admm.advanced(iterate, basis, objective, ceiling, chunk, dtype)
            bounds.append(
                min(bounds[-1], admm.proven_bound(iterate.multiplier, basis, objective, ceiling))
            )
            # Branch once the bound falls too slowly and the relaxed point confirms its level.
            gap, relaxed = bounds[-1] - target, float(np.vdot(objective, iterate.moments))
            slow = len(bounds) > 3 and (bounds[-3] - bounds[-1]) * patience / (2 * chunk) < gap
            settled = slow and (relaxed - target > 0.3 * gap or len(bounds) > 12)
            iterate = admm.rebalanced(iterate)
        bound, size = bounds[-1] * unit + constant, self.factors.shape[1]
        if bound <= cutoff or len(bounds) == 1:
            return Outcome(bound)
        moments = iterate.moments[:size, :size].astype(float) / max(iterate.moments[0, 0], 1e-6)
        moments[1:] /= self.shrink
        moments[:, 1:] /= self.shrink
        node = replace(node, start=(iterate.moments, iterate.multiplier, iterate.penalty))
        children = self._children(node, moments, bound - cutoff) if settled else [node]
        return Outcome(bound, children, self._guesses(moments))

    def relaxation(self, node: Node) -> tuple[Array, Array, Array]:
        """Return V, C and U."""
        size, x_size = self.factors.shape[1], self.problem.x.size
        factors, tops = [self.factors], [self.tops]
        for (direction, sign), limit in node.cuts.items():
            slack = -sign * self.directions[direction]
            slack[0] = sign * limit
            weight = _SLACK_NORM / np.linalg.norm(slack)
            factors.append(weight * slack[None])
            tops.append(np.array([weight * abs(limit - self._span(node, direction)[sign < 0])]))
        stacked, top = np.vstack(factors), np.concatenate(tops)
        stacked[1:] *= self.shrink
        top[1:] *= self.shrink
        fixings = np.eye(size)[[1 + k for k in node.fixed]]
        fixings[:, 0] = [-value for value in node.fixed.values()]
        equalities = np.vstack([self.equalities, fixings])
        if len(equalities):
            stacked = stacked @ linalg.null_space(equalities, rcond=1e-9)
        objective = np.zeros((len(top),) * 2)
        objective[0, 1:size] = np.r_[self.problem.x_cost, self.problem.y_cost] / self.shrink
        objective[1 : 1 + x_size, 1 + x_size : size] = (
            self.problem.products.toarray() / self.shrink**2
        )
        ceiling = np.outer(top, top)
        ceiling[: len(self.tops), : len(self.tops)][self.exclusive] = 0.0
        basis = np.linalg.qr(stacked)[0] if stacked.shape[1] else stacked
        return basis, (objective + objective.T) / (2 * self.problem.magnitude), ceiling

    def _span(self, node: Node, direction: int) -> tuple[float, float]:
        least, greatest = self.spans[direction]
        return node.cuts.get((direction, -1), least), node.cuts.get((direction, 1), greatest)

    def _children(self, node: Node, moments: Array, gap: float) -> list[Node]:
        """Split the direction whose product the relaxation overstates most."""
        mean, x_size = moments[0, 1:], self.problem.x.size
        covariance = moments[1:, 1:] - np.outer(mean, mean)
        excess = self.problem.products.multiply(covariance[:x_size, x_size:])
        blame = np.r_[excess.sum(axis=1), excess.sum(axis=0)]
        if np.maximum(blame, 0).sum() < 0.2 * gap:
            # The gap is the iteration's own error, so only more and finer steps can close it.
            return [replace(node, stalls=node.stalls + 1)] if node.stalls < 25 else []
        choosable = self.binary.copy()
        choosable[list(node.fixed)] = False
        if choosable.any() and blame[choosable].max() > 0.1 * blame.max():
            k = int(np.argmax(np.where(choosable, blame, -np.inf)))
            return [replace(node, fixed=node.fixed | {k: value}) for value in (0.0, 1.0)]
        k = int(np.argmax(blame))
        # Where one factor sits at an end of its range, the other is nearly free. Cutting their sum
        # would only copy the optimal face into both children, so cut the pinned factor alone.
        both, own, partner = (k + part * len(mean) for part in range(3))
        room = [self._room(node, part, moments) for part in (own, partner)]
        k = (own, partner)[int(room[1] < room[0])] if min(room) < 0.2 * max(room) else both
        least, greatest = self._span(node, k)
        direction, margin = self.directions[k], 0.02 * (greatest - least)
        level = np.clip(direction @ moments[0], least + 1e-4 * margin, greatest - 1e-4 * margin)
        variance = max(direction @ moments @ direction - level**2, 0.0)
        # A level near one end with a large variance hides a rare value far from it: cut between.
        split = level + variance / 2 * (1 / (level - least) - 1 / (greatest - level))
        split = float(np.clip(split, least + margin, greatest - margin))
        return [replace(node, cuts=node.cuts | {(k, sign): split}) for sign in (1, -1)]

    def _room(self, node: Node, direction: int, moments: Array) -> float:
        """How far a direction's relaxed value lies from the nearer end of its first range."""
        level, (least, greatest) = self.directions[direction] @ moments[0], self.spans[direction]
        return float(min(level - least, greatest - level))

    def _guesses(self, moments: Array) -> list[tuple[int, Array]]:
        """The mean of y, and its means given that one of the least decided variables is large."""
        mean = np.maximum(moments[0], 1e-3)
        undecided = np.argsort(mean**2 - moments.diagonal())[:2]
        return [(1, moments[k, 1 + self.problem.x.size :] / mean[k]) for k in (0, *undecided)]


def _homogeneous(rows: Polyhedron, columns: slice, size: int) -> Array:
    result = np.zeros((rows.row_count, 1 + size))
    result[:, 0], result[:, columns] = rows.row_upper, -rows.matrix.toarray()
    return result


def _exclusive(factors: Array, equalities: Array, binary: Array) -> Array:
    """In a row that chooses one of some 0/1 variables, no two of them or its slack are both set."""
    size = factors.shape[1]
    exclusive = np.zeros((len(factors),) * 2, bool)
    for k, row in enumerate(np.vstack([factors[size:], equalities]), start=size):
        members, has_slack = np.flatnonzero(row[1:]), k < len(factors)
        # An inequality with a negative constant asks for at least one, and excludes nothing.
        chooses = row[0] > 0 if has_slack else row[0] != 0
        alike = np.allclose(row[1 + members], -row[0], rtol=1e-12, atol=0)
        if chooses and alike and binary[members].all():
            entries = np.append(1 + members, k) if has_slack else 1 + members
            exclusive[np.ix_(entries, entries)] = True
    np.fill_diagonal(exclusive, False)
    return exclusive
