"""This module solves continuous second-order cone programs with Clarabel."""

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
from .arrays import Array, Mask, Sparse
from .cones import Cones
from .highs import PersistentModel
from .polyhedron import Polyhedron
from .program import Solution, Status
from .tolerances import FEASIBILITY, LP_ACCURACY, USER_TOLERANCE

# Tried in turn. The first aims past what the checker needs, and may stall short of its aim.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"tol_feas": LP_ACCURACY / 10, "tol_gap_abs": LP_ACCURACY / 10, "tol_gap_rel": LP_ACCURACY},
    {"max_step_fraction": 0.9},
    {"max_step_fraction": 0.8, "equilibrate_enable": False},
)
_ALWAYS = {"verbose": False, "max_threads": 1, "direct_solve_method": "auto"}
_STEP_PIVOTS = 200  # what one step costs, in the units of `PersistentModel.work`
_SETUP_NONZEROS = 300
_LEAST_PIVOT = 1e-4  # of its row's largest entry


@dataclass(frozen=True, eq=False)
class ConicSolution:
    """The bound is Clarabel's own. `directions` give the tangents of the cones that support it."""

    solution: Solution
    directions: Array


def minimize_conic(
    region: Polyhedron, cones: Cones, cost: Array, control: Control
) -> ConicSolution:
    """Minimize cost @ x over a polyhedron and cones, and check the point.

    An unbounded program comes without a point, and may be infeasible too.
    """
    form = _StandardForm(region, cones)
    unit = arrays.largest(cost) or 1.0
    solution, directions = Solution(Status.UNFINISHED, -np.inf), np.zeros(len(cones.offset))
    if (region.lower > region.upper).any():
        return ConicSolution(Solution(Status.INFEASIBLE, np.inf), directions)
    for attempt in _ATTEMPTS:
        if control.expired or solution.status is not Status.UNFINISHED:
            break
        raw = form.solved(cost / unit, attempt, control)
        charge((1 + raw.iterations) * _STEP_PIVOTS * (_SETUP_NONZEROS + form.nonzeros))
        multipliers = form.multipliers(raw, cost / unit)
        found = form.read(raw, multipliers, cost / unit).mapped(unit)
        if found.point is not None or solution.point is None:
            solution = found
            directions = cones.directions(-multipliers[len(multipliers) - len(cones.offset) :])
    return ConicSolution(solution, directions)


class _StandardForm:
    """In Clarabel's form, rhs - matrix @ x is 0 in the equalities, then >= 0, then in cones."""

    def __init__(self, region: Polyhedron, cones: Cones) -> None:
        self._region, self._cones = region, cones
        all_rows = region.with_rows(arrays.identity(region.size), region.lower, region.upper)
        is_equal = all_rows.row_lower == all_rows.row_upper
        equal = np.flatnonzero(is_equal)
        above = np.flatnonzero(np.isfinite(all_rows.row_upper) & ~is_equal)
        below = np.flatnonzero(np.isfinite(all_rows.row_lower) & ~is_equal)
        self._rows = np.r_[equal, above, below]
        self._signs = np.repeat([1.0, -1.0], [len(equal) + len(above), len(below)])
        linear = all_rows.rows(self._rows).rows_scaled(self._signs)
        matrix = arrays.vstack([linear.matrix, -cones.matrix])
        in_equality = np.arange(matrix.shape[0]) < len(equal)
        in_tail = np.pad(cones.in_tail, (len(self._rows), 0))
        rhs = np.r_[linear.row_upper, cones.offset]
        self._reduced = reduced = _Presolve(matrix, rhs, in_equality, in_tail)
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
            no_squares, cost, matrix, reduced.rhs, self._kinds, settings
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
        violations = np.r_[region.violation(point), self._cones.violations(point)]
        if not (violations <= FEASIBILITY).all():
            return Solution(Status.UNFINISHED, -np.inf)
        value = float(cost @ point)
        gap = abs(value - dual_value) / max(1.0, abs(value))
        if not (gap <= USER_TOLERANCE and raw.r_dual <= FEASIBILITY):
            return Solution(Status.UNFINISHED, -np.inf, point, value)
        signed = -self._signs * multipliers[: len(self._rows)]
        duals = np.bincount(self._rows, signed, region.row_count + region.size)
        bound = min(value, dual_value)
        return Solution(Status.SOLVED, bound, point, value, duals[: region.row_count])

    def _is_ray(self, ray: Array, cost: Array) -> bool:
        ray = ray / (arrays.largest(ray) or 1.0)
        cones = Cones(self._cones.matrix, 0 * self._cones.offset, self._cones.heads)
        violations = np.r_[self._region.unit_rays().violation(ray), cones.violations(ray)]
        return bool((violations <= FEASIBILITY).all() and cost @ ray < -USER_TOLERANCE)


