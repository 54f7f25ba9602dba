"""This module solves a bilinear program as the separation problem of which it is the dual.

For a given x, the best y solves an LP. The dual of that LP is a second stage, whose right-hand
sides are affine in x, so x takes the part of the scenario.
"""

from __future__ import annotations

import numpy as np

from ..bilinear import BilinearProblem, Run
from ..lp import arrays
from ..lp.arrays import Array
from ..lp.cones import Cones
from ..lp.polyhedron import Polyhedron
from ..runtime.progress import Progress
from .normalization import second_stage_problem
from .problem import TwoStageProblem
from .sets.kinds import of_kind
from .sets.uncertainty import UncertaintySet
from .stress import stress_test


def close_as_worst_case(run: Run, seed: int) -> None:
    """Close the gap of a problem in normal form that has a bounded x and a continuous y."""
    outer, unit, seen = run.progress, run.problem.magnitude, list[Array]()

    def pass_on(inner: Progress[Array]) -> None:
        if inner.incumbent is not None and not (seen and seen[-1] is inner.incumbent):
            seen.append(inner.incumbent)
            run.climb_from(inner.incumbent)  # where the primal is infeasible, this finds the ray
        if inner.status is None:
            outer.update_bound(unit * inner.bound)

    outer.method = "separation on the LP that one side is the dual of"
    inner: Progress[Array] = Progress(True, outer.tolerance, outer.unit * unit, pass_on)
    inner.magnitude = outer.magnitude / unit
    stress_test(_primal(run.problem, unit), np.zeros(0), seed, inner, run.parallel)
    pass_on(inner)


def _primal(problem: BilinearProblem, unit: float) -> TwoStageProblem:
    """Return the second stage whose dual is the LP in y, with its costs in this unit.

    A bound of 0 on a y gives its row a sense, and any other bound counts as a constraint on y.
    """
    duals, size = problem.y, problem.x.size
    is_positive, is_negative = duals.lower == 0, (duals.upper == 0) & (duals.lower != 0)
    sided, equal = duals.with_bounds_as_rows(~is_positive, ~is_negative).one_sided()
    lower = np.r_[np.zeros(sided.row_count), np.full(equal.row_count, -np.inf), np.zeros(size)]
    upper = np.r_[np.full(sided.row_count + equal.row_count, np.inf), np.ones(size)]
    matrix = arrays.vstack([sided.matrix, equal.matrix, -problem.products / unit]).T
    right = problem.y_cost / unit
    row_bounds = np.where(is_negative, -np.inf, right), np.where(is_positive, np.inf, right)
    rows = Polyhedron.box(lower, upper).with_rows(arrays.csr(matrix), *row_bounds)
    cost = np.r_[sided.row_upper, equal.row_upper, problem.x_cost / unit]
    scaling = UncertaintySet.normal(problem.x, size).scaling
    uncertainty = of_kind(problem.x, scaling, Cones.none(size), problem.x_steps).relaxed()
    return second_stage_problem(rows, cost, problem.constant / unit, uncertainty)
