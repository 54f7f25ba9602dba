"""What every two-stage formulation has in common."""

from collections.abc import Callable
from dataclasses import dataclass

from ..lp.arrays import Array
from ..lp.program import Builder, LinearProgram
from .problem import Plan, TwoStageProblem


@dataclass(frozen=True, eq=False)
class Formulation:
    """An LP whose first columns are the first stage.

    `recover` turns a feasible point into a plan and the cost that the point vouches for.
    """

    name: str
    program: LinearProgram
    recover: Callable[[Array], tuple[Plan, float]]


def first_stage_builder(problem: TwoStageProblem) -> Builder:
    builder = Builder(maximize=False)
    builder.polyhedron("first_stage", problem.first, problem.first_cost, problem.integer)
    return builder
