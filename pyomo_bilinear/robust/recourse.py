"""The recourse function Q(x, u): the total cost of a first stage x with the best second stage."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..lp import arrays
from ..lp.arrays import Array, Indices
from ..lp.big_m import without_fixed_integers
from ..lp.highs import PersistentModel
from ..lp.milp import Milp
from ..lp.names import Names
from ..lp.polyhedron import Polyhedron
from ..lp.program import Builder, LinearProgram, Solution, Status
from ..lp.solve import PROVING_OPTIONS, solve
from ..lp.tolerances import CANCELLED, FEASIBILITY, LP_ACCURACY, SHORTFALL
from ..lp.warm_start import ParametricLp
from ..runtime.control import Control
from ..runtime.work import charge

if TYPE_CHECKING:
    from .problem import TwoStageProblem

CALL_WORK = 1e5  # what a warm-started LP costs beside its pivots
_NEW_LP_WORK, _MILP_WORK, _ELASTIC_WORK = 6 * CALL_WORK, 40 * CALL_WORK, 50 * CALL_WORK
# A master's first stage meets its rows to a tenth of this tolerance.
_MILP_OPTIONS: dict[str, Any] = PROVING_OPTIONS | {"mip_feasibility_tolerance": FEASIBILITY}
_FAILED = "HiGHS could not solve the second-stage problem of a scenario."


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A scenario's total cost, which is infinite if the rows in `unmet` cannot be met.

    In that case the subgradient and the duals are those of the least total `infeasibility`.
    """

    scenario: Array
    cost: float
    subgradient: Array | None = None  # in u; with integer recourse, for its integers held
    infeasibility: float = 0.0
    unmet: Indices = field(default_factory=lambda: np.zeros(0, int))
    second: Array | None = None
    duals: Array | None = None
    duality_gap: float = 0.0

    @property
    def severity(self) -> tuple[float, float]:
        """Orders scenarios: by their cost, and those that cannot be met by their infeasibility."""
        return self.cost, self.infeasibility


