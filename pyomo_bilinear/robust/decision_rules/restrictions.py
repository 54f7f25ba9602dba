"""This module chooses and solves the restrictions that are written as one program."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...errors import StructureError, check_size
from ...lp import arrays
from ...lp.arrays import CELLS_AT_ONCE, Array
from ...lp.big_m import without_fixed_integers
from ...lp.clarabel_route import minimize_conic, vertex_within_cones
from ...lp.program import Solution, Status
from ...lp.solve import solve
from ...lp.tolerances import LP_ACCURACY, USER_TOLERANCE
from ...runtime.control import Control
from ..master.scenarios import first_scenario
from ..problem import Formulation, TwoStageProblem, binding_scenarios
from . import affine
from .covering import Covering, NotCovering, covering_form
from .row_generation import written_out

_SMALL_AFFINE = 20_000  # nonzeros of an AFF that takes a fraction of a second
_SMALL_AFFINE_MILP = 5_000  # the same with integer variables
_DENSE_AFFINE = 300_000  # nonzeros up to which AFF is written out if the recourse is dense
_DENSE_COLUMN, _DENSE_SHARE = 8, 0.25  # a dense column has that many entries, in that many rows
_WORK_FACTOR, _WORK_POWER = 30.0, 1.5
_INTERIOR_NONZEROS = 10_000  # of an AFF, from which IPX beats the simplex method


def is_dense(problem: TwoStageProblem) -> bool:
    matrix = problem.recourse.matrix
    rows, columns = matrix.shape
    return bool(matrix.nnz > columns * max(_DENSE_COLUMN, _DENSE_SHARE * rows))


def is_quick_to_write_out(problem: TwoStageProblem, max_nonzeros: float) -> bool:
    """Tell whether AFF is quicker as one program than by row-and-column generation."""
    if problem.integer.any():
        most = _SMALL_AFFINE_MILP
    elif is_dense(problem):
        most = _DENSE_AFFINE
    else:
        most = _SMALL_AFFINE
    return affine.affine_nonzeros(problem) <= min(most, max_nonzeros)


def solving_work(nonzeros: float) -> float:
    """Estimate the work of solving a restriction that is written out with that many nonzeros."""
    return float(_WORK_FACTOR * nonzeros**_WORK_POWER)


def required_cover(problem: TwoStageProblem, method: str, control: Control) -> Covering:
    try:
        return covering_form(problem, control)
    except NotCovering as reason:
        raise StructureError(
            f"{reason}, so the model is not in the covering form that {method} needs. Use "
            'robust.affine_restriction, or the bilinear_round solver with policy="affine".'
        ) from None


def exact_restriction(
    write: Callable[[bool], affine.AffineFormulation],
    problem: TwoStageProblem,
    max_nonzeros: float,
    is_linear: bool = True,
) -> Formulation:
    """Dualize the robust rows where that is exact, and else write them for each scenario."""
    uncertainty, points = problem.uncertainty, None
    if not is_linear or (uncertainty.steps.any() and not uncertainty.has_exact_dual):
        points = uncertainty.points
    elif uncertainty.is_hull or uncertainty.has_exact_dual:
        return write(True)
    formulation = write(False)
    assert formulation.moving is not None
    if len(formulation.moving.right) == 0:
        return formulation
    if points is None:
        fractional = uncertainty.region.names[int(np.argmax(uncertainty.steps > 0))]
        raise StructureError(
            f"The uncertainty set has integer variables, such as '{fractional}', and too many "
            "scenarios to list, so no compact model is exact for it. Use the bilinear_round "
            'solver with policy="static" or "affine", or make them continuous, which is safe.'
        )
    moving = formulation.moving
    nonzeros = len(points) * (moving.levels.nnz + moving.products.matrix.nnz)
    check_size(formulation.name, nonzeros, max_nonzeros, "the bilinear_round solver")
    return written_out(formulation, points)


def solve_restriction(
    formulation: Formulation, control: Control, needs_bound: bool = False, **options: object
) -> Solution:
    """Solve a restriction with the algorithm that suits its size and kind.

    Unless the caller `needs_bound`, a continuous cone program gets only the bound that Clarabel
    reports, which is not recomputed from multipliers.
    """
    program = formulation.target
    if program.cones is not None and not (needs_bound or program.integer.any()):
        found = minimize_conic(program.region, program.cones, program.cost, control).solution
        if found.status is not Status.UNBOUNDED and found.point is not None:
            return found.mapped(1.0, program.offset)
    slopes = program.cost[program.columns.get("slope", slice(0))]
    if len(slopes) and program.region.matrix.nnz > _INTERIOR_NONZEROS:
        options = {
            "solver": "ipx",
            "ipx_dualize_strategy": 0,  # the dual is a little slower
            "run_crossover": "off",
            "ipm_optimality_tolerance": LP_ACCURACY,
        } | options
    if program.integer.any() or program.cones is not None:
        options = {name: value for name, value in options.items() if name.startswith("mip")}
    return solve(formulation.target, control, **options)


def any_optimum(formulation: Formulation, control: Control, **options: object) -> Solution:
    """Solve a restriction whose infeasibility nothing rests on, so Clarabel's word will do."""
    program = formulation.target
    if program.cones is not None and not program.integer.any():
        found = minimize_conic(program.region, program.cones, program.cost, control).solution
        if found.status in (Status.SOLVED, Status.INFEASIBLE):
            return found.mapped(1.0, program.offset)
    return solve_restriction(formulation, control, False, **options)


