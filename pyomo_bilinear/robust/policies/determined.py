"""Second stages that are only state: the equalities leave them no choice."""

import numpy as np

from ...lp import arrays
from ...lp.arrays import CELLS_AT_ONCE
from ...lp.tolerances import USER_TOLERANCE
from ..problem import TwoStageProblem


def equalities_determine_recourse(problem: TwoStageProblem) -> bool:
    """If so the second stage is affine in the scenario, and the best affine policy is optimal."""
    if not problem.has_convex_recourse or problem.visible is not None:
        return False
    recourse = problem.recourse
    matrix = recourse.matrix[problem.equalities][:, recourse.lower < recourse.upper]
    rows, columns = matrix.shape
    if rows < columns or rows * columns > CELLS_AT_ONCE or not arrays.column_sizes(matrix).all():
        return False
    return columns == 0 or bool(np.linalg.matrix_rank(matrix.toarray(), USER_TOLERANCE) == columns)
