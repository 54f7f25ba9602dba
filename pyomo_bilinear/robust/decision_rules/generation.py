"""This module solves the affinely adjustable counterpart by row-and-column generation.

Each step solves the LP over the slopes in hand. Constraints that its rule violates somewhere in the
set become robust. A rule that violates none gives an upper bound, and the LP's multipliers then
give the reduced costs of the missing slopes (Dantzig and Wolfe, 1960). When none of them would
lower the cost, the rule is optimal among all affine rules.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.highs import DUAL_SIMPLEX, HIGHS_INT_MAX, PRIMAL_SIMPLEX, pivot_work
from ...lp.program import LinearProgram, Solution, Status
from ...lp.warm_start import Basis, WarmStartedLps
from ...runtime.control import Control
from ...runtime.work import charge, spent
from ..presolve import presolved
from ..problem import TwoStageProblem
from ..sets.slacks import Slacks
from ..sets.support import Support
from ..solutions import TwoStageSolution
from .constraints import VIOLATED
from .restricted_lp import RestrictedLp, RestrictedLpWriter
from .slopes import Catalogue

_LEAST_GAIN = 1e-8  # reduced cost below which a slope is not worth adding
_SLOPES_A_STEP = 250  # shared evenly among the parameters, within the next two bounds
_FEWEST_EACH, _MOST_EACH = 1, 10
_LEAST_GROWTH = 20_000  # nonzeros that one step may always add; a larger LP may double
_FIRST_PENALTY = 10.0  # on a shortfall, as a multiple of the largest cost
_PENALTY_GROWTH = 30.0
_MOST_PENALTY_RISES = 6
_STEP_WORK = 1e7  # what writing and auditing one LP costs, in the units of `runtime.work`


@dataclass(frozen=True, eq=False)
class RuleSpace:
    """This holds what all the LPs of one row-and-column generation share."""

    problem: TwoStageProblem
    support: Support
    slacks: Slacks
    catalogue: Catalogue
    control: Control

    @staticmethod
    def of(problem: TwoStageProblem, typical: Array, control: Control) -> RuleSpace:
        """Build the space. The rows of `typical` are second stages that guide its basis."""
        problem = presolved(problem)
        support = Support(problem.uncertainty.region, control)
        slacks = Slacks.of(problem.uncertainty, support)
        catalogue = Catalogue(problem, slacks, support, typical, control)
        return RuleSpace(problem, support, catalogue.slacks, catalogue, control)

    def on_face(self, levels: Array, free: Mask) -> RuleSpace:
        """Restrict a packing set to the face that fixes all but `free` at `levels`.

        Slopes, rows and columns keep their keys, so that a face can start from its parent's LP.
        """
        problem, recourse = self.problem, self.problem.recourse
        shift = problem.rhs_uncertainty @ levels
        rhs = {"row_lower": recourse.row_lower + shift, "row_upper": recourse.row_upper + shift}
        on_face = replace(
            problem,
            recourse=recourse.with_limits(**rhs),
            rhs_uncertainty=arrays.scaled(problem.rhs_uncertainty, columns=free * 1.0),
            scenario_cost=problem.scenario_cost * free,
            constant=problem.constant + float(problem.scenario_cost @ levels),
        )
        budgets = problem.uncertainty.region.one_sided()[0]
        left = np.maximum(budgets.row_upper - budgets.matrix @ levels, 0.0)
        support = Support(budgets.with_limits(row_upper=left), self.control)
        slacks = self.slacks.on_face(levels, free)
        return RuleSpace(
            on_face, support, slacks, self.catalogue.on_face(slacks, free), self.control
        )


@dataclass(frozen=True, eq=False)
class Start:
    """A generation starts from the keys of some slopes, some robust constraints and a basis."""

    keys: Indices = field(default_factory=lambda: np.zeros(0, int))
    robust: Indices = field(default_factory=lambda: np.zeros(0, int))
    basis: Basis | None = None
    penalty_rises: int = 0


class RuleGeneration:
    """This generates an affine rule for a problem whose scenario relaxation is bounded.

    Integer variables are relaxed. The second stage's cost is not pushed below `lower_bound`.
    """

    least_expected = -np.inf  # since the cost can stay level for many rounds, and then drop

    def __init__(self, space: RuleSpace, start: Start, lower_bound: float = -np.inf) -> None:
        self.space, self._lower_bound = space, lower_bound
        self._writer = RestrictedLpWriter(space.problem, space.slacks, space.catalogue)
        self._slopes = space.catalogue.slopes(start.keys)
        self._robust = np.zeros(self._writer.constraints.count, bool)
        self._robust[np.r_[start.robust, -1]] = True
        self._lps, self._strategy = WarmStartedLps(space.control, start.basis), DUAL_SIMPLEX
        self._penalty_rises = start.penalty_rises
        self._seeks_feasibility = False
        self._last: tuple[RestrictedLp, Array] | None = None
        self.status: Status | None = None  # of AFF, once there is no further step
        self.solution: TwoStageSolution | None = None  # the best feasible one so far
        self.cost = np.inf
        self.rounds = 0  # of pricing

    @property
    def start(self) -> Start:
        """Return the present state, from which another generation can start."""
        robust = np.flatnonzero(self._robust)
        return Start(self._slopes.keys, robust, self._lps.basis, self._penalty_rises)

    def scenarios(self) -> Array:
        """Return the scenarios that bind the last LP, those with the largest multipliers first."""
        if self._last is None:
            return np.zeros((0, self.space.problem.uncertainty.size))
        return self._writer.scenarios(*self._last)

    def branching_scores(self) -> Array:
        """Estimate for each parameter how much the LP's value would fall if it were fixed."""
        if self._last is None:
            return np.zeros(self.space.problem.uncertainty.size)
        return self._writer.branching_scores(*self._last)

    def step(self, work: float = np.inf) -> None:
        """Solve one LP, or as much of it as `work` pays for, and prepare the next."""
        costs = np.r_[self.space.problem.first_cost, self.space.problem.recourse_cost]
        penalty = _FIRST_PENALTY * _PENALTY_GROWTH**self._penalty_rises
        penalty *= arrays.largest(costs) or 1.0
        lp = self._writer.written(self._slopes, self._robust, penalty)
        pivots = int(min(work / pivot_work(lp.program.region) + 1, HIGHS_INT_MAX))
        before = spent()
        found = self._lps.minimize(
            self._posed(lp),
            lp.column_keys,
            lp.row_keys,
            simplex_strategy=self._strategy,
            simplex_iteration_limit=pivots,
        )
        charge(_STEP_WORK)
        if found.status is Status.SOLVED:
            self._advance(lp, found)
        elif found.status is Status.UNBOUNDED:
            self._raise_penalty()  # only a shortfall that is too cheap can pay without end
        elif found.status is Status.INFEASIBLE:
            self.status = Status.INFEASIBLE
        else:
            self.space.control.check()
            if found.point is not None:
                self._audit(lp, found.point)
            if spent() - before < work:
                self.status = Status.UNFINISHED

    def _reduced_costs(self, lp: RestrictedLp, duals: Array) -> tuple[Array, Sparse]:
        return self._writer.reduced_costs(lp, duals)

    def _posed(self, lp: RestrictedLp) -> LinearProgram:
        program = lp.program
        lower, cost = program.region.lower.copy(), program.cost
        lower[program.columns["worst_cost"]] = self._lower_bound
        if self._seeks_feasibility:
            cost = np.zeros(len(cost))
            cost[program.columns["shortfall"]] = 1.0
        region = program.region.with_limits(lower=lower)
        return replace(program, region=region, cost=cost)

    def _audit(self, lp: RestrictedLp, point: Array) -> Mask:
        """Mark the constraints that the point's rule violates. Keep the rule if there are none."""
        problem, solution = self.space.problem, self._writer.solution(lp, point)
        violations, later_cost = self._writer.constraints.audit(solution, self.space.support)
        violated = ~(violations <= VIOLATED)
        cost = float(problem.first_cost @ solution.first + later_cost + problem.constant)
        if not violated.any():
            self._keep(cost, solution)
        return violated

    def _keep(self, cost: float, solution: TwoStageSolution) -> None:
        if cost < self.cost:
            self.cost, self.solution = cost, solution

    def _advance(self, lp: RestrictedLp, found: Solution) -> None:
        assert found.point is not None and found.duals is not None
        self._last = lp, found.duals
        violated = self._audit(lp, found.point)
        short = arrays.largest(found.point[lp.program.columns["shortfall"]]) > VIOLATED
        if self._seeks_feasibility and not short:
            self._seeks_feasibility = False
            self._raise_penalty()
        elif (violated & ~self._robust).any():
            self._robust |= violated
            self._strategy = DUAL_SIMPLEX
        elif self._add_slopes(lp, found.duals):
            self._strategy = PRIMAL_SIMPLEX
        elif not short:
            self.status = Status.UNFINISHED if violated.any() else Status.SOLVED
        elif self._seeks_feasibility:
            self.status = Status.INFEASIBLE
        else:
            self._seeks_feasibility = True

    def _add_slopes(self, lp: RestrictedLp, duals: Array) -> bool:
        """Add the slopes with the best reduced costs, and tell whether there were any.

        Slopes are never dropped, because the same few would then enter and leave for ever.
        """
        catalogue, self.rounds = self.space.catalogue, self.rounds + 1
        share = _SLOPES_A_STEP // max(self.space.problem.uncertainty.size, 1)
        each = min(max(share, _FEWEST_EACH), _MOST_EACH)
        costs = self._reduced_costs(lp, duals)
        keys, gains = catalogue.best_missing(*costs, self._slopes.keys, each, _LEAST_GAIN)
        if len(keys) == 0:
            return False
        new = catalogue.slopes(keys)
        sizes = self._writer.sizes(new, self._robust)
        order = np.argsort(-gains / np.maximum(sizes, 1.0), kind="stable")
        room = max(lp.program.region.matrix.nnz, _LEAST_GROWTH)
        affordable = np.cumsum(sizes[order]) - sizes[order] <= room
        self._slopes = self._slopes + new.take(order[affordable])
        return True

    def _raise_penalty(self) -> None:
        self._penalty_rises += 1
        if self._penalty_rises > _MOST_PENALTY_RISES:
            self.status = Status.UNFINISHED
