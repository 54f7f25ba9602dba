"""The second stages of many scenarios, solved as the blocks of a few large LPs.

Each block keeps its own basis, so a nearby first stage takes few pivots, and Python has no work for
each scenario. A block's multipliers give a Benders cut (Van Slyke and Wets, 1969).
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask
from ...lp.milp import Milp
from ...lp.polyhedron import Polyhedron
from ...lp.program import Solution, Status
from ...lp.solve import PROVING_OPTIONS
from ...lp.tolerances import FEASIBILITY, SHORTFALL, ZERO_REDUCED_COST
from ...lp.warm_start import ParametricLp
from ...runtime.control import Control
from ...runtime.parallel import ParallelMap
from ...runtime.work import charge, spent, unmetered
from ..problem import TwoStageProblem

_NONZEROS_AN_LP = 12_000
_ENTRY_WORK, _CALL_WORK = 150.0, 4e5  # of one LP, since its pivots touch only their own block
_FAILED = "HiGHS could not solve the second stages of some scenarios."


class UnboundedRecourse(ArithmeticError):
    """Some scenario's cost has no lower bound, so it gives no cut."""


@dataclass(frozen=True, eq=False)
class Responses:
    """Each field has a row for each scenario. A cost is infinite if the scenario cannot be met.

    For any first stage x, the cost is at least cut @ (x, 1), and a first stage that meets the
    scenario has unmet_cut @ (x, 1) <= 0. The gradient in the scenario is that of the cost, or else
    of the shortfall. Integers are relaxed.
    """

    costs: Array
    seconds: Array
    cuts: Array
    unmet_cuts: Array
    gradients: Array

    @staticmethod
    def stacked(parts: list[Responses]) -> Responses:
        names = [field.name for field in fields(Responses)]
        return Responses(
            *(np.concatenate([getattr(part, name) for part in parts]) for name in names)
        )

    @property
    def is_unmet(self) -> Mask:
        return self.costs == np.inf


class IntegerResponse(NamedTuple):
    cost: float
    bound: float
    second: Array | None


