"""The worst case against known decisions, where only the costs are uncertain and the set is convex.

Each decision is feasible in all scenarios, at a cost that is affine in the scenario. The least of
these costs is a concave envelope. By the minimax theorem, its maximum equals the worst cost of the
best mixture of the decisions, and the multipliers of its LP are that mixture's weights.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices
from ...lp.highs import PersistentModel
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from ...runtime.work import charge
from ..problem import TwoStageProblem
from ..recourse import CALL_WORK
from ..sets.uncertainty import LinearMaximizer

_ADDED_ROWS = 20  # to the LP in one round, of the decisions that are cheapest at its scenario
_ROUND_WORK = 3 * CALL_WORK  # beside the pivots
_MOST_EXTREME_SCENARIOS = 50  # of a curved set, that one maximization adds


@dataclass(frozen=True, eq=False)
class Mixture:
    """Decisions (x, y), one a row, with weights that sum to 1.

    None of the known decisions costs less than `value` in `scenario`.
    """

    decisions: Array
    weights: Array
    scenario: Array
    value: float

    def worst_cost(self, problem: TwoStageProblem, control: Control) -> float:
        """Bound the cheapest decision's cost in every scenario, by the weighted mean's worst."""
        constants, rates = affine_costs(problem, (self.weights @ self.decisions)[None])
        return float(constants[0] + problem.uncertainty.support(arrays.csr(rates), control)[0])


def affine_costs(problem: TwoStageProblem, decisions: Array) -> tuple[Array, Array]:
    """Return the costs constants + rates @ u of decisions (x, y), which are the rows."""
    products = problem.products
    constants = problem.constant + decisions @ np.r_[problem.first_cost, problem.recourse_cost]
    by_parameter = arrays.selector(products.parameter, problem.uncertainty.size, products.cost)
    return constants, problem.scenario_cost + decisions[:, products.variable] @ by_parameter


class CostEnvelope:
    """Maximizes the envelope by an LP, in which a decision gets a row once it is the cheapest.

    A polytope enters the LP by its rows. Any other convex set enters as the hull of `start` and
    of the extreme scenarios that its maximizer returns, so every scenario found lies in the set.
    """

    def __init__(
        self, problem: TwoStageProblem, maximizer: LinearMaximizer, start: Array, control: Control
    ) -> None:
        self._problem, self._maximizer, self._control = problem, maximizer, control
        self._decisions = np.zeros((0, problem.decisions))
        self._constants, self._rates = np.zeros(0), np.zeros((0, len(start)))
        self._in_lp: Indices = np.zeros(0, int)
        self._scenario = start
        self._extremes = None if problem.uncertainty.is_hull else start[None]
        self._load()

    def add(self, decisions: Array) -> None:
        constants, rates = affine_costs(self._problem, decisions)
        self._decisions = np.r_[self._decisions, decisions]
        self._constants, self._rates = np.r_[self._constants, constants], np.r_[self._rates, rates]

    def at(self, scenario: Array) -> float:
        return float(self._costs(scenario).min(initial=np.inf))

    def cheapest(self, scenario: Array) -> Array | None:
        return self._decisions[np.argmin(self._costs(scenario))] if len(self._decisions) else None

    def maximize(self, tolerance: float) -> Mixture | None:
        """Return the best mixture, or None if there is no decision or the LP fails.

        On a curved set, the mixture's worst cost may exceed its value by about `tolerance`.
        """
        mixture = self._best_mixture()
        for _ in range(_MOST_EXTREME_SCENARIOS):
            if mixture is None or self._extremes is None:
                break
            rate = mixture.weights @ affine_costs(self._problem, mixture.decisions)[1]
            extreme = self._maximizer(rate)
            if rate @ (extreme - mixture.scenario) <= max(tolerance, LP_ACCURACY):
                break
            self._extremes = np.r_[self._extremes, extreme[None]]
            self._load()
            mixture = self._best_mixture()
        return mixture

    def _costs(self, scenario: Array) -> Array:
        return self._constants + self._rates @ scenario

    def _load(self) -> None:
        """Write the LP in the coordinates v of the scenario lift @ v, and in the cost."""
        uncertainty = self._problem.uncertainty
        if self._extremes is None:
            region = uncertainty.region
            self._lift = arrays.selector(np.arange(uncertainty.size), region.size)
        else:
            ones = np.ones(len(self._extremes))
            region = Polyhedron.box(0 * ones, ones).with_rows(ones[None], 1.0, 1.0)
            self._lift = arrays.csr(self._extremes.T)
        self._set_rows = region.row_count
        region = region.with_columns(np.array([-np.inf]), np.array([np.inf]))
        self._lp = PersistentModel(region, self._control, solver="simplex")
        self._write_rows(self._in_lp)

    def _write_rows(self, chosen: Indices) -> None:
        if len(chosen):
            rows = arrays.csr(np.c_[-self._rates[chosen] @ self._lift, np.ones(len(chosen))])
            self._lp.add_rows(rows, np.full(len(chosen), -np.inf), self._constants[chosen])

    def _add_rows_below(self, level: float) -> bool:
        """Give rows to decisions that cost less than `level`, and return whether there were any."""
        costs = self._costs(self._scenario)
        costs[self._in_lp] = np.inf
        chosen = np.argsort(costs, kind="stable")[:_ADDED_ROWS]
        chosen = chosen[costs[chosen] < level - LP_ACCURACY]
        self._write_rows(chosen)
        self._in_lp = np.r_[self._in_lp, chosen]
        return len(chosen) > 0

    def _best_mixture(self) -> Mixture | None:
        objective = np.r_[np.zeros(self._lift.shape[1]), 1.0]
        self._add_rows_below(self._costs(self._scenario)[self._in_lp].min(initial=np.inf))
        while len(self._in_lp):
            found = self._lp.maximize(objective)
            charge(_ROUND_WORK + self._rates.size)
            self._control.check()
            if found.point is None or found.duals is None:
                break
            self._scenario = np.clip(self._lift @ found.point[:-1], 0.0, 1.0)
            if self._add_rows_below(found.value):
                continue
            weights = found.duals[self._set_rows :]
            used = weights > LP_ACCURACY
            if not used.any():
                break
            decisions, weights = self._decisions[self._in_lp[used]], weights[used]
            value = self.at(self._scenario)
            return Mixture(decisions, weights / weights.sum(), self._scenario, value)
        return None
