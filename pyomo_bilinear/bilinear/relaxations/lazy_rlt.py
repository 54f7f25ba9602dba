"""This module adds the RLT products (Sherali and Alameddine, 1992) that the LP violates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import CELLS_AT_ONCE, Array, Sparse
from ...lp.highs import PersistentModel
from ...lp.polyhedron import Polyhedron
from ...lp.program import LinearProgram, Solution, Status
from ...lp.tolerances import FEASIBILITY, LP_ACCURACY
from ...runtime.control import Control
from ..exact.tree import Outcome, split_interval
from ..problem import BilinearProblem, Pair
from .mccormick import Ranges
from .rlt import lifted_builder

_MAX_PRODUCTS = 45_000  # pairs (x, y), each a column of the LP
_THREADED_PRODUCTS = 400  # from which a node spends most of its time in HiGHS
_MAX_OPEN_NONZEROS = 2e6  # with an unbounded side, where all products are needed at once
_GUESSES, _LEAST_MEAN = 3, 0.01  # the variables, large in the LP, that a guess is conditioned on
_MAX_OPEN_DEPTH = 60  # of a tree over an unbounded side, which need not converge
_MAX_BLIND_DEPTH = 8  # of nodes whose LP is unbounded
_FEWEST_ROUNDS, _MOST_ROUNDS = 6, 200  # of cuts at one node
_WATCHED_ROUNDS, _WORTHWHILE_GAIN = 3, 0.05  # those last rounds must close that share of the gap
_MOST_CUTS, _MOST_CUT_NONZEROS = 400, 8_000  # added in one round


@dataclass(frozen=True, eq=False)
class Node:
    lower: Array  # of x and y, stacked
    upper: Array
    cuts: Array  # pairs (factor of x, factor of y) that were tight in the parent
    depth: int = 0


def fits(problem: BilinearProblem) -> bool:
    x, y = problem.x, problem.y
    factors = [side.row_count + 2 * side.size for side in (x, y)]
    if x.size * y.size > _MAX_PRODUCTS or factors[0] * factors[1] > CELLS_AT_ONCE:
        return False
    entries = [
        side.matrix.nnz + count + side.size for side, count in zip((x, y), factors, strict=True)
    ]
    return (x.is_bounded_box and y.is_bounded_box) or entries[0] * entries[1] <= _MAX_OPEN_NONZEROS


@dataclass(frozen=True, eq=False)
class LazyRlt:
    """A node of this relaxation is a box for x and y."""

    problem: BilinearProblem
    ranges: tuple[Ranges, Ranges]  # of M y, and of M^T x
    work: float  # of the simplex method, at one node
    name = "first-level RLT"

    @property
    def releases_gil(self) -> bool:
        return self.problem.x.size * self.problem.y.size >= _THREADED_PRODUCTS

    def root(self) -> Node:
        x, y = self.problem.x, self.problem.y
        cuts = np.vstack([_first_cuts(self.problem), _first_cuts(self.problem.swapped)[:, ::-1]])
        return Node(np.r_[x.lower, y.lower], np.r_[x.upper, y.upper], cuts)

    def evaluate(self, node: Node, cutoff: float, control: Control) -> Outcome:
        size = self.problem.x.size
        x = self.problem.x.with_limits(lower=node.lower[:size], upper=node.upper[:size])
        y = self.problem.y.with_limits(lower=node.lower[size:], upper=node.upper[size:])
        program = lifted_builder(replace(self.problem, x=x, y=y)).build(self.problem.constant)
        left = _factors(x, self.problem.swapped.products, self.ranges[1])
        right = _factors(y, self.problem.products, self.ranges[0])
        bounded = x.is_bounded_box and y.is_bounded_box
        # Without bounds the LP has no solution to separate until it holds every product.
        cuts = node.cuts if bounded else _all_cuts(left, right, x.size, y.size)
        bound, found, cuts = self._cut_rounds(program, (left, right), cuts, cutoff, control)
        if found.status is Status.UNBOUNDED:
            return Outcome(bound, self._blind_children(node))
        if found.point is None:
            return Outcome(bound)
        lifted = self._lifted(found)
        mean_x, mean_y = lifted[1:, 0], lifted[0, 1:]
        guesses = [(1, mean_y), (0, mean_x)]
        if bounded:
            guesses += [
                (1, lifted[1 + k, 1:] / mean_x[k])
                for k in np.argsort(-mean_x)[:_GUESSES]
                if mean_x[k] > _LEAST_MEAN
            ]
        if bound <= cutoff or not (bounded or node.depth < _MAX_OPEN_DEPTH):
            return Outcome(bound, [], guesses)
        excess = self.problem.products.multiply(lifted[1:, 1:] - np.outer(mean_x, mean_y))
        score = np.r_[excess.sum(axis=1), excess.sum(axis=0)]
        boxes = split_interval(node.lower, node.upper, np.r_[mean_x, mean_y], score)
        cuts = np.unique(np.vstack([cuts, self.root().cuts]), axis=0)
        return Outcome(bound, [Node(*box, cuts, node.depth + 1) for box in boxes], guesses)

    def _cut_rounds(
        self, program: LinearProgram, factors: Pair, new: Array, cutoff: float, control: Control
    ) -> tuple[float, Solution, Array]:
        """Return the best bound, the last solution, and the cuts that were of use lately."""
        (left, right), base = factors, program.region.row_count
        # The data are scaled already, and HiGHS's own scaling costs several times the pivots.
        model = PersistentModel(
            program.region, control, solver="simplex", presolve="off", simplex_scale_strategy=0
        )
        cuts, idle, bounds = new[:0], np.zeros(0, int), [np.inf]
        while True:
            if len(new):
                model.add_rows(*_cut_rows(left[new[:, 0]], right[new[:, 1]]))
                cuts, idle = np.vstack([cuts, new]), np.r_[idle, np.zeros(len(new), int)]
            found = model.maximize(program.cost).mapped(1.0, program.offset)
            bounds.append(min(found.bound, bounds[-1]))
            if found.status is not Status.SOLVED or bounds[-1] <= cutoff or model.work > self.work:
                break
            slack = (model.region.matrix @ found.point - model.region.row_lower)[base:]
            idle = np.where(slack > LP_ACCURACY, idle + 1, 0)
            new = _violated(left, self._lifted(found), right)
            gain = (
                bounds[-1 - _WATCHED_ROUNDS] - bounds[-1]
                if len(bounds) > _FEWEST_ROUNDS
                else np.inf
            )
            is_slow = gain <= _WORTHWHILE_GAIN * max(bounds[-1] - cutoff, 0)
            if len(new) == 0 or is_slow or len(bounds) > _MOST_ROUNDS:
                break
            stale = idle >= 2
            model.drop_rows(np.r_[np.zeros(base, bool), stale])
            cuts, idle = cuts[~stale], idle[~stale]
        return bounds[-1], found, cuts[idle < 2]

    def _lifted(self, found: Solution) -> Array:
        assert found.point is not None
        size, other = self.problem.products.shape
        x, y, products = np.split(found.point, [size, size + other])
        return np.block([[np.ones((1, 1)), y[None]], [x[:, None], products.reshape(size, other)]])

    def _blind_children(self, node: Node) -> list[Node]:
        """Halve the widest bounded variable of a product; a tighter box may bound the LP."""
        width = node.upper - node.lower
        usable = np.r_[self.problem.in_product, self.problem.swapped.in_product] & np.isfinite(
            width
        )
        if node.depth >= _MAX_BLIND_DEPTH:
            return []
        middle = np.where(usable, node.lower, 0.0) + np.where(usable, width, 0.0) / 2
        boxes = split_interval(node.lower, node.upper, middle, np.where(usable, width, 0.0))
        return [Node(*box, node.cuts, node.depth + 1) for box in boxes]


def _first_cuts(problem: BilinearProblem) -> Array:
    """Return the envelopes, and x times the heaviest packing row of y, which save most rounds."""
    size, (rows, _) = problem.x.size, problem.y.one_sided()
    own, greatest = np.arange(size), 2 * problem.y.size + np.arange(size)
    cuts = [np.c_[own, greatest], np.c_[size + own, size + greatest]]
    packing = (arrays.row_max(-rows.matrix, empty=1.0) < 0) & (rows.row_upper > 0)
    weight = packing * (rows.matrix @ np.ones(rows.size)) * arrays.reciprocal(rows.row_upper)
    if weight.any() and weight.max() > 0.5 * rows.size:
        cuts.append(np.c_[own, np.full(size, 2 * problem.y.size + 2 * size + weight.argmax())])
    return np.vstack(cuts)


def _all_cuts(left: Array, right: Array, x_size: int, y_size: int) -> Array:
    """Return every product of rows and bounds. Those of the forms' ranges follow from them."""
    own = [np.count_nonzero(factors, axis=1) > 0 for factors in (left, right)]
    own[0][2 * x_size : 2 * (x_size + y_size)] = own[1][2 * y_size : 2 * (x_size + y_size)] = False
    return np.argwhere(np.outer(*own))


