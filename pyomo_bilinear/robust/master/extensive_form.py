"""The master problem with a block of the second stage for each active scenario."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...lp import big_m
from ...lp.arrays import Array
from ...lp.milp import Milp
from ...lp.polyhedron import Polyhedron
from ...lp.program import LinearProgram, Solution, Status
from ...lp.solve import MILP_OPTIONS, PROVING_OPTIONS, solve
from ...lp.tolerances import LP_ACCURACY
from ...lp.warm_start import WarmStartedLps
from ...runtime.control import Control
from ...runtime.work import charge, spent
from ..interfaces import MasterSolution
from ..problem import TwoStageProblem, binding_scenarios
from .counts import with_counts
from .scenarios import ScenarioFormulation, scenario_relaxation
from .strengthening import strengthened

_FEW_INTEGERS = 100  # up to which branching is quicker than HiGHS's heuristics
_DENSE_ROW = 100  # entries in a typical row, above which an interior method beats a warm start
_WRITING_WORK = 4e6  # of writing and loading one master
# Each scenario slows a MILP by more than it saves in rounds.
_ADDED_TO_MILP, _ADDED_TO_LP = 1, 3


class ExtensiveForm:
    """`pool` holds every scenario so far. An idle one loses its block, but only once.

    A scenario is used only if it lies in the set as the user stated it, since each bound rests on
    that. `version` counts the additions, so that a master can tell whether it is up to date.
    """

    def __init__(self, problem: TwoStageProblem, control: Control) -> None:
        self._given, self._control = problem, control
        self.pool: list[Array] = []
        self.version = 0
        self._idle_for: dict[int, int] = {}  # LPs in a row, by each active position in the pool
        self._dropped: set[int] = set()
        self._binding: list[Array] = []  # the scenarios that bind the last LP, the heaviest first
        self._written: ScenarioFormulation | None = None
        self._relaxed_lps, self._fixed_lps = WarmStartedLps(control), WarmStartedLps(control)
        self._relaxation: tuple[int, MasterSolution] | None = None
        self.lp_work = 0.0  # of solving the dearest LP so far
        self.milp_work: float | None = None  # of the last MILP; infinite if it was cut short
        self.distrusts_milp_bounds = False  # whether one of them has proven wrong
        self.second_stages = np.zeros((0, problem.recourse.size))  # of the last solution
        if (required := problem.risk.cost_scenario) is not None:
            self.pool.append(required)
            self.add(required)
            self._dropped.add(0)

    @cached_property
    def problem(self) -> TwoStageProblem:
        return strengthened(self._given)

    @cached_property
    def has_big_m(self) -> bool:
        if not self.has_integers:
            return False
        program = scenario_relaxation(self._given, self.pool[:1]).target
        return bool(big_m.big_entries(program.region, program.integer).any())

    @property
    def scenarios(self) -> list[Array]:
        return [self.pool[k] for k in self._idle_for]

    @property
    def has_integers(self) -> bool:
        return bool(self._given.integer.any() or self._given.integer_recourse.any())

    @property
    def has_many_integers(self) -> bool:
        in_blocks = len(self._idle_for) * self._given.integer_recourse.sum()
        return bool(self._given.integer.sum() + in_blocks > _FEW_INTEGERS)

    def remember(self, scenario: Array) -> int | None:
        """Return the scenario's position in the pool, or None if it is not in the user's set."""
        known = np.array(self.pool).reshape(len(self.pool), len(scenario))
        same = np.flatnonzero(np.abs(known - scenario).max(axis=1, initial=0.0) <= LP_ACCURACY)
        if len(same):
            return int(same[0])
        if not self._given.uncertainty.confirms(scenario):
            return None
        self.pool.append(scenario)
        return len(self.pool) - 1

    def add(self, scenario: Array) -> bool:
        """Give the scenario a block, and return whether it had none before."""
        position = self.remember(scenario)
        if position is None or position in self._idle_for:
            return False
        self._idle_for[position], self._written = 0, None
        self.version += 1
        return True

    def add_worst(self, scenarios: list[Array]) -> list[Array]:
        """Add the first few of these scenarios that are new, and return them."""
        wanted, added = _ADDED_TO_MILP if self.has_integers else _ADDED_TO_LP, list[Array]()
        for scenario in scenarios:
            if len(added) < wanted and self.add(scenario):
                added.append(scenario)
        return added

    def forget_guess(self, scenarios: list[Array]) -> None:
        """Put these scenarios in the place of the first guess, unless that has been solved for."""
        if self.lp_work == 0 and len(self.add_worst(scenarios)):
            self._drop({0})

    def drop_idle(self, solves: int) -> None:
        """Drop the blocks that did not bind in any of that many last LPs."""
        self._drop({k for k, count in self._idle_for.items() if count >= solves})

    def of_heaviest(self) -> ExtensiveForm:
        """Return the relaxation to the one scenario that weighs most in the last LP."""
        single = ExtensiveForm(self._given, self._control)
        single.problem, single.distrusts_milp_bounds = self.problem, self.distrusts_milp_bounds
        single.add([*self._binding, *self.scenarios][0])
        return single

    def relaxed(self) -> MasterSolution:
        """Solve with the integers relaxed, and without the rows whose M stays big."""
        if self._relaxation is not None and self._relaxation[0] == self.version:
            return self._relaxation[1]
        first = self.problem.first
        found = self._lp(self._relaxed_lps, first.lower, first.upper)
        if found.status is Status.UNBOUNDED and self.has_big_m:
            found = Solution(Status.UNFINISHED, -np.inf)  # those rows may be what bounds it
        solution = replace(self._solution(found), is_relaxed=self.has_integers)
        if not self._control.expired:
            self._relaxation = self.version, solution
        return solution

    def within(self, lower: Array, upper: Array) -> MasterSolution:
        """Solve the relaxation within narrower bounds on the first stage."""
        if self._fixed_lps.basis is None:
            self._fixed_lps.basis = self._relaxed_lps.basis
        return self._solution(self._lp(self._fixed_lps, lower, upper))

    def milp(
        self,
        gap: float,
        nodes: float,
        start: Array | None,
        on_bound: Callable[[float], bool] = lambda _: False,
        good_enough: float = -np.inf,
        searches: bool = False,
    ) -> MasterSolution:
        """Solve the MILP, until `on_bound` returns True or a solution is below `good_enough`.

        It begins at the integers of `start`, which with integer recourse go on with a second stage
        for each scenario. If it `searches`, HiGHS's heuristics run in spite of the start.
        """
        program, point = self._formulation().target, None
        if start is not None:
            given, ends = slice(len(start)), (program.region.lower, program.region.upper)
            lower, upper = (np.where(program.integer[given], start, end[given]) for end in ends)
            point = self._lp(self._fixed_lps, lower, upper).point
        options = dict(MILP_OPTIONS) if searches else self._milp_options(point is not None)
        options["mip_rel_gap"] = gap
        # Each block of an integer second stage has a gap of its own, which branching multiplies.
        if self._given.integer_recourse.any():
            options["mip_allow_cut_separation_at_nodes"] = True
            if (counted := with_counts(program)) is not None:
                options["presolve"] = "off"  # which would take the counts out again
                program = counted.program
                point = None if point is None else counted.extended(point)
        if nodes < np.inf:
            options["mip_max_nodes"] = int(nodes)
        region, integer = _with_constant(program), np.r_[program.integer, False]
        model = Milp(region, self._control, integer, self.distrusts_milp_bounds, **options)
        model.watch(lambda bound: on_bound(-bound), -good_enough)
        charge(_WRITING_WORK)
        cost = np.r_[program.cost, program.offset]
        return self._solution(model.minimize(cost, None if point is None else np.r_[point, 1.0]))

    def _milp_options(self, has_start: bool) -> dict[str, Any]:
        """Beside a start, HiGHS's heuristics only delay its cuts, and restarts let those go on."""
        if not self.has_many_integers:
            return dict(PROVING_OPTIONS)
        return PROVING_OPTIONS | {"mip_allow_restart": True} if has_start else dict(MILP_OPTIONS)

    def _drop(self, positions: set[int]) -> None:
        positions = (positions & self._idle_for.keys()) - self._dropped
        if positions and len(positions) < len(self._idle_for):
            self._idle_for = {k: count for k, count in self._idle_for.items() if k not in positions}
            self._dropped |= positions
            self._written = None

    def _formulation(self) -> ScenarioFormulation:
        if self._written is None:
            self._written = written = scenario_relaxation(self.problem, self.scenarios)
            if self.has_big_m:
                program, cost = written.target, written.target.cost
                region = big_m.with_ms_lowered(
                    program.region, program.integer, cost >= 0, cost <= 0
                )
                self._written = replace(written, target=replace(program, region=region))
        return self._written

    def _lp(self, lps: WarmStartedLps, lower: Array, upper: Array) -> Solution:
        formulation = self._formulation()
        program, size = formulation.target, len(lower)
        region = program.region.with_limits(
            lower=np.r_[lower, program.region.lower[size:]],
            upper=np.r_[upper, program.region.upper[size:]],
        )
        if self.has_big_m:
            region = big_m.without_fixed_integers(region, program.integer)
            if lps is self._fixed_lps:
                region = big_m.capped(region, program.integer)
            region = big_m.without_rows(region, big_m.big_rows(region, program.integer))
        program = replace(program, region=region, integer=program.integer & False)
        charge(_WRITING_WORK)
        started = spent()
        if region.matrix.nnz > _DENSE_ROW * region.row_count:
            found = solve(program, self._control)
            charge(region.matrix.nnz * region.row_count)
        else:
            found = lps.minimize(program, *formulation.keys(np.array(list(self._idle_for))))
        self.lp_work = max(self.lp_work, spent() - started)
        if found.status is Status.SOLVED and found.duals is not None:
            self._binding = binding_scenarios(formulation, found)
            binding = set(map(id, self._binding))
            for k, count in self._idle_for.items():
                self._idle_for[k] = 0 if id(self.pool[k]) in binding else count + 1
        return found

    def _solution(self, found: Solution) -> MasterSolution:
        if found.point is None or found.status is Status.UNBOUNDED:
            return MasterSolution(found.status, found.bound)
        second = found.point[self._formulation().target.columns["second_stage"]]
        self.second_stages = second.reshape(len(self._idle_for), self.problem.recourse.size)
        first = found.point[: self.problem.first.size]
        return MasterSolution(found.status, found.bound, first, found.value)


def _with_constant(program: LinearProgram) -> Polyhedron:
    """Add a column fixed at 1 to carry the offset, so that HiGHS measures its gap as we do."""
    return program.region.with_columns(np.ones(1), np.ones(1))
