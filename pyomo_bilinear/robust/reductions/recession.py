"""The directions in which a plan can move for ever.

With products they differ from scenario to scenario, so an unbounded master proves nothing.
"""

from dataclasses import replace

import numpy as np

from ...lp import arrays
from ..normalization import as_lower_limits
from ..problem import TwoStageProblem


def recession_problem(problem: TwoStageProblem) -> TwoStageProblem:
    """Its optimum is below 0 if some direction pays in every scenario, and 0 otherwise."""
    rays = problem.recourse.unit_rays()
    is_free = rays.lower < 0
    rays = rays.with_bounds_as_rows(is_free, is_free)
    floors = as_lower_limits(rays.rows(np.arange(problem.recourse.row_count, rays.row_count)))
    own = rays.rows(np.arange(problem.recourse.row_count))
    homogeneous = replace(
        problem,
        first=problem.first.unit_rays(),
        integer=problem.integer & False,
        recourse=own,
        demand=arrays.zeros(*problem.demand.shape),
        scenario_cost=0 * problem.scenario_cost,
        constant=0.0,
        given_integer_recourse=None,
        visible=None,
    )
    return homogeneous.with_certain_rows(floors)
