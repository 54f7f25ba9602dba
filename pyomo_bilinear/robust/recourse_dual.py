"""The dual of a linear second stage, which makes the worst case a disjoint bilinear program.

By LP duality, max over u of Q(u) is the maximum of p (h + H u) over the scenarios u and the dual
feasible p (Thiele, Terry and Epelman, 2010). The problems here have no first stage.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..bilinear import BilinearProblem
from ..lp import arrays
from ..lp.arrays import Array, Mask, Sparse
from ..lp.names import Names
from ..lp.polyhedron import Polyhedron
from .problem import TwoStageProblem


@dataclass(frozen=True, eq=False)
class RecourseDual:
    """In `problem`, x is the set's region, and y has a dual for each row and each upper bound.

    The other fields are the primal that was dualized.
    """

    problem: BilinearProblem
    rows: Polyhedron
    cost: Array
    rhs_uncertainty: Sparse


def dual_of(problem: TwoStageProblem) -> RecourseDual:
    """The `rows_without_recourse` are left out, so the caller has to check them directly."""
    uncertainty, live = problem.uncertainty, ~_held_at_zero(problem)
    rows = problem.recourse.columns(live)
    # A row that the bounds meet in every scenario would only add a useless dual.
    least = arrays.row_ranges(rows.matrix, rows.lower, rows.upper)[0]
    box = np.zeros(uncertainty.size), np.ones(uncertainty.size)
    highest = rows.row_lower + arrays.row_ranges(problem.rhs_uncertainty, *box)[1]
    kept = (arrays.row_sizes(rows.matrix) > 0) & ((least < highest) | problem.equalities)
    rows, moving, cost = rows.rows(kept), problem.rhs_uncertainty[kept], problem.recourse_cost[live]
    capped = np.flatnonzero(np.isfinite(rows.upper))
    size = rows.row_count + len(capped)
    duals = Polyhedron(
        arrays.hstack([rows.matrix.T, arrays.selector(capped, rows.size, -1.0).T]),
        np.where(np.isinf(rows.lower), cost, -np.inf),
        cost,
        np.r_[np.where(np.isfinite(rows.row_upper), -np.inf, 0.0), np.zeros(len(capped))],
        np.full(size, np.inf),
        rows.names,
        Names(size),
    )
    products = arrays.vstack([moving, arrays.zeros(len(capped), uncertainty.size)])
    bilinear = BilinearProblem(
        uncertainty.region,
        duals.with_singletons_as_bounds(),
        arrays.csr(uncertainty.padded(products).T),
        np.pad(problem.scenario_cost, (0, uncertainty.region.size - uncertainty.size)),
        np.r_[rows.row_lower, -rows.upper[capped]],
        problem.constant,
    )
    return RecourseDual(bilinear, rows, cost, moving)


def confined_dual(problem: TwoStageProblem, reach: float) -> RecourseDual:
    """Dualize the recourse with its bounds and sides pulled in to what `reach` allows.

    That can only raise the cost, and it keeps stand-ins for infinity out of the dual's objective.
    """
    recourse = problem.recourse
    upper = np.where(np.isinf(recourse.upper), np.inf, np.minimum(recourse.upper, reach))
    sizes = recourse.magnitudes @ np.full(recourse.size, reach)
    sizes += abs(problem.rhs_uncertainty).sum(axis=1)
    right = np.where(problem.equalities, recourse.row_lower, np.maximum(recourse.row_lower, -sizes))
    return dual_of(replace(problem, recourse=recourse.with_limits(upper=upper, row_lower=right)))


def rows_without_recourse(problem: TwoStageProblem) -> Mask:
    """Mark the uncertain rows in which no second-stage variable can move."""
    helpers = problem.recourse.magnitudes @ (1.0 * ~_held_at_zero(problem))
    helpers += arrays.row_sizes(problem.products.matrix)
    return problem.uncertain_rows & (helpers == 0)


def _held_at_zero(problem: TwoStageProblem) -> Mask:
    """Mark the variables that a certain row holds at zero, such as a closed site's shipments."""
    rows, matrix = problem.recourse, problem.recourse.matrix
    helps = (matrix.data > 0) | np.isinf(rows.lower)[matrix.indices]
    closing = ~problem.uncertain_rows & (rows.row_lower == 0)
    closing &= arrays.row_max(matrix, helps.astype(float)) == 0
    return (arrays.column_sizes(matrix[closing]) > 0) | ((rows.upper == 0) & (rows.lower == 0))