def vertex_near(formulation: Formulation, point: Array, control: Control) -> Array | None:
    """Return an optimal vertex of the restriction with the point's integers, within any cones."""
    program = formulation.target
    integer, region = program.integer, program.region
    fixed = region.with_limits(
        lower=np.where(integer, point, region.lower), upper=np.where(integer, point, region.upper)
    )
    lp = replace(program, region=without_fixed_integers(fixed, integer), integer=integer & False)
    if lp.cones is not None:
        return vertex_within_cones(lp.region, lp.cones, lp.cost, point, control)
    return solve_restriction(replace(formulation, target=lp), control, run_crossover="on").point


def critical_scenarios(
    problem: TwoStageProblem, max_nonzeros: float, control: Control
) -> list[Array]:
    """Return the scenarios that bind AFF, which are the default of the relaxation AR(Delta).

    Integer variables are relaxed to get AFF's dual (Hadjiyiannis, Goulart and Kuhn, 2011).
    """
    formulation = affine.affine(problem, max_nonzeros, control)
    relaxed = replace(formulation.target, integer=formulation.target.integer & False)
    formulation = replace(formulation, target=relaxed)
    found = solve_restriction(formulation, control, run_crossover="on")
    if found.status is not Status.SOLVED or found.duals is None:
        raise StructureError(
            f"The affine restriction is {found.status.value}, so it has no critical scenarios. "
            "Pass scenarios=[...], or use the bilinear_exact solver."
        )
    scenarios, uncertainty = binding_scenarios(formulation, found), problem.uncertainty
    if problem.information is not None and not uncertainty.is_convex:  # mixtures would not do
        scenarios = [u for u in scenarios if uncertainty.admits(u, LP_ACCURACY)]
    return scenarios or [first_scenario(problem, control)]


def equalities_determine_recourse(problem: TwoStageProblem) -> bool:
    """Tell whether the equalities fix the second stage, so that an affine rule is optimal."""
    if not problem.has_convex_recourse or problem.information is not None:
        return False
    recourse = problem.recourse
    matrix = recourse.matrix[problem.equalities][:, recourse.lower < recourse.upper]
    rows, columns = matrix.shape
    if rows < columns or rows * columns > CELLS_AT_ONCE or not arrays.column_sizes(matrix).all():
        return False
    return columns == 0 or bool(np.linalg.matrix_rank(matrix.toarray(), USER_TOLERANCE) == columns)
