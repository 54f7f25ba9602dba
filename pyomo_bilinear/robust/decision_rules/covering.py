"""This module recognizes the covering form of El Housni, Foussoul and Goyal.

Its rows are A x + B y >= b + deviation * u, with B, d, y >= 0 and u in a packing set.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Sparse
from ...runtime.control import Control
from ..problem import TwoStageProblem


class NotCovering(Exception):
    """The message says which of the user's components keeps the model out of covering form."""


@dataclass(frozen=True, eq=False)
class Covering:
    """Row i's parameter raises its right-hand side by up to deviation[i], above base[i].

    The cheapest cover of one unit of it costs theta[i], and uses the variable cheapest[i]. A row
    that only the first stage can cover has its worst right-hand side as its base, and no deviation.
    """

    base: Array
    deviation: Array
    parameter: Array
    theta: Array
    cheapest: Indices
    covers: Sparse  # the paper's v_i, one a row

    @property
    def exposed(self) -> Indices:
        return np.flatnonzero(self.deviation > 0)

    @property
    def shares_parameters(self) -> bool:
        used = self.parameter[self.exposed]
        return len(np.unique(used)) < len(used)


def covering_form(problem: TwoStageProblem, control: Control) -> Covering:
    _check(problem)
    matrix, cost = problem.recourse.matrix, problem.recourse_cost
    coverable = arrays.row_sizes(matrix) > 0
    # A right-hand side that falls as a parameter rises is worst at u = 0, which the set contains.
    rising = arrays.csr(
        arrays.with_data(problem.rhs_uncertainty, np.maximum(problem.rhs_uncertainty.data, 0))
    )
    if (several := coverable & (arrays.row_sizes(rising) > 1)).any():
        name = problem.recourse.row_names[np.argmax(several)]
        raise NotCovering(f"Constraint '{name}' has several uncertain parameters")
    base = problem.recourse.row_lower.copy()
    base[~coverable] += problem.uncertainty.support(problem.rhs_uncertainty[~coverable], control)
    yields = arrays.with_data(matrix, matrix.data * arrays.reciprocal(cost, np.inf)[matrix.indices])
    cheapest = arrays.row_argmax(yields)
    rows = np.flatnonzero(coverable)
    amounts = 1 / matrix[rows, cheapest[rows]] if len(rows) else np.zeros(0)
    return Covering(
        base,
        np.where(coverable, arrays.row_max(rising), 0.0),
        arrays.row_argmax(rising),
        arrays.reciprocal(arrays.row_max(yields), np.inf),
        cheapest,
        arrays.from_entries(amounts, rows, cheapest[rows], matrix.shape),
    )


def _check(problem: TwoStageProblem) -> None:
    recourse, uncertainty = problem.recourse, problem.uncertainty
    matrix, rows, variables = recourse.matrix, recourse.row_names, recourse.names
    if (product := problem.first_product) is not None:
        raise NotCovering(f"The model has the product {product}")
    if problem.risk.cost_scenario is not None:
        raise NotCovering("The objective is nominal")
    if problem.integer_recourse.any():
        name = variables[np.argmax(problem.integer_recourse)]
        raise NotCovering(f"The second-stage variable '{name}' is integer")
    if problem.equalities.any():
        raise NotCovering(f"Constraint '{rows[np.argmax(problem.equalities)]}' is an equality")
    if (matrix.data < 0).any():
        entry = np.argmax(matrix.data < 0)
        raise NotCovering(
            f"Constraint '{rows[arrays.entry_rows(matrix)[entry]]}' limits the second-stage "
            f"variable {variables[matrix.indices[entry]]} instead of being covered by it"
        )
    for broken, condition in (
        (np.isinf(recourse.lower), "has no lower bound"),
        (np.isfinite(recourse.upper), "has an upper bound"),
        (problem.recourse_cost < 0, "earns instead of costing"),
    ):
        if broken.any():
            raise NotCovering(
                f"The second-stage variable '{variables[np.argmax(broken)]}' {condition}"
            )
    if problem.scenario_cost.any():
        name = uncertainty.region.names[np.argmax(problem.scenario_cost != 0)]
        raise NotCovering(f"The objective holds the uncertain parameter '{name}'")
    if not uncertainty.is_packing:
        raise NotCovering(f"The uncertainty set is not a packing set after a shift{_why(problem)}")
    if problem.information is not None:
        raise NotCovering("depends_on limits what the second stage may see")


def _why(problem: TwoStageProblem) -> str:
    uncertainty = problem.uncertainty
    if uncertainty.region.size > uncertainty.size:
        return ": it has auxiliary variables" if uncertainty.is_convex else ": it is finite"
    if len(uncertainty.cones):
        return ": it is curved"
    sided, equal = uncertainty.region.one_sided()
    culprits = equal.row_names + sided.row_names.take(arrays.row_max(-sided.matrix) > 0)
    return f" (see its row '{culprits[0]}')" if len(culprits) else ""
