"""New scenarios for a tree: each follows a known one for a while, and then turns where it hurts.

The decisions that it shares with the known one are held, and the others may see all of it. If it
still costs more than the tree's worst case, it cuts off the tree's solution.
"""

from __future__ import annotations

import numpy as np

from ...lp.arrays import Array, Mask
from ...lp.highs import PRIMAL_SIMPLEX, PersistentModel
from ...lp.program import Status
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from ...runtime.work import charge
from ..problem import TwoStageProblem
from ..recourse import CALL_WORK

_CLIMBS = 3
_DIGITS = 10  # of a scenario, so that vertices which differ only by rounding look alike


def rounded(scenario: Array) -> Array:
    return np.round(np.clip(scenario, 0.0, 1.0), _DIGITS) + 0.0


class Branching:
    def __init__(self, problem: TwoStageProblem, control: Control, seed: int) -> None:
        assert problem.information is not None
        self._problem, self._control, self._rng = problem, control, np.random.default_rng(seed)
        self._seen, uncertainty = problem.information, problem.uncertainty
        patterns = np.unique(np.r_[self._seen, np.zeros((1, uncertainty.size), bool)], axis=0)
        self._pasts = patterns[~patterns.all(axis=1)]
        self._set = PersistentModel(uncertainty.region, control, simplex_strategy=PRIMAL_SIMPLEX)
        self._recourse = PersistentModel(problem.recourse, control, solver="simplex")
        self._at_first, self._right = problem, problem.recourse.row_lower

    def move_to(self, first: Array) -> None:
        self._at_first, self._right = self._problem.at(first), self._problem.right_at(first)

    def branch(self, leaf: Array, second: Array) -> tuple[float, Array] | None:
        """Return a scenario that shares a random past with a leaf, and its second stage's cost."""
        past = self._pasts[self._rng.integers(len(self._pasts))]
        is_shared, recourse = self._seen[:, ~past].sum(axis=1) == 0, self._problem.recourse
        held = recourse.fixed(is_shared, second)
        self._recourse.set_bounds(held.lower, held.upper)
        drift = self._rng.choice([-1.0, 0.0, 1.0]) + self._rng.choice([-1.0, 1.0]) * (leaf - 1 / 2)
        direction, best = drift + self._rng.standard_normal(len(leaf)), None
        for _ in range(_CLIMBS):
            if (scenario := self._continued(leaf, past, direction)) is None:
                break
            cost, direction = self._cost(scenario)
            if best is not None and cost <= best[0] + LP_ACCURACY:
                break
            best = cost, scenario
            if cost == np.inf:
                break
        return best

    def _continued(self, leaf: Array, past: Mask, direction: Array) -> Array | None:
        """Return the scenario with the leaf's past that is furthest in a direction."""
        uncertainty = self._problem.uncertainty
        charge(CALL_WORK)
        if not uncertainty.is_convex and (points := uncertainty.points) is not None:
            alike = points[(points[:, past] == leaf[past]).all(axis=1)]
            return alike[np.argmax(alike @ direction)] if len(alike) else None
        padding = 0, uncertainty.region.size - len(leaf)
        box, form = (
            uncertainty.region.fixed(np.pad(past, padding), np.pad(leaf, padding)),
            np.pad(direction, padding),
        )
        if uncertainty.is_convex and uncertainty.is_hull:
            self._set.set_bounds(box.lower, box.upper)
            point = self._set.maximize(form).point
        else:
            charge(20 * CALL_WORK)
            counts = np.maximum(uncertainty.steps, 1.0)
            found = uncertainty.mixed_conic_within(box.lower, box.upper).maximize(
                form / counts, self._control
            )
            point = None if found.point is None else found.point / counts
        return None if point is None else np.where(past, leaf, rounded(point[: len(leaf)]))

    def _cost(self, scenario: Array) -> tuple[float, Array]:
        """Return the relaxed cost and its gradient. Random recourse is not priced."""
        problem = self._at_first
        if problem.products:
            return np.inf, scenario
        rows = problem.recourse_with(self._right + problem.rhs_uncertainty @ scenario)
        self._recourse.set_row_bounds(rows.row_lower, rows.row_upper)
        found = self._recourse.minimize(problem.recourse_cost)
        charge(CALL_WORK)
        self._control.check()
        if found.status is not Status.SOLVED or found.duals is None:
            return np.inf, scenario
        gradient = found.duals @ problem.rhs_uncertainty + problem.scenario_cost
        return found.value + float(problem.scenario_cost @ scenario), gradient
