"""This module fixes what fixed first-stage variables force, such as a closed site's flows.

It removes singleton, forcing and redundant rows (Andersen and Andersen, 1995).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..lp import arrays
from ..lp.arrays import Mask
from ..lp.polyhedron import Polyhedron
from .problem import TwoStageProblem

_TOUCHING = 1e-11  # scaled bounds this close differ only by rounding
_PASSES = 4  # each follows one more link of a chain of forced variables


def presolved(problem: TwoStageProblem) -> TwoStageProblem:
    """Turn the rows that have become bounds into bounds, and drop those that the bounds meet.

    Every variable keeps its place, but a second-stage one may get a lower bound other than 0.
    """
    first = _with_singletons_as_bounds(problem.first, np.ones(problem.first.row_count, bool))
    fixed = first.lower == first.upper
    certain = ~problem.uncertain_rows
    certain &= abs(problem.technology) @ (~fixed).astype(float) == 0
    shift = np.where(certain, problem.technology @ np.where(fixed, first.lower, 0.0), 0.0)
    recourse = problem.recourse
    rows = recourse.with_limits(
        row_lower=recourse.row_lower - shift, row_upper=recourse.row_upper - shift
    )
    for _ in range(_PASSES):
        before = (rows.lower == rows.upper).sum()
        rows = _with_forced_variables(_with_singletons_as_bounds(rows, certain), certain)
        if (rows.lower == rows.upper).sum() == before:
            break

    least, greatest = arrays.row_ranges(rows.matrix, rows.lower, rows.upper)
    met = certain & (least >= rows.row_lower - _TOUCHING) & (greatest <= rows.row_upper + _TOUCHING)
    return replace(
        problem,
        first=first,
        recourse=recourse.with_limits(lower=rows.lower, upper=rows.upper).rows(~met),
        technology=problem.technology[~met],
        rhs_uncertainty=problem.rhs_uncertainty[~met],
        given_products=problem.products.rows(~met),
    )


def _with_singletons_as_bounds(region: Polyhedron, eligible: Mask) -> Polyhedron:
    """Adopt the bounds of eligible rows with one unfixed variable, unless they contradict."""
    fixed = region.lower == region.upper
    shift = region.matrix @ np.where(fixed, region.lower, 0.0)
    unfixed = replace(
        region,
        matrix=arrays.scaled(region.matrix, columns=(~fixed).astype(float)),
        row_lower=region.row_lower - shift,
        row_upper=region.row_upper - shift,
    )
    bounded = unfixed.with_singletons_as_bounds(eligible)
    width = bounded.upper - bounded.lower
    crossed, touching = width < -_TOUCHING, np.abs(width) <= _TOUCHING
    lower = np.where(crossed, region.lower, np.minimum(bounded.lower, region.upper))
    upper = np.where(crossed, region.upper, np.where(touching, lower, bounded.upper))
    return region.with_limits(lower=lower, upper=upper)


def _with_forced_variables(region: Polyhedron, eligible: Mask) -> Polyhedron:
    """Fix the variables of eligible rows that can only just be met."""
    least, greatest = arrays.row_ranges(region.matrix, region.lower, region.upper)
    at_most = eligible & (np.abs(greatest - region.row_lower) <= _TOUCHING)
    at_least = eligible & (np.abs(least - region.row_upper) <= _TOUCHING)
    pushes = arrays.vstack([region.matrix[at_most], -region.matrix[at_least]])
    raised, lowered = np.zeros((2, region.size), bool)
    raised[pushes.indices[pushes.data > 0]] = True
    lowered[pushes.indices[pushes.data < 0]] = True
    # A variable pushed in both directions stays free, and its rows stay to show the conflict.
    lower = np.where(raised & ~lowered, region.upper, region.lower)
    upper = np.where(lowered & ~raised, region.lower, region.upper)
    return region.with_limits(lower=lower, upper=upper)
