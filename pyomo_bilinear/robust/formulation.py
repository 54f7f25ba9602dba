"""Linear programs that stand in for a two-stage problem, and begin with its first stage."""

from typing import TypeAlias

from ..lp.arrays import Array
from ..lp.program import Builder, LinearProgram, Solution
from ..reformulation import Reformulation
from .problem import TwoStageProblem, TwoStageSolution

# A point maps back to a solution and the cost that the point proves for it. The multipliers map
# back to the adversary's solution, which is the list of the scenarios that bind.
Formulation: TypeAlias = Reformulation[LinearProgram, Array, tuple[TwoStageSolution, float]]


def first_stage_builder(problem: TwoStageProblem) -> Builder:
    builder = Builder(maximize=False)
    builder.polyhedron("first_stage", problem.first, problem.first_cost, problem.integer)
    return builder


def binding_scenarios(formulation: Formulation, found: Solution) -> list[Array]:
    """Return the scenarios that bind a formulation's solution, if that has multipliers."""
    return [] if formulation.dual is None or found.duals is None else formulation.dual(found.duals)
