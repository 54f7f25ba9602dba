"""A plan that has a rule for each of some cells of the set."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.cones import Cones
from ...lp.highs import SECOND_OF_WORK
from ...lp.names import Names
from ...lp.program import Builder, LinearProgram, Solution
from ...lp.solve import PROVING_OPTIONS
from ..formulation import Formulation
from ..master.scenarios import scenario_relaxation
from ..policies import affine, whole
from ..sets.uncertainty import UncertaintySet
from .balances import with_loose_balances
from .generation import NestedGeneration

_CELL_WORK = 0.02 * SECOND_OF_WORK  # of writing one cell's problem
_WORK_A_NONZERO = 5e-5 * SECOND_OF_WORK  # of solving them all
_LARGEST = 1_000_000  # nonzeros of all cells' affine rules, above which they get static ones
_OPTIONS: dict[str, Any] = PROVING_OPTIONS | {"mip_max_nodes": 500, "mip_rel_gap": 1e-5}


def plan_for_cells(
    generation: NestedGeneration, parts: list[UncertaintySet]
) -> tuple[Solution, float]:
    """The best plan for the parts and the master's scenarios, and the work that it took."""
    problem, control = generation.problem, generation.control
    is_small = len(parts) * affine.affine_nonzeros(problem) <= _LARGEST
    rule = affine.second_order if is_small else affine.static
    master = scenario_relaxation(problem, generation.master.scenarios)
    programs = [master.program]
    usual = None if generation.best is None else generation.best.search.usual_second

    def ruled(part: UncertaintySet) -> LinearProgram:
        return rule(with_loose_balances(problem.on(part), usual), control).program

    for part in parts:
        try:
            programs.append(ruled(part.continuous()))
        except ArithmeticError:
            programs.append(ruled(part.outer))
    program = _worst_of(programs, problem.first.size)
    found = whole.solve_restriction(Formulation("", program, master.recover), control, **_OPTIONS)
    control.check()
    return found, _CELL_WORK * len(parts) + _WORK_A_NONZERO * program.region.matrix.nnz


def _worst_of(programs: list[LinearProgram], shared: int) -> LinearProgram:
    """Minimize the largest objective of programs whose first columns and rows are the same."""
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
