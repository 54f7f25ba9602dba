"""This module derives bounds that hold at some optimum, though not at every feasible point."""

from dataclasses import replace

import numpy as np

from ...lp import ranges
from ...lp.integrality import on_steps
from ...lp.normal import LOOSE
from ...lp.tolerances import DATA_ROUNDING
from ...runtime.control import Control
from ..problem import BilinearProblem


def with_dominance_bounds(problem: BilinearProblem, control: Control) -> BilinearProblem:
    """Close the open or loose ends that the objective never favours, as in the covering class."""
    for _ in range(2):
        least, greatest = ranges.form_ranges(problem.y, problem.products, control)
        noise = DATA_ROUNDING * (
            np.abs(problem.x_cost) + abs(problem.products) @ np.ones(problem.y.size)
        )
        falls, rises = greatest + problem.x_cost <= noise, least + problem.x_cost >= -noise
        falls, rises = falls & (problem.x.upper > LOOSE), rises & (problem.x.lower < -LOOSE)
        side = ranges.pushed(problem.x, falls, rises, problem.x_steps)
        problem = replace(problem, x=on_steps(side, problem.x_steps)).swapped
    return problem
