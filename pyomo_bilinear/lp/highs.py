"""This module wraps HiGHS. It checks each point, and recomputes LP bounds from multipliers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from ..runtime.calls import current_call
from ..runtime.control import Control
from ..runtime.threads import run_solver
from ..runtime.work import charge
from . import arrays
from .arrays import Array, Mask, Sparse
from .certificate import upper_bound
from .other_solvers import MilpRequest, milp_solver
from .polyhedron import Polyhedron
from .program import Solution, Status
from .tolerances import DATA_ROUNDING, FEASIBILITY, LP_ACCURACY, RAY_ACCURACY

_Model = highspy.HighsModelStatus
DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4  # HiGHS's numbers; the first suits new rows, the second costs
HIGHS_INT_MAX = 2**31 - 1
_DEFAULTS = {
    "output_flag": False,
    "threads": 1,
    "primal_feasibility_tolerance": LP_ACCURACY,
    "dual_feasibility_tolerance": LP_ACCURACY,
    "small_matrix_value": DATA_ROUNDING,
}
# The primal simplex method gives up on some tiny LPs, and an interior point is not a vertex.
_SECOND_TRY = {"solver": "choose", "simplex_strategy": DUAL_SIMPLEX, "run_crossover": "on"}
_PERTURBATION = "dual_simplex_cost_perturbation_multiplier"
_WATCHED_NONZEROS = 30_000  # a smaller LP ends sooner than a user notices
_INFINITE = 1e20
AT_LOWER, BASIC, AT_UPPER, AT_ZERO = range(4)  # the states of a basis, numbered as in HiGHS
_STATES = np.array([highspy.HighsBasisStatus(state) for state in range(4)], object)
_PRESOLVED_NONZEROS = 5_000  # below which presolve takes longer than it saves
_LARGEST_COST = 1e6  # costs are scaled so that the largest lies between 1 and this
_SETUP_PIVOTS, _SETUP_NONZEROS = 10, 1_000  # what any run and any pivot cost, in those units
_PIVOTS_AN_ITERATION = 100  # of an interior-point method
_NONZEROS_A_LINE = 2  # a pivot also passes over each row and column
# A MILP's nodes take longer than their pivots. Its rounds of cuts take longer still, and show only
# in how often HiGHS asks whether to stop. Its heuristics double all that.
_MILP_FACTOR, _HEURISTICS_FACTOR = 2.5, 2.0
_ROOT_ROUNDS, _PIVOTS_A_ROUND = 40, 160
# A warm start counts as cycling after this many pivots, and that many for each row and column.
_STALL_PIVOTS, _STALL_PIVOTS_EACH = 1_000, 3


def new_highs(**options: Any) -> Any:
    highs = highspy.Highs()
    for name, value in (_DEFAULTS | options).items():
        highs.setOptionValue(name, value)
    return highs


def pass_model(highs: Any, region: Polyhedron, cost: Array, integer: Mask | None = None) -> None:
    """Load the problem max cost @ x over a polyhedron."""
    matrix = region.matrix
    status = highs.passModel(
        region.size, region.row_count, matrix.nnz,
        int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMaximize), 0.0,
        cost, region.lower, region.upper, region.row_lower, region.row_upper,
        matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data,
        np.zeros(len(cost), np.int32) if integer is None else integer.astype(np.int32),
    )  # fmt: skip
    if status == highspy.HighsStatus.kError:
        raise ArithmeticError(
            "HiGHS refused a subproblem: even after scaling, the model's coefficients span more "
            "orders of magnitude than it can hold."
        )


def pivot_work(region: Polyhedron) -> float:
    lines = region.size + region.row_count
    return float(_SETUP_NONZEROS + region.matrix.nnz + _NONZEROS_A_LINE * lines)


class PersistentModel:
    """This keeps one polyhedron in HiGHS, and warm-starts each solve from the last basis."""

    def __init__(
        self, region: Polyhedron, control: Control, integer: Mask | None = None, **options: Any
    ) -> None:
        self.region = region
        self.work = 0.0  # pivots times nonzeros: a measure of effort that repeats exactly
        self._control = control
        self._integer = integer if integer is not None and integer.any() else None
        self._all_columns = np.arange(region.size, dtype=np.int32)
        self._cost_unit = 1.0
        self._is_done: Callable[[float, float], bool] | None = None
        if self._integer is None and region.matrix.nnz < _PRESOLVED_NONZEROS:
            options.setdefault("presolve", "off")
        self._options = options
        self._load()

    def _load(self) -> None:
        region, control, matrix = self.region, self._control, self.region.matrix
        self._highs = highs = new_highs(**self._options)
        self._loaded_cost: Array = np.zeros(region.size)
        self._is_warm = False  # whether the next run starts from a basis
        if region.size:
            pass_model(highs, region, self._loaded_cost, self._integer)

        self._polls = polls = [0]  # a reference to `self` would keep HiGHS alive in a cycle

        def interrupt(event: Any) -> None:
            polls[0] += 1
            event.data_in.user_interrupt = control.must_stop

        if self._integer is not None:
            highs.cbMipInterrupt.subscribe(interrupt)
        elif matrix.nnz > _WATCHED_NONZEROS:
            highs.cbSimplexInterrupt.subscribe(interrupt)
            highs.cbIpmInterrupt.subscribe(interrupt)

    def set_row_bounds(self, lower: Array, upper: Array) -> None:
        rows = np.arange(len(lower), dtype=np.int32)
        self._highs.changeRowsBounds(len(rows), rows, lower, upper)
        self.region = self.region.with_limits(row_lower=lower, row_upper=upper)

    def set_bounds(self, lower: Array, upper: Array) -> None:
        moved = self._all_columns[(lower != self.region.lower) | (upper != self.region.upper)]
        self._highs.changeColsBounds(len(moved), moved, lower[moved], upper[moved])
        self.region = self.region.with_limits(lower=lower.copy(), upper=upper.copy())

    def add_rows(self, matrix: Sparse, lower: Array, upper: Array) -> None:
        starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addRows(len(lower), lower, upper, matrix.nnz, starts, indices, matrix.data)
        self.region = self.region.with_rows(matrix, lower, upper)

    def add_columns(self, matrix: Sparse, lower: Array, upper: Array) -> None:
        """Add continuous variables with these columns. The next objective gives their costs."""
        columns, count = matrix.tocsc(), len(lower)
        starts, indices = columns.indptr[:-1].astype(np.int32), columns.indices.astype(np.int32)
        self._highs.addCols(
            count, np.zeros(count), lower, upper, columns.nnz, starts, indices, columns.data
        )
        joined = arrays.hstack([self.region.matrix, matrix])
        self.region = replace(self.region.with_columns(lower, upper), matrix=joined)
        self._all_columns = np.arange(self.region.size, dtype=np.int32)
        self._loaded_cost = np.pad(self._loaded_cost, (0, count))

    def drop_rows(self, dropped: Mask) -> None:
        rows = np.flatnonzero(dropped).astype(np.int32)
        self._highs.deleteRows(len(rows), rows)
        self.region = self.region.rows(~dropped)

    def basic(self) -> tuple[Array, Array]:
        """Return masks of the columns and of the rows in the last basis."""
        members = self._highs.getBasicVariables()[1]
        columns, rows = np.zeros(self.region.size, bool), np.zeros(self.region.row_count, bool)
        columns[members[members >= 0]] = True
        rows[-1 - members[members < 0]] = True
        return columns, rows

    def states(self) -> tuple[Array, Array] | None:
        """Return the state of each column and of each row in the last basis, if there is one."""
        basis = self._highs.getBasis()
        if not basis.valid:
            return None
        columns, rows = (
            np.minimum(np.fromiter(map(int, part), int), AT_ZERO)
            for part in (basis.col_status, basis.row_status)
        )
        return columns, rows

    def start_from(self, columns: Array, rows: Array) -> None:
        """Begin the next run at these states, which HiGHS completes to a basis."""
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = _STATES[columns].tolist(), _STATES[rows].tolist()
        basis.alien = True
        self._highs.setBasis(basis)
        self._is_warm = True

    def conflicting_rows(self) -> Mask | None:
        """Mark the rows of HiGHS's Farkas ray, or return None if it has none."""
        if self.region.size == 0 or self._control.expired:
            return None
        self._highs.setOptionValue("presolve", "off")
        self._start_clock(self._control.remaining)
        self._pivot()
        if self._highs.getModelStatus() != _Model.kInfeasible:
            return None
        _, has_ray, ray = self._highs.getDualRay()
        return np.abs(ray) > DATA_ROUNDING * arrays.largest(ray) if has_ray else None

    def watch(self, on_bound: Callable[[float], bool], enough: float = np.inf) -> None:
        """Stop a MILP once `on_bound(bound)` is true, or its incumbent is above `enough`."""

        def is_done(bound: float, value: float) -> bool:
            is_bounded = abs(bound) < _INFINITE and on_bound(bound * self._cost_unit)
            return is_bounded or (abs(value) < _INFINITE and enough < value * self._cost_unit)

        def report(event: Any) -> None:
            if is_done(event.data_out.mip_dual_bound, event.data_out.mip_primal_bound):
                event.data_in.user_interrupt = True

        self._is_done = is_done
        self._highs.cbMipInterrupt.subscribe(report)

    def maximize(self, cost: Array, start: Array | None = None) -> Solution:
        """Maximize cost @ x. `start` is a feasible point for a MILP to begin with."""
        if (self.region.lower > self.region.upper).any():
            return Solution(Status.INFEASIBLE, -np.inf)
        if self.region.size == 0:
            return self._constant_rows()
        # HiGHS's tolerances are absolute, so tiny costs would all look optimal.
        top = arrays.largest(cost)
        self._cost_unit = top / min(max(top, 1.0), _LARGEST_COST) if top else 1.0
        cost = cost / self._cost_unit
        solution = self._run(cost, start) or self._run_again(cost, start)
        return (solution or Solution(Status.UNFINISHED, np.inf)).mapped(self._cost_unit)

    def _run_again(self, cost: Array, start: Array | None) -> Solution | None:
        """Try afresh. The simplex method mostly gives up on an LP that it cannot prove empty."""
        is_lp = self._integer is None
        has_stalled = self._highs.getModelStatus() == _Model.kIterationLimit
        if is_lp and not has_stalled and self._is_proven_empty():
            return Solution(Status.INFEASIBLE, -np.inf)
        self._options = self._options | _SECOND_TRY
        for presolve in ("off", "on"):
            self._options["presolve"] = presolve
            self._load()
            if solution := self._run(cost, start):
                return solution
        if not is_lp:
            return None
        self._highs.setOptionValue("solver", "ipx")
        solution = self._run(cost, None)
        self._highs.setOptionValue("solver", self._options["solver"])
        return solution

    def _is_proven_empty(self) -> bool:
        """Bound the least total violation of the rows from below, by its LP's multipliers."""
        elastic = PersistentModel(self.region.with_violations(), self._control)
        found = elastic._run(-1.0 * (np.arange(elastic.region.size) >= self.region.size), None)
        return found is not None and found.point is not None and found.bound < -FEASIBILITY

    def minimize(self, cost: Array, start: Array | None = None) -> Solution:
        return self.maximize(-cost, start).mapped(-1.0)

    def reminimized(self) -> Array | None:
        """Return the optimal point for the last cost, without a bound.

        If the result is None, the caller must use `minimize`.
        """
        highs, region = self._highs, self.region
        if region.size == 0 or self._control.expired or (region.lower > region.upper).any():
            return None
        self._start_clock(self._control.remaining)
        # Perturbed costs would move a degenerate basis that is already optimal, run after run.
        highs.setOptionValue(_PERTURBATION, 0.0)
        self._pivot()
        highs.setOptionValue(_PERTURBATION, 1.0)
        if highs.getModelStatus() != _Model.kOptimal:
            return None
        point = region.clip(np.fromiter(highs.getSolution().col_value, float))
        activity = region.matrix @ point
        excess = np.maximum(region.row_lower - activity, activity - region.row_upper)
        return point if excess.max(initial=0.0) <= FEASIBILITY else None

    def _start_clock(self, seconds: float) -> None:
        if seconds < np.inf:
            # An LP's time limit counts all runs of this object; a MILP has a clock of its own.
            spent = self._highs.getRunTime() if self._integer is None else 0.0
            self._highs.setOptionValue("time_limit", spent + seconds)

    def _pivot(self) -> bool:
        """Run HiGHS. Return whether it was stopped as a warm start that may be cycling."""
        highs, stall = self._highs, HIGHS_INT_MAX
        own = self._options.get("simplex_iteration_limit", HIGHS_INT_MAX)
        if self._is_warm:
            stall = _STALL_PIVOTS + _STALL_PIVOTS_EACH * (self.region.size + self.region.row_count)
            highs.setOptionValue("simplex_iteration_limit", min(stall, own))
        run_solver(highs.run)
        self._is_warm = self._integer is None
        kinds = "simplex_iteration_count", "ipm_iteration_count"
        pivots, iterations = (max(0, highs.getInfoValue(kind)[1]) for kind in kinds)
        pivots += _PIVOTS_AN_ITERATION * iterations
        if self._integer is not None:
            pivots += _PIVOTS_A_ROUND * min(self._polls[0], _ROOT_ROUNDS)
            pivots *= _HEURISTICS_FACTOR if self._options.get("mip_heuristic_effort", 1) else 1
        self._polls[0] = 0
        self._count(pivots)
        return bool(stall < own and highs.getModelStatus() == _Model.kIterationLimit)

    def _count(self, pivots: float) -> None:
        self.work += (_SETUP_PIVOTS + pivots) * (_SETUP_NONZEROS + self.region.matrix.nnz)
        work = (_SETUP_PIVOTS + pivots) * pivot_work(self.region)
        charge(work if self._integer is None else _MILP_FACTOR * work)

    def _constant_rows(self) -> Solution:
        if self.region.violation(np.zeros(0)) > LP_ACCURACY:
            return Solution(Status.INFEASIBLE, -np.inf)
        return Solution(Status.SOLVED, 0.0, np.zeros(0), 0.0, np.zeros(self.region.row_count))

    def _run(self, cost: Array, start: Array | None) -> Solution | None:
        """Solve once, and return None if HiGHS's result fails the checks."""
        highs = self._highs
        remaining = self._control.remaining
        if remaining == 0:
            return Solution(Status.UNFINISHED, np.inf)
        if self._integer is not None and current_call().milp_solver != "highs":
            return self._run_elsewhere(cost, self._integer, start)
        self._start_clock(remaining)
        if not np.array_equal(cost, self._loaded_cost):
            highs.changeColsCost(len(cost), self._all_columns, cost)
            self._loaded_cost = cost
        if start is not None:
            highs.setSolution(len(start), self._all_columns, start)
        has_stalled = self._pivot()
        if has_stalled:
            return None
        status = highs.getModelStatus()
        if status == _Model.kInfeasible and self._trusts_infeasible(cost):
            return Solution(Status.INFEASIBLE, -np.inf)
        if status in (_Model.kUnbounded, _Model.kUnboundedOrInfeasible, _Model.kInfeasible):
            return self._without_optimum(cost)
        stops = (_Model.kTimeLimit, _Model.kInterrupt, _Model.kIterationLimit)
        limited = status in (*stops, _Model.kSolutionLimit)
        solution = self._read(cost, optimal=status == _Model.kOptimal)
        return solution if limited or solution.status is Status.SOLVED else None

    def _run_elsewhere(self, cost: Array, integer: Mask, start: Array | None) -> Solution | None:
        control, is_done = self._control, self._is_done

        def should_stop(bound: float, value: float) -> bool:
            return control.must_stop or (is_done is not None and is_done(bound, value))

        request = MilpRequest(
            self.region, cost, integer, start, self._options, should_stop, control
        )
        found = run_solver(lambda: milp_solver(current_call().milp_solver)(request))
        self._count(found.pivots)
        if found.is_infeasible or (found.may_be_unbounded and self._cannot_be_unbounded(cost)):
            return Solution(Status.INFEASIBLE, -np.inf)
        if found.may_be_unbounded:
            return self._without_optimum(cost)
        point = None if found.point is None else self.region.clip(found.point)
        solution = self._checked_milp(cost, point, found.bound, found.is_optimal)
        return solution if solution.status is Status.SOLVED or not found.is_optimal else None

    def _trusts_infeasible(self, cost: Array) -> bool:
        # Presolve sometimes calls an unbounded problem infeasible.
        return self._options.get("presolve") == "off" or self._cannot_be_unbounded(cost)

    def _cannot_be_unbounded(self, cost: Array) -> bool:
        ends = np.where(cost > 0, self.region.upper, self.region.lower)
        return bool(np.isfinite(ends[cost != 0]).all())

    def _without_optimum(self, cost: Array) -> Solution | None:
        """Tell infeasible from unbounded by finding a point and a ray."""
        if self._cannot_be_unbounded(cost):
            return None
        start = PersistentModel(self.region, self._control, self._integer).maximize(0 * cost)
        if start.point is None:
            return start if start.status is Status.INFEASIBLE else None
        if improving_ray(self.region, cost, self._control) is None:
            return None
        return Solution(Status.UNBOUNDED, np.inf, start.point, float(cost @ start.point))

    def _read(self, cost: Array, optimal: bool) -> Solution:
        region, raw = self.region, self._highs.getSolution()
        point = region.clip(np.fromiter(raw.col_value, float)) if raw.value_valid else None
        if self._integer is not None:
            return self._checked_milp(cost, point, self._highs.getInfo().mip_dual_bound, optimal)
        duals, bound = None, np.inf
        if raw.dual_valid and point is not None:
            duals = np.fromiter(raw.row_dual, float)
            bound = upper_bound(region, cost, duals, point)
        return self._checked(cost, point, bound, optimal, duals)

    def _checked_milp(
        self, cost: Array, point: Array | None, bound: float, optimal: bool
    ) -> Solution:
        point = None if point is None else self._with_exact_integers(cost, point)
        return self._checked(
            cost, point, bound if abs(bound) < _INFINITE else np.inf, optimal, None
        )

    def _checked(
        self, cost: Array, point: Array | None, bound: float, optimal: bool, duals: Array | None
    ) -> Solution:
        region = self.region
        if point is None or not arrays.largest(region.row_violations(point)) <= FEASIBILITY:
            return Solution(Status.UNFINISHED, bound, duals=duals)
        status = Status.SOLVED if optimal and bound < np.inf else Status.UNFINISHED
        return Solution(status, bound, point, float(cost @ point), duals)

    def _with_exact_integers(self, cost: Array, point: Array) -> Array | None:
        """Round the integers; if that breaks a row, solve for the other variables again."""
        assert self._integer is not None
        point = np.where(self._integer, np.round(point) + 0.0, point)
        if self.region.violation(point) <= LP_ACCURACY:
            return point
        fixed = self.region.fixed(self._integer, point)
        again = PersistentModel(fixed, self._control).maximize(cost).point
        return point if again is None else again


def improving_ray(region: Polyhedron, cost: Array, control: Control) -> Array | None:
    """Return a direction of the polyhedron along which cost @ x grows, if there is one."""
    cone = region.unit_rays()
    ray = PersistentModel(cone, control).maximize(cost).point
    if ray is None or arrays.largest(ray) < 0.5 or cone.violation(ray) > RAY_ACCURACY:
        return None
    size = max(float(np.abs(cost) @ np.abs(ray)), arrays.largest(cost))
    return ray if cost @ ray > LP_ACCURACY * size else None
