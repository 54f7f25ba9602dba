"""A plan's worst case as a disjoint bilinear program: scenarios against the recourse's duals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...bilinear import BilinearProblem
from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ..problem import TwoStageProblem


@dataclass(frozen=True, eq=False)
class Dual:
    """In `problem`, x is the set, and y is a price for each row and then for each upper bound.

    `rows` is the recourse that is dualized, and `cost` its objective.
    """

    problem: BilinearProblem
    rows: Polyhedron
    cost: Array
    demand: Sparse


def dual_of(problem: TwoStageProblem, right: Array, fixed_cost: float) -> Dual:
    """Rows without second-stage variables are left out: the caller checks them directly."""
    recourse, uncertainty = problem.recourse, problem.uncertainty
    rows = recourse.with_limits(
        row_lower=right, row_upper=np.where(problem.equalities, right, np.inf)
    )
    live = ~_shut_off(rows, arrays.row_sizes(problem.demand) == 0)
    rows = rows.columns(live)
    # A certain row that the bounds meet anyway would only add a useless price.
    least = arrays.row_ranges(rows.matrix, rows.lower, rows.upper)[0]
    box = np.zeros(uncertainty.size), np.ones(uncertainty.size)
    highest = right + arrays.row_ranges(problem.demand, *box)[1]
    kept = (arrays.row_sizes(rows.matrix) > 0) & ((least < highest) | problem.equalities)
    rows, demand, cost = rows.rows(kept), problem.demand[kept], problem.recourse_cost[live]

    capped = np.flatnonzero(np.isfinite(rows.upper))
    size = rows.row_count + len(capped)
    prices = Polyhedron(
        arrays.hstack([rows.matrix.T, arrays.selector(capped, rows.size, -1.0).T]),
        np.where(np.isinf(rows.lower), cost, -np.inf),
        cost,
        np.r_[np.where(np.isfinite(rows.row_upper), -np.inf, 0.0), np.zeros(len(capped))],
        np.full(size, np.inf),
        rows.names,
        Names(size),
    )
    products = arrays.csr(
        uncertainty.padded(arrays.vstack([demand, arrays.zeros(len(capped), uncertainty.size)])).T
    )
    scenario_cost = np.pad(problem.scenario_cost, (0, uncertainty.region.size - uncertainty.size))
    gains = np.r_[rows.row_lower, -rows.upper[capped]]
    bilinear = BilinearProblem(
        uncertainty.region,
        prices.with_singletons_as_bounds(),
        products,
        scenario_cost,
        gains,
        fixed_cost,
    )
    return Dual(bilinear, rows, cost, demand)


def _shut_off(rows: Polyhedron, certain: Mask) -> Mask:
    """Mark the variables that a certain row holds at zero, such as a closed site's shipments."""
    matrix = rows.matrix
    helps = (matrix.data > 0) | np.isinf(rows.lower)[matrix.indices]
    closing = certain & (rows.row_lower == 0) & (arrays.row_max(matrix, helps.astype(float)) == 0)
    return (arrays.column_sizes(matrix[closing]) > 0) | ((rows.upper == 0) & (rows.lower == 0))


def stranded_rows(problem: TwoStageProblem, right: Array) -> Indices:
    """The uncertain rows that are left with no second-stage variable under this plan."""
    rows = problem.recourse.with_limits(row_lower=right)
    certain = arrays.row_sizes(problem.demand) == 0
    live = ~_shut_off(rows, certain)
    return np.flatnonzero(~certain & (rows.magnitudes @ live.astype(float) == 0))
