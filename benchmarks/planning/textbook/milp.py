"""HiGHS with its defaults, on one thread, filled from arrays."""

import time

import highspy
import numpy as np
from scipy import sparse

GAP = 1e-4


class Milp:
    """A minimization that grows by blocks of columns and of rows."""

    def __init__(self):
        self.highs = highspy.Highs()
        self.highs.silent()
        self.highs.setOptionValue("threads", 1)
        # The master's gap and the subproblem's add up, and must fit within the loop's.
        self.highs.setOptionValue("mip_rel_gap", 0.4 * GAP)
        self.has_integers = False

    def add_columns(self, cost, lower, upper, integer=False):
        """Return the indices of the new columns."""
        cost, lower, upper, integer = np.broadcast_arrays(cost, lower, upper, integer)
        columns = self.highs.getNumCol() + np.arange(len(cost), dtype=np.int32)
        self.highs.addVars(len(columns), lower.astype(float), upper.astype(float))
        self.set_costs(columns, cost)
        if integer.any():
            self.highs.changeColsIntegrality(len(columns), columns, integer.astype(np.uint8))
            self.has_integers = True
        return columns

    def add_rows(self, lower, terms, upper):
        """Add lower <= the sum of matrix @ columns <= upper, for the pairs in `terms`."""
        matrix = sparse.hstack([sparse.csr_array(block) for block, _ in terms], format="csr")
        indices = np.concatenate([columns for _, columns in terms])[matrix.indices]
        count = matrix.shape[0]
        lower, upper = np.full(count, lower, float), np.full(count, upper, float)
        self.highs.addRows(count, lower, upper, matrix.nnz, matrix.indptr, indices, matrix.data)

    def set_costs(self, columns, cost):
        self.highs.changeColsCost(len(columns), columns, cost.astype(float))

    def solve(self, deadline):
        """Return a lower bound and an optimal point, which is None if time ran out."""
        remaining = deadline - time.perf_counter()
        if remaining <= 0:
            return -np.inf, None
        # For an LP, HiGHS counts the earlier solves towards the limit.
        spent = 0 if self.has_integers else self.highs.getRunTime()
        self.highs.setOptionValue("time_limit", spent + remaining)
        self.highs.run()
        status, info = self.highs.getModelStatus(), self.highs.getInfo()
        if status == highspy.HighsModelStatus.kTimeLimit:
            return (info.mip_dual_bound if self.has_integers else -np.inf), None
        if status != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS ended with {self.highs.modelStatusToString(status)}.")
        bound = info.mip_dual_bound if self.has_integers else info.objective_function_value
        return bound, np.array(self.highs.getSolution().col_value)