class _Presolve:
    """This presolve removes the variables that only give a name to an entry of a cone.

    A dualized ellipsoid has one for each entry, and they double the size of Clarabel's systems. The
    rows of rhs - matrix @ x may be `equal` to 0, or `in_tail` of a cone. The original x is origin +
    lift @ v, and `rows` marks the rows that remain.
    """

    def __init__(self, matrix: Sparse, rhs: Array, equal: Mask, in_tail: Mask) -> None:
        self._original = matrix
        self._pivots = row, column, value = _pivots(matrix, equal, in_tail)
        size = matrix.shape[1]
        kept = np.setdiff1d(np.arange(size), column)
        places = arrays.selector(column, size, 1 / value).T
        self.origin = places @ rhs[row]
        self.lift = arrays.csr(arrays.selector(kept, size).T - places @ matrix[row][:, kept])
        reduced, rhs = arrays.csr(matrix @ self.lift), rhs - matrix @ self.origin
        self.rows = ~(in_tail & (arrays.row_sizes(reduced) == 0) & (rhs == 0))
        self.rows[row] = False
        self.matrix, self.rhs = reduced[self.rows], rhs[self.rows]

    def multipliers(self, reduced: Array, cost: Array) -> Array:
        """Return all multipliers. Those of the removed rows make their variables stationary."""
        row, column, value = self._pivots
        multipliers = np.zeros(len(self.rows))
        multipliers[self.rows] = reduced
        multipliers[row] = -(cost + multipliers @ self._original)[column] / value
        return multipliers


def _pivots(matrix: Sparse, equal: Mask, in_tail: Mask) -> tuple[Array, Array, Array]:
    """Return an entry for each equality with a variable in a tail and in no other equality."""
    is_name = (arrays.column_sizes(matrix[equal]) == 1) & (arrays.column_sizes(matrix[in_tail]) > 0)
    row, column, sizes = arrays.entry_rows(matrix), matrix.indices, np.abs(matrix.data)
    is_stable = sizes >= _LEAST_PIVOT * arrays.row_max(abs(matrix))[row]
    entries = np.flatnonzero(equal[row] & is_name[column] & is_stable)
    entries = entries[np.unique(row[entries], return_index=True)[1]]
    return row[entries], column[entries], matrix.data[entries]


def vertex_within_cones(
    region: Polyhedron, cones: Cones, cost: Array, point: Array, control: Control
) -> Array | None:
    """Return a vertex near `point`, by minimizing cost @ x over an inner approximation there.

    An interior-point method leaves every value that should be 0 near 1e-9, which the user's units
    may magnify. The simplex method leaves none, but needs a polyhedron. So each cone `t >= |w|` is
    replaced by `w = s d + r` and `t >= s + sum(|r|)`, where `d` is the direction of the point's own
    `w`. By the triangle inequality that lies within the cone, and it holds the point.
    """
    entries = cones.matrix @ point + cones.offset
    directions = cones.directions(entries * (np.abs(entries) > LP_ACCURACY))
    own = arrays.scaled(cones.members, columns=np.where(cones.in_tail, directions, 1.0))
    tail = np.flatnonzero(cones.in_tail)
    axes, heads = (
        arrays.selector(each, len(entries)) for each in (tail, cones.heads[cones.owner[tail]])
    )
    rays = arrays.vstack([own, heads + axes, heads - axes])
    added = rays.shape[0]
    wide = region.with_columns(np.zeros(added), np.full(added, np.inf))
    wide = wide.with_rows(
        arrays.hstack([cones.matrix, -rays.T]),
        -cones.offset,
        np.where(cones.in_tail, -cones.offset, np.inf),
    )
    vertex = PersistentModel(wide, control).minimize(np.pad(cost, (0, added))).point
    return None if vertex is None else vertex[: region.size]
