"""Integer variables as a MILP needs them: whole, and in binary digits where they multiply."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...lp.integrality import rounded_inwards
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import LP_ACCURACY
from ..problem import BilinearProblem, Pair


@dataclass(frozen=True, eq=False)
class WholeForm:
    """Each step of `problem` is 0 or 1."""

    problem: BilinearProblem
    lifts: tuple[Sparse, Sparse]

    def restored(self, point: Pair) -> Pair:
        return self.lifts[0] @ point[0], self.lifts[1] @ point[1]


def whole_form(problem: BilinearProblem, in_digits: bool) -> WholeForm:
    """For a problem in normal form. `in_digits` applies to the integers of x in products."""
    expanded = in_digits & problem.in_product & np.isfinite(problem.x.upper - problem.x.lower)
    x, x_lift, x_steps = _side(problem.x, problem.x_steps, expanded & (problem.x_steps > 1))
    y, y_lift, y_steps = _side(problem.y, problem.y_steps, np.zeros(problem.y.size, bool))
    products = arrays.csr(x_lift.T @ problem.products @ y_lift)
    costs = problem.x_cost @ x_lift, problem.y_cost @ y_lift
    whole = BilinearProblem(x, y, products, *costs, problem.constant, (x_steps, y_steps))
    return WholeForm(whole, (x_lift, y_lift))


def _side(side: Polyhedron, steps: Array, expanded: Mask) -> tuple[Polyhedron, Sparse, Array]:
    digits = np.where(expanded, np.ceil(np.log2(steps + 1 - LP_ACCURACY)), 1).astype(int)
    owner = np.repeat(np.arange(side.size), digits)
    place = np.arange(len(owner)) - (np.cumsum(digits) - digits)[owner]
    worth = 2.0**place * arrays.reciprocal(steps)[owner]
    lift = arrays.csr(arrays.selector(owner, side.size, worth).T)
    upper = np.where(expanded[owner], 1.0, side.upper[owner] / worth)
    box = Polyhedron.box(side.lower[owner] / worth, upper, side.names.take(owner))
    region = box.with_rows(arrays.csr(side.matrix @ lift), side.row_lower, side.row_upper)
    region = region.with_rows(lift[expanded], upper=side.upper[expanded])
    is_whole = steps[owner] > 0
    return rounded_inwards(region.rows_scaled(), is_whole), lift, 1.0 * is_whole
