"""The best second stage of a fixed plan, with any integers and products, scenario by scenario."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.big_m import without_fixed_integers
from ...lp.highs import HotModel
from ...lp.milp import Milp
from ...lp.polyhedron import Polyhedron
from ...lp.program import LinearProgram, Status
from ...lp.solve import PROVING_OPTIONS, solve
from ...lp.tolerances import CANCELLED, FEASIBILITY
from ...runtime.control import Control
from ..problem import TwoStageProblem
from ..products import Products
from ..separation.recourse import CALL_WORK, Outcome, Recourse

_MILP_CALL_WORK = 40 * CALL_WORK  # what a MILP costs beside its pivots
_NEW_LP_WORK = 6 * CALL_WORK  # and an LP that has to be written afresh
_SHORTFALL_WORK = 50 * CALL_WORK  # and one that is written with its shortfalls
# A master's plan meets its rows to a tenth of this.
_OPTIONS: dict[str, Any] = PROVING_OPTIONS | {"mip_feasibility_tolerance": FEASIBILITY}


class Responses:
    """For a problem without a first stage. `split` has the integers as its first stage."""

    def __init__(self, problem: TwoStageProblem, control: Control) -> None:
        self.problem, self._control = problem, control
        self.split = _with_integers_first(problem)
        self._recourse: Recourse | None = None  # which serves all scenarios, if one LP does
        if self.split.has_convex_recourse:
            self._recourse = Recourse(self.split, np.zeros(self.split.first.size), control)
        self._tables = _Tables(problem)
        self._other_work = 0.0

    @property
    def work(self) -> float:
        return self._other_work + (self._recourse.work if self._recourse else 0.0)

    def best(self, scenario: Array) -> Outcome:
        integer = self.problem.integer_recourse
        if not integer.any():
            return self.with_integers(np.zeros(0), scenario)
        region, cost, constant = self._tables.in_scenario(scenario)
        milp = Milp(region, self._control, integer, **_OPTIONS)
        found = milp.minimize(cost)
        self._other_work += _MILP_CALL_WORK + milp.work
        self._control.check()
        if found.status is Status.INFEASIBLE:
            return self._unmet(scenario)
        if found.point is None:
            raise ArithmeticError("HiGHS could not solve the second-stage problem of a scenario.")
        if found.status is Status.UNBOUNDED:
            return Outcome(scenario, -np.inf, second=found.point)
        outcome = self.with_integers(found.point[integer], scenario)
        if outcome.cost < np.inf:
            return outcome
        return Outcome(scenario, found.value + constant, second=found.point)

    def cheaper(self, scenario: Array, second: Array, saving: float) -> Array:
        """Where the cost falls without end: a second stage that saves about that much more."""
        region, cost, _ = self._tables.in_scenario(scenario)
        region = region.with_rows(cost[None], lower=cost @ second - saving)
        program = LinearProgram(region, cost, False, self.problem.integer_recourse)
        found = solve(program, self._control).point
        return second if found is None else found

    def with_integers(self, integers: Array, scenario: Array) -> Outcome:
        """The best second stage that has these integers."""
        if self._recourse is None:
            outcome = self._with_new_lp(integers, scenario)
        else:
            self._recourse.move_to(integers)
            outcome = self._recourse.evaluate(scenario)
        if outcome.second is None:
            return outcome
        integer, second = self.problem.integer_recourse, np.zeros(self.problem.recourse.size)
        second[integer], second[~integer] = integers, outcome.second
        return replace(outcome, second=second)

    def cost_with(self, integers: Array, scenario: Array) -> float:
        """Only the cost of that, which is quicker."""
        if self._recourse is None:
            return self._with_new_lp(integers, scenario).cost
        self._recourse.move_to(integers)
        return self._recourse.severity(scenario)[0]

    def _with_new_lp(self, integers: Array, scenario: Array) -> Outcome:
        problem, integer = self.problem, self.problem.integer_recourse
        region, cost, constant = self._tables.in_scenario(scenario)
        lower, upper = region.lower.copy(), region.upper.copy()
        lower[integer] = upper[integer] = integers
        region = without_fixed_integers(region.with_limits(lower=lower, upper=upper), integer)
        model = HotModel(region, self._control)
        found = model.minimize(cost)
        self._other_work += _NEW_LP_WORK + model.work
        if found.status is not Status.SOLVED or found.point is None or found.duals is None:
            return self._with_shortfall(integers, scenario)
        products = problem.products
        rates = (products.cost - found.duals @ products.matrix) * found.point[products.variable]
        slope = found.duals @ problem.demand + problem.scenario_cost
        slope += np.bincount(products.parameter, rates, len(scenario))
        return Outcome(scenario, found.value + constant, slope, second=found.point[~integer])

    def _with_shortfall(self, integers: Array, scenario: Array) -> Outcome:
        """The slower way, which forgives rounding and measures by how much the rows are missed."""
        certain = replace(self.split.after(integers).shifted(scenario), given_products=None)
        recourse = Recourse(certain, np.zeros(0), self._control)
        outcome = recourse.evaluate(0 * scenario)
        self._other_work += _SHORTFALL_WORK + recourse.work
        return replace(outcome, scenario=scenario)

    def _unmet(self, scenario: Array) -> Outcome:
        """With the relaxation's shortfall, or else that of its rounded integers."""
        relaxed = Responses(replace(self.problem, given_integer_recourse=None), self._control)
        outcome = relaxed.best(scenario)
        if outcome.second is not None:
            integers = np.round(outcome.second[self.problem.integer_recourse])
            outcome = self.with_integers(integers, scenario)
        self._other_work += _NEW_LP_WORK + relaxed.work
        return outcome


