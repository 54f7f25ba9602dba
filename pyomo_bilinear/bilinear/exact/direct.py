"""This module hands a whole LP or MILP to HiGHS, with the gap that the solve allows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...lp import arrays, big_m
from ...lp.arrays import Array
from ...lp.milp import Milp
from ...lp.normal import Infeasible, Unbounded, units_beside_integers
from ...lp.polyhedron import Polyhedron
from ...lp.program import LinearProgram, Solution, Status
from ...lp.solve import MILP_OPTIONS, solve
from ...lp.tolerances import DATA_ROUNDING, FEASIBILITY
from ...runtime.control import Control
from ...runtime.progress import Progress
from ..run import Run

QUICK_NODES = 200  # of a MILP in the quick solver, or of one that proves nothing
_HUGE = 1e6  # natural units; a shift by a larger bound costs the digits that the tolerances need
_LARGEST_COST = 1e6  # as in `PersistentModel`, which then leaves the absolute gap as it is
_USED_GAP = 0.9  # of the allowed one, so that a point's last check cannot reopen it


def solve_linear(run: Run, nodes: float, start: Array | None = None) -> None:
    """Solve a problem that has no products, and so has all its variables in x.

    A MILP that has no point after that many nodes goes on until it has one.
    """
    problem, progress = run.problem, run.progress
    integer = problem.x_steps > 0
    unit = units_beside_integers(problem.x, integer)
    region = problem.x.substituted(0 * unit, unit).rows_scaled()
    program = LinearProgram(region, problem.x_cost * unit, True, integer, problem.constant)
    progress.magnitude = arrays.largest(program.cost) or 1.0
    progress.method = "the MILP itself" if integer.any() else "the LP itself"
    start = None if start is None else start / unit
    found = within_gap(program, progress, run.control, nodes, start)
    if nodes < np.inf and found.point is None and found.status is Status.UNFINISHED:
        found = within_gap(program, progress, run.control, mip_max_improving_sols=1)
    if found.status is Status.INFEASIBLE:
        raise Infeasible
    if found.status is Status.UNBOUNDED:
        raise Unbounded
    if found.point is not None:
        run.accept((found.point * unit, np.zeros(0)))
    progress.update_bound(found.bound)


def within_gap(
    program: LinearProgram,
    progress: Progress[Any],
    control: Control,
    nodes: float = np.inf,
    start: Array | None = None,
    publishes: bool = True,
    **options: Any,
) -> Solution:
    """Maximize a well-scaled program. If it `publishes`, its bounds hold for the whole problem.

    Huge bounds are set aside unless they bind, since HiGHS can take such a MILP for infeasible.
    """
    region, limits = program.region, (progress, control, nodes, start)
    relaxed = replace(program, region=without_huge_bounds(region))
    found = _solved(relaxed, *limits, publishes, options)
    if found.point is None or not _has_huge_bounds(region):
        return found
    is_inside = arrays.largest(found.point - region.clip(found.point)) <= FEASIBILITY
    if is_inside and found.status is not Status.UNBOUNDED:
        return found
    bounded = _solved(program, *limits, False, options | {"presolve": "off"})
    return Solution(Status.UNFINISHED, found.bound) if bounded.point is None else bounded


def without_huge_bounds(region: Polyhedron) -> Polyhedron:
    lower = np.where(region.lower < -_HUGE, -np.inf, region.lower)
    return region.with_limits(
        lower=lower, upper=np.where(region.upper > _HUGE, np.inf, region.upper)
    )


def _has_huge_bounds(region: Polyhedron) -> bool:
    ends = np.r_[-region.lower, region.upper]
    return bool(((ends > _HUGE) & (ends < np.inf)).any())


def _solved(
    program: LinearProgram,
    progress: Progress[Any],
    control: Control,
    nodes: float,
    start: Array | None,
    publishes: bool,
    options: dict[str, Any],
) -> Solution:
    if not program.integer.any():
        return solve(program, control)
    top = arrays.largest(program.cost) or 1.0
    unit = top / np.clip(top, 1.0, _LARGEST_COST)
    # HiGHS measures its relative gap on the whole objective, so the constant becomes a column.
    constant, size = np.array([program.offset / unit]), program.region.size
    region = big_m.with_big_rows_scaled(program.region, program.integer)
    limits = {
        "mip_rel_gap": _USED_GAP * progress.tolerance.relative,
        "mip_abs_gap": _USED_GAP * progress.allowed_gap_at(0.0) / unit,
    }
    if nodes < np.inf:
        limits["mip_max_nodes"] = int(nodes)
    region, integer = region.with_columns(constant, constant), np.r_[program.integer, False]
    milp = Milp(region, control, integer, False, **(MILP_OPTIONS | limits | options))

    def on_bound(bound: float) -> bool:
        if publishes:
            progress.update_bound(unit * (bound + DATA_ROUNDING))
        return unit * bound <= progress.cutoff

    milp.watch(on_bound)
    start = None if start is None else np.r_[start, constant]
    found = milp.maximize(np.r_[program.cost / unit, 1.0], start).mapped(unit)
    point = None if found.point is None else found.point[:size]
    return Solution(found.status, found.bound + unit * DATA_ROUNDING, point, found.value)
