"""Nested column-and-constraint generation, for integer recourse (Zhao and Zeng, 2012).

An inner master seeks the scenario that is worst against the second stages known so far, and its
value bounds the worst cost. The best second stage in that scenario then becomes known too.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ....bilinear import dominated_side
from ....lp import arrays, ranges
from ....lp.arrays import Array
from ....lp.highs import HIGHS_INT_MAX
from ....lp.milp import Milp
from ....lp.mixed_conic import MixedConicSet
from ....lp.names import Names
from ....lp.normal import LOOSE
from ....lp.program import Builder, Status
from ....lp.solve import PROVING_OPTIONS
from ....lp.tolerances import SHORTFALL
from ....runtime.work import SECOND_OF_WORK, charge, spent
from ...interfaces import Forecast
from ...problem import TwoStageProblem
from ...recourse_dual import dual_of, rows_without_recourse
from ...sets.lattice import Lattice
from ..local_search import Separation

_STEP_WORK = 0.03 * SECOND_OF_WORK  # of an inner master, beside its pivots
_FIRST_NODES, _NODE_GROWTH = 100, 4  # a tree grows once its best scenario shows nothing new


class _InnerMaster:
    """Maximizes a cost that each known second stage limits, over scenarios origin + lift @ v."""

    def __init__(self, separation: Separation, lattice: Lattice) -> None:
        self._separation, self._lattice = separation, lattice
        self._builder = Builder(maximize=True)
        self._builder.polyhedron("v", lattice.mixed_conic.region, 0.0, lattice.mixed_conic.integer)
        self._builder.columns("cost", Names(1), -np.inf, np.inf, 1.0)
        self._known: set[bytes] = set()
        self.bound, self.forecast, self._nodes = np.inf, Forecast(), _FIRST_NODES
        second = separation.recourse.evaluate(separation.worst.scenario).second
        self.is_done = second is None or not self._add(second)

    def step(self, target: float, work: float) -> None:
        separation, lattice, program = self._separation, self._lattice, self._builder.build()
        cones, control, started = lattice.mixed_conic.cones, separation.control, spent()
        charge(_STEP_WORK)
        if len(cones) or not program.integer.any():
            cones = replace(cones, matrix=arrays.widened(cones.matrix, program.region.size))
            scenarios = MixedConicSet(program.region, cones, program.integer)
            found = scenarios.maximize(program.cost, control)
        else:
            gap = (target - separation.worst.cost) / 2 if np.isfinite(target) else 0.0
            options: dict[str, Any] = PROVING_OPTIONS | {"mip_abs_gap": max(gap, 0.0)}
            options["mip_max_nodes"] = self._nodes
            found = Milp(program.region, control, program.integer, **options).maximize(program.cost)
        control.check()
        second = None
        if found.point is not None and found.status is not Status.UNBOUNDED:
            scenario = lattice.origin + lattice.lift @ found.point[program.columns["v"]]
            second = separation.evaluate(np.clip(scenario, 0.0, 1.0)).second
            self.bound = max(min(self.bound, found.bound), separation.worst.cost)
        self.forecast = Forecast(spent() - started)
        if second is None or not self._add(second):
            self._nodes *= _NODE_GROWTH
            self.is_done = found.status is not Status.UNFINISHED or self._nodes > HIGHS_INT_MAX
            self.forecast = Forecast(_NODE_GROWTH * self.forecast.next_step)

    def _add(self, second: Array) -> bool:
        """Limit the cost by this second stage. Return False if it is known, or cannot be used."""
        raise NotImplementedError

    def _is_new(self, values: Array) -> bool:
        count = len(self._known)
        self._known.add((values + 0.0).tobytes())
        return len(self._known) > count

    def _limit_cost(self, constant: float, rate: Array, others: dict[str, Array]) -> None:
        """Add the row cost <= constant + rate @ u + those multiples of other columns."""
        blocks = {group: -values[None] for group, values in others.items()}
        blocks |= {"cost": np.ones((1, 1)), "v": -(rate @ self._lattice.lift)[None]}
        upper = constant + rate @ self._lattice.origin
        self._builder.rows(f"cut {len(self._known)}", Names(1), blocks, upper=upper)


class CostCuts(_InnerMaster):
    """Where only costs are uncertain, each second stage serves all scenarios at a linear cost."""

    @classmethod
    def applied_to(cls, separation: Separation) -> CostCuts | None:
        uncertainty = separation.problem.uncertainty
        is_listed = uncertainty.points is not None and not uncertainty.steps.any()
        if not separation.problem.has_certain_recourse_rows or is_listed:
            return None
        unit = arrays.reciprocal(uncertainty.steps)[: uncertainty.size]
        lift = arrays.selector(np.arange(len(unit)), uncertainty.region.size, unit)
        return cls(separation, Lattice(0 * unit, lift, uncertainty.mixed_conic))

    def _add(self, second: Array) -> bool:
        if not self._is_new(second):
            return False
        problem = self._separation.problem
        rate = problem.products.at_decision(second, problem.uncertainty.size)[1]
        constant = problem.constant + problem.recourse_cost @ second
        self._limit_cost(constant, problem.scenario_cost + rate, {})
        return True


class DualCuts(_InnerMaster):
    """Over a set of binaries, the LP that a choice of integers leaves enters by its dual.

    The products of duals and binaries are linearized exactly, if the duals have proven bounds.
    """

    @classmethod
    def applied_to(cls, separation: Separation) -> DualCuts | None:
        problem, lattice = separation.problem, separation.problem.uncertainty.lattice
        if lattice is None or not problem.with_integer_recourse_first.has_convex_recourse:
            return None
        return cls(separation, lattice.in_binaries())

    def _add(self, second: Array) -> bool:
        separation, lattice = self._separation, self._lattice
        integers = second[separation.problem.integer_recourse]
        if not self._is_new(integers):
            return False
        problem = separation.problem.with_integer_recourse_first.after(integers)
        if self._may_break_a_row(problem):
            return False
        dual = dual_of(problem).problem
        duals, by_parameter = dominated_side(dual.swapped), dual.products[: len(lattice.origin)]
        rates = arrays.csr(lattice.lift.T @ by_parameter)
        used = np.flatnonzero(arrays.row_sizes(rates))
        least, most = ranges.form_ranges(duals, rates[used], separation.control)
        if not arrays.largest(np.r_[least, most]) <= LOOSE:
            return False
        builder, count = self._builder, len(used)
        own, product = (f"{name} {len(self._known)}" for name in ("dual", "product"))
        builder.polyhedron(own, duals, 0.0)
        builder.columns(product, Names(count), np.minimum(least, 0.0), np.maximum(most, 0.0))
        each, size = arrays.identity(count), lattice.mixed_conic.region.size
        blocks = {product: each, "v": arrays.selector(used, size, -most)}
        builder.rows(f"{product} if off", Names(count), blocks, upper=0.0)
        blocks = {product: each, own: -rates[used], "v": arrays.selector(used, size, -least)}
        builder.rows(f"{product} if on", Names(count), blocks, upper=-least)
        others = {own: dual.y_cost + lattice.origin @ by_parameter, product: np.ones(count)}
        self._limit_cost(problem.constant, problem.scenario_cost, others)
        return True

    def _may_break_a_row(self, problem: TwoStageProblem) -> bool:
        """The dual leaves out the rows that hold no continuous variable."""
        rows = rows_without_recourse(problem)
        forms, recourse = problem.rhs_uncertainty[rows], problem.recourse.rows(rows)
        support, control = problem.uncertainty.support, self._separation.control
        short = recourse.row_lower + support(forms, control)
        over = support(-forms, control) - recourse.row_upper
        return bool((np.r_[short, over] > SHORTFALL).any())
