"""Everything that a rule must keep non-negative in every scenario, as one table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Sparse
from ..problem import TwoStageProblem, TwoStageSolution
from ..products import Products
from ..sets.support import Support

_EVIDENT = 1e-9  # a limit that is this nearly met over the whole box needs no LP


@dataclass(frozen=True, eq=False)
class RobustConstraints:
    """Limit i is first[i] @ x + second[i] @ y - right[i] - demand[i] @ u + products >= 0.

    The recourse's inequalities come first. Then come the bounds on y and both signs of each
    equality, and last the cost, which lacks its epigraph variable.
    """

    first: Sparse
    second: Sparse
    right: Array
    rhs_uncertainty: Sparse
    products: Products  # of u and x
    inequalities: int
    floor_of: Indices  # the limit of each variable's lower bound, or -1
    ceiling_of: Indices

    @staticmethod
    def of(problem: TwoStageProblem) -> RobustConstraints:
        recourse, equal = problem.recourse, np.flatnonzero(problem.equalities)
        sided = np.flatnonzero(~problem.equalities)
        floors = np.flatnonzero(np.isfinite(recourse.lower))
        ceilings = np.flatnonzero(np.isfinite(recourse.upper))
        bounded = np.r_[floors, ceilings]
        bound_signs = np.r_[np.ones(len(floors)), -np.ones(len(ceilings))]
        first_bound = len(sided) + 2 * len(equal)
        count = first_bound + len(bounded) + 1

        rows = np.r_[sided, equal, equal]
        signs = np.where(np.arange(first_bound) < first_bound - len(equal), 1.0, -1.0)
        of_rows = arrays.from_entries(
            signs, np.arange(first_bound), rows, (count, recourse.row_count)
        )
        bound_limits = first_bound + np.arange(len(bounded))
        of_bounds = arrays.from_entries(bound_signs, bound_limits, bounded, (count, recourse.size))
        last = arrays.csr(arrays.selector(np.array([count - 1]), count).T)
        right = of_rows @ recourse.row_lower
        right[bound_limits] = np.r_[recourse.lower[floors], -recourse.upper[ceilings]]
        floor_of, ceiling_of = np.full((2, recourse.size), -1)
        floor_of[floors], ceiling_of[ceilings] = np.split(bound_limits, [len(floors)])
        cost, scenario_cost = (
            last @ arrays.csr(row[None]) for row in (problem.recourse_cost, problem.scenario_cost)
        )
        products = problem.products
        multiplied = of_rows @ products.matrix - last @ arrays.csr(products.cost[None])
        return RobustConstraints(
            arrays.csr(of_rows @ problem.technology),
            arrays.csr(of_rows @ recourse.matrix + of_bounds - cost),
            right,
            arrays.csr(of_rows @ problem.rhs_uncertainty + scenario_cost),
            replace(products, matrix=arrays.csr(multiplied)),
            len(sided),
            floor_of,
            ceiling_of,
        )

    @property
    def count(self) -> int:
        return len(self.right)

    def audit(self, plan: TwoStageSolution, support: Support) -> tuple[Array, float]:
        """Return each limit's worst relative violation, and the rule's worst second-stage cost."""
        assert plan.rule is not None
        x, intercept = plan.first, plan.rule.intercept
        room = self.first @ x + self.second @ intercept - self.right
        size = abs(self.first) @ np.abs(x) + abs(self.second) @ np.abs(intercept)
        size = np.maximum(size, 1.0)
        drain = arrays.csr(self.rhs_uncertainty - self.second @ plan.rule.slopes)
        if self.products:
            drain = arrays.csr(drain - self.products.at_decision(x, drain.shape[1])[0])
        enough = room + _EVIDENT * size
        enough[-1] = -np.inf
        excess = support.highest(arrays.widened(drain, len(support.block)), enough) - room
        return np.r_[excess[:-1] / size[:-1], 0.0], float(excess[-1])
