"""Continuous second-order cone programs in Clarabel, with checked points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ..runtime.control import Control
from ..runtime.threads import run_solver
from ..runtime.work import charge
from . import arrays
from .arrays import Array
from .cones import Cones
from .conic_presolve import ConicPresolve
from .polyhedron import Polyhedron
from .program import Solution, Status
from .tolerances import FEASIBILITY, LP_ACCURACY, USER_TOLERANCE

# Tried in turn. The first aims past what the last check needs, and may stall short of its aim.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"tol_feas": LP_ACCURACY / 10, "tol_gap_abs": LP_ACCURACY / 10, "tol_gap_rel": LP_ACCURACY},
    {"max_step_fraction": 0.9},
    {"max_step_fraction": 0.8, "equilibrate_enable": False},
)
_ALWAYS = {"verbose": False, "max_threads": 1, "direct_solve_method": "auto"}
_STEP_PIVOTS = 200  # what one step costs, in the units of `PersistentModel.work`
_SETUP_NONZEROS = 300


@dataclass(frozen=True, eq=False)
class ConicSolution:
    """The bound is Clarabel's own. `directions` give the tangents of the cones that support it."""

    solution: Solution
    directions: Array
    work: float


def minimize_conic(
    region: Polyhedron, cones: Cones, cost: Array, control: Control
) -> ConicSolution:
    """An unbounded program comes without a point, and may be infeasible too."""
    form, work = _StandardForm(region, cones), 0.0
    unit = arrays.largest(cost) or 1.0
    solution, directions = Solution(Status.UNFINISHED, -np.inf), np.zeros(len(cones.offset))
    if (region.lower > region.upper).any():
        return ConicSolution(Solution(Status.INFEASIBLE, np.inf), directions, work)
    for attempt in _ATTEMPTS:
        if control.expired or solution.status is not Status.UNFINISHED:
            break
        raw = form.solved(cost / unit, attempt, control)
        work += (1 + raw.iterations) * _STEP_PIVOTS * (_SETUP_NONZEROS + form.nonzeros)
        multipliers = form.multipliers(raw, cost / unit)
        found = form.read(raw, multipliers, cost / unit).mapped(unit)
        if found.point is not None or solution.point is None:
            solution = found
            directions = cones.directions(-multipliers[len(multipliers) - len(cones.offset) :])
    charge(work)
    return ConicSolution(solution, directions, work)


class _StandardForm:
    """sides - matrix @ x is 0 in the equalities, then >= 0, and then in the cones."""

    def __init__(self, region: Polyhedron, cones: Cones) -> None:
        self._region, self._cones = region, cones
        whole = region.with_rows(arrays.identity(region.size), region.lower, region.upper)
        is_equal = whole.row_lower == whole.row_upper
        equal = np.flatnonzero(is_equal)
        above = np.flatnonzero(np.isfinite(whole.row_upper) & ~is_equal)
        below = np.flatnonzero(np.isfinite(whole.row_lower) & ~is_equal)
        self._rows = np.r_[equal, above, below]
        self._signs = np.repeat([1.0, -1.0], [len(equal) + len(above), len(below)])
        linear = whole.rows(self._rows).rows_scaled(self._signs)
        matrix = arrays.vstack([linear.matrix, -cones.matrix])
        in_equality = np.arange(matrix.shape[0]) < len(equal)
        in_tail = np.pad(cones.in_tail, (len(self._rows), 0))
        sides = np.r_[linear.row_upper, cones.offset]
        self._reduced = reduced = ConicPresolve(matrix, sides, in_equality, in_tail)
        self.nonzeros = reduced.matrix.nnz
        sizes = np.bincount(cones.owner[reduced.rows[len(self._rows) :]]).tolist()
        self._kinds = [
            clarabel.ZeroConeT(int(reduced.rows[in_equality].sum())),
            clarabel.NonnegativeConeT(len(above) + len(below)),
            *map(clarabel.SecondOrderConeT, sizes),
        ]

    def solved(self, cost: Array, attempt: dict[str, Any], control: Control) -> Any:
        settings = clarabel.DefaultSettings()
        for name, value in (_ALWAYS | attempt | {"time_limit": control.remaining}).items():
            setattr(settings, name, value)
        reduced = self._reduced
        cost, matrix = cost @ reduced.lift, sparse.csc_matrix(reduced.matrix)
        no_squares = sparse.csc_matrix((len(cost), len(cost)))
        solver = clarabel.DefaultSolver(
            no_squares, cost, matrix, reduced.sides, self._kinds, settings
        )
        solver.set_termination_callback(lambda _: control.must_stop)
        return run_solver(solver.solve)

    def multipliers(self, raw: Any, cost: Array) -> Array:
        return self._reduced.multipliers(np.nan_to_num(np.array(raw.z)), cost)

    def read(self, raw: Any, multipliers: Array, cost: Array) -> Solution:
        region, status, origin = self._region, clarabel.SolverStatus, self._reduced.origin
        step, dual_value = self._reduced.lift @ np.array(raw.x), raw.obj_val_dual + cost @ origin
        if raw.status == status.PrimalInfeasible:
            return Solution(Status.INFEASIBLE, np.inf)
        if raw.status == status.DualInfeasible and self._is_ray(step, cost):
            return Solution(Status.UNBOUNDED, -np.inf)
        point = region.clip(origin + step)
        broken = np.r_[region.violation(point), self._cones.violations(point)]
        if not (broken <= FEASIBILITY).all():
            return Solution(Status.UNFINISHED, -np.inf)
        value = float(cost @ point)
        gap = abs(value - dual_value) / max(1.0, abs(value))
        if not (gap <= USER_TOLERANCE and raw.r_dual <= FEASIBILITY):
            return Solution(Status.UNFINISHED, -np.inf, point, value)
        prices = -self._signs * multipliers[: len(self._rows)]
        duals = np.bincount(self._rows, prices, region.row_count + region.size)
        bound = min(value, dual_value)
        return Solution(Status.SOLVED, bound, point, value, duals[: region.row_count])

    def _is_ray(self, ray: Array, cost: Array) -> bool:
        ray = ray / (arrays.largest(ray) or 1.0)
        cones = Cones(self._cones.matrix, 0 * self._cones.offset, self._cones.heads)
        broken = np.r_[self._region.unit_rays().violation(ray), cones.violations(ray)]
        return bool((broken <= FEASIBILITY).all() and cost @ ray < -USER_TOLERANCE)
