"""An affine policy, generated a few robust limits and a few slopes at a time.

Each step solves the LP over the slopes in hand. Limits that its rule breaks somewhere in the set
become robust. A rule that breaks none is a guarantee, and the LP's multipliers then price the
missing slopes. When none prices in, the rule is optimal among all affine rules.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.highs import DUAL_SIMPLEX, HIGHS_INT_MAX, PRIMAL_SIMPLEX
from ...lp.program import LinearProgram, Solution, Status
from ...lp.warm_start import Basis, WarmStartedLps
from ...runtime.work import charge
from ..problem import TwoStageSolution
from .restricted_lp import RestrictedLp, RestrictedLpWriter
from .space import RuleSpace

_BROKEN = 1e-8  # a limit's relative violation above which a rule is no guarantee
_LEAST_GAIN = 1e-8  # reduced cost below which a slope is not worth adding
_SLOPES_A_STEP = 250  # shared evenly among the parameters, within the next two limits
_FEWEST_EACH, _MOST_EACH = 1, 10
_LEAST_GROWTH = 20_000  # nonzeros that one step may always add; a larger LP may double
_FIRST_PENALTY = 10.0  # on a shortfall, as a multiple of the largest cost
_PENALTY_GROWTH = 30.0
_MOST_PENALTY_RISES = 6
_STEP_WORK = 1e7  # what writing and auditing one LP costs, in the units of `PersistentModel.work`


@dataclass(frozen=True, eq=False)
class Start:
    """Where a generation begins: its slopes' keys, its robust limits, and a basis."""

    keys: Indices = field(default_factory=lambda: np.zeros(0, int))
    robust: Indices = field(default_factory=lambda: np.zeros(0, int))
    basis: Basis | None = None
    penalty_rises: int = 0


class RuleGeneration:
    """For a problem whose scenario relaxation is bounded; integer variables are relaxed.

    The second stage's cost is not pushed below `floor`.
    """

    def __init__(self, space: RuleSpace, start: Start, floor: float = -np.inf) -> None:
        self.space, self._floor = space, floor
        self._restriction = RestrictedLpWriter(space.problem, space.slacks, space.catalogue)
        self._slopes = space.catalogue.slopes(start.keys)
        self._robust = np.zeros(self._restriction.limits.count, bool)
        self._robust[np.r_[start.robust, -1]] = True
        self._lps, self._strategy = WarmStartedLps(space.control, start.basis), DUAL_SIMPLEX
        self._penalty_rises = start.penalty_rises
        self._seeks_feasibility = False
        self._last: tuple[RestrictedLp, Array] | None = None
        self.status: Status | None = None  # of AFF, once there is no further step
        self.solution: TwoStageSolution | None = None  # the best guarantee so far
        self.cost = np.inf
        self.pricings = 0

    @property
    def start(self) -> Start:
        """A start from the present state."""
        robust = np.flatnonzero(self._robust)
        return Start(self._slopes.keys, robust, self._lps.basis, self._penalty_rises)

    def scenarios(self) -> Array:
        """The scenarios that bind the last LP, the heaviest first."""
        if self._last is None:
            return np.zeros((0, self.space.problem.uncertainty.size))
        return self._restriction.scenarios(*self._last)

    def branching_scores(self) -> Array:
        """For each parameter, how much the last LP's value might fall if it were fixed."""
        if self._last is None:
            return np.zeros(self.space.problem.uncertainty.size)
        return self._restriction.branching_scores(*self._last)

    def step(self, work: float = np.inf) -> None:
        """Solve one LP, or as much of it as `work` pays for, and prepare the next."""
        costs = np.r_[self.space.problem.first_cost, self.space.problem.recourse_cost]
        penalty = _FIRST_PENALTY * _PENALTY_GROWTH**self._penalty_rises
        penalty *= arrays.largest(costs) or 1.0
        lp = self._restriction.written(self._slopes, self._robust, penalty)
        pivots = int(min(work / (lp.program.region.matrix.nnz + 1) + 1, HIGHS_INT_MAX))
        before = self._lps.work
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
            if self._lps.work - before < work:
                self.status = Status.UNFINISHED

    def _reduced_costs(self, lp: RestrictedLp, duals: Array) -> tuple[Array, Sparse]:
        return self._restriction.reduced_costs(lp, duals)

    def _posed(self, lp: RestrictedLp) -> LinearProgram:
        program = lp.program
        lower, cost = program.region.lower.copy(), program.cost
        lower[program.columns["worst_cost"]] = self._floor
        if self._seeks_feasibility:
            cost = np.zeros(len(cost))
            cost[program.columns["shortfall"]] = 1.0
        region = program.region.with_limits(lower=lower)
        return replace(program, region=region, cost=cost)

    def _audit(self, lp: RestrictedLp, point: Array) -> Mask:
        """Return a mask of the limits that the point's rule breaks; keep it if there are none."""
        problem, plan = self.space.problem, self._restriction.plan(lp, point)
        violations, later_cost = self._restriction.limits.audit(plan, self.space.support)
        broken = ~(violations <= _BROKEN)
        cost = float(problem.first_cost @ plan.first + later_cost + problem.constant)
        if not broken.any():
            self._keep(cost, plan)
        return broken

    def _keep(self, cost: float, plan: TwoStageSolution) -> None:
        if cost < self.cost:
            self.cost, self.solution = cost, plan

    def _advance(self, lp: RestrictedLp, found: Solution) -> None:
        assert found.point is not None and found.duals is not None
        self._last = lp, found.duals
        broken = self._audit(lp, found.point)
        short = arrays.largest(found.point[lp.program.columns["shortfall"]]) > _BROKEN
        if self._seeks_feasibility and not short:
            self._seeks_feasibility = False
            self._raise_penalty()
        elif (broken & ~self._robust).any():
            self._robust |= broken
            self._strategy = DUAL_SIMPLEX
        elif self._add_slopes(lp, found.duals):
            self._strategy = PRIMAL_SIMPLEX
        elif not short:
            self.status = Status.UNFINISHED if broken.any() else Status.SOLVED
        elif self._seeks_feasibility:
            self.status = Status.INFEASIBLE
        else:
            self._seeks_feasibility = True

    def _add_slopes(self, lp: RestrictedLp, duals: Array) -> bool:
        """Slopes are never dropped: with idle ones gone, the same few enter and leave for ever."""
        catalogue, self.pricings = self.space.catalogue, self.pricings + 1
        share = _SLOPES_A_STEP // max(self.space.problem.uncertainty.size, 1)
        each = min(max(share, _FEWEST_EACH), _MOST_EACH)
        costs = self._reduced_costs(lp, duals)
        keys, gains = catalogue.best_missing(*costs, self._slopes.keys, each, _LEAST_GAIN)
        if len(keys) == 0:
            return False
        new = catalogue.slopes(keys)
        sizes = self._restriction.sizes(new, self._robust)
        order = np.argsort(-gains / np.maximum(sizes, 1.0), kind="stable")
        room = max(lp.program.region.matrix.nnz, _LEAST_GROWTH)
        affordable = np.cumsum(sizes[order]) - sizes[order] <= room
        self._slopes = self._slopes + new.take(order[affordable])
        return True

    def _raise_penalty(self) -> None:
        self._penalty_rises += 1
        if self._penalty_rises > _MOST_PENALTY_RISES:
            self.status = Status.UNFINISHED
