"""The master problem, with one copy of the second stage for each active scenario."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...lp import arrays, big_m
from ...lp.arrays import Array, Mask
from ...lp.keyed import KeyedLps
from ...lp.milp import Milp
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...lp.program import LinearProgram, Solution, Status
from ...lp.solve import MILP_OPTIONS, PROVING_OPTIONS, solve
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from ..problem import TwoStageProblem
from .counts import with_counts
from .scenarios import ScenarioFormulation, scenario_relaxation
from .strengthening import strengthened

_IDLE_WEIGHT = 1e-9  # of a scenario's multipliers, below which it does not bind
_FEW_INTEGERS = 100  # up to which branching is quicker than HiGHS's heuristics
_MANY_CEILINGS = 500  # idle ones, from which a MILP is quicker without them
_DENSE_ROW = 100  # entries in a typical row, above which an interior method beats a hot start
_MILP_WORK_FACTOR = 2.0  # a master MILP takes this many times as long as its pivots
_CUT_WORK_FACTOR = 15.0  # and one with cuts at its nodes
_LP_WORK = 4e6  # what writing and loading a master costs, in the units of `HotModel.work`


@dataclass(frozen=True, eq=False)
class Proposal:
    """A master's bound, and if it has one, its first stage and that plan's cost in the master."""

    status: Status
    bound: float
    first: Array | None = None
    value: float = np.inf


class Master:
    """`pool` holds every scenario so far. An idle one loses its copy, but only once."""

    def __init__(self, problem: TwoStageProblem, control: Control) -> None:
        self._given, self._control = problem, control
        self.pool: list[Array] = []
        self._idle_for: dict[int, int] = {}  # by position in the pool, for the active scenarios
        self._dropped: set[int] = set()
        self._weights: dict[int, float] = {}  # of the scenarios in the last LP's cost
        self._written: ScenarioFormulation | None = None
        self._relaxed_lps, self._fixed_lps = KeyedLps(control), KeyedLps(control)
        self._other_work = 0.0
        self.distrusts_highs = False  # whether one of its MILP bounds has proven wrong
        self.second_stages = np.zeros((0, problem.recourse.size))  # of the last solution
        self._was_used = np.zeros(problem.recourse.size, bool)  # above its floor, in any solution

    @cached_property
    def problem(self) -> TwoStageProblem:
        return strengthened(self._given)

    @cached_property
    def has_big_m(self) -> bool:
        program = scenario_relaxation(self._given, self.pool[:1]).program
        return bool(big_m.big_entries(program.region, program.integer).any())

    @property
    def scenarios(self) -> list[Array]:
        return [self.pool[k] for k in self._idle_for]

    @property
    def work(self) -> float:
        return self._relaxed_lps.work + self._fixed_lps.work + self._other_work

    @property
    def has_integers(self) -> bool:
        return bool(self._given.integer.any() or self._given.integer_recourse.any())

    @property
    def has_many_integers(self) -> bool:
        copies = len(self._idle_for) * self._given.integer_recourse.sum()
        return bool(self._given.integer.sum() + copies > _FEW_INTEGERS)

    @property
    def nonzeros(self) -> int:
        return len(self._idle_for) * self.problem.nonzeros

    def position(self, scenario: Array) -> int:
        """Where the scenario stands in the pool, or would stand."""
        known = np.array(self.pool).reshape(len(self.pool), len(scenario))
        same = np.flatnonzero(np.abs(known - scenario).max(axis=1, initial=0.0) <= LP_ACCURACY)
        return int(same[0]) if len(same) else len(self.pool)

    def add(self, scenario: Array) -> bool:
        """Return whether the scenario had no copy before. One outside the set gets none."""
        position = self.position(scenario)
        if position in self._idle_for:
            return False
        if position == len(self.pool):
            if not self._given.uncertainty.confirms(scenario):
                return False
            self.pool.append(scenario)
        self._idle_for[position], self._written = 0, None
        return True

    def clear(self) -> None:
        """Drop all copies, before any has been solved."""
        self._idle_for, self._written = {}, None

    def drop_idle(self, solves: int) -> None:
        """Drop the copies that did not bind in any of that many last LPs."""
        idle = {k for k, count in self._idle_for.items() if count >= solves} - self._dropped
        if idle and len(idle) < len(self._idle_for):
            self._idle_for = {k: count for k, count in self._idle_for.items() if k not in idle}
            self._dropped |= idle
            self._written = None

    def of_heaviest(self) -> Master:
        """The master of the one scenario that matters most, which is a relaxation of this one."""
        single = Master(self._given, self._control)
        single.problem, single.distrusts_highs = self.problem, self.distrusts_highs
        single.add(self.pool[max(self._weights, key=self._weights.__getitem__)])
        return single

    def relaxed(self) -> Proposal:
        """Solve with the integers relaxed, and without the rows whose M stays big."""
        first = self.problem.first
        found = self._lp(self._relaxed_lps, first.lower, first.upper)
        if found.status is Status.UNBOUNDED and self.has_integers and self.has_big_m:
            return Proposal(Status.UNFINISHED, -np.inf)  # those rows may be what bounds it
        return self._proposal(found)

    def within(self, lower: Array, upper: Array) -> Proposal:
        """Solve the relaxation within narrower bounds, for its plan; the bound proves nothing."""
        if self._fixed_lps.basis is None:
            self._fixed_lps.basis = self._relaxed_lps.basis
        return self._proposal(self._lp(self._fixed_lps, lower, upper))

    def whole(
        self,
        gap: float,
        nodes: float,
        start: Array | None,
        on_bound: Callable[[float], bool],
        enough: float = -np.inf,
    ) -> Proposal:
        """Solve the MILP from the integers of `start`, until `on_bound` returns True or a plan
        costs less than `enough`.

        With integer recourse `start` goes on with a second stage for each scenario.
        """
        return self._milp(self._formulation().program, gap, nodes, start, on_bound, enough)

    def around(self, start: Array, free: Mask, gap: float, nodes: float) -> Proposal:
        """Solve the MILP in the `free` integers alone; the bound holds only for them."""
        program = self._formulation().program
        held = np.flatnonzero(self.problem.integer & ~free)
        lower, upper = program.region.lower.copy(), program.region.upper.copy()
        lower[held] = upper[held] = start[held]
        nearby = replace(program, region=program.region.with_limits(lower=lower, upper=upper))
        return self._milp(nearby, gap, nodes, start, lambda _: False)

    def _milp(
        self,
        program: LinearProgram,
        gap: float,
        nodes: float,
        start: Array | None,
        on_bound: Callable[[float], bool],
        enough: float = -np.inf,
    ) -> Proposal:
        point = None
        if start is not None:
            given, ends = slice(len(start)), (program.region.lower, program.region.upper)
            lower, upper = (np.where(program.integer[given], start, end[given]) for end in ends)
            point = self._lp(self._fixed_lps, lower, upper).point
        program = self._without_idle_ceilings(program)
        options = _milp_options(self.has_many_integers, point is not None) | {"mip_rel_gap": gap}
        # Each copy of an integer second stage has a gap of its own, which branching multiplies.
        if self._given.integer_recourse.any():
            options["mip_allow_cut_separation_at_nodes"] = True
            if (counted := with_counts(program)) is not None:
                options["presolve"] = "off"  # which would take the counts out again
                program = counted.program
                point = None if point is None else counted.extended(point)
        if nodes < np.inf:
            options["mip_max_nodes"] = int(nodes)
        integer = np.r_[program.integer, False]
        model = Milp(
            _with_constant(program), self._control, integer, self.distrusts_highs, **options
        )
        model.watch(lambda bound: on_bound(-bound), -enough)
        cost = np.r_[program.cost, program.offset]
        found = model.minimize(cost, None if point is None else np.r_[point, 1.0])
        factor = _CUT_WORK_FACTOR if self._given.integer_recourse.any() else _MILP_WORK_FACTOR
        self._other_work += _LP_WORK + factor * model.work
        return self._proposal(found)

    def _without_idle_ceilings(self, program: LinearProgram) -> LinearProgram:
        """Those that `strengthened` adds only slow each node, where no solution has used them."""
        own, rows = self._given.recourse.row_count, self.problem.recourse
        is_idle = (np.arange(rows.row_count) >= own) & (rows.magnitudes @ self._was_used == 0)
        dropped = np.zeros(program.region.row_count, bool)
        dropped[program.rows["recourse"]] = is_idle[self._formulation().row]
        if dropped.sum() < _MANY_CEILINGS or not self._was_used.any():
            return program
        return replace(program, region=big_m.without_rows(program.region, dropped))

    def _formulation(self) -> ScenarioFormulation:
        if self._written is None:
            self._written = written = scenario_relaxation(self.problem, self.scenarios)
            if self.has_integers and self.has_big_m:
                program, cost = written.program, written.program.cost
                region = big_m.with_ms_lowered(
                    program.region, program.integer, cost >= 0, cost <= 0
                )
                self._written = replace(written, program=replace(program, region=region))
        return self._written

    def _lp(self, lps: KeyedLps, lower: Array, upper: Array) -> Solution:
        formulation = self._formulation()
        program, size = formulation.program, len(lower)
        region = program.region.with_limits(
            lower=np.r_[lower, program.region.lower[size:]],
            upper=np.r_[upper, program.region.upper[size:]],
        )
        if self.has_integers and self.has_big_m:
            region = big_m.without_fixed_integers(region, program.integer)
            if lps is self._fixed_lps:
                region = big_m.capped(region, program.integer)
            region = big_m.without_rows(region, big_m.big_rows(region, program.integer))
        program = replace(program, region=region, integer=program.integer & False)
        self._other_work += _LP_WORK
        if region.matrix.nnz > _DENSE_ROW * region.row_count:
            found = solve(program, self._control)
            self._other_work += region.matrix.nnz * region.row_count
        else:
            found = lps.minimize(program, *self._keys(formulation))
        if found.status is Status.SOLVED and found.duals is not None:
            self._count_idle(formulation, found.duals)
        return found

    def _keys(self, formulation: ScenarioFormulation) -> tuple[Array, Array]:
        first, recourse = self.problem.first, self.problem.recourse
        active = np.array(list(self._idle_for), np.int64)
        copies = (active[:, None] * recourse.size + np.arange(recourse.size)).ravel()
        columns = np.r_[-2 - np.arange(first.size), copies, -1]
        stride = recourse.row_count + 1
        rows = active[formulation.copy] * stride + formulation.row
        costs = active * stride + recourse.row_count
        return columns, np.r_[-1 - np.arange(first.row_count), rows, costs]

    def _count_idle(self, formulation: ScenarioFormulation, duals: Array) -> None:
        rows, sizes = formulation.program.rows, np.abs(duals)
        weights = np.bincount(formulation.copy, sizes[rows["recourse"]], len(self._idle_for))
        self._weights = dict(zip(self._idle_for, sizes[rows["cost"]].tolist(), strict=True))
        for k, weight in zip(self._idle_for, weights + sizes[rows["cost"]], strict=True):
            self._idle_for[k] = 0 if weight > _IDLE_WEIGHT else self._idle_for[k] + 1

    def _proposal(self, found: Solution) -> Proposal:
        if found.point is None or found.status is Status.UNBOUNDED:
            return Proposal(found.status, found.bound)
        second = found.point[self._formulation().program.columns["second_stage"]]
        self.second_stages = second.reshape(len(self._idle_for), self.problem.recourse.size)
        self._was_used |= (self.second_stages > self.problem.recourse.lower + LP_ACCURACY).any(0)
        return Proposal(
            found.status, found.bound, found.point[: self.problem.first.size], found.value
        )


def _milp_options(has_many_integers: bool, has_start: bool) -> dict[str, Any]:
    """Beside a start, HiGHS's heuristics only delay its cuts; restarts let those go on."""
    if not has_many_integers:
        return PROVING_OPTIONS
    return PROVING_OPTIONS | {"mip_allow_restart": True} if has_start else MILP_OPTIONS


def _with_constant(program: LinearProgram) -> Polyhedron:
    """Add a column fixed at 1 to carry the offset, so that HiGHS measures its gap as we do."""
    region = program.region
    return replace(
        region,
        matrix=arrays.widened(region.matrix, region.size + 1),
        lower=np.r_[region.lower, 1.0],
        upper=np.r_[region.upper, 1.0],
        names=region.names + Names(1),
    )
