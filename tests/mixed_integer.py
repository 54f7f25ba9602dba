"""The oracles' MILP solver. SciPy's `milp` is not used: in 1.13 it returns wrong optima."""

import highspy
import numpy as np
from scipy import sparse


def minimum(cost, matrix, low, high, lower, upper, integer=0, gap=1e-9, presolve="off"):
    """inf if infeasible, and -inf if unbounded."""
    matrix = sparse.csr_array(matrix)
    rows, columns = matrix.shape

    def filled(values, size, kind=float):
        return np.array(np.broadcast_to(values, size), kind)

    def run(objective):
        highs = highspy.Highs()
        options = {"output_flag": False, "presolve": presolve, "mip_rel_gap": gap}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        every = np.arange(columns, dtype=np.int32)
        highs.addVars(columns, filled(lower, columns), filled(upper, columns))
        highs.changeColsCost(columns, every, filled(objective, columns))
        highs.changeColsIntegrality(columns, every, filled(integer, columns, np.uint8))
        entries = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        highs.addRows(rows, filled(low, rows), filled(high, rows), matrix.nnz, *entries)
        highs.run()
        is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return highs.getObjectiveValue() if is_solved else None

    if (value := run(cost)) is not None:
        return value
    return np.inf if run(0.0) is None else -np.inf
