"""This module derives bounds that hold at some optimum, though not at every feasible point."""

from dataclasses import replace

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import Array
from ...lp.integrality import on_steps
from ...lp.normal import LOOSE
from ...lp.polyhedron import Polyhedron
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


def with_vertex_bounds(problem: BilinearProblem) -> BilinearProblem:
    """Bound a continuous side of differences, such as a dualized flow, if none of its rays gains.

    An optimum is then at a vertex, where tight rows tie each potential to a bound or to 0.
    """
    for _ in range(2):
        side = problem.x
        if not (side.is_bounded_box or problem.x_steps.any()) and _no_ray_gains(problem):
            problem = replace(problem, x=_within_vertices(side))
        problem = problem.swapped
    return problem


def _no_ray_gains(problem: BilinearProblem) -> bool:
    least, greatest = arrays.row_ranges(problem.products, problem.y.lower, problem.y.upper)
    may_rise, may_fall = np.isinf(problem.x.upper), np.isinf(problem.x.lower)
    gains = may_rise & (greatest + problem.x_cost > 0) | may_fall & (least + problem.x_cost < 0)
    return not gains.any()


def _within_vertices(side: Polyhedron) -> Polyhedron:
    """A potential is a variable in several rows. The side stays as it is unless each row holds
    one potential, or the difference of two.
    """
    is_potential = arrays.column_sizes(side.matrix) > 1
    ties = side.matrix[:, is_potential]
    counts, unit = arrays.row_sizes(ties), arrays.row_max(abs(ties), empty=1.0)
    is_difference = (counts == 2) & (ties @ np.ones(ties.shape[1]) == 0)
    if not is_potential.any() or not (is_difference | (counts < 2)).all():
        return side
    ends = _largest_finite(side.lower, side.upper)
    lengths = _largest_finite(side.row_lower, side.row_upper) + side.magnitudes @ (
        ends * ~is_potential
    )
    longest = np.sort((lengths / unit)[counts > 0])[-int(is_potential.sum()) :]
    reach = longest.sum() + ends[is_potential].max()
    columns = arrays.csr(side.magnitudes.T)
    needed = (lengths + 2 * reach * unit)[columns.indices] / columns.data
    limits = np.where(is_potential, reach, np.maximum(arrays.row_max(columns, needed), ends))
    return side.with_limits(
        lower=np.maximum(side.lower, -limits), upper=np.minimum(side.upper, limits)
    )


def _largest_finite(lower: Array, upper: Array) -> Array:
    return np.abs(np.nan_to_num([lower, upper], posinf=0.0, neginf=0.0)).max(axis=0)


def with_dual_fixing(problem: BilinearProblem) -> BilinearProblem:
    """Fix each variable that is in no row and whose slope keeps one sign (dual fixing)."""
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
