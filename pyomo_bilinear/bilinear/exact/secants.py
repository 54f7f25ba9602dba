"""This module maximizes a sum of convex squares, which is to minimize separable concave costs.

Each square lies below its secants between breakpoints (Falk and Soland, 1969). A MILP branches on
the segment that each variable is in, and the variable's value there becomes another breakpoint.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices
from ...lp.integrality import on_steps
from ...lp.names import Names
from ...lp.normal import LOOSE, Infeasible, Unbounded, units_beside_integers, with_derived_bounds
from ...lp.program import Builder, LinearProgram, Status
from ...lp.solve import PROVING_OPTIONS
from ...lp.tolerances import SUM_ROUNDING
from ..presolve.normal_form import in_units
from ..problem import BilinearProblem, with_same_variables
from ..run import Run
from .direct import within_gap

METHOD = "MILPs over the secants of each square"
_SHORTEST_SEGMENT = 1e-6  # of a variable's range
_GAP_SHARE = 0.2  # of the present gap, to which a round's MILP is solved
_WIDEST_GAP = 0.01  # relative, of a round's MILP


def is_separable(problem: BilinearProblem) -> bool:
    """Tell whether two copies of the same variables multiply each other only entry by entry."""
    return problem.products.nnz == np.count_nonzero(problem.products.diagonal())


def with_ranges(run: Run) -> Run | None:
    """Return two scaled copies in which each squared variable has a modest range, if it has one."""
    unit = units_beside_integers(run.problem.x, run.problem.x_steps > 0)
    form = in_units(run.problem, (unit, unit))
    problem, squared = form.problem, form.problem.in_product
    side = on_steps(with_derived_bounds(problem.x, squared, run.control), problem.x_steps)
    if (np.maximum(-side.lower, side.upper)[squared] > LOOSE).any():
        return None
    bounded = with_same_variables("derived bounds", replace(problem, x=side, y=side))
    return run.reformulated(form.reformulation).reformulated(bounded)


def refine(run: Run, rounds: float, nodes: float) -> None:
    """Solve up to that many MILPs, each with that many nodes, and climb from their points."""
    problem, progress = run.problem, run.progress
    squared, side = np.flatnonzero(problem.in_product), problem.x
    breakpoints = [np.array([side.lower[k], side.upper[k]]) for k in squared]
    progress.method, progress.magnitude, is_loose = METHOD, problem.magnitude, True
    while rounds > 0 and not progress.closed:
        program, rounds = _secant_milp(problem, squared, breakpoints), rounds - 1
        gap = _GAP_SHARE * (progress.bound - progress.value) / (abs(progress.value) or 1.0)
        least = progress.tolerance.relative / 2
        relative = max(least, min(gap, _WIDEST_GAP)) if is_loose and gap < np.inf else least
        options: dict[str, Any] = PROVING_OPTIONS | {"mip_rel_gap": relative}
        found = within_gap(program, progress, run.control, nodes, **options)
        if found.status is Status.INFEASIBLE:
            raise Infeasible
        if found.status is Status.UNBOUNDED:
            raise Unbounded
        if found.point is not None:
            point = found.point[: side.size]
            run.accept((point, point))
        progress.update_bound(found.bound)
        run.control.check()
        if found.point is None:
            return
        if problem.steps is None:
            run.climb_from(point)
        if not _add_breakpoints(breakpoints, point[squared]):
            if relative == least:
                return
            is_loose = False


def _add_breakpoints(breakpoints: list[Array], values: Array) -> bool:
    """Add each value that is clear of its variable's breakpoints. Return whether any was."""
    before = sum(map(len, breakpoints))
    for k, (own, value) in enumerate(zip(breakpoints, values, strict=True)):
        if np.abs(own - value).min() > _SHORTEST_SEGMENT * (own[-1] - own[0]):
            breakpoints[k] = np.sort(np.r_[own, value])
    return sum(map(len, breakpoints)) > before


def _secant_milp(
    problem: BilinearProblem, squared: Indices, breakpoints: list[Array]
) -> LinearProgram:
    """Write the incremental model (Markowitz and Manne, 1957), whose segments fill in order."""
    side, weights = problem.x, problem.products.diagonal()[squared]
    owner = np.repeat(np.arange(len(squared)), [len(own) - 1 for own in breakpoints])
    starts = np.concatenate([own[:-1] for own in breakpoints])
    ends = np.concatenate([own[1:] for own in breakpoints])
    lengths, inner = ends - starts, np.flatnonzero(owner[1:] == owner[:-1])
    builder, lower = Builder(maximize=True), side.lower[squared]
    builder.polyhedron("x", side, problem.x_cost + problem.y_cost, problem.x_steps > 0)
    builder.columns(
        "filled", Names(len(owner)), 0.0, 1.0, weights[owner] * (starts + ends) * lengths
    )
    builder.columns("full", Names(len(inner)), 0.0, 1.0, integer=True)
    sums = {
        "x": arrays.selector(squared, side.size),
        "filled": arrays.selector(owner, len(squared), -lengths).T,
    }
    builder.rows("sum", Names(len(squared)), sums, lower, lower)
    each, count = arrays.identity(len(inner)), len(owner)
    earlier, later = arrays.selector(inner, count), arrays.selector(inner + 1, count)
    builder.rows("earlier", Names(len(inner)), {"filled": earlier, "full": -each}, lower=0.0)
    builder.rows("later", Names(len(inner)), {"filled": later, "full": -each}, upper=0.0)
    rounding = SUM_ROUNDING * weights @ np.maximum(-lower, side.upper[squared]) ** 2
    return builder.build(problem.constant + weights @ lower**2 + rounding)
