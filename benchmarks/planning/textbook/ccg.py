"""This is column-and-constraint generation as Zeng and Zhao (2013) describe it.

The master has a copy of the recourse for each scenario found. The subproblem is a MILP over the
recourse's dual and the set's vertices, with bounds on the duals that the user supplies.
"""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...peers import Result
from .matrices import read
from .milp import GAP, Milp

TOLERATED_VIOLATION = 1e-4


def _closed(lower, upper):
    return upper < math.inf and upper - lower <= GAP * abs(upper)


def solve(model, advice, time_limit):
    """Reading the model is timed, as it is for our solvers."""
    start = time.perf_counter()
    deadline = start + time_limit
    matrices = read(model)
    master, dearest = Master(matrices), Subproblem(matrices, advice.dual_bounds)
    most_infeasible = None if advice.complete else Subproblem(matrices)
    lower, upper, scenario = -math.inf, math.inf, matrices.parameters.lower
    while scenario is not None and not _closed(lower, upper):
        master.add(scenario)
        bound, first = master.solve(deadline)
        lower = max(lower, bound)
        if first is None or _closed(lower, upper):
            break
        if most_infeasible:
            violation, scenario = most_infeasible.solve(first, deadline)
            if violation > TOLERATED_VIOLATION:
                continue
        worst_cost, scenario = dearest.solve(first, deadline, matrices.first.cost @ first)
        upper = min(upper, worst_cost)
    objective = upper if upper < math.inf else math.nan
    return Result(time.perf_counter() - start, objective, lower, _closed(lower, upper))


class Master:
    def __init__(self, matrices):
        self.matrices, self.milp = matrices, Milp()
        self.first = self.milp.add_columns(*matrices.first)
        self.worst_cost = self.milp.add_columns([1.0], -np.inf, np.inf)
        rows = matrices.first_rows
        self.milp.add_rows(rows.lower, [(rows.first, self.first)], rows.upper)

    def add(self, scenario):
        recourse, rows = self.matrices.recourse, self.matrices.recourse_rows
        copy = self.milp.add_columns(0.0, recourse.lower, recourse.upper)
        shift = rows.parameters @ scenario
        terms = [(rows.first, self.first), (rows.recourse, copy)]
        self.milp.add_rows(rows.lower - shift, terms, rows.upper - shift)
        excess = [(recourse.cost[None], copy), (-np.ones((1, 1)), self.worst_cost)]
        self.milp.add_rows(-np.inf, excess, 0)

    def solve(self, deadline):
        """Return a lower bound and the first stage, which is None if time ran out."""
        bound, point = self.milp.solve(deadline)
        return bound, None if point is None else point[self.first]


def _sides(matrices):
    """Write the recourse's rows and bounds as `>=` rows and equalities, each with one dual.

    Return the signed selection from the rows and bounds, the right sides, and which are equalities.
    """
    rows, recourse = matrices.recourse_rows, matrices.recourse
    lower, upper = np.r_[rows.lower, recourse.lower], np.r_[rows.upper, recourse.upper]
    equal = lower == upper
    from_below = np.flatnonzero(np.isfinite(lower))
    from_above = np.flatnonzero(np.isfinite(upper) & ~equal)
    each = sparse.eye_array(len(lower), format="csr")
    selection = sparse.vstack([each[from_below], -each[from_above]], format="csr")
    right = np.r_[lower[from_below], -upper[from_above]]
    return selection, right, equal[np.r_[from_below, from_above]]


