"""This module writes LP-AR, the restriction of El Housni, Foussoul and Goyal.

For a model in covering form it is

    min  c x + d y + r alpha
    s.t. a_i x + b_i y + R_k alpha / theta_i >= base_i + deviation_i    (k is row i's parameter)
         a_i x + b_i y >= base_i

with gamma = 1, as u is scaled. The second rows are from the paper's appendix, and are left out
where signs imply them. Where several rows share a parameter, each gets a column nu_i in place of
R_k alpha / theta_i, and the sum of their theta_i nu_i is at most R_k alpha.
"""

from functools import partial

import numpy as np

from ...bilinear import shrink_factor
from ...lp import arrays
from ...lp.arrays import Array, Indices
from ...lp.polyhedron import Polyhedron
from ...lp.program import LinearProgram
from ...reformulation import Kind, Reformulation
from ..problem import Formulation, TwoStageProblem, first_stage_builder
from ..solutions import DecisionRule, TwoStageSolution
from .covering import Covering


def lp_ar(problem: TwoStageProblem, cover: Covering) -> Formulation:
    budgets = problem.uncertainty.description[0]
    transposed = arrays.csr(budgets.matrix.T)
    technology, matrix, names = (
        problem.technology,
        problem.recourse.matrix,
        problem.recourse.row_names,
    )
    costly = _costly_rows(cover)
    builder = first_stage_builder(problem)
    builder.columns("second_stage", problem.recourse.names, cost=problem.recourse_cost)
    builder.columns("alpha", budgets.row_names, cost=budgets.row_upper)
    peak = {"first_stage": technology[costly], "second_stage": matrix[costly]}
    if cover.shares_parameters:
        builder.columns("nu", names.take(costly))
        peak["nu"] = arrays.identity(len(costly))
        spent = arrays.selector(cover.parameter[costly], transposed.shape[0], cover.theta[costly]).T
        builder.rows("price", budgets.names, {"alpha": transposed, "nu": -spent}, lower=0.0)
    else:
        peak["alpha"] = arrays.scaled(transposed[cover.parameter[costly]], 1 / cover.theta[costly])
    builder.rows("peak", names.take(costly), peak, lower=(cover.base + cover.deviation)[costly])
    least = arrays.row_ranges(technology, problem.first.lower, problem.first.upper)[0]
    needed = np.flatnonzero(least < cover.base)
    base = {"first_stage": technology[needed], "second_stage": matrix[needed]}
    builder.rows("base", names.take(needed), base, lower=cover.base[needed])
    program = builder.build(problem.constant)
    primal = partial(_policy, problem, cover, budgets)
    dual = partial(_exposure, problem, cover, program)
    return Reformulation("LP-AR", program, Kind.RESTRICTION, primal, dual)


def _costly_rows(cover: Covering) -> Indices:
    """Return the rows whose deviation costs something to cover."""
    return np.flatnonzero((cover.deviation > 0) & (cover.theta > 0))


def _policy(
    problem: TwoStageProblem, cover: Covering, budgets: Polyhedron, point: Array
) -> tuple[TwoStageSolution, float]:
    """Return the solution with the rule y(u) = y + sum of nu_i v_i u_k, and its cost.

    Any shortfall in the LP's point is topped up and paid for.
    """
    matrix = problem.recourse.matrix
    sizes = np.cumsum([problem.first.size, problem.recourse.size, budgets.row_count])
    x, y, alpha, _ = np.split(point, sizes)
    y = y + cover.covers.T @ np.maximum(cover.base - problem.technology @ x - matrix @ y, 0.0)
    surplus = np.maximum(problem.technology @ x + matrix @ y - cover.base, 0.0)
    nu = np.maximum(cover.deviation - surplus, 0.0)
    dual_value, costly, exposed = budgets.matrix.T @ alpha, _costly_rows(cover), cover.exposed
    if not cover.shares_parameters:
        nu[costly] = np.maximum(
            nu[costly], dual_value[cover.parameter[costly]] / cover.theta[costly]
        )
    rates = arrays.selector(cover.parameter[exposed], problem.uncertainty.size, nu[exposed])
    slopes = arrays.csr(cover.covers[exposed].T @ rates)
    unpaid = np.maximum(slopes.T @ problem.recourse_cost - dual_value, 0.0).sum()
    cost = problem.first_cost @ x + problem.recourse_cost @ y + budgets.row_upper @ alpha + unpaid
    return TwoStageSolution(x, DecisionRule(y, slopes)), float(cost + problem.constant)


def _exposure(
    problem: TwoStageProblem, cover: Covering, program: LinearProgram, duals: Array
) -> list[Array]:
    """Return LP-AR's dual as a level for each parameter: the omega that solves Q^LP."""
    costly = _costly_rows(cover)
    levels = np.zeros(problem.uncertainty.size)
    omega = duals[program.rows["peak"]] / cover.theta[costly]
    np.maximum.at(levels, cover.parameter[costly], omega)
    return [levels]


def a_priori_factor(problem: TwoStageProblem, cover: Covering) -> float | None:
    """Return the paper's approximation factor, or None outside its assumptions.

    The factor is 3 eta beta, and twice that if A x can be negative.
    """
    first = problem.first
    bounds = np.r_[first.row_lower, first.row_upper, first.upper]
    cone = not (first.lower.any() or bounds[np.isfinite(bounds)].any() or problem.integer.any())
    nominal = (
        problem.recourse.row_lower.any()
        or problem.constant
        or (problem.rhs_uncertainty.data < 0).any()
    )
    plain = (arrays.row_sizes(problem.rhs_uncertainty) <= 1).all() and not cover.shares_parameters
    eta = shrink_factor(problem.recourse.size)
    beta = shrink_factor(problem.uncertainty.description[0].row_count)
    if not (cone and plain and eta and beta) or nominal or (problem.first_cost < 0).any():
        return None
    return (6 if (problem.technology.data < 0).any() else 3) * eta * beta
