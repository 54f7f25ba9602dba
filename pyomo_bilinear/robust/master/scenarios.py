"""AR(Delta): the relaxation that guards against finitely many scenarios."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices
from ...lp.names import Names, named
from ...runtime.control import Control
from ..formulation import Formulation, first_stage_builder
from ..problem import Plan, TwoStageProblem
from ..sets.uncertainty import Adversary


@dataclass(frozen=True, eq=False)
class ScenarioFormulation(Formulation):
    copy: Indices  # the scenario of each row in the group "recourse"
    row: Indices  # and which of the problem's rows it is


def first_scenario(problem: TwoStageProblem, control: Control) -> Array:
    """The scenario of the greatest total demand."""
    total = problem.demand.T @ np.ones(problem.recourse.row_count) + problem.scenario_cost
    return Adversary(problem.uncertainty, control).best(total)


def scenario_relaxation(problem: TwoStageProblem, scenarios: list[Array]) -> ScenarioFormulation:
    """One copy of the second stage a scenario, without the rows that the bounds alone meet."""
    recourse, first, count = problem.recourse, problem.first, len(scenarios)
    least = arrays.row_ranges(problem.linking, first.lower, first.upper)[0]
    least += arrays.row_ranges(recourse.matrix, recourse.lower, recourse.upper)[0]
    points = np.array(scenarios).reshape(count, problem.uncertainty.size)
    right = recourse.row_lower + (problem.demand @ points.T).T
    copy, row = np.nonzero((least < right) | problem.equalities)
    part = recourse.matrix[row]
    entries = arrays.entry_rows(part)
    shape = (len(row), count * recourse.size)
    copies = arrays.from_entries(
        part.data, entries, part.indices + copy[entries] * recourse.size, shape
    )

    labels = Names(count, "scenario {}".format)
    builder = first_stage_builder(problem)
    limits = np.tile(recourse.lower, count), np.tile(recourse.upper, count)
    builder.columns("second_stage", labels.cross(recourse.names), *limits)
    builder.columns("worst_cost", named("second stage"), -np.inf, np.inf, 1.0)
    names = labels.cross(recourse.row_names).take(copy * recourse.row_count + row)
    sides = right[copy, row], np.where(problem.equalities[row], right[copy, row], np.inf)
    builder.rows(
        "recourse", names, {"first_stage": problem.linking[row], "second_stage": copies}, *sides
    )
    costs = arrays.kron(arrays.identity(count), -problem.recourse_cost[None])
    blocks = {"worst_cost": np.ones((count, 1)), "second_stage": costs}
    builder.rows("cost", labels, blocks, lower=points @ problem.scenario_cost)
    program = builder.build(problem.constant)
    return ScenarioFormulation("AR(Delta)", program, partial(_plan, problem), copy, row)


def _plan(problem: TwoStageProblem, solution: Array) -> tuple[Plan, float]:
    x = solution[: problem.first.size]
    return Plan(x), float(problem.first_cost @ x + solution[-1] + problem.constant)