class Subproblem:
    """With bounds on the duals this finds the dearest scenario, and else the most infeasible.

    Infeasibility is the least total violation of the rows that hold parameters. The other rows
    can be met, since the master has met them.
    """

    def __init__(self, matrices, dual_bounds=None):
        rows, recourse = matrices.recourse_rows, matrices.recourse
        selection, self.right, is_equality = _sides(matrices)
        of_rows, of_bounds = selection[:, : len(rows.lower)], selection[:, len(rows.lower) :]
        self.first_terms = of_rows @ rows.first
        tightening = -(of_rows @ rows.parameters).sorted_indices()

        lower, upper = np.where(is_equality, -np.inf, 0), np.full(len(self.right), np.inf)
        for side in np.flatnonzero(np.diff(tightening.indptr)):
            least, most = -1, 1
            if dual_bounds is not None:
                row = of_rows.indices[of_rows.indptr[side]]
                least, most = dual_bounds[rows.constraints[row]]
                if tightening.data[tightening.indptr[side]] < 0:
                    least, most = -most, -least
            lower[side], upper[side] = max(least, lower[side]), most

        self.milp = Milp()
        self.duals = self.milp.add_columns(0.0, lower, upper)
        cost = np.zeros_like(recourse.cost) if dual_bounds is None else recourse.cost
        recourse_terms = of_rows @ rows.recourse + of_bounds
        self.milp.add_rows(cost, [(recourse_terms.T, self.duals)], cost)

        self.levels, budget_rows, limits = binary_vertices(
            matrices.parameters, matrices.budget_rows
        )
        self.binaries = self.milp.add_columns(np.zeros(self.levels.shape[1]), 0, 1, integer=True)
        self.milp.add_rows(-np.inf, [(budget_rows, self.binaries)], limits)
        self._add_products((tightening @ self.levels).tocoo(), lower, upper)

    def _add_products(self, weights, lower, upper):
        """Add a column for each term weight * dual * binary of the dual's objective.

        The column stands for sign(weight) * dual * binary. It is maximized, so it needs only the
        two of McCormick's rows that hold it down.
        """
        sign, count = np.sign(weights.data), weights.nnz
        ends = sign * lower[weights.row], sign * upper[weights.row]
        least, most = np.minimum(*ends), np.maximum(*ends)
        columns = self.milp.add_columns(-abs(weights.data), least.clip(max=0), most.clip(min=0))

        def term(values, positions, among):
            entries = values, (np.arange(count), positions)
            return sparse.csr_array(entries, (count, len(among))), among

        product = sparse.eye_array(count), columns
        self.milp.add_rows(-np.inf, [product, term(-most, weights.col, self.binaries)], 0)
        dual = term(-sign, weights.row, self.duals)
        switch = term(-least, weights.col, self.binaries)
        self.milp.add_rows(-np.inf, [product, dual, switch], -least)

    def solve(self, first, deadline, first_cost=0.0):
        """Return a bound on `first_cost` plus the worst value, and the scenario or None."""
        self.milp.set_costs(self.duals, self.first_terms @ first - self.right)
        self.milp.highs.changeObjectiveOffset(-first_cost)  # so that the gap is of the whole cost
        bound, point = self.milp.solve(deadline)
        return -bound, None if point is None else self.levels @ point[self.binaries].round()


class Vertices(NamedTuple):
    """Each vertex is `levels @ z` for a binary z with `rows @ z <= limits`."""

    levels: sparse.csr_array
    rows: sparse.csr_array
    limits: np.ndarray


def binary_vertices(parameters, budget_rows):
    """Each parameter must start at 0 and lie in one budget, among others of the same range.

    At a vertex, all of a budget's parameters are at an end of their range, but for one that may
    take what is left of a fractional budget. That takes a second binary for each.
    """
    members = budget_rows.parameters
    ranges = (members @ parameters.upper) / members.sum(axis=1)
    full_count, fraction = np.divmod(budget_rows.upper / ranges, 1)
    full_levels = sparse.diags_array(parameters.upper, format="csr")
    if not fraction.any():
        return Vertices(full_levels, members, full_count)
    partial_levels = sparse.diags_array(parameters.upper * (members.T @ fraction))
    each = sparse.eye_array(len(parameters.upper))
    return Vertices(
        levels=sparse.hstack([full_levels, partial_levels], format="csr"),
        rows=sparse.block_array([[members, None], [None, members], [each, each]], format="csr"),
        limits=np.concatenate(
            [full_count, np.ones(len(full_count)), np.ones(len(parameters.upper))]
        ),
    )
