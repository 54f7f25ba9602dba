"""This module gathers all constraints that a decision rule must meet in every scenario."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Sparse
from ..problem import Products, TwoStageProblem
from ..sets.support import Support
from ..solutions import TwoStageSolution

VIOLATED = 1e-8  # a relative violation above which a rule counts as infeasible
_EVIDENT = 1e-9  # a constraint that is this nearly met all over the box needs no LP


@dataclass(frozen=True, eq=False)
class RobustConstraints:
    """The constraints are first x + second y + products >= right + rhs_uncertainty u.

    The recourse's inequalities come first. Then come both signs of each equality and the bounds on
    y, and last the cost, which lacks its epigraph variable.
    """

    first: Sparse
    second: Sparse
    right: Array
    rhs_uncertainty: Sparse
    products: Products  # of u and x
    inequalities: int
    lower_bound_of: Indices  # the constraint of each variable's lower bound, or -1
    upper_bound_of: Indices

    @staticmethod
    def of(problem: TwoStageProblem) -> RobustConstraints:
        recourse, equal = problem.recourse, np.flatnonzero(problem.equalities)
        sided = np.flatnonzero(~problem.equalities)
        has_lower = np.flatnonzero(np.isfinite(recourse.lower))
        has_upper = np.flatnonzero(np.isfinite(recourse.upper))
        bounded = np.r_[has_lower, has_upper]
        bound_signs = np.r_[np.ones(len(has_lower)), -np.ones(len(has_upper))]
        first_bound = len(sided) + 2 * len(equal)
        count = first_bound + len(bounded) + 1

        rows = np.r_[sided, equal, equal]
        signs = np.where(np.arange(first_bound) < first_bound - len(equal), 1.0, -1.0)
        of_rows = arrays.from_entries(
            signs, np.arange(first_bound), rows, (count, recourse.row_count)
        )
        bound_rows = first_bound + np.arange(len(bounded))
        of_bounds = arrays.from_entries(bound_signs, bound_rows, bounded, (count, recourse.size))
        last = arrays.csr(arrays.selector(np.array([count - 1]), count).T)
        right = of_rows @ recourse.row_lower
        right[bound_rows] = np.r_[recourse.lower[has_lower], -recourse.upper[has_upper]]
        lower_bound_of, upper_bound_of = np.full((2, recourse.size), -1)
        lower_bound_of[has_lower], upper_bound_of[has_upper] = np.split(
            bound_rows, [len(has_lower)]
        )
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
            lower_bound_of,
            upper_bound_of,
        )

    @property
    def count(self) -> int:
        return len(self.right)

    def audit(self, solution: TwoStageSolution, support: Support) -> tuple[Array, float]:
        """Return each constraint's worst relative violation, and the worst second-stage cost."""
        assert solution.rule is not None
        x, intercept = solution.first, solution.rule.intercept
        slack = self.first @ x + self.second @ intercept - self.right
        size = abs(self.first) @ np.abs(x) + abs(self.second) @ np.abs(intercept)
        size = np.maximum(size, 1.0)
        net_rhs = arrays.csr(self.rhs_uncertainty - self.second @ solution.rule.slopes)
        if self.products:
            net_rhs = arrays.csr(net_rhs - self.products.at_decision(x, net_rhs.shape[1])[0])
        enough = slack + _EVIDENT * size
        enough[-1] = -np.inf
        excess = support.maxima(arrays.widened(net_rhs, len(support.block)), enough) - slack
        return np.r_[excess[:-1] / size[:-1], 0.0], float(excess[-1])
