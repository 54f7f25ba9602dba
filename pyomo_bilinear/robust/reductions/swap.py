"""Uncertain recourse costs whose parameters vary apart from those of the rows.

For a given right side the worst costs against the best second stage are, by the minimax theorem,
the best second stage against its worst costs. Dualizing those leaves a fixed, larger recourse.
"""

from dataclasses import replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Mask
from ...lp.names import named
from ...lp.program import Builder, LinearProgram
from ..normalization import as_lower_limits
from ..policies.counterpart import Description, RobustRows, dualize
from ..problem import TwoStageProblem
from .delegation import Reduction


def cost_parameters(problem: TwoStageProblem) -> Mask | None:
    """The pieces of the set that multiply the recourse, if they are polytopes in the cost alone."""
    uncertainty, products = problem.uncertainty, problem.products
    later = products.variable >= problem.first.size
    if not later.any() or problem.integer_recourse.any() or uncertainty.points is not None:
        return None
    shape = uncertainty.shape
    piece = shape.pieces()
    chosen = np.isin(piece, piece[products.parameter[later]])
    in_rows = np.r_[problem.demand.indices, products.parameter[products.matrix.indices]]
    is_special = shape.integer | (arrays.column_sizes(shape.cones.pattern) > 0)
    if chosen[in_rows].any() or (chosen & is_special).any():
        return None
    return chosen[: uncertainty.size]


def with_costs_dualized(problem: TwoStageProblem) -> Reduction | None:
    if (chosen := cost_parameters(problem)) is None:
        return None
    program, size = _worst_costs(problem, chosen), problem.first.size
    added, is_later = as_lower_limits(program.region), np.arange(program.region.size) >= size
    recourse, later = problem.recourse, added.columns(is_later)
    kept = later.rows(np.zeros(0, int)).with_rows(
        arrays.widened(recourse.matrix, later.size), recourse.row_lower, recourse.row_upper
    )
    reduced = replace(
        problem,
        recourse=kept,
        recourse_cost=program.cost[size:],
        scenario_cost=problem.scenario_cost * ~chosen,
        uncertainty=problem.uncertainty.relaxed(),
        given_products=problem.products.take(~chosen[problem.products.parameter]),
    )
    return Reduction(reduced.with_certain_rows(later, added.matrix[:, :size]))


def _worst_costs(problem: TwoStageProblem, chosen: Mask) -> LinearProgram:
    """Over x, y, a variable that is above the chosen parameters' part of the cost, and its dual."""
    recourse, builder = problem.recourse, Builder(maximize=False)
    builder.columns("x", problem.first.names)
    builder.columns("y", recourse.names, recourse.lower, recourse.upper, problem.recourse_cost)
    builder.columns("worst", named("uncertain costs"), -np.inf, np.inf, 1.0)
    products = problem.products.take(chosen[problem.products.parameter])
    row = RobustRows(
        arrays.selector(np.array([problem.decisions]), problem.decisions + 1),
        replace(products, matrix=arrays.csr(-products.cost[None])),
        np.zeros(1),
        arrays.csr((problem.scenario_cost * chosen)[None]),
        np.zeros(1, bool),
        named("cost"),
    )
    dualize(builder, builder.build().columns, row, Description.of(problem.uncertainty))
    return builder.build()
