"""This module solves MILPs so that the bound never rests on HiGHS's handling of a big M.

Each M is first lowered to what the rows imply. For those that stay big, either every indicator
relaxes its row by only a trusted amount, which is a MILP for HiGHS, or one relaxes it further,
which an LP mostly shows to cost too much. The remaining indicators are branched on here.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..runtime.best_first import BestFirst, Expansion
from ..runtime.control import Control
from . import arrays, big_m
from .arrays import Array, Mask
from .highs import PersistentModel
from .integrality import rounded_inwards
from .polyhedron import Polyhedron
from .program import Solution, Status
from .tolerances import FEASIBILITY

_TRUSTED_SPAN = 1e8  # of a matrix's largest entry over its smallest
_FEW_INTEGERS = 12  # up to which a doubtful MILP is quicker to branch on here
_HUGE_COUNT = 1e6  # from which a row's rounding error nears HiGHS's absolute tolerance
_NODES_OF_A_STALL = 100  # after which HiGHS hands a small MILP with such counts back
_LEAST_GAP = 1e-9  # relative, at which our own branching ends
_ROUNDING_LOSS = 1e-6  # relative; a point that loses more to exact integers shows a leak
_LEAST_NODES_EACH = 4  # for each integer, whatever the node limit, so that there is a point


class Milp:
    """This solver takes HiGHS's options. With `distrust`, every bound comes from LPs."""

    def __init__(
        self,
        region: Polyhedron,
        control: Control,
        integer: Mask,
        distrust: bool = False,
        **options: Any,
    ) -> None:
        self._region = rounded_inwards(region, integer)
        self._control, self._integer, self._options = control, integer, options
        self._distrust = distrust
        self._on_bound: Callable[[float], bool] | None = None
        self._enough = np.inf
        self._best: Array | None = None
        self._cost = np.zeros(region.size)
        self.work = 0.0

    def watch(self, on_bound: Callable[[float], bool], enough: float = np.inf) -> None:
        """Stop once `on_bound(bound)` is true, or the incumbent is above `enough`.

        Only the bounds of a well-scaled MILP are passed to `on_bound`.
        """
        self._on_bound, self._enough = on_bound, enough

    def minimize(self, cost: Array, start: Array | None = None) -> Solution:
        return self.maximize(-cost, start).mapped(-1.0)

    def maximize(self, cost: Array, start: Array | None = None) -> Solution:
        self._cost, self._best, integer = cost, None, self._integer
        self._keep(start)
        region = big_m.without_fixed_integers(self._region, integer)
        region = big_m.with_ms_lowered(region, integer, cost <= 0, cost >= 0)
        if not (self._distrust or big_m.big_entries(region, integer).any()):
            found = self._by_highs(region, self._on_bound)
            if found is not None:
                return found
        return self._by_branching(region)

    @property
    def _value(self) -> float:
        return -np.inf if self._best is None else float(self._cost @ self._best)

    @property
    def _cutoff(self) -> float:
        if self._best is None:
            return -np.inf
        relative = max(self._options.get("mip_rel_gap", 0.0), _LEAST_GAP)
        return self._value + max(relative * abs(self._value), self._options.get("mip_abs_gap", 0.0))

    def _by_highs(
        self, region: Polyhedron, on_bound: Callable[[float], bool] | None = None
    ) -> Solution | None:
        """Solve with HiGHS, and return None if the result cannot be trusted.

        A MILP whose coefficients span a wide range is solved both with and without presolve.
        """
        sizes = np.abs(np.r_[region.matrix.data, self._cost[self._cost != 0]])
        is_doubtful = len(sizes) > 0 and sizes.max() > _TRUSTED_SPAN * sizes.min()
        is_small = self._integer.sum() <= _FEW_INTEGERS
        if self._distrust or (is_doubtful and is_small):
            return None
        may_stall = is_small and self._has_huge_counts(region)
        own_limit = {"mip_max_nodes": _NODES_OF_A_STALL} if may_stall else {}
        fits = self._best is not None and region.violation(self._best) <= FEASIBILITY
        answers = []
        for presolve in (
            ("on", "off") if is_doubtful else (self._options.get("presolve", "choose"),)
        ):
            options = self._options | own_limit | {"presolve": presolve}
            model = PersistentModel(region, self._control, self._integer, **options)
            if on_bound is not None and not is_doubtful:
                model.watch(on_bound, self._enough)
            answers.append(model.maximize(self._cost, self._best if fits else None))
            self.work += model.work
            self._keep(answers[-1].point)
        found = max(answers, key=lambda answer: answer.bound)
        if may_stall and found.status is Status.UNFINISHED:
            return None
        value = self._value if fits or found.point is not None else -np.inf
        tolerance = _ROUNDING_LOSS * max(abs(found.bound), abs(value))
        if value > found.bound + tolerance or (value > -np.inf == found.bound):
            return None
        is_open = found.bound > self._cutoff + tolerance and found.status is not Status.UNBOUNDED
        was_limited = "mip_max_nodes" in self._options or on_bound or self._control.expired
        return None if is_open and (found.status is Status.SOLVED or not was_limited) else found

    def _has_huge_counts(self, region: Polyhedron) -> bool:
        """Tell whether an integer is so large in the LP that rounding may fail every point."""
        reach = np.maximum(-region.lower, region.upper)[self._integer]
        bounds = np.abs(np.r_[region.row_lower, region.row_upper, region.lower, region.upper])
        if min(arrays.largest(reach), arrays.largest(bounds[bounds < np.inf])) < _HUGE_COUNT:
            return False
        point = self._lp(region).point
        return point is not None and arrays.largest(point[self._integer]) >= _HUGE_COUNT

    def _keep(self, point: Array | None) -> None:
        if point is None or self._cost @ point <= self._value:
            return
        # An M among a row's terms would excuse any violation, so it moves to the right first.
        region, integer_part = self._region, point * self._integer
        shift = region.matrix @ integer_part
        rest = region.with_limits(
            row_lower=region.row_lower - shift, row_upper=region.row_upper - shift
        )
        if arrays.largest(rest.row_violations(point - integer_part)) <= FEASIBILITY:
            self._best = point

    def _by_branching(self, root: Polyhedron) -> Solution:
        tree = BestFirst([(np.inf, root)], maximize=True)
        unbounded: list[Solution] = []

        def expand(_: float, node: Polyhedron) -> Expansion[Polyhedron]:
            found, children = self._explored(big_m.without_fixed_integers(node, self._integer))
            if found.status is Status.UNBOUNDED and not children:
                unbounded.append(found)
            return found.bound, children

        nodes = max(
            self._options.get("mip_max_nodes", np.inf), _LEAST_NODES_EACH * self._integer.sum()
        )
        while tree.can_improve(self._cutoff) and nodes > 0 and not self._control.expired:
            tree.step(expand)
            nodes -= 1
            if unbounded:
                return unbounded[0]
        bound = max(tree.bound, self._value)
        if self._best is None:
            return Solution(Status.INFEASIBLE if bound == -np.inf else Status.UNFINISHED, bound)
        is_done = bound <= self._cutoff + _ROUNDING_LOSS * abs(self._value)
        return Solution(
            Status.SOLVED if is_done else Status.UNFINISHED, bound, self._best, self._value
        )

    def _explored(self, node: Polyhedron) -> tuple[Solution, list[Polyhedron]]:
        """Return a bound on the node, and its children if that bound is not final."""
        integer = self._integer
        if big_m.big_entries(node, integer).any() and not self._distrust:
            self._by_highs(big_m.capped(node, integer))
            node = self._with_ms_capped(node)
        dropped = big_m.big_rows(node, integer)
        relaxed = big_m.without_rows(node, dropped)
        found = self._by_highs(relaxed) if (integer & (node.lower < node.upper)).any() else None
        if found is not None and not dropped.any():
            return found, []
        found = found or self._lp(relaxed)
        if found.bound <= self._cutoff:
            return found, []
        if found.status is Status.UNBOUNDED and not dropped.any():
            return self._without_costs(node), []
        return found, self._children(node, found.point)

    def _without_costs(self, node: Polyhedron) -> Solution:
        """Solve a node whose LP is unbounded. It is unbounded too if it has an integer point."""
        costless = Milp(node, self._control, self._integer, self._distrust, **self._options)
        found = costless.maximize(0 * self._cost)
        self.work += costless.work
        if found.point is None:
            return (
                found if found.status is Status.INFEASIBLE else Solution(Status.UNFINISHED, np.inf)
            )
        return Solution(Status.UNBOUNDED, np.inf, found.point, float(self._cost @ found.point))

    def _lp(self, region: Polyhedron) -> Solution:
        model = PersistentModel(region, self._control)
        found = model.maximize(self._cost)
        self.work += model.work
        if found.point is not None:
            self._keep(np.where(self._integer, np.round(found.point) + 0.0, found.point))
        return found

    def _with_ms_capped(self, node: Polyhedron) -> Polyhedron:
        """Cap each M where no better point than the incumbent needs more of it."""
        indicators = big_m.Indicators.of(node, self._integer)
        relaxed = big_m.without_rows(node, big_m.big_rows(node, self._integer))
        m, trusted = indicators.m.copy(), indicators.trusted_m
        for k, variable in enumerate(indicators.variable.tolist()):
            lower, upper = node.lower.copy(), node.upper.copy()
            lower[variable] = upper[variable] = indicators.relaxes_at[k]
            beyond = relaxed.with_rows(
                indicators.rest[[k]], lower=indicators.enforced[k] + trusted[k]
            )
            if self._lp(beyond.with_limits(lower=lower, upper=upper)).bound <= self._value:
                m[k] = trusted[k]
        return indicators.with_ms(node, m)

    def _children(self, node: Polyhedron, point: Array | None) -> list[Polyhedron]:
        """Split on the integer that contributes most to the rows that rounding would violate."""
        free = self._integer & (node.lower < node.upper)
        if not free.any():
            return []
        point = node.clip(np.zeros(node.size)) if point is None else point
        rounded = np.where(self._integer, np.round(point), point)
        touches = arrays.with_data(node.matrix, np.ones(node.matrix.nnz))
        score = np.abs(point - rounded) + node.row_violations(rounded) @ touches
        if not score[free].any():  # an unbounded relaxation, which only a dropped row can end
            score = np.bincount(
                node.matrix.indices, big_m.big_entries(node, self._integer), node.size
            )
        variable = int(np.argmax(np.where(free, score, -1.0)))
        last_below = min(np.floor(point[variable]), node.upper[variable] - 1)
        below, above = node.upper.copy(), node.lower.copy()
        below[variable], above[variable] = last_below, last_below + 1
        return [node.with_limits(upper=below), node.with_limits(lower=above)]
