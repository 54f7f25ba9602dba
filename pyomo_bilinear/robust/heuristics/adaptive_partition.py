"""A first stage that is chosen together with a decision rule for each of the costliest cells.

A master's first stage only just meets its scenarios, so over a curved set, or with integer
recourse, it may never become feasible. This one leaves room (Postek and den Hertog, 2016).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.big_m import without_fixed_integers
from ...lp.cones import Cones
from ...lp.names import Names
from ...lp.program import Builder, LinearProgram, Solution
from ...lp.solve import PROVING_OPTIONS
from ...runtime.work import SECOND_OF_WORK, charge, spent
from ..ccg import METHOD
from ..decision_rules import affine, restrictions
from ..master.scenarios import scenario_relaxation
from ..separation.oracles.partition import Cell, Partition, cell_work, usual_second_stage
from ..separation.oracles.random_equalities import with_relaxed_equalities
from ..sets.uncertainty import UncertaintySet
from ..solutions import TwoStageSolution
from ..state import Candidate, State

_CELL_WORK = 0.02 * SECOND_OF_WORK  # of writing one cell's problem
_FIRST_WORK = 0.25 * SECOND_OF_WORK
_LARGEST = 1_000_000  # nonzeros of all cells' affine rules, above which they get static ones
_ROUNDS = 4  # in one turn, each with the cells that the last first stage failed
_FIRST_CELLS, _MORE_CELLS = 8, 4  # that a round adds; the number grows with each turn
_OPTIONS: dict[str, Any] = PROVING_OPTIONS | {"mip_max_nodes": 500, "mip_rel_gap": 1e-5}


class AdaptivePartition:
    lowers_upper_bound = True

    def __init__(self, state: State) -> None:
        self._state, self._cells_a_round, self._work = state, _FIRST_CELLS, _FIRST_WORK
        self._finished: Candidate | None = None  # whose partition has no more to give

    def next_work(self) -> float | None:
        state, best = self._state, self._state.best
        if best is None or best is self._finished or state.best_is_certified:
            return None
        return max(self._work, cell_work(state.problem))

    def run(self, work: float) -> None:
        best, started = self._state.best, spent()
        assert best is not None
        partition = best.separation.oracle(Partition)
        if partition is not None:
            self._refine(partition, best, work / 2)
            if not self._state.best_is_certified:  # else a master finds a better one for less
                self._choose(partition.cells, best, work / 2)
            self._state.add_scenarios(self._state.scenarios_above(best.value, best.separation))
        if partition is None or partition.is_done:
            self._finished = best
        self._work, self._cells_a_round = spent() - started, self._cells_a_round + _MORE_CELLS

    def _refine(self, partition: Partition, candidate: Candidate, work: float) -> None:
        state, stop, solution = self._state, spent() + work, TwoStageSolution(candidate.first)
        tolerance = state.certification_tolerance(candidate)
        while True:
            worst = candidate.separation.worst.cost
            state.submit(max(partition.bound, worst), solution, METHOD, candidate.separation)
            is_reached = partition.bound <= worst + tolerance < np.inf
            if is_reached or partition.is_done or state.is_over or spent() >= stop:
                return
            partition.step(worst + tolerance, 0.0)

    def _choose(self, cells: list[tuple[float, Cell]], candidate: Candidate, work: float) -> None:
        state, chosen, value = self._state, list[int](), candidate.value
        stop = spent() + work
        for _ in range(_ROUNDS):
            bounds = np.array([bound for bound, _ in cells])
            failing = np.flatnonzero(bounds > value + state.allowed_gap(value))
            failing = failing[np.argsort(-bounds[failing], kind="stable")]
            added = [k for k in failing.tolist() if k not in chosen][: self._cells_a_round]
            if not added or state.is_over:
                return
            chosen += added
            nonzeros = len(chosen) * affine.affine_nonzeros(state.problem)
            if nonzeros <= _LARGEST and restrictions.solving_work(nonzeros) > state.work:
                return  # until the solve has gone on for long enough to afford it
            found = self._best_for([cells[k][1].part for k in chosen], candidate)
            if (
                found.point is None
                or found.value >= state.progress.value - state.progress.allowed_gap / 2
            ):
                return
            first, value = found.point[: state.problem.first.size], found.value
            separation = state.local_search(first)
            judge = Partition(separation)
            cells = [judge.with_rule(cell) for _, cell in cells]
            if state.problem.risk.cost_scenario is None:  # the joint program has proven those too
                cells = [
                    (min(own, value) if k in chosen else own, cell)
                    for k, (own, cell) in enumerate(cells)
                ]
            if max(bound for bound, _ in cells) < np.inf:
                own = Candidate(first, value, separation)
                self._refine(Partition(separation, cells), own, work / _ROUNDS)
            state.add_scenarios(state.scenarios_above(value, separation))
            if spent() >= stop and state.progress.incumbent is not None:
                return

    def _best_for(self, parts: list[UncertaintySet], candidate: Candidate) -> Solution:
        """Minimize the worst of the parts' rules and of the master's scenarios."""
        state, control, problem = self._state, self._state.control, self._state.problem
        master = scenario_relaxation(problem, state.extensive_form.scenarios)
        if problem.risk.cost_scenario is not None:
            problem = problem.without_costs()
        is_small = len(parts) * affine.affine_nonzeros(problem) <= _LARGEST
        rule, usual = (
            affine.second_order if is_small else affine.static,
            usual_second_stage(candidate.separation),
        )

        def program_of(part: UncertaintySet) -> LinearProgram:
            return rule(with_relaxed_equalities(problem.on(part), usual), control).target

        programs = [master.target]
        for part in parts:
            try:
                programs.append(program_of(part.continuous()))
            except ArithmeticError:
                programs.append(program_of(part.outer))
        charge(_CELL_WORK * len(parts))
        costed = 1 if state.problem.risk.cost_scenario is not None else len(programs)
        joint = _worst_of(programs, problem.first.size, costed)
        if joint.cones is not None and problem.has_convex_recourse:
            # Integers would turn one interior-point solve into a long series of MILPs.
            first = np.pad(candidate.first, (0, joint.region.size - len(candidate.first)))
            region = without_fixed_integers(joint.region.fixed(joint.integer, first), joint.integer)
            joint = replace(joint, region=region, integer=joint.integer & False)
        formulation = replace(master, target=joint, dual=None)
        found = restrictions.any_optimum(formulation, control, **_OPTIONS)
        control.check()
        return found


def _worst_of(programs: list[LinearProgram], shared: int, costed: int) -> LinearProgram:
    """Join programs whose first columns and rows are the same.

    The objective is the largest of those of the first `costed` programs.
    """
    builder, lead = Builder(maximize=False), programs[0]
    is_shared = np.arange(lead.region.size) < shared
    first = lead.region.rows(np.arange(lead.rows["first_stage_rows"].stop)).columns(is_shared)
    builder.polyhedron("shared", first, 0.0, lead.integer[:shared])
    builder.columns("worst", Names(1), -np.inf, np.inf, 1.0)
    for number, program in enumerate(programs):
        group, region = f"own {number}", program.region
        limits = region.lower[shared:], region.upper[shared:]
        builder.columns(group, Names(region.size - shared), *limits, 0.0, program.integer[shared:])
        rows = region.rows(np.arange(first.row_count, region.row_count))
        blocks = {"shared": rows.matrix[:, :shared], group: rows.matrix[:, shared:]}
        builder.rows(group, rows.row_names, blocks, rows.row_lower, rows.row_upper)
        cost = -program.cost[None]
        blocks = {"shared": cost[:, :shared], group: cost[:, shared:], "worst": np.ones((1, 1))}
        if number < costed:
            builder.rows(f"cost {number}", Names(1), blocks, lower=program.offset)
    joined = builder.build()
    return _with_cones_of(joined, programs, shared)


def _with_cones_of(
    joined: LinearProgram, programs: list[LinearProgram], shared: int
) -> LinearProgram:
    parts, size = [], joined.region.size
    for number, program in enumerate(programs):
        if program.cones is not None:
            places = np.r_[np.arange(shared), np.arange(size)[joined.columns[f"own {number}"]]]
            parts.append(program.cones.substituted(0.0 * places, arrays.selector(places, size)))
    return replace(joined, cones=Cones.joined(parts, size)) if parts else joined
