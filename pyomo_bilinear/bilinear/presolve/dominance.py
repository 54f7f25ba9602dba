"""This module derives bounds that hold at some optimum, though not at every feasible point.

The two-stage solver bounds the duals of a recourse problem with the same functions.
"""

from dataclasses import replace

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import Array, Mask
from ...lp.integrality import on_steps
from ...lp.normal import LOOSE
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import DATA_ROUNDING
from ...runtime.control import Control
from ..problem import BilinearProblem


def dominated_side(problem: BilinearProblem) -> Polyhedron:
    """Return x with the bounds that dominance proves, whatever y is within its own bounds."""
    ends = arrays.row_ranges(problem.products, problem.y.lower, problem.y.upper)
    falls, rises = _unfavoured(problem, *ends)
    return ranges.pushed(ranges.propagated(problem.x), falls, rises & ~falls)


def with_dominance_bounds(problem: BilinearProblem, control: Control | None) -> BilinearProblem:
    """Close the open or loose ends that the objective never favours, as in the covering class.

    With a `control`, LPs bound each variable's slope, and otherwise the other side's bounds do.
    """
    for _ in range(2):
        is_high, is_low = problem.x.upper > LOOSE, problem.x.lower < -LOOSE
        wide = arrays.scaled(problem.products, 1.0 * (is_high | is_low))
        if control is None:
            ends = arrays.row_ranges(wide, problem.y.lower, problem.y.upper)
        else:
            ends = ranges.form_ranges(problem.y, wide, control)
        falls, rises = _unfavoured(problem, *ends)
        side = ranges.pushed(problem.x, falls & is_high, rises & is_low, problem.x_steps)
        problem = replace(problem, x=on_steps(side, problem.x_steps)).swapped
    return problem


def _unfavoured(problem: BilinearProblem, least: Array, greatest: Array) -> tuple[Mask, Mask]:
    """Mark the entries of x that lose nothing by falling, and those that lose nothing by rising."""
    terms = np.abs(problem.x_cost) + abs(problem.products) @ np.ones(problem.y.size)
    noise = DATA_ROUNDING * terms
    return greatest + problem.x_cost <= noise, least + problem.x_cost >= -noise
