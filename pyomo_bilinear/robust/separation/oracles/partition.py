"""A bound on any worst cost from a partition of the set, with a decision rule for each cell.

A cell's rule holds the integers constant and is affine in all else. Its worst cost bounds the
recourse's in that cell, and closes in on it as the cell shrinks (Postek and den Hertog, 2016;
Bertsimas and Dunning, 2016).
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ....lp import arrays
from ....lp.arrays import Array
from ....lp.program import Status
from ....lp.solve import PROVING_OPTIONS
from ....lp.tolerances import LP_ACCURACY
from ....runtime.best_first import BestFirst, Expansion
from ....runtime.work import SECOND_OF_WORK, charge
from ...decision_rules import affine, restrictions
from ...interfaces import Forecast
from ...problem import TwoStageProblem, binding_scenarios
from ...recourse import Evaluation
from ...sets.kinds import part_of
from ...sets.uncertainty import UncertaintySet
from ..local_search import Separation
from .enumeration import Enumeration
from .random_equalities import with_relaxed_equalities

_CELL_WORK = 0.03 * SECOND_OF_WORK  # of writing a cell's problem
_LARGEST_RULE = 300_000  # nonzeros of an affine rule, above which a cell gets a static one
_LISTED_CELL = 1_000  # scenarios, up to which a cell is listed rather than split
_THINNEST = 1e-6  # width from which a coordinate is split no further
_THINNEST_UNMET = 1e-3  # the same where no rule fits; such a cell is left to a better first stage
_HOLE_SHARES = 0.5, 0.05, 0.95, 0.002, 0.998  # of the way across such a cell, where it is tried
_IDLE_WEIGHT = 0.3  # of a parameter's influence, beside its part in the gradient of the cost
_OPTIONS: dict[str, Any] = PROVING_OPTIONS | {"mip_max_nodes": 200, "mip_rel_gap": 1e-6}


@dataclass(frozen=True, eq=False)
class Cell:
    """The `part` of the set within a box in its region's coordinates."""

    lower: Array
    upper: Array
    part: UncertaintySet
    gradient: Array | None = None  # of the cost, at some scenario of the cell
    has_rule: bool = False

    @staticmethod
    def within(uncertainty: UncertaintySet, lower: Array, upper: Array) -> Cell | None:
        part = part_of(uncertainty, lower, upper)
        return None if part is None else Cell(lower, upper, part)


def usual_second_stage(separation: Separation) -> Array | None:
    """Return the second stage of the latest scenario that has one."""
    seconds = (each.second for each in reversed(separation.evaluations.values()))
    return next((second for second in seconds if second is not None), None)


def cell_work(problem: TwoStageProblem) -> float:
    """Estimate the work of one cell's rule."""
    nonzeros = affine.affine_nonzeros(problem)
    nonzeros = nonzeros if nonzeros <= _LARGEST_RULE else problem.nonzeros
    return max(_CELL_WORK, restrictions.solving_work(nonzeros))


