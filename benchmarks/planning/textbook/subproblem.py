"""A plan's worst scenario, from a MILP over the recourse's dual and the set's vertices."""

import numpy as np
from scipy import sparse

from .milp import Milp
from .vertices import switches


def _sides(matrices):
    """Write the recourse's rows and bounds as `>=` rows and equalities, each with one price.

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
    """Given price limits, it finds the dearest scenario; given none, the most infeasible one.

    Infeasibility is the least total violation of the rows that hold parameters. The other rows
    can be met, since the master has met them.
    """

    def __init__(self, matrices, price_limits=None):
        rows, recourse = matrices.recourse_rows, matrices.recourse
        selection, self.right, is_equality = _sides(matrices)
        of_rows, of_bounds = selection[:, : len(rows.lower)], selection[:, len(rows.lower) :]
        self.plan_terms = of_rows @ rows.plan
        tightening = -(of_rows @ rows.parameters).sorted_indices()

        lower, upper = np.where(is_equality, -np.inf, 0), np.full(len(self.right), np.inf)
        for side in np.flatnonzero(np.diff(tightening.indptr)):
            least, most = -1, 1
            if price_limits is not None:
                row = of_rows.indices[of_rows.indptr[side]]
                least, most = price_limits[rows.constraints[row]]
                if tightening.data[tightening.indptr[side]] < 0:
                    least, most = -most, -least
            lower[side], upper[side] = max(least, lower[side]), most

        self.milp = Milp()
        self.prices = self.milp.add_columns(0.0, lower, upper)
        cost = np.zeros_like(recourse.cost) if price_limits is None else recourse.cost
        recourse_terms = of_rows @ rows.recourse + of_bounds
        self.milp.add_rows(cost, [(recourse_terms.T, self.prices)], cost)

        self.levels, budget_rows, limits = switches(matrices.parameters, matrices.budget_rows)
        self.binaries = self.milp.add_columns(np.zeros(self.levels.shape[1]), 0, 1, integer=True)
        self.milp.add_rows(-np.inf, [(budget_rows, self.binaries)], limits)
        self._add_products((tightening @ self.levels).tocoo(), lower, upper)

    def _add_products(self, weights, lower, upper):
        """Add a column for each term weight * price * binary of the dual's objective.

        The column stands for sign(weight) * price * binary. It is maximized, so it needs only the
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
        price = term(-sign, weights.row, self.prices)
        switch = term(-least, weights.col, self.binaries)
        self.milp.add_rows(-np.inf, [product, price, switch], -least)

    def solve(self, plan, deadline, plan_cost=0.0):
        """Return a bound on `plan_cost` plus the worst value, and the scenario or None."""
        self.milp.set_costs(self.prices, self.plan_terms @ plan - self.right)
        self.milp.highs.changeObjectiveOffset(-plan_cost)  # so that the gap is of the whole cost
        bound, point = self.milp.solve(deadline)
        return -bound, None if point is None else self.levels @ point[self.binaries].round()