class _Tables:
    """Writes a scenario's LP from one pattern of entries, each affine in the scenario."""

    def __init__(self, problem: TwoStageProblem) -> None:
        self._problem, products, fixed = problem, problem.products, problem.recourse.matrix
        row, product = arrays.entry_rows(products.matrix), products.matrix.indices
        rows, columns = (
            np.r_[arrays.entry_rows(fixed), row],
            np.r_[fixed.indices, products.variable[product]],
        )
        self._pattern = arrays.from_entries(1.0, rows, columns, fixed.shape)
        place = np.unique(rows * fixed.shape[1] + columns, return_inverse=True)[1]
        weights = np.r_[np.zeros(fixed.nnz, int), 1 + products.parameter[product]]
        shape = self._pattern.nnz, 1 + problem.uncertainty.size
        self._entries = arrays.from_entries(
            np.r_[fixed.data, products.matrix.data], place, weights, shape
        )
        self._sizes = abs(self._entries)

    def in_scenario(self, u: Array) -> tuple[Polyhedron, Array, float]:
        """Return the region, the costs and the constant."""
        problem, products, weights = self._problem, self._problem.products, np.r_[1.0, u]
        data = self._entries @ weights
        data[np.abs(data) <= CANCELLED * (self._sizes @ np.abs(weights))] = 0.0
        region = problem.recourse_with(problem.recourse.row_lower + problem.demand @ u)
        region = replace(region, matrix=arrays.csr(arrays.with_data(self._pattern, data)))
        added = np.bincount(products.variable, products.cost * u[products.parameter], region.size)
        return (
            region,
            problem.recourse_cost + added,
            float(problem.constant + problem.scenario_cost @ u),
        )


def _with_integers_first(problem: TwoStageProblem) -> TwoStageProblem:
    integer, recourse, products = problem.integer_recourse, problem.recourse, problem.products
    if not integer.any():
        return problem
    place = np.argsort(np.argsort(~integer, kind="stable"))
    no_rows = np.zeros(recourse.row_count, bool)
    return replace(
        problem,
        first=recourse.rows(no_rows).columns(integer),
        integer=integer[integer],
        first_cost=problem.recourse_cost[integer],
        recourse=recourse.columns(~integer),
        recourse_cost=problem.recourse_cost[~integer],
        linking=arrays.csr(recourse.matrix[:, integer]),
        given_products=Products(
            products.parameter, place[products.variable], products.matrix, products.cost
        ),
        given_integer_recourse=None,
    )
