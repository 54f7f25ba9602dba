"""All first-level RLT products, each added only once the LP's solution breaks it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..lp import arrays
from ..lp.arrays import Array, Sparse
from ..lp.control import Control
from ..lp.highs import HotModel
from ..lp.polyhedron import Polyhedron
from ..lp.program import Solution, Status
from .problem import BilinearProblem
from .rlt import lifted_builder
from .tree import Outcome, split_interval

_MAX_PRODUCTS = 45_000
_MAX_OPEN_NONZEROS = 2e6


@dataclass(frozen=True, eq=False)
class Node:
    lower: Array  # of x and y, stacked
    upper: Array
    cuts: Array  # pairs (factor of x, factor of y) that were tight in the parent
    depth: int = 0


def fits(problem: BilinearProblem) -> bool:
    x, y = problem.x, problem.y
    if x.size * y.size > _MAX_PRODUCTS or (x.row_count + 2 * x.size) * (y.row_count + 2 * y.size) > 4e6:
        return False
    nonzeros = (x.matrix.nnz + x.row_count + 3 * x.size) * (y.matrix.nnz + y.row_count + 3 * y.size)
    return (x.is_bounded_box and y.is_bounded_box) or nonzeros <= _MAX_OPEN_NONZEROS


@dataclass(frozen=True, eq=False)
class LazyRlt:
    """The relaxation for the tree. A node is a box for x and y."""

    problem: BilinearProblem
    work: float  # of the simplex method, at one node
    name = "first-level RLT"

    def root(self) -> Node:
        x, y = self.problem.x, self.problem.y
        return Node(np.r_[x.lower, y.lower], np.r_[x.upper, y.upper], np.zeros((0, 2), int))

    def evaluate(self, node: Node, cutoff: float, control: Control) -> Outcome:
        size = self.problem.x.size
        x = self.problem.x.with_limits(lower=node.lower[:size], upper=node.upper[:size])
        y = self.problem.y.with_limits(lower=node.lower[size:], upper=node.upper[size:])
        program = lifted_builder(replace(self.problem, x=x, y=y)).build(self.problem.constant)
        model = HotModel(program.region, control, solver="simplex", presolve="off")
        left, right = _factors(x), _factors(y)
        bounded = x.is_bounded_box and y.is_bounded_box
        # Without bounds the LP has no solution to separate until it holds every product.
        new = node.cuts if bounded else np.argwhere(np.outer(left.any(axis=1), right.any(axis=1)))
        cuts, bounds = new[:0], []
        while True:
            if len(new):
                model.add_rows(*_cut_rows(left[new[:, 0]], right[new[:, 1]]))
                cuts = np.vstack([cuts, new])
            found = model.maximize(program.cost).mapped(1.0, program.offset)
            bounds.append(min([found.bound, *bounds[-1:]]))
            if found.status is not Status.SOLVED or bounds[-1] <= cutoff:
                break
            lifted = self._lifted(found)
            new = _broken(left, lifted, right)
            gain = bounds[-6] - bounds[-1] if len(bounds) > 15 else np.inf
            if not len(new) or model.work > self.work or gain < 0.02 * (bounds[-1] - cutoff):
                break
        if found.status is Status.UNBOUNDED:
            return Outcome(bounds[-1], self._blind_children(node))
        if found.point is None or found.duals is None:
            return Outcome(bounds[-1])
        lifted = self._lifted(found)
        guesses = [(1, lifted[0, 1:]), (0, lifted[1:, 0])]
        if bounded:
            likely = np.argsort(-lifted[1:, 0])[:3]
            guesses += [(1, lifted[1 + k, 1:] / lifted[1 + k, 0]) for k in likely if lifted[1 + k, 0] > 0.01]
        if bounds[-1] <= cutoff:
            return Outcome(bounds[-1], [], guesses)
        tight = cuts[found.duals[program.region.row_count :] != 0]
        excess = self.problem.products.multiply(lifted[1:, 1:] - np.outer(lifted[1:, 0], lifted[0, 1:]))
        blame = np.r_[excess.sum(axis=1), excess.sum(axis=0)]
        boxes = split_interval(node.lower, node.upper, np.r_[lifted[1:, 0], lifted[0, 1:]], blame)
        children = [Node(*box, tight, node.depth + 1) for box in boxes]
        return Outcome(bounds[-1], children if bounded or node.depth < 60 else [], guesses)

    def _lifted(self, found: Solution) -> Array:
        assert found.point is not None
        size, other = self.problem.products.shape
        x, y, products = np.split(found.point, [size, size + other])
        return np.block([[np.ones((1, 1)), y[None]], [x[:, None], products.reshape(size, other)]])

    def _blind_children(self, node: Node) -> list[Node]:
        """Halve the widest bounded variable of a product; a tighter box may bound the LP."""
        width = node.upper - node.lower
        usable = np.r_[self.problem.in_product, self.problem.swapped.in_product] & np.isfinite(width)
        if node.depth >= 8:
            return []
        middle = np.where(usable, node.lower, 0.0) + np.where(usable, width, 0.0) / 2
        boxes = split_interval(node.lower, node.upper, middle, np.where(usable, width, 0.0))
        return [Node(*box, node.cuts, node.depth + 1) for box in boxes]


def _factors(side: Polyhedron) -> Array:
    """Row slacks, then x - lower, then upper - x; an infinite bound leaves a row of zeros."""
    sided, unit = side.one_sided()[0], np.eye(side.size)
    rows = np.c_[
        np.r_[sided.row_upper, -side.lower, side.upper], np.vstack([-sided.matrix.toarray(), unit, -unit])
    ]
    rows[np.isinf(rows[:, 0])] = 0.0
    return rows * arrays.reciprocal(np.abs(rows).max(axis=1))[:, None]


def _cut_rows(left: Array, right: Array) -> tuple[Sparse, Array, Array]:
    """Linearize left[k] * right[k] >= 0 for each k."""
    a, b = arrays.csr(left[:, 1:]), arrays.csr(right[:, 1:])
    rows = arrays.entry_rows(a)
    partners = b[rows]
    entry = arrays.entry_rows(partners)
    products = arrays.from_entries(
        a.data[entry] * partners.data,
        rows[entry],
        a.indices[entry] * b.shape[1] + partners.indices,
        (len(left), a.shape[1] * b.shape[1]),
    )
    linear = [arrays.scaled(a, rows=right[:, 0]), arrays.scaled(b, rows=left[:, 0])]
    return arrays.hstack([*linear, products]), -left[:, 0] * right[:, 0], np.full(len(left), np.inf)


def _broken(left: Array, lifted: Array, right: Array) -> Array:
    """Return the most broken products, favouring the sparse ones and spreading over the factors."""
    slack = left @ lifted @ right.T
    sizes = np.outer(np.count_nonzero(left, axis=1), np.count_nonzero(right, axis=1))
    score = np.where(slack < -1e-7, slack / np.sqrt(np.maximum(sizes, 1)), 0.0)
    by_row = np.c_[np.arange(len(left)), score.argmin(axis=1)]
    by_column = np.c_[score.argmin(axis=0), np.arange(len(right))]
    pairs = np.unique(np.vstack([by_row, by_column]), axis=0)
    pairs = pairs[score[pairs[:, 0], pairs[:, 1]] < 0]
    pairs = pairs[np.argsort(score[pairs[:, 0], pairs[:, 1]])][:400]
    return pairs[np.cumsum(sizes[pairs[:, 0], pairs[:, 1]]) <= 15_000 + sizes[pairs[:1, 0], pairs[:1, 1]].sum()]
