"""The cost of one nominal scenario, with every row still robust."""

from dataclasses import replace

import numpy as np

from ...lp import arrays
from ...lp.program import Builder
from ..problem import TwoStageProblem
from .delegation import Reduction


def with_nominal_copy(problem: TwoStageProblem) -> Reduction:
    """The nominal second stage joins the first, and the one that adapts costs nothing."""
    assert problem.nominal is not None
    nominal, size = problem.shifted(problem.nominal), problem.first.size
    rows, builder = nominal.recourse, Builder(maximize=False)
    builder.polyhedron("x", nominal.first, nominal.first_cost, nominal.integer)
    builder.polyhedron("y", rows, nominal.recourse_cost, nominal.integer_recourse)
    blocks = {"x": nominal.linking, "y": rows.matrix}
    builder.rows("y_rows", rows.row_names, blocks, rows.row_lower, rows.row_upper)
    first = builder.build()

    costless = problem.without_costs()
    variable = costless.products.variable
    moved = np.where(variable < size, variable, variable + rows.size)
    reduced = replace(
        costless,
        first=first.region,
        integer=first.integer,
        first_cost=first.cost,
        linking=arrays.widened(problem.linking, first.region.size),
        constant=nominal.constant,
        given_products=replace(costless.products, variable=moved),
        nominal=None,
    )
    return Reduction(reduced)
