"""LP-AR, the paper's restriction of a covering model, and the affine policy that it yields.

    min  c x + d y + r alpha
    s.t. a_i x + b_i y + R_k alpha / theta_i >= base_i + deviation_i    (k is row i's parameter)
         a_i x + b_i y >= base_i

with gamma = 1, as u is scaled. The second rows are the appendix's; they are left out where signs
imply them. Where several rows share a parameter, each gets a column nu_i in place of
R_k alpha / theta_i, and they share its price: the sum of theta_i nu_i is at most R_k alpha.
"""

from functools import partial

import numpy as np

from ...bilinear import shrink_factor
from ...lp import arrays
from ...lp.arrays import Array, Indices
from ...lp.program import LinearProgram
from ...reformulation import Kind, Reformulation
from ..formulation import Formulation, first_stage_builder
from ..problem import DecisionRule, TwoStageProblem, TwoStageSolution
from .covering import Covering


def lp_ar(problem: TwoStageProblem, cover: Covering) -> Formulation:
    budgets = problem.uncertainty.description[0]
    prices = arrays.csr(budgets.matrix.T)
    technology, matrix, names = (
        problem.technology,
        problem.recourse.matrix,
        problem.recourse.row_names,
    )
    priced = _priced(cover)
    builder = first_stage_builder(problem)
    builder.columns("second_stage", problem.recourse.names, cost=problem.recourse_cost)
    builder.columns("alpha", budgets.row_names, cost=budgets.row_upper)
    peak = {"first_stage": technology[priced], "second_stage": matrix[priced]}
    if cover.shares_parameters:
        builder.columns("nu", names.take(priced))
        peak["nu"] = arrays.identity(len(priced))
        spent = arrays.selector(cover.parameter[priced], prices.shape[0], cover.theta[priced]).T
        builder.rows("price", budgets.names, {"alpha": prices, "nu": -spent}, lower=0.0)
    else:
        peak["alpha"] = arrays.scaled(prices[cover.parameter[priced]], 1 / cover.theta[priced])
    builder.rows("peak", names.take(priced), peak, lower=(cover.base + cover.deviation)[priced])
    least = arrays.row_ranges(technology, problem.first.lower, problem.first.upper)[0]
    needed = np.flatnonzero(least < cover.base)
    base = {"first_stage": technology[needed], "second_stage": matrix[needed]}
    builder.rows("base", names.take(needed), base, lower=cover.base[needed])
    program = builder.build(problem.constant)
    primal, dual = partial(_policy, problem, cover), partial(_exposure, problem, cover, program)
    return Reformulation("LP-AR", program, Kind.RESTRICTION, primal, dual)


def _priced(cover: Covering) -> Indices:
    """The rows whose deviation costs something to cover."""
    return np.flatnonzero((cover.deviation > 0) & (cover.theta > 0))


def _policy(
    problem: TwoStageProblem, cover: Covering, solution: Array
) -> tuple[TwoStageSolution, float]:
    """y(u) = y + sum of nu_i v_i u_k. Any shortfall in the solution is topped up and paid for."""
    budgets, matrix = problem.uncertainty.description[0], problem.recourse.matrix
    sizes = np.cumsum([problem.first.size, problem.recourse.size, budgets.row_count])
    x, y, alpha, _ = np.split(solution, sizes)
    y = y + cover.covers.T @ np.maximum(cover.base - problem.technology @ x - matrix @ y, 0.0)
    surplus = np.maximum(problem.technology @ x + matrix @ y - cover.base, 0.0)
    nu = np.maximum(cover.deviation - surplus, 0.0)
    price, priced, exposed = budgets.matrix.T @ alpha, _priced(cover), cover.exposed
    if not cover.shares_parameters:
        nu[priced] = np.maximum(nu[priced], price[cover.parameter[priced]] / cover.theta[priced])
    rates = arrays.selector(cover.parameter[exposed], problem.uncertainty.size, nu[exposed])
    slopes = arrays.csr(cover.covers[exposed].T @ rates)
    unpaid = np.maximum(slopes.T @ problem.recourse_cost - price, 0.0).sum()
    cost = problem.first_cost @ x + problem.recourse_cost @ y + budgets.row_upper @ alpha + unpaid
    return TwoStageSolution(x, DecisionRule(y, slopes)), float(cost + problem.constant)


def _exposure(
    problem: TwoStageProblem, cover: Covering, program: LinearProgram, duals: Array
) -> list[Array]:
    """Return LP-AR's dual as a level for each parameter: the omega that solves Q^LP."""
    priced = _priced(cover)
    levels = np.zeros(problem.uncertainty.size)
    omega = duals[program.rows["peak"]] / cover.theta[priced]
    np.maximum.at(levels, cover.parameter[priced], omega)
    return [levels]


def a_priori_factor(problem: TwoStageProblem, cover: Covering) -> float | None:
    """The paper's 3 eta beta, doubled if A x can be negative; None outside its assumptions."""
    first = problem.first
    limits = np.r_[first.row_lower, first.row_upper, first.upper]
    cone = not (first.lower.any() or limits[np.isfinite(limits)].any() or problem.integer.any())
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