class Recourse:
    """Evaluates one scenario after another, for any kind of second stage.

    A problem with a first stage needs `move_to` first, and its recourse must be fixed and linear.
    """

    def __init__(self, problem: TwoStageProblem, control: Control) -> None:
        self.problem, self._control = problem, control
        self._is_linear = problem.has_convex_recourse
        self._at_first = problem  # with the first stage's products as right-hand sides
        self._right, self._fixed_cost = problem.recourse.row_lower, problem.constant

    def move_to(self, first: Array) -> None:
        """Take another first stage, and keep the last basis."""
        problem = self.problem
        self._right = problem.right_at(first)
        self._fixed_cost = float(problem.first_cost @ first + problem.constant)
        if problem.products:
            self._at_first = problem.at(first)
            vars(self).pop("_transposed", None)

    def evaluate(self, scenario: Array, tilt: Array | None = None) -> Evaluation:
        """Solve the second stage in a scenario.

        Among several optimal duals, those are preferred that suit the right-hand side plus `tilt`.
        By default it tilts towards the middle of the set.
        """
        if self._is_linear:
            return self._by_parametric_lp(scenario, tilt)
        if self.problem.integer_recourse.any():
            return self._by_milp(scenario)
        return self._by_new_lp(np.zeros(0), scenario)

    def severity(self, scenario: Array) -> tuple[float, float]:
        """Return the severity of the scenario's evaluation, in half the time if it is an LP's."""
        if self._is_linear:
            self._control.check()
            charge(CALL_WORK / 2)
            later = self._lp.least_cost(self._right + self._at_first.rhs_uncertainty @ scenario)
            if later is not None:
                return float(self._fixed_cost + later + self._at_first.scenario_cost @ scenario), 0
        return self.evaluate(scenario).severity

    def cost_with(self, integers: Array, scenario: Array) -> float:
        """Return the cost of the best second stage that has these integers."""
        if (rest := self._continuous_rest) is None:
            return self._by_new_lp(integers, scenario).cost
        rest.move_to(integers)
        return rest.severity(scenario)[0]

    def cheaper(self, scenario: Array, second: Array, saving: float) -> Array:
        """Where the cost falls without end, return a second stage that saves about that much."""
        region, cost, _ = self._scenario_lps.of(scenario)
        region = region.with_rows(cost[None], lower=cost @ second - saving)
        program = LinearProgram(region, cost, False, self.problem.integer_recourse)
        found = solve(program, self._control).point
        return second if found is None else found

    def _by_parametric_lp(self, scenario: Array, tilt: Array | None) -> Evaluation:
        problem = self._at_first
        right = self._right + problem.rhs_uncertainty @ scenario
        tilt = problem.rhs_uncertainty @ (0.5 - scenario) if tilt is None else tilt
        found = self._solved(self._lp, right, tilt)
        if found.status is Status.INFEASIBLE:
            elastic = self._solved(self._elastic_lp, right, tilt)
            if elastic.point is None:
                raise ArithmeticError(_FAILED)
            missing = right - problem.recourse.matrix @ elastic.point[: problem.recourse.size]
            missing = np.where(problem.equalities, missing, np.maximum(missing, 0.0))
            if elastic.value <= SHORTFALL:
                found = self._solved(self._lp, right - missing, tilt)
            if found.status is Status.INFEASIBLE:
                return self._unmet(scenario, elastic, missing)
        if found.status is Status.UNBOUNDED:
            return Evaluation(scenario, -np.inf, second=found.point)
        assert found.duals is not None
        return Evaluation(
            scenario,
            float(self._fixed_cost + found.value + problem.scenario_cost @ scenario),
            self._transposed @ found.duals + problem.scenario_cost,
            second=found.point,
            duals=found.duals,
            duality_gap=max(found.value - found.bound, 0.0),
        )

    def _unmet(self, scenario: Array, elastic: Solution, missing: Array) -> Evaluation:
        """The rows with multipliers are the ones that contradict each other."""
        assert elastic.duals is not None
        unmet = np.flatnonzero(np.abs(elastic.duals) > LP_ACCURACY)
        unmet = unmet[np.argsort(-np.abs(missing[unmet]), kind="stable")]
        subgradient, gap = self._transposed @ elastic.duals, max(elastic.value - elastic.bound, 0.0)
        return Evaluation(
            scenario, np.inf, subgradient, elastic.value, unmet, None, elastic.duals, gap
        )

    def _solved(self, lp: ParametricLp, right: Array, tilt: Array) -> Solution:
        self._control.check()
        charge(CALL_WORK)
        found = lp.minimize(right, tilt)
        if found.status is Status.UNFINISHED:
            self._control.check()
            raise ArithmeticError(_FAILED)
        return found

    def _by_milp(self, scenario: Array) -> Evaluation:
        integer = self.problem.integer_recourse
        region, cost, constant = self._scenario_lps.of(scenario)
        found = Milp(region, self._control, integer, **_MILP_OPTIONS).minimize(cost)
        charge(_MILP_WORK)
        self._control.check()
        if found.status is Status.INFEASIBLE:
            return self._unmet_with_integers(scenario)
        if found.point is None:
            raise ArithmeticError(_FAILED)
        if found.status is Status.UNBOUNDED:
            return Evaluation(scenario, -np.inf, second=found.point)
        with_subgradient = self._with_integers(found.point[integer], scenario)
        if with_subgradient.cost < np.inf:
            return with_subgradient
        return Evaluation(scenario, found.value + constant, second=found.point)

    def _unmet_with_integers(self, scenario: Array) -> Evaluation:
        """Measure the infeasibility of the relaxation, or else that of its rounded integers."""
        charge(_NEW_LP_WORK)
        relaxation = replace(self.problem, given_integer_recourse=None)
        relaxed = Recourse(relaxation, self._control).evaluate(scenario)
        if relaxed.second is None:
            return relaxed
        return self._with_integers(
            np.round(relaxed.second[self.problem.integer_recourse]), scenario
        )

    def _with_integers(self, integers: Array, scenario: Array) -> Evaluation:
        if (rest := self._continuous_rest) is None:
            evaluation = self._by_new_lp(integers, scenario)
        else:
            rest.move_to(integers)
            evaluation = rest.evaluate(scenario)
        if evaluation.second is None:
            return evaluation
        integer, second = self.problem.integer_recourse, np.zeros(self.problem.recourse.size)
        second[integer], second[~integer] = integers, evaluation.second
        return replace(evaluation, second=second)

    def _by_new_lp(self, integers: Array, scenario: Array) -> Evaluation:
        """With random recourse each scenario has a matrix of its own."""
        problem, integer = self.problem, self.problem.integer_recourse
        region, cost, constant = self._scenario_lps.of(scenario)
        values = np.zeros(region.size)
        values[integer] = integers
        region = without_fixed_integers(region.fixed(integer, values), integer)
        found = PersistentModel(region, self._control).minimize(cost)
        charge(_NEW_LP_WORK)
        if found.status is not Status.SOLVED or found.point is None or found.duals is None:
            return self._by_elastic_lp(integers, scenario)
        products = problem.products
        rates = (products.cost - found.duals @ products.matrix) * found.point[products.variable]
        gradient = found.duals @ problem.rhs_uncertainty + problem.scenario_cost
        gradient += np.bincount(products.parameter, rates, len(scenario))
        return Evaluation(scenario, found.value + constant, gradient, second=found.point[~integer])

    def _by_elastic_lp(self, integers: Array, scenario: Array) -> Evaluation:
        """This is slower, but forgives rounding and measures by how much the rows are missed."""
        charge(_ELASTIC_WORK)
        held = self.problem.with_integer_recourse_first.after(integers)
        certain = replace(held.shifted(scenario), given_products=None)
        return replace(Recourse(certain, self._control).evaluate(0 * scenario), scenario=scenario)

    @cached_property
    def _continuous_rest(self) -> Recourse | None:
        """The second stage with its integers held, if one parametric LP serves all scenarios."""
        split = self.problem.with_integer_recourse_first
        return Recourse(split, self._control) if split.has_convex_recourse else None

    @cached_property
    def _transposed(self) -> arrays.Sparse:
        return self._at_first.rhs_uncertainty.T

    @cached_property
    def _scenario_lps(self) -> _ScenarioLps:
        return _ScenarioLps(self.problem)

    @cached_property
    def _lp(self) -> ParametricLp:
        return ParametricLp(self.problem.recourse, self.problem.recourse_cost, self._control)

    @cached_property
    def _elastic_lp(self) -> ParametricLp:
        recourse, equal = self.problem.recourse, np.flatnonzero(self.problem.equalities)
        builder = Builder(maximize=False)
        builder.columns("y", recourse.names, recourse.lower, recourse.upper)
        builder.columns("short", Names(recourse.row_count), cost=1.0)
        builder.columns("over", Names(len(equal)), cost=1.0)
        blocks = {"y": recourse.matrix, "short": arrays.identity(recourse.row_count)}
        blocks["over"] = arrays.selector(equal, recourse.row_count, -1.0).T
        builder.rows("rows", recourse.row_names, blocks, recourse.row_lower, recourse.row_upper)
        program = builder.build()
        return ParametricLp(program.region, program.cost, self._control)


