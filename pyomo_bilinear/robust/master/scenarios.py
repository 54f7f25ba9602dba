"""AR(Delta): the relaxation that guards against finitely many scenarios."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Sparse
from ...lp.names import Names, named
from ...runtime.control import Control
from ..formulation import Formulation, first_stage_builder
from ..problem import Plan, TwoStageProblem


@dataclass(frozen=True, eq=False)
class ScenarioFormulation(Formulation):
    copy: Indices  # the scenario of each row in the group "recourse"
    row: Indices  # and which of the problem's rows it is


def first_scenario(problem: TwoStageProblem, control: Control) -> Array:
    """The scenario of the greatest total demand."""
    problem = problem.at(problem.first.clip(np.ones(problem.first.size)))
    total = problem.demand.T @ np.ones(problem.recourse.row_count) + problem.scenario_cost
    return problem.uncertainty.confirmed(problem.uncertainty.adversary(control)(total))


def scenario_relaxation(problem: TwoStageProblem, scenarios: list[Array]) -> ScenarioFormulation:
    """One copy of the second stage a scenario, without the rows that the bounds alone meet."""
    recourse, first, count = problem.recourse, problem.first, len(scenarios)
    least = arrays.row_ranges(problem.linking, first.lower, first.upper)[0]
    least += arrays.row_ranges(recourse.matrix, recourse.lower, recourse.upper)[0]
    points = np.array(scenarios).reshape(count, problem.uncertainty.size)
    right = recourse.row_lower + (problem.demand @ points.T).T
    always = problem.equalities | (arrays.row_sizes(problem.products.matrix) > 0)
    copy, row = np.nonzero((least < right) | always)
    linking, second = problem.linking[row], recourse.matrix[row]
    first_costs = arrays.zeros(count, first.size)
    second_costs = arrays.csr(np.tile(problem.recourse_cost, (count, 1)))
    if problem.products:
        added, costs = _products_in(problem, points, copy, row)
        linking = arrays.net(linking, added[:, : first.size])
        second = arrays.net(second, added[:, first.size :])
        first_costs, second_costs = costs[:, : first.size], second_costs + costs[:, first.size :]

    labels = Names(count, "scenario {}".format)
    builder = first_stage_builder(problem)
    limits = np.tile(recourse.lower, count), np.tile(recourse.upper, count)
    whole = np.tile(problem.integer_recourse, count)
    builder.columns("second_stage", labels.cross(recourse.names), *limits, integer=whole)
    builder.columns("worst_cost", named("second stage"), -np.inf, np.inf, 1.0)
    names = labels.cross(recourse.row_names).take(copy * recourse.row_count + row)
    sides = right[copy, row], np.where(problem.equalities[row], right[copy, row], np.inf)
    blocks = {"first_stage": linking, "second_stage": _in_copies(second, copy, count)}
    builder.rows("recourse", names, blocks, *sides)
    blocks = {
        "worst_cost": np.ones((count, 1)),
        "first_stage": -first_costs,
        "second_stage": -_in_copies(arrays.csr(second_costs), np.arange(count), count),
    }
    builder.rows("cost", labels, blocks, lower=points @ problem.scenario_cost)
    program = builder.build(problem.constant)
    return ScenarioFormulation("AR(Delta)", program, partial(_plan, problem), copy, row)


def _products_in(
    problem: TwoStageProblem, points: Array, copy: Indices, row: Indices
) -> tuple[Sparse, Sparse]:
    """What the products add to each row of each copy, and to each scenario's cost."""
    products, size = problem.products, problem.decisions
    position, product, value = arrays.expanded_rows(products.matrix, row)
    value = value * points[copy[position], products.parameter[product]]
    added = arrays.from_entries(value, position, products.variable[product], (len(row), size))
    costs = points[:, products.parameter] @ arrays.selector(products.variable, size, products.cost)
    return added, arrays.csr(costs)


def _in_copies(rows: Sparse, copy: Indices, count: int) -> Sparse:
    """Move each row's entries to the columns of its copy."""
    entries, size = arrays.entry_rows(rows), rows.shape[1]
    columns = rows.indices + copy[entries] * size
    return arrays.from_entries(rows.data, entries, columns, (len(copy), count * size))


def _plan(problem: TwoStageProblem, solution: Array) -> tuple[Plan, float]:
    x = solution[: problem.first.size]
    return Plan(x), float(problem.first_cost @ x + solution[-1] + problem.constant)
