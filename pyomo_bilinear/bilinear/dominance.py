"""Bounds that hold at some optimum, though not at every feasible point."""

from dataclasses import replace

import numpy as np

from ..lp import arrays, ranges
from ..lp.arrays import Array
from ..lp.control import Control
from ..lp.normal import LOOSE
from ..lp.polyhedron import Polyhedron
from .problem import BilinearProblem


def without_dominated_ends(problem: BilinearProblem, control: Control) -> BilinearProblem:
    """Close the open or loose ends that the objective never favours, as in the covering class."""
    for _ in range(2):
        least, greatest = ranges.form_ranges(problem.y, problem.products, control)
        noise = 1e-12 * (np.abs(problem.x_cost) + abs(problem.products) @ np.ones(problem.y.size))
        falls, rises = greatest + problem.x_cost <= noise, least + problem.x_cost >= -noise
        side = pushed(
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


def pushed(side: Polyhedron, falls: Array, rises: Array) -> Polyhedron:
    """Bound variables that may be lowered (`falls`) or raised (`rises`) at no loss.

    Above some level a falling variable meets every row that it helps, whatever the others are,
    so any excess can be given up. Doing so one variable at a time keeps a point feasible.
    """
    sided, equal = side.one_sided()
    free_to_move = arrays.column_sizes(equal.matrix) == 0
    falls, rises = falls & free_to_move, rises & free_to_move
    matrix = sided.matrix
    rows, columns, data = arrays.entry_rows(matrix), matrix.indices, matrix.data
    for _ in range(3):
        lower, upper = side.lower, side.upper
        most = data * np.where(data > 0, upper[columns], lower[columns])
        endless = np.isinf(most)
        most[endless] = 0.0
        total, unknown = (
            np.bincount(rows, part, sided.row_count)[rows] for part in (most, endless)
        )
        noise = 1e-14 * np.bincount(rows, np.abs(most), sided.row_count)[rows]
        room = np.where(unknown > endless, -np.inf, sided.row_upper[rows] - total + most - noise)
        enough, affordable = lower.copy(), upper.copy()
        np.maximum.at(enough, columns[data < 0], (room / data)[data < 0])
        np.minimum.at(affordable, columns[data > 0], (room / data)[data > 0])
        # A variable that no row and no bound holds back has no level to be pushed to.
        upper = np.where(falls & (enough > -np.inf), np.minimum(upper, enough), upper)
        raised = np.minimum(np.maximum(lower, affordable), upper)
        side = side.with_limits(
            lower=np.where(rises & (affordable < np.inf), raised, lower), upper=upper
        )
        side = ranges.propagated(side, rounds=1)
    return side