class _ScenarioLps:
    """Writes a scenario's LP from one pattern of entries, each affine in the scenario."""

    def __init__(self, problem: TwoStageProblem) -> None:
        self._problem, products, fixed = problem, problem.products, problem.recourse.matrix
        row, product = arrays.entry_rows(products.matrix), products.matrix.indices
        rows = np.r_[arrays.entry_rows(fixed), row]
        columns = np.r_[fixed.indices, products.variable[product]]
        self._pattern = arrays.from_entries(1.0, rows, columns, fixed.shape)
        place = np.unique(rows * fixed.shape[1] + columns, return_inverse=True)[1]
        weights = np.r_[np.zeros(fixed.nnz, int), 1 + products.parameter[product]]
        shape = self._pattern.nnz, 1 + problem.uncertainty.size
        self._entries = arrays.from_entries(
            np.r_[fixed.data, products.matrix.data], place, weights, shape
        )
        self._sizes = abs(self._entries)

    def of(self, u: Array) -> tuple[Polyhedron, Array, float]:
        """Return the region, the costs and the constant."""
        problem, products, weights = self._problem, self._problem.products, np.r_[1.0, u]
        data = self._entries @ weights
        data[np.abs(data) <= CANCELLED * (self._sizes @ np.abs(weights))] = 0.0
        region = problem.recourse_with(problem.recourse.row_lower + problem.rhs_uncertainty @ u)
        region = replace(region, matrix=arrays.csr(arrays.with_data(self._pattern, data)))
        added = np.bincount(products.variable, products.cost * u[products.parameter], region.size)
        return (
            region,
            problem.recourse_cost + added,
            float(problem.constant + problem.scenario_cost @ u),
        )
