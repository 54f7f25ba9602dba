"""This module solves a robust counterpart by cutting planes (Mutapcic and Boyd, 2009).

It needs only a linear maximization oracle, and so serves the sets that have no exact dual.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Sparse
from ...lp.highs import PersistentModel, improving_ray
from ...lp.names import Names
from ...lp.program import Solution, Status
from ...lp.solve import solve
from ...runtime.control import Control
from ..sets.uncertainty import LinearMaximizer, UncertaintySet
from .affine import AffineFormulation
from .counterpart import RobustRows

_VIOLATED = 1e-8  # a row's relative violation from which it gets a cut


class RowGeneration:
    """This solves a formulation that is not dualized. The options go to HiGHS for MILPs."""

    def __init__(
        self,
        formulation: AffineFormulation,
        uncertainty: UncertaintySet,
        control: Control,
        **options: Any,
    ) -> None:
        assert formulation.moving is not None
        self._program, self._rows = formulation.target, _as_inequalities(formulation.moving)
        self._control, self._options = control, options
        self._maximizer = _maximizer(formulation, uncertainty, control)
        self._lp = PersistentModel(self._program.region, control, solver="simplex")
        self._pool = self._maximizer(np.ones(self._rows.rhs_uncertainty.shape[1]))[None]
        self.work = 0.0
        count = len(self._rows.right)
        self._add(np.arange(count), np.zeros(count, int))

    def minimize(self, work: float, on_bound: Callable[[float], None]) -> Solution:
        """Add cuts until none is violated or `work` is spent.

        The bound is valid in either case. There is a point only if it meets all rows.
        """
        program, bound = self._program, -np.inf
        is_relaxed = True
        while self.work + self._lp.work < work and not self._control.expired:
            found = self._relaxation() if is_relaxed else self._solve_milp()
            if found.status is Status.INFEASIBLE:
                return found
            on_bound(bound := max(bound, found.bound))
            if found.point is None:
                break
            if found.status is Status.UNBOUNDED and self._cut_off_ray():
                continue
            if self._cut_off(found.point, 1.0):
                continue
            if not (is_relaxed and program.integer.any()):
                return replace(found, bound=bound, duals=None)
            is_relaxed = False  # the LP has gathered the cheap cuts
        return Solution(Status.UNFINISHED, bound)

    def _relaxation(self) -> Solution:
        return self._lp.minimize(self._program.cost).mapped(1.0, self._program.offset)

    def _solve_milp(self) -> Solution:
        self.work += self._lp.work
        return solve(replace(self._program, region=self._lp.region), self._control, **self._options)

    def _cut_off_ray(self) -> bool:
        ray = improving_ray(self._lp.region, -self._program.cost, self._control)
        return ray is not None and self._cut_off(ray, 0.0)

    def _cut_off(self, point: Array, weight: float) -> bool:
        """Cut each violated row at a known scenario, or else at its worst. A ray has weight 0."""
        rows = self._rows
        net_rhs = replace(rows, rhs_uncertainty=weight * rows.rhs_uncertainty).net_rhs_uncertainty(
            point
        )
        slack = rows.levels @ point - weight * rows.right
        slack += _VIOLATED * np.maximum(abs(rows.levels) @ np.abs(point), 1.0)
        if not ((net_rhs @ self._pool.T).max(axis=1) > slack).any():
            self._seek_scenarios(net_rhs, slack)
        loads = net_rhs @ self._pool.T
        violated = np.flatnonzero(loads.max(axis=1) > slack)
        self._add(violated, loads[violated].argmax(axis=1))
        return len(violated) > 0

    def _seek_scenarios(self, net_rhs: Sparse, slack: Array) -> None:
        size = net_rhs.shape[1]
        doubtful = arrays.row_ranges(net_rhs, np.zeros(size), np.ones(size))[1] > slack
        found = []
        for row in np.flatnonzero(doubtful).tolist():
            self._control.check()
            form = arrays.dense_row(net_rhs, row)
            if form @ (scenario := self._maximizer(form)) > slack[row]:
                found.append(scenario)
        self._pool = np.unique(np.vstack([self._pool, *found]), axis=0)

    def _add(self, chosen: Indices, scenario: Indices) -> None:
        """Add each chosen row as it stands in that scenario of the pool."""
        matrix, right = _in_scenarios(self._rows.take(chosen), self._pool, scenario)
        self._lp.add_rows(matrix, right, np.full(len(chosen), np.inf))


def written_out(formulation: AffineFormulation, points: Array) -> AffineFormulation:
    """Return the formulation with each of its moving rows written at each of the scenarios."""
    assert formulation.moving is not None and formulation.second_order is not None
    rows, program = _as_inequalities(formulation.moving), formulation.target
    row, scenario = np.divmod(np.arange(len(rows.right) * len(points)), len(points))
    matrix, right = _in_scenarios(rows.take(row), formulation.second_order.lifted(points), scenario)
    names = rows.names.cross(Names(len(points), "scenario {}".format))
    region = program.region.with_rows(matrix, right, np.inf, names)
    groups = program.rows | {"worst_case": slice(program.region.row_count, region.row_count)}
    return replace(formulation, target=replace(program, region=region, rows=groups))


def _maximizer(
    formulation: AffineFormulation, uncertainty: UncertaintySet, control: Control
) -> LinearMaximizer:
    added = formulation.second_order
    if added is None or len(added.pairs) == 0:
        maximizer = uncertainty.maximizer(control)
        return lambda direction: uncertainty.confirmed(maximizer(direction))
    assert uncertainty.points is not None
    points = added.lifted(uncertainty.points)
    return lambda direction: points[np.argmax(points @ direction)]


def _in_scenarios(rows: RobustRows, points: Array, scenario: Indices) -> tuple[Sparse, Array]:
    """Return the matrix and the right-hand side of each row k at points[scenario[k]]."""
    products = rows.products
    row, product = arrays.entry_rows(products.matrix), products.matrix.indices
    values = products.matrix.data * points[scenario[row], products.parameter[product]]
    added = arrays.from_entries(values, row, products.variable[product], rows.levels.shape)
    row = arrays.entry_rows(rows.rhs_uncertainty)
    in_rhs = rows.rhs_uncertainty.data * points[scenario[row], rows.rhs_uncertainty.indices]
    return arrays.net(rows.levels, added), rows.right + np.bincount(row, in_rhs, len(scenario))


def _as_inequalities(rows: RobustRows) -> RobustRows:
    """Replace each equality by two inequalities."""
    count, equal = len(rows.right), np.flatnonzero(rows.equal)
    both = rows.take(np.r_[np.arange(count), equal])
    signs = np.repeat([1.0, -1.0], [count, len(equal)])
    return replace(
        both,
        levels=arrays.scaled(both.levels, signs),
        products=replace(both.products, matrix=arrays.scaled(both.products.matrix, signs)),
        right=signs * both.right,
        rhs_uncertainty=arrays.scaled(both.rhs_uncertainty, signs),
        equal=both.equal & False,
    )