def _factors(side: Polyhedron, forms: Sparse, ranges: Ranges) -> Array:
    """Return x - lower, upper - x, greatest - forms @ x, forms @ x - least, and the slacks.

    An infinite limit leaves a row of zeros.
    """
    sided, unit, dense = side.one_sided()[0], np.eye(side.size), forms.toarray()
    rows = np.c_[
        np.r_[-side.lower, side.upper, ranges[1], -ranges[0], sided.row_upper],
        np.vstack([unit, -unit, -dense, dense, -sided.matrix.toarray()]),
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


def _violated(left: Array, lifted: Array, right: Array) -> Array:
    """Return the most violated products, favouring sparse ones and spreading over the factors."""
    slack = left @ lifted @ right.T
    if slack.size == 0:
        return np.zeros((0, 2), int)
    sizes = np.outer(np.count_nonzero(left, axis=1), np.count_nonzero(right, axis=1))
    score = np.where(slack < -FEASIBILITY, slack / np.sqrt(np.maximum(sizes, 1)), 0.0)
    by_row = np.c_[np.arange(len(left)), score.argmin(axis=1)]
    by_column = np.c_[score.argmin(axis=0), np.arange(len(right))]
    pairs = np.unique(np.vstack([by_row, by_column]), axis=0)
    pairs = pairs[score[pairs[:, 0], pairs[:, 1]] < 0]
    pairs = pairs[np.argsort(score[pairs[:, 0], pairs[:, 1]])][:_MOST_CUTS]
    nonzeros = sizes[pairs[:, 0], pairs[:, 1]]
    return pairs[np.cumsum(nonzeros) <= _MOST_CUT_NONZEROS + nonzeros[:1].sum()]
