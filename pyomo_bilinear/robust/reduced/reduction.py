"""This module eliminates the states, and writes their limits in the other variables on demand.

In a power grid that gives the power transfer distribution factors. It is a substitution, so nothing
is lost. All rows here are over z = (x, y), with zeros in the columns of the states once written.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.block_factors import BlockFactors, pattern_of
from ...lp.highs import AT_LOWER, BASIC, PersistentModel
from ...lp.implied_slopes import ImpliedSlopes
from ...lp.normal import LOOSE
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import CANCELLED
from ...runtime.control import Control
from ...runtime.work import charge
from ..problem import TwoStageProblem

_RESIDUE = 1e-11  # of the terms that were summed, below which an entry has cancelled
_ACCURACY = 1e-8  # relative, to which the factors must solve a test system
_SOLVE_WORK = 30.0  # of one solve, for each nonzero of the states' equalities
_ROWS_A_BLOCK = 6  # of the violated limits, that enter in one round


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows are matrix @ z >= right + moving @ u, or else equalities."""

    matrix: Sparse
    right: Array
    moving: Sparse

    @staticmethod
    def certain(matrix: Sparse, right: Array, parameters: int) -> Rows:
        return Rows(matrix, right, arrays.zeros(len(right), parameters))

    @staticmethod
    def stacked(parts: list[Rows]) -> Rows:
        return Rows(
            arrays.vstack([part.matrix for part in parts]),
            np.concatenate([part.right for part in parts]),
            arrays.vstack([part.moving for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.right)

    def take(self, chosen: Mask | Indices) -> Rows:
        return Rows(self.matrix[chosen], self.right[chosen], self.moving[chosen])

    def scaled(self, factors: Array) -> Rows:
        matrix, moving = (arrays.scaled(part, factors) for part in (self.matrix, self.moving))
        return Rows(matrix, self.right * factors, moving)

    def less(self, multiples: Sparse, equalities: Rows) -> Rows:
        """Subtract multiples of equalities, and drop what is left of the entries that cancel."""
        sizes = abs(multiples)

        def net(own: Sparse, other: Sparse) -> Sparse:
            errors = _RESIDUE * (abs(own) + sizes @ abs(other))
            return arrays.without_residue(own - multiples @ other, errors)

        right = self.right - multiples @ equalities.right
        return Rows(net(self.matrix, equalities.matrix), right, net(self.moving, equalities.moving))

    def at(self, scenario: Array) -> Array:
        return self.right + self.moving @ scenario


def possible_states(problem: TwoStageProblem) -> Mask:
    """Mark the costless variables that are in equalities, and are free or in no other row."""
    recourse, equal = problem.recourse, problem.equalities
    in_equality, elsewhere = (
        arrays.column_sizes(recourse.matrix[rows]) > 0 for rows in (equal, ~equal)
    )
    is_free = np.isinf(recourse.lower) & np.isinf(recourse.upper)
    is_costless = (problem.recourse_cost == 0) & (recourse.lower < recourse.upper)
    return is_costless & in_equality & (is_free | ~elsewhere)


class Reduction:
    """`direct` has the inequalities without states, and `balances` the equalities that remain.

    `limits` has the other inequalities and the states' bounds, still in terms of the states.
    """

    def __init__(self, problem: TwoStageProblem, control: Control) -> None:
        self.problem, first, recourse = problem, problem.first, problem.recourse
        self.size, parameters = problem.decisions, problem.uncertainty.size
        self.cost = np.r_[problem.first_cost, problem.recourse_cost]
        joint = arrays.hstack([problem.technology, recourse.matrix])
        self.stated = Rows(joint, recourse.row_lower, problem.rhs_uncertainty)
        equalities = self.stated.take(problem.equalities)
        possible = first.size + np.flatnonzero(possible_states(problem))
        pivots, states = _basis(arrays.csr(equalities.matrix[:, possible]), control)
        self.states, self._pivots = possible[states], equalities.take(pivots)
        self.factors = BlockFactors(arrays.csr(self._pivots.matrix[:, self.states]))
        self._check_accuracy()
        self.is_state = np.isin(np.arange(self.size), self.states)

        lower, upper = np.r_[first.lower, recourse.lower], np.r_[first.upper, recourse.upper]
        bounds = Polyhedron.box(lower, upper).with_bounds_as_rows(
            self.is_state & np.isfinite(lower), self.is_state & np.isfinite(upper)
        )
        own = bounds.inequalities()
        inequalities = self.stated.take(~problem.equalities)
        has_state = abs(inequalities.matrix) @ self.is_state > 0
        self.direct = inequalities.take(~has_state)
        self.limits = Rows.stacked(
            [inequalities.take(has_state), Rows.certain(-own.matrix, -own.row_upper, parameters)]
        )
        self.stated_box = Polyhedron.box(lower, upper)
        self.box = self.stated_box.fixed(self.is_state, 0.0)
        others = np.setdiff1d(np.arange(len(equalities)), pivots)
        self.balances = _normalized(self._substituted(equalities.take(others)))

    @cached_property
    def penalties(self) -> Mask:
        """Mark the second-stage variables that have a cost and are in no direct row."""
        box, is_second = self.box, np.arange(self.size) >= self.problem.first.size
        is_alone = arrays.column_sizes(self.direct.matrix) == 0
        return is_second & is_alone & (self.cost > 0) & (box.lower == 0) & (box.upper > LOOSE)

    @cached_property
    def limit_blocks(self) -> Indices:
        """Return the block of the equalities that each limit's first state belongs to."""
        of_state = arrays.components(self.factors.matrix)[1]
        return of_state[arrays.row_argmax(abs(arrays.csr(self.limits.matrix[:, self.states])))]

    def completed(self, point: Array, scenario: Array) -> Array:
        """Give the states their values."""
        point = point * ~self.is_state
        point[self.states] = self.solved(self._pivots.at(scenario) - self._pivots.matrix @ point)
        return point

    def solved(self, right: Array) -> Array:
        charge(_SOLVE_WORK * self.factors.matrix.nnz * (right.size // len(right)))
        return self.factors.solve(right)

    def implied(self, slopes: Sparse) -> ImpliedSlopes:
        """Return the states' slopes within z, given those of all other variables."""
        right = arrays.net(self._pivots.moving, arrays.csr(-(self._pivots.matrix @ slopes)))
        return ImpliedSlopes(self.size, self.states, self.factors, right)

    def with_response(self, moves: Sparse) -> Sparse:
        """Add the states' response to each column of moves of the other variables."""
        right = arrays.csr(-(self._pivots.matrix @ moves))
        response = ImpliedSlopes(self.size, self.states, self.factors, right).written_out()
        charge(_SOLVE_WORK * response.nnz)
        return arrays.csr(moves + response)

    def worst_of_each_block(self, limits: Indices, violations: Array) -> Indices:
        """Return the positions of the few most violated of these limits in each block."""
        order = np.lexsort((-violations, self.limit_blocks[limits]))
        blocks = self.limit_blocks[limits][order]
        return order[np.arange(len(order)) - np.searchsorted(blocks, blocks) < _ROWS_A_BLOCK]

    def written(self, limits: Indices) -> Rows:
        """Return limits without the states, each shortened by a multiple of its block's balance.

        The median multiple cancels most entries of a row whose limit is on a branch of a tree.
        """
        rows, balances = self._substituted(self.limits.take(limits)), self.balances
        owner = arrays.row_argmax(abs(arrays.csr(balances.matrix.T)))
        chosen, multiples = np.zeros(len(rows), int), np.zeros(len(rows))
        for k in range(len(rows)):
            columns = rows.matrix.indices[slice(*rows.matrix.indptr[k : k + 2])]
            if len(columns) and (balance := owner[columns].max()) >= 0:
                span = slice(*balances.matrix.indptr[balance : balance + 2])
                own = rows.matrix[[k]][:, balances.matrix.indices[span]].toarray()[0]
                ratios = np.sort(own / balances.matrix.data[span])
                chosen[k], multiples[k] = balance, ratios[len(ratios) // 2]
        if len(balances) == 0:
            return rows
        return rows.less(arrays.csr(arrays.selector(chosen, len(balances), multiples)), balances)

    def _substituted(self, rows: Rows) -> Rows:
        multiples = self.factors.between(arrays.csr(rows.matrix[:, self.states]))
        charge(_SOLVE_WORK * multiples.nnz)
        rows = rows.less(multiples, self._pivots)
        return replace(rows, matrix=arrays.scaled(rows.matrix, columns=1.0 * ~self.is_state))

    def _check_accuracy(self) -> None:
        wanted = np.random.default_rng(0).uniform(1, 2, len(self.states))
        if arrays.largest(self.solved(self.factors.matrix @ wanted) - wanted) > _ACCURACY:
            raise ArithmeticError("The equalities determine their variables too loosely.")


def _normalized(equalities: Rows) -> Rows:
    """Drop the equalities that the others imply, and give each other one entries of at most 1."""
    sizes = arrays.row_max(abs(equalities.matrix))
    is_void = (sizes == 0) & (arrays.row_sizes(equalities.moving) == 0)
    is_void &= np.abs(equalities.right) <= CANCELLED
    return equalities.scaled(arrays.reciprocal(sizes)).take(~is_void)


def _basis(matrix: Sparse, control: Control) -> tuple[Indices, Indices]:
    """Return the most rows and columns that are nonsingular, alike in blocks of one pattern."""
    row_label, column_label = arrays.components(matrix)
    chosen: dict[bytes, tuple[Mask, Mask]] = {}
    is_pivot, is_state = np.zeros(matrix.shape[0], bool), np.zeros(matrix.shape[1], bool)
    for label in np.unique(column_label).tolist():
        rows, columns = np.flatnonzero(row_label == label), np.flatnonzero(column_label == label)
        block = arrays.csr(matrix[rows][:, columns])
        if (key := pattern_of(block)) not in chosen:
            chosen[key] = _independent(block, control)
        is_pivot[rows], is_state[columns] = chosen[key]
    return np.flatnonzero(is_pivot), np.flatnonzero(is_state)


def _independent(block: Sparse, control: Control) -> tuple[Mask, Mask]:
    """Offer HiGHS all columns as a basis. It keeps independent ones, and adds the other rows."""
    rows, columns = block.shape
    free = Polyhedron.box(np.full(columns, -np.inf), np.full(columns, np.inf))
    model = PersistentModel(
        free.with_rows(block, 0.0, 0.0), control, solver="simplex", presolve="off"
    )
    model.start_from(np.full(columns, BASIC), np.full(rows, AT_LOWER))
    found = model.minimize(np.zeros(columns))
    control.check()
    if found.point is None:
        raise ArithmeticError("HiGHS found no basis of the equalities.")
    basic_columns, basic_rows = model.basic()
    return ~basic_rows, basic_columns
