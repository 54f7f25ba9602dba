"""Bounds that hold at some optimum, though not at every feasible point."""

from dataclasses import replace

import numpy as np

from ...lp import arrays, ranges
from ...lp.normal import LOOSE
from ...lp.tolerances import DATA_ROUNDING
from ...runtime.control import Control
from ..problem import BilinearProblem


def without_dominated_ends(problem: BilinearProblem, control: Control) -> BilinearProblem:
    """Close the open or loose ends that the objective never favours, as in the covering class."""
    for _ in range(2):
        least, greatest = ranges.form_ranges(problem.y, problem.products, control)
        noise = DATA_ROUNDING * (
            np.abs(problem.x_cost) + abs(problem.products) @ np.ones(problem.y.size)
        )
        falls, rises = greatest + problem.x_cost <= noise, least + problem.x_cost >= -noise
        side = ranges.pushed(
            problem.x, falls & (problem.x.upper > LOOSE), rises & (problem.x.lower < -LOOSE)
        )
        problem = replace(problem, x=side).swapped
    return problem


def with_evident_choices(problem: BilinearProblem) -> BilinearProblem:
    """Fix each variable that is in no row, and whose slope keeps one sign, at its better bound."""
    for _ in range(2):
        side = problem.x
        least, greatest = arrays.row_ranges(problem.products, problem.y.lower, problem.y.upper)
        alone = arrays.column_sizes(side.matrix) == 0
        falls = alone & (greatest + problem.x_cost <= 0) & np.isfinite(side.lower)
        rises = alone & (least + problem.x_cost >= 0) & np.isfinite(side.upper) & ~falls
        limits = {
            "lower": np.where(rises, side.upper, side.lower),
            "upper": np.where(falls, side.lower, side.upper),
        }
        problem = replace(problem, x=side.with_limits(**limits)).swapped
    return problem