class Partition:
    """Starts from the set itself, or from `cells` that cover it, each with a bound."""

    def __init__(
        self, separation: Separation, cells: list[tuple[float, Cell]] | None = None
    ) -> None:
        problem = separation.problem
        self._separation, self._set = separation, problem.uncertainty
        if cells is None:
            region = self._set.region
            own = replace(self._set, scaling=UncertaintySet.normal(region, self._set.size).scaling)
            cells = [(np.inf, Cell(region.lower, region.upper, own))]
        self._tree = BestFirst(cells, maximize=True)
        self._final: list[tuple[float, Cell]] = []
        self._influence = problem.influence_of_products + np.abs(problem.scenario_cost)
        helped = arrays.row_sizes(problem.recourse.matrix) + arrays.row_sizes(
            problem.products.matrix
        )
        self._influence += abs(problem.rhs_uncertainty[helped > 0]).sum(axis=0)
        # Where a static rule is optimal, the first cell's bound is exact.
        self.forecast = Forecast(cell_work(problem), deserves_early_try=problem.static_is_optimal)

    @classmethod
    def applied_to(cls, separation: Separation) -> Partition | None:
        problem = separation.problem
        is_list = problem.uncertainty.points is not None and not problem.uncertainty.steps.any()
        return None if problem.has_worst_vertex or is_list else cls(separation)

    @property
    def bound(self) -> float:
        return self._tree.bound

    @property
    def is_done(self) -> bool:
        return not self._tree.can_improve(self._tree.leaf_bound)

    @property
    def cells(self) -> list[tuple[float, Cell]]:
        return [*self._tree.open_nodes, *self._final]

    def step(self, target: float, work: float) -> None:
        """Give the costliest cell its rule, or split it if it has one."""
        self._tree.step(partial(self._expand, max(target - self._separation.worst.cost, 0.0)))

    def with_rule(self, cell: Cell) -> tuple[float, Cell]:
        """Return the bound of the cell's rule. The cell's likely worst scenarios are tried."""
        bound, rate, scenarios = np.inf, None, list[Array]()
        relaxed = cell.part.continuous()
        # Clarabel may fail on a sliver of an ellipsoid, where the tangent is just as good.
        for part in [relaxed, relaxed.outer][: 1 + (len(relaxed.cones) > 0)]:
            with suppress(ArithmeticError):
                bound, rate, scenarios = self._by_rule(part)
                break
        gradient = cell.gradient
        with suppress(ArithmeticError):
            gradient = self._probe(cell, rate, scenarios).subgradient
        return bound, replace(cell, gradient=gradient, has_rule=True)

    def _expand(self, tolerance: float, bound: float, cell: Cell) -> Expansion[Cell]:
        if not cell.has_rule:
            own, cell = self.with_rule(cell)
            return own, [cell]
        points = cell.part.points
        if points is not None and len(points) <= _LISTED_CELL:
            bound = min(bound, self._enumerated(cell, points, tolerance))
        elif (children := self._children(cell, bound)) is not None:
            return (bound if children else -np.inf), children
        elif bound == np.inf:
            self._seek_unmet_scenario(cell)
        self._final.append((bound, cell))
        return bound, []

    def _by_rule(self, part: UncertaintySet) -> tuple[float, Array | None, list[Array]]:
        """Return the rule's worst cost, its gradient, and the scenarios that bind it."""
        separation, control = self._separation, self._separation.control
        problem = with_relaxed_equalities(
            separation.problem.on(part), usual_second_stage(separation)
        )
        is_small = affine.affine_nonzeros(problem) <= _LARGEST_RULE
        formulation = (affine.second_order if is_small else affine.static)(problem, control)
        charge(_CELL_WORK)
        found = restrictions.any_optimum(formulation, control, **_OPTIONS)
        control.check()
        if found.status is Status.UNBOUNDED:
            return -np.inf, None, []
        if found.point is None and found.status is not Status.INFEASIBLE:
            raise ArithmeticError("No solver could find a decision rule for a cell of the set.")
        if found.point is None:
            return np.inf, None, []
        rate = affine.cost_rate(problem, formulation.decode(found.point))
        return found.value, rate, binding_scenarios(formulation, found)[-1:]

    def _probe(self, cell: Cell, rate: Array | None, scenarios: list[Array]) -> Evaluation:
        separation, scaling = self._separation, cell.part.scaling
        own_maximizer = cell.part.maximizer(separation.control)

        def restored(scenario: Array) -> Array:
            return np.clip(scaling.restored(scenario), 0.0, 1.0)

        def maximizer(direction: Array) -> Array:
            return restored(own_maximizer((direction * scaling.unit)[scaling.kept]))

        starts = list(map(restored, scenarios)) if self._set.is_convex else []
        if rate is not None:
            starts.append(restored(own_maximizer(rate)))
        starts = [start for start in starts if self._set.admits(start, LP_ACCURACY)]
        starts = starts or [maximizer(self._influence if cell.gradient is None else cell.gradient)]
        known = separation.worst.severity
        best = max(map(separation.evaluate, starts), key=lambda each: each.severity)
        is_promising = best.severity > known or rate is None
        return separation.climb(best.scenario, maximizer) if is_promising else best

    def _seek_unmet_scenario(self, cell: Cell) -> None:
        """No rule fits this thin cell, so scenarios that cannot be met may lie between its ends."""
        if not self._set.is_convex:
            return
        maximizer, direction = (
            cell.part.maximizer(self._separation.control),
            np.ones(cell.part.size),
        )
        start, end = (cell.part.scaling.restored(maximizer(sign * direction)) for sign in (-1, 1))
        for share in _HOLE_SHARES:
            self._separation.evaluate(np.clip(start + share * (end - start), 0.0, 1.0))

    def _enumerated(self, cell: Cell, points: Array, tolerance: float) -> float:
        scenarios = np.array(list(map(cell.part.scaling.restored, points)))
        enumeration = Enumeration(self._separation, scenarios)
        while not enumeration.is_done:
            enumeration.step(self._separation.worst.cost + tolerance, 0.0)
        return enumeration.bound

    def _children(self, cell: Cell, bound: float) -> list[Cell] | None:
        """Halve the coordinate that matters most. Return None if none is left to halve."""
        uncertainty, scaling = self._set, cell.part.scaling
        lower, upper = cell.lower.copy(), cell.upper.copy()
        lower[: uncertainty.size] = scaling.origin
        upper[: uncertainty.size] = scaling.origin + scaling.unit * scaling.kept
        steps, widths = uncertainty.steps, upper - lower
        is_integer = steps > 0
        thinnest = _THINNEST if bound < np.inf else _THINNEST_UNMET
        may_split = np.where(is_integer, widths * steps > 0.5, widths > thinnest)
        may_split[uncertainty.size :] &= is_integer[uncertainty.size :]
        scores = np.where(may_split, widths, 0.0) * self._weights(cell)
        if (scores * is_integer).any():
            scores *= is_integer
        if not scores.any():
            return None

        chosen = int(np.argmax(scores))
        below, above = upper.copy(), lower.copy()
        below[chosen] = above[chosen] = middle = (lower[chosen] + upper[chosen]) / 2
        if is_integer[chosen]:
            last = np.floor(middle * steps[chosen] + LP_ACCURACY)
            below[chosen], above[chosen] = last / steps[chosen], (last + 1) / steps[chosen]
        children = (Cell.within(uncertainty, *box) for box in ((lower, below), (above, upper)))
        return [replace(child, gradient=cell.gradient) for child in children if child]

    def _weights(self, cell: Cell) -> Array:
        """Return how much each coordinate matters. An integer counts for those in its rows too."""
        region, influence = self._set.region, self._influence
        weights = _IDLE_WEIGHT * influence / (arrays.largest(influence) or 1.0)
        if cell.gradient is not None:
            weights = weights + np.abs(cell.gradient) / (arrays.largest(cell.gradient) or 1.0)
        weights = np.pad(weights, (0, region.size - len(weights)))
        shared = region.magnitudes.T @ (region.magnitudes @ weights) + LP_ACCURACY
        return np.where((weights == 0) & (self._set.steps > 0), shared, weights)
