"""This module writes the affinely adjustable counterpart as equations in one matrix of weights.

By Farkas's lemma, an affine function is non-negative on the set if it is a combination of the set's
slacks with non-negative weights. So each variable's distance from a bound, and each inequality's
slack, gets a row of such weights. The recourse's rows are then linear equations in that matrix,
with a column for their value at 0 and one for their rate in each parameter.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...lp.matrix_splitting import MatrixProgram, iteration_work
from ...lp.names import Names
from ...lp.normal import LOOSE
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import LP_ACCURACY
from ..problem import TwoStageProblem
from ..sets.uncertainty import UncertaintySet

_COST_SCALE = 0.3  # of the cost's slack, beside that of any other row of the same length
_CENTRE_WEIGHT = 0.03  # enough to choose among rules whose worst costs are about the same


def estimated_work(problem: TwoStageProblem) -> float:
    """Estimate the work of one iteration on the matrix form, without writing it."""
    recourse, coordinates = problem.recourse, problem.uncertainty.lifting.region.size
    boxed = int((recourse.upper - recourse.lower < LOOSE).sum())
    equations = recourse.row_count + boxed
    rows = recourse.size + equations - int(problem.equalities.sum())
    right = 2 * coordinates + 1, coordinates + 1
    return iteration_work((equations, rows), recourse.matrix.nnz + rows, right)


class MatrixForm:
    """The integers are relaxed, and bounds that stand in for infinity are left out.

    With `observed`, each variable's slopes must be a combination of that matrix's rows. Such
    a rule is for the user, so its cost at the set's centre counts a little too.
    """

    def __init__(self, problem: TwoStageProblem, observed: Sparse | None = None) -> None:
        self._problem, recourse = problem, problem.recourse
        has_lower, has_upper = recourse.lower > -LOOSE, recourse.upper < LOOSE
        self._movable = movable = np.flatnonzero(recourse.lower < recourse.upper)
        self._sign = np.where(has_upper & ~has_lower, -1.0, 1.0)[movable]
        base = recourse.clip(np.where(has_upper & ~has_lower, np.inf, 0.0))
        base[has_lower] = recourse.lower[has_lower]
        boxed = np.flatnonzero((has_lower & has_upper)[movable])

        # The equations are the recourse's rows, the upper bounds of boxed variables, and the cost.
        level = recourse.row_lower - recourse.matrix @ base
        kept = problem.equalities | (level > -LOOSE)
        rows = arrays.vstack([
            arrays.scaled(recourse.matrix[kept][:, movable], columns=self._sign),
            arrays.selector(boxed, len(movable), -1.0),
            (-problem.recourse_cost[movable] * self._sign)[None],
        ])  # fmt: skip
        ranges = (recourse.upper - recourse.lower)[movable[boxed]]
        rhs = np.zeros((rows.shape[0], 1 + problem.uncertainty.size))
        rhs[:, 0] = np.r_[level[kept], -ranges, problem.recourse_cost @ base]
        rhs[: kept.sum(), 1:] = problem.rhs_uncertainty[kept].toarray()
        rhs[-1, 1:] = problem.scenario_cost
        lengths = 1 / arrays.reciprocal(np.sqrt(rows.multiply(rows).sum(axis=1)))
        lengths[-1] *= _COST_SCALE
        sided = np.flatnonzero(~np.pad(problem.equalities[kept], (0, len(boxed) + 1)))
        slacks = arrays.selector(sided, len(rhs), -lengths[sided]).T

        self._is_open = problem.first.lower < problem.first.upper
        self._cost_unit, held = lengths[-1], np.where(self._is_open, 0.0, problem.first.lower)
        self._constant = problem.constant + float(problem.first_cost @ held)
        terms = _terms(problem, kept, len(rhs), self._cost_unit)
        self._functions, heads, subspace = _slack_functions(problem.uncertainty, observed)
        self.program = MatrixProgram(
            arrays.hstack([rows, slacks]),
            self._functions,
            terms[:, np.r_[self._is_open, True]],
            rhs - (terms @ np.r_[held, 0.0]).reshape(rhs.shape),
            _open_region(problem.first, self._is_open, held),
            np.r_[problem.first_cost[self._is_open] / self._cost_unit, 1.0],
            np.pad(~(has_lower | has_upper)[movable], (0, len(sided))),
            heads,
            subspace,
            0.0 if observed is None else _CENTRE_WEIGHT * self._at(problem.uncertainty.centre()),
        )

    def _at(self, scenario: Array) -> Array:
        return self._functions @ np.r_[1.0, scenario]

    def cost(self, value: float) -> float:
        return float(self._constant + self._cost_unit * value)

    def first_stage(self, z: Array) -> Array:
        first = self._problem.first.lower.copy()
        first[self._is_open] = z[:-1]
        return self._problem.first.clip(first)

    def slopes(self, weights: Array) -> Sparse:
        slopes = np.zeros((self._problem.recourse.size, self._problem.uncertainty.size))
        rates = weights[: len(self._movable)] @ self._functions[:, 1:]
        slopes[self._movable] = rates * self._sign[:, None]
        return arrays.csr(slopes)


def _terms(problem: TwoStageProblem, kept: Mask, count: int, cost_unit: float) -> Sparse:
    """Return the terms of the first stage, and last of the worst cost, in all equations."""
    products, size, width = problem.products, problem.first.size, 1 + problem.uncertainty.size
    linear = problem.technology[kept]
    in_bounds = arrays.zeros(count - linear.shape[0] - 1, len(products))
    multiplied = arrays.vstack([products.matrix[kept], in_bounds, -products.cost[None]])
    product = multiplied.indices
    cells = arrays.entry_rows(multiplied) * width + 1 + products.parameter[product]
    return arrays.from_entries(
        np.r_[linear.data, multiplied.data, cost_unit],
        np.r_[arrays.entry_rows(linear) * width, cells, (count - 1) * width],
        np.r_[linear.indices, products.variable[product], size],
        (count * width, size + 1),
    )


def _open_region(first: Polyhedron, is_open: Mask, held: Array) -> Polyhedron:
    """Return the region of the first-stage variables that are not fixed, and of the worst cost."""
    shift = first.matrix @ held
    region = first.with_limits(row_lower=first.row_lower - shift, row_upper=first.row_upper - shift)
    region = region.columns(is_open)
    region = region.rows(arrays.row_sizes(region.matrix) > 0)
    return replace(
        region,
        matrix=arrays.widened(region.matrix, region.size + 1),
        lower=np.r_[region.lower, -np.inf],
        upper=np.r_[region.upper, np.inf],
        names=region.names + Names(1),
    )


def _slack_functions(
    uncertainty: UncertaintySet, observed: Sparse | None
) -> tuple[Array, Array, Array | None]:
    """Return the constant 1, the set's slacks and its cones' entries, each as a value and rates.

    They come with the cones' heads, and with the combinations whose rates are not `observed`.
    """
    (sided, equal), cones = uncertainty.description, uncertainty.cones
    sided = sided.with_rows(equal.matrix, upper=equal.row_upper)
    sided = sided.with_rows(-equal.matrix, upper=-equal.row_upper)
    slacks = np.c_[sided.row_upper, -sided.matrix.toarray()]
    slacks *= arrays.reciprocal(np.linalg.norm(slacks[:, 1:], axis=1))[:, None]
    needs_lower_bound = cones.ellipsoids.ranges()[0] < -LP_ACCURACY
    linear = np.r_[np.eye(1 + uncertainty.size)[np.r_[True, needs_lower_bound]], slacks]
    functions = np.r_[linear, np.c_[cones.offset, cones.matrix.toarray()]]
    heads = len(linear) + cones.heads
    if observed is None or (unseen := linalg.null_space(observed.toarray())).size == 0:
        return functions, heads, None
    subspace = linalg.orth(functions[:, 1:] @ unseen)
    return functions - subspace @ (subspace.T @ functions), heads, subspace
