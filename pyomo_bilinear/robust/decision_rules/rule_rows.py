"""This module substitutes a decision rule y(u) = y + Y u into a two-stage problem.

That leaves robust rows in one stage. Their decisions z are the first stage, the intercept y, the
slopes Y and the worst cost.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.names import Names, named
from ..problem import Products, TwoStageProblem
from .counterpart import RobustRows


@dataclass(frozen=True, eq=False)
class RuleSlopes:
    """Slope p moves y along directions[:, p], per unit of the parameter parameter[p]."""

    directions: Sparse
    parameter: Indices
    names: Names

    @staticmethod
    def where(allowed: Mask, problem: TwoStageProblem) -> RuleSlopes:
        """Return a slope for each allowed pair of a second-stage variable and a parameter."""
        variable, parameter = np.nonzero(allowed)
        region = problem.uncertainty.region
        names = problem.recourse.names.cross(region.names).take(variable * region.size + parameter)
        directions = arrays.csr(arrays.selector(variable, problem.recourse.size).T)
        return RuleSlopes(directions, parameter, names)

    @property
    def adaptive(self) -> Mask:
        return arrays.row_sizes(self.directions) > 0


def rule_groups(problem: TwoStageProblem, slopes: RuleSlopes) -> dict[str, slice]:
    ends = np.cumsum([0, problem.first.size, problem.recourse.size, len(slopes.parameter), 1])
    names = "first_stage", "intercept", "slope", "worst_cost"
    return {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(names)}


@dataclass(frozen=True, eq=False)
class SecondOrder:
    """These are extra coordinates, after the first `width`, for products of parameters.

    Each pair (k, l) has the coordinate (u_k - 1/2)(u_l - 1/2), scaled to [0, 1].
    """

    width: int
    pairs: Indices

    def lifted(self, points: Array) -> Array:
        if len(self.pairs) == 0:
            return points
        one, other = np.divmod(self.pairs, self.width)
        least, most = _range_of_remainder(one, other)
        remainders = (points[:, one] - 1 / 2) * (points[:, other] - 1 / 2)
        padded = np.pad(points, [(0, 0), (0, self.width - points.shape[1])])
        return np.c_[padded, (remainders - least) / (most - least)]


def _range_of_remainder(one: Indices, other: Indices) -> tuple[Array, float]:
    return np.where(one == other, 0.0, -1 / 4), 1 / 4


def rule_rows(
    problem: TwoStageProblem, slopes: RuleSlopes, width: int
) -> tuple[RobustRows, SecondOrder]:
    """Return the recourse's rows, the bounds of the adjustable variables, and last the cost.

    A slope of a variable that a parameter multiplies adds coordinates, after the first `width`.
    """
    recourse, own = problem.recourse, problem.products
    has_lower = np.flatnonzero(slopes.adaptive & np.isfinite(recourse.lower))
    has_upper = np.flatnonzero(slopes.adaptive & np.isfinite(recourse.upper))
    bounds = len(has_lower) + len(has_upper)

    def stacked(rows: Sparse, cost: Array) -> Sparse:
        return arrays.vstack([rows, arrays.zeros(bounds, len(cost)), cost[None]])

    second = arrays.vstack([
        recourse.matrix,
        arrays.selector(has_lower, recourse.size),
        arrays.selector(has_upper, recourse.size, -1.0),
        -problem.recourse_cost[None],
    ])  # fmt: skip
    count, moves = second.shape[0], len(slopes.parameter)
    epigraph = arrays.selector(np.array([count - 1]), count).T
    first = stacked(problem.technology, np.zeros(problem.first.size))
    multiplied = stacked(own.matrix, -own.cost)
    products = Products(
        np.r_[own.parameter, slopes.parameter],
        np.r_[own.variable, problem.decisions + np.arange(moves)],
        arrays.hstack([multiplied, second @ slopes.directions]),
        np.zeros(len(own) + moves),
    )
    rows = RobustRows(
        arrays.hstack([first, second, arrays.zeros(count, moves), epigraph]),
        products,
        np.r_[recourse.row_lower, np.zeros(len(has_lower)), -recourse.upper[has_upper], 0.0],
        stacked(problem.rhs_uncertainty, problem.scenario_cost),
        np.pad(problem.equalities, (0, bounds + 1)),
        recourse.row_names
        + recourse.names.take(has_lower).suffixed(".lb")
        + recourse.names.take(has_upper).suffixed(".ub")
        + named("cost"),
    )
    added = SecondOrder(width, np.zeros(0, int))
    if (slopes.adaptive & problem.random_recourse).any():
        rows, added = _with_second_order(rows, problem, slopes, multiplied, width)
    if problem.risk.cost_scenario is not None:
        rows = _with_cost_at(rows, added.lifted(problem.risk.cost_scenario[None])[0])
    return rows, added


def _with_second_order(
    rows: RobustRows, problem: TwoStageProblem, slopes: RuleSlopes, multiplied: Sparse, width: int
) -> tuple[RobustRows, SecondOrder]:
    """Add the terms u_k u_l, each as (u_k + u_l) / 2 - 1/4 + q, with q = (u_k - 1/2)(u_l - 1/2).

    A listed scenario has its own q. Otherwise each q is taken to range freely over its interval.
    That is safe, and what it gives away falls with the square of the set's width.
    """
    own, split = problem.products, problem.first.size
    later = np.flatnonzero(own.variable >= split)
    position, slope, amount = arrays.expanded_rows(slopes.directions, own.variable[later] - split)
    product, column = later[position], problem.decisions + slope
    one, other = np.sort([own.parameter[product], slopes.parameter[slope]], axis=0)
    pairs, remainder = np.unique(one * width + other, return_inverse=True)
    least, most = _range_of_remainder(one, other)

    terms = arrays.scaled(multiplied[:, product], columns=amount)
    levels = rows.levels + terms @ arrays.selector(column, rows.levels.shape[1], least - 1 / 4)
    parts = rows.products.matrix, terms / 2, terms / 2, arrays.scaled(terms, columns=most - least)
    products = Products(
        np.r_[rows.products.parameter, one, other, width + remainder],
        np.r_[rows.products.variable, np.tile(column, 3)],
        arrays.hstack(list(parts)),
        np.zeros(len(rows.products) + 3 * len(column)),
    )
    widened = arrays.widened(rows.rhs_uncertainty, width + len(pairs))
    rows = replace(rows, levels=arrays.csr(levels), products=products, rhs_uncertainty=widened)
    return rows, SecondOrder(width, pairs)


def _with_cost_at(rows: RobustRows, scenario: Array) -> RobustRows:
    """Hold the last row in one scenario alone."""
    is_cost = 1.0 * (np.arange(len(rows.right)) == len(rows.right) - 1)
    added = rows.products.in_scenario(scenario, rows.levels.shape[1])[0]
    return replace(
        rows,
        levels=arrays.csr(rows.levels + arrays.scaled(added, is_cost)),
        products=replace(rows.products, matrix=arrays.scaled(rows.products.matrix, 1 - is_cost)),
        right=rows.right + is_cost * (rows.rhs_uncertainty @ scenario),
        rhs_uncertainty=arrays.scaled(rows.rhs_uncertainty, 1 - is_cost),
    )
