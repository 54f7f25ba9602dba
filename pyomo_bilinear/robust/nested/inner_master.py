"""Nested generation: the worst scenario against the second stages that are known so far.

Its value limits the plan's worst cost. The best second stage in its scenario is then known too.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import Array, Sparse
from ...lp.highs import SECOND_OF_WORK
from ...lp.milp import Milp
from ...lp.names import Names
from ...lp.normal import LOOSE
from ...lp.polyhedron import Polyhedron
from ...lp.program import Builder, Status
from ...lp.shape import Shape
from ...lp.solve import PROVING_OPTIONS
from ...lp.tolerances import NOISE
from ..problem import TwoStageProblem
from ..sets.whole_numbers import Lattice
from .worst_case import WorstCase

_STEP_WORK = 0.03 * SECOND_OF_WORK  # of a master, beside any pivots that are counted


class _InnerMaster:
    """Maximizes a cost that each known second stage limits, over scenarios origin + lift @ v."""

    def __init__(self, worst: WorstCase, lattice: Lattice) -> None:
        self._worst, self._lattice = worst, lattice
        self._builder = Builder(maximize=True)
        self._builder.polyhedron("v", lattice.shape.region, 0.0, lattice.shape.integer)
        self._builder.columns("cost", Names(1), -np.inf, np.inf, 1.0)
        self._known: set[bytes] = set()
        self.bound, self.work = np.inf, 0.0
        second = worst.worst.second
        self.is_spent = second is None or not self._add(second)

    def step(self, slack: float) -> None:
        worst, lattice, program = self._worst, self._lattice, self._builder.build()
        cones = lattice.shape.cones
        self.work += _STEP_WORK
        if len(cones) or not program.integer.any():
            cones = replace(cones, matrix=arrays.widened(cones.matrix, program.region.size))
            found = Shape(program.region, cones, program.integer).maximize(
                program.cost, worst.control
            )
        else:
            options: dict[str, Any] = PROVING_OPTIONS | {"mip_abs_gap": slack / 2}
            milp = Milp(program.region, worst.control, program.integer, **options)
            found = milp.maximize(program.cost)
            self.work += milp.work
        worst.control.check()
        if found.point is None or found.status is Status.UNBOUNDED:
            self.is_spent = True
            return
        scenario = lattice.origin + lattice.lift @ found.point[program.columns["v"]]
        second = worst.evaluate(np.clip(scenario, 0.0, 1.0)).second
        self.bound = max(min(self.bound, found.bound), worst.worst.cost)
        self.is_spent = second is None or not self._add(second)

    def _add(self, second: Array) -> bool:
        """Limit the cost by this second stage; False if that is no news, or cannot be done."""
        raise NotImplementedError

    def _is_new(self, values: Array) -> bool:
        count = len(self._known)
        self._known.add((values + 0.0).tobytes())
        return len(self._known) > count

    def _limit_cost(self, constant: float, rate: Array, others: dict[str, Array]) -> None:
        """Add cost <= constant + rate @ u + those multiples of other columns."""
        blocks = {group: -values[None] for group, values in others.items()}
        blocks |= {"cost": np.ones((1, 1)), "v": -(rate @ self._lattice.lift)[None]}
        upper = constant + rate @ self._lattice.origin
        self._builder.rows(f"limit {len(self._known)}", Names(1), blocks, upper=upper)


class CostCuts(_InnerMaster):
    """Where only costs are uncertain, a second stage serves all scenarios at a linear cost."""

    def __init__(self, worst: WorstCase) -> None:
        uncertainty = worst.problem.uncertainty
        unit = arrays.reciprocal(uncertainty.steps)[: uncertainty.size]
        lift = arrays.selector(np.arange(len(unit)), uncertainty.region.size, unit)
        super().__init__(worst, Lattice(0 * unit, lift, uncertainty.shape))

    def _add(self, second: Array) -> bool:
        if not self._is_new(second):
            return False
        problem = self._worst.problem
        rate = problem.products.at_decision(second, problem.uncertainty.size)[1]
        constant = problem.constant + problem.recourse_cost @ second
        self._limit_cost(constant, problem.scenario_cost + rate, {})
        return True


class PricedCuts(_InnerMaster):
    """Over a set of binaries, the LP that is left by a choice of integers enters by its dual.

    The products of its prices and the binaries are exact, if the prices have proven limits.
    """

    def _add(self, second: Array) -> bool:
        worst, lattice = self._worst, self._lattice
        integers = second[worst.problem.integer_recourse]
        if not self._is_new(integers):
            return False
        problem, rows = worst.responses.split.after(integers), ~worst.stranded
        right = (problem.recourse.row_lower + problem.demand @ lattice.origin)[rows]
        demand = arrays.csr(problem.demand[rows] @ lattice.lift)
        prices, gains = _dual(problem, rows, right, demand)
        used = np.flatnonzero(arrays.column_sizes(demand))
        rates = arrays.widened(arrays.csr(demand.T)[used], prices.size)
        least, most = ranges.form_ranges(prices, rates, worst.control)
        if not arrays.largest(np.r_[least, most]) <= LOOSE:
            return False

        builder, count = self._builder, len(used)
        price, gain = (f"{name} {len(self._known)}" for name in ("price", "gain"))
        builder.polyhedron(price, prices, 0.0)
        builder.columns(gain, Names(count), np.minimum(least, 0.0), np.maximum(most, 0.0))
        each, size = arrays.identity(count), lattice.shape.region.size
        blocks = {gain: each, "v": arrays.selector(used, size, -most)}
        builder.rows(f"{gain} if off", Names(count), blocks, upper=0.0)
        blocks = {gain: each, price: -rates, "v": arrays.selector(used, size, -least)}
        builder.rows(f"{gain} if on", Names(count), blocks, upper=-least)
        others = {price: gains, gain: np.ones(count)}
        self._limit_cost(problem.constant, problem.scenario_cost, others)
        return True


def _dual(
    problem: TwoStageProblem, rows: Array, right: Array, demand: Sparse
) -> tuple[Polyhedron, Array]:
    """The prices of those rows and of the upper bounds, and what each gains with all binaries off.

    A price that gains in no scenario is cut off where it stops being of use.
    """
    recourse = problem.recourse.rows(rows)
    capped = np.flatnonzero(np.isfinite(recourse.upper))
    matrix = arrays.hstack([recourse.matrix.T, arrays.selector(capped, recourse.size, -1.0).T])
    lower = np.r_[np.where(problem.equalities[rows], -np.inf, 0.0), np.zeros(len(capped))]
    cost = problem.recourse_cost
    prices = Polyhedron.box(lower, np.full(len(lower), np.inf))
    prices = prices.with_rows(matrix, np.where(np.isinf(recourse.lower), cost, -np.inf), cost)

    gains, ones = np.r_[right, -recourse.upper[capped]], np.ones(demand.shape[1])
    fall, rise = (
        np.pad(end, (0, len(capped))) for end in arrays.row_ranges(demand, 0 * ones, ones)
    )
    falls, rises = gains + rise <= NOISE, gains + fall >= -NOISE
    return ranges.pushed(ranges.propagated(prices), falls, rises & ~falls), gains