class ScenarioBlocks:
    def __init__(self, problem: TwoStageProblem, parallel: ParallelMap) -> None:
        self._problem, self._parallel = problem, parallel
        entries = problem.recourse.matrix.nnz + problem.recourse.row_count + 1
        self._each = max(1, _NONZEROS_AN_LP // entries)
        self._lps: dict[tuple[int, int], _BlockLp] = {}
        self._core = problem.first.clip(np.full(problem.first.size, 0.5))

    def solve(self, first: Array, points: Array) -> Responses:
        """Solve each point's LP. An executor's workers keep no basis, so they start afresh."""
        parts = np.array_split(points, -(-len(points) // self._each))
        tasks = [(k, first, self._core, part) for k, part in enumerate(parts)]
        with unmetered():
            if self._parallel.has_executor and len(tasks) > 1:
                results = self._parallel.map(_solved_afresh, self._problem, tasks)
            else:
                results = self._parallel.control.cores.map(self._solved_again, tasks)
        charge(_ENTRY_WORK * len(points) * self._problem.nonzeros + _CALL_WORK * len(parts))
        return Responses.stacked(results)

    def with_integers(self, first: Array, points: Array, gap: float) -> list[IntegerResponse]:
        """Solve each point's MILP to this absolute gap."""
        tasks = [(first, point, gap) for point in points]
        with unmetered():
            results = self._parallel.map(_by_milp, self._problem, tasks, on_cores=True)
        charge(sum(work for _, work in results))
        return [response for response, _ in results]

    def _solved_again(self, task: Any) -> Responses:
        position, first, core, points = task
        known = self._lps.get(key := (position, len(points)))
        if known is None or not known.serves(points):
            known = self._lps[key] = _BlockLp(self._problem, points, self._parallel.control)
        return known.solve(first, core, points)


def _solved_afresh(problem: TwoStageProblem, task: Any, control: Control) -> Responses:
    return _BlockLp(problem, task[-1], control).solve(*task[1:])


def _by_milp(
    problem: TwoStageProblem, task: Any, control: Control
) -> tuple[IntegerResponse, float]:
    (first, point, gap), started = task, spent()
    block = _BlockLp(problem, point[None], control)
    (right,), (fixed,), _ = block.sides(first, point[None])
    upper = np.where(problem.equalities, right, np.inf)
    region = block.region.with_limits(row_lower=right, row_upper=upper)
    options: dict[str, Any] = PROVING_OPTIONS | {
        "mip_feasibility_tolerance": FEASIBILITY,
        "mip_abs_gap": gap,
    }
    found = Milp(region, control, problem.integer_recourse, False, **options).minimize(block.cost)
    control.check()
    if found.status is Status.UNBOUNDED:
        raise UnboundedRecourse
    if found.point is None and found.status is not Status.INFEASIBLE:
        raise ArithmeticError(_FAILED)
    cost = np.inf if found.point is None else fixed + found.value
    return IntegerResponse(cost, fixed + found.bound, found.point), spent() - started


class _BlockLp:
    def __init__(self, problem: TwoStageProblem, points: Array, control: Control) -> None:
        self._problem, self._points, self._control = problem, points, control
        recourse, count, split = problem.recourse, len(points), problem.first.size
        matrix = arrays.kron(arrays.identity(count), recourse.matrix)
        costs = np.tile(problem.recourse_cost, (count, 1))
        if later := problem.products.take(problem.products.variable >= split):
            entries, block = later.matrix.tocoo(), np.arange(count)[:, None]
            values = entries.data * points[:, later.parameter[entries.col]]
            rows = block * recourse.row_count + entries.row
            columns = block * recourse.size + later.variable[entries.col] - split
            added = arrays.from_entries(values.ravel(), rows.ravel(), columns.ravel(), matrix.shape)
            matrix = arrays.net(matrix, added)
            spread = arrays.selector(later.variable - split, recourse.size, later.cost)
            costs += points[:, later.parameter] @ spread
        box = Polyhedron.box(np.tile(recourse.lower, count), np.tile(recourse.upper, count))
        sides = np.tile(recourse.row_lower, count), np.tile(recourse.row_upper, count)
        self.region, self.cost = box.with_rows(matrix, *sides), costs.ravel()

    def serves(self, points: Array) -> bool:
        return not self._problem.random_recourse.any() or np.array_equal(points, self._points)

    def sides(self, first: Array, points: Array) -> tuple[Array, Array, TwoStageProblem]:
        """Return each point's right-hand sides and its own cost, and the problem at `first`."""
        problem = self._problem.at(first)
        right = problem.right_at(first) + (problem.rhs_uncertainty @ points.T).T
        return right, points @ problem.scenario_cost, problem

    def solve(self, first: Array, core: Array, points: Array) -> Responses:
        """Among optimal duals, prefer those that suit the `core` (Magnanti and Wong, 1981)."""
        count, (right, fixed, problem) = len(points), self.sides(first, points)
        tilt = np.tile(problem.technology @ (first - core), count)
        found, shortfall = self._solved(self._lp, right.ravel(), tilt), np.zeros(count)
        unmet_duals, unmet_cuts = 0 * right, np.zeros((count, len(first) + 1))
        if found.status is Status.INFEASIBLE:
            elastic = self._solved(self._elastic_lp, right.ravel(), tilt)
            if elastic.point is None or elastic.duals is None:
                raise ArithmeticError(_FAILED)
            missing = right.ravel() - self.region.matrix @ elastic.point[: self.region.size]
            missing = np.where(np.isfinite(self.region.row_upper), missing, np.maximum(missing, 0))
            shortfall = np.abs(missing).reshape(right.shape).sum(axis=1)
            unmet_duals, unmet_cuts = self._cuts(first, points, right, elastic.duals, False)
            found = self._solved(self._lp, right.ravel() - missing, tilt)
        if found.status is Status.UNBOUNDED:
            raise UnboundedRecourse
        if found.point is None or found.duals is None:
            raise ArithmeticError(_FAILED)
        duals, cuts = self._cuts(first, points, right, found.duals, True)
        cuts[:, -1] += fixed
        is_unmet = shortfall > SHORTFALL
        costs = fixed + (self.cost * found.point).reshape(count, -1).sum(axis=1)
        gradients = np.where(is_unmet[:, None], unmet_duals, duals) @ problem.rhs_uncertainty
        gradients[~is_unmet] += problem.scenario_cost
        seconds = found.point.reshape(count, -1)
        return Responses(np.where(is_unmet, np.inf, costs), seconds, cuts, unmet_cuts, gradients)

    def _solved(self, lp: ParametricLp, right: Array, tilt: Array) -> Solution:
        found = lp.minimize(right, tilt)
        self._control.check()
        return found

    def _cuts(
        self, first: Array, points: Array, right: Array, duals: Array, has_costs: bool
    ) -> tuple[Array, Array]:
        """Return the multipliers by block, and the cuts that weak duality proves from them."""
        region, problem, count = self.region, self._problem, len(points)
        duals = np.where(np.isfinite(region.row_upper), duals, np.maximum(duals, 0.0))
        reduced = has_costs * self.cost - region.transposed @ duals
        ends = np.where(reduced > 0, region.lower, region.upper)
        is_open = np.isinf(ends)
        if (
            np.abs(reduced[is_open]) > ZERO_REDUCED_COST * max(1.0, arrays.largest(self.cost))
        ).any():
            raise ArithmeticError(_FAILED)
        duals = duals.reshape(right.shape)
        values = (reduced * np.where(is_open, 0.0, ends)).reshape(count, -1).sum(axis=1)
        values += (duals * right).sum(axis=1)
        slopes = -(duals @ problem.technology)
        if early := problem.products.take(problem.products.variable < len(first)):
            rates = (has_costs * early.cost - duals @ early.matrix) * points[:, early.parameter]
            slopes += rates @ arrays.selector(early.variable, len(first))
        return duals, np.c_[slopes, values - slopes @ first]

    @cached_property
    def _lp(self) -> ParametricLp:
        return ParametricLp(self.region, self.cost, self._control)

    @cached_property
    def _elastic_lp(self) -> ParametricLp:
        region, equal = self.region, np.flatnonzero(np.isfinite(self.region.row_upper))
        slacks = [arrays.identity(region.row_count), arrays.selector(equal, region.row_count, -1).T]
        count = region.row_count + len(equal)
        box = Polyhedron.box(region.lower, region.upper)
        box = box.with_columns(np.zeros(count), np.full(count, np.inf))
        rows = box.with_rows(
            arrays.hstack([region.matrix, *slacks]), region.row_lower, region.row_upper
        )
        return ParametricLp(rows, np.r_[0 * self.cost, np.ones(count)], self._control)
