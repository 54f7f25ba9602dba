"""The paper's AR(Delta): the relaxation that guards against finitely many scenarios."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Sparse
from ...lp.names import Names
from ...lp.program import LinearProgram
from ...reformulation import Kind
from ...runtime.control import Control
from ..interfaces import ScenarioCosts
from ..problem import Formulation, TwoStageProblem, first_stage_builder
from ..solutions import TwoStageSolution

_BINDING_WEIGHT = 1e-9  # of a scenario's multipliers


@dataclass(frozen=True, eq=False)
class ScenarioFormulation(Formulation):
    block: Indices  # the scenario of each row in the group "recourse"
    row: Indices  # and which of the problem's rows it is
    height: int  # the number of those

    def keys(self, labels: Indices) -> tuple[Indices, Indices]:
        """Return keys of the columns and of the rows, given a lasting label for each scenario."""
        program, labels = self.target, labels.astype(np.int64)
        columns, rows = (
            -1 - np.arange(program.region.size),
            -1 - np.arange(program.region.row_count),
        )
        second = program.columns["second_stage"]
        width = (second.stop - second.start) // len(labels)
        columns[second] = (labels[:, None] * width + np.arange(width)).ravel()
        columns[second.stop :] += second.stop - second.start
        rows[program.rows["recourse"]] = labels[self.block] * (self.height + 1) + self.row
        rows[program.rows["cost"]] = labels * (self.height + 1) + self.height
        return columns, rows


def first_scenario(problem: TwoStageProblem, control: Control) -> Array:
    """Return the scenario that raises the right-hand sides and the cost most in total."""
    problem = problem.at(problem.first.clip(np.ones(problem.first.size)))
    total = problem.rhs_uncertainty.T @ np.ones(problem.recourse.row_count) + problem.scenario_cost
    return problem.uncertainty.confirmed(problem.uncertainty.maximizer(control)(total))


def scenario_relaxation(problem: TwoStageProblem, scenarios: list[Array]) -> ScenarioFormulation:
    """Write a block of the second stage for each scenario, without rows that the bounds meet."""
    recourse, first, count = problem.recourse, problem.first, len(scenarios)
    least = arrays.row_ranges(problem.technology, first.lower, first.upper)[0]
    least += arrays.row_ranges(recourse.matrix, recourse.lower, recourse.upper)[0]
    points = np.array(scenarios).reshape(count, problem.uncertainty.size)
    right = recourse.row_lower + (problem.rhs_uncertainty @ points.T).T
    always = problem.equalities | (arrays.row_sizes(problem.products.matrix) > 0)
    block, row = np.nonzero((least < right) | always)
    technology, second = problem.technology[row], recourse.matrix[row]
    first_costs = arrays.zeros(count, first.size)
    second_costs = arrays.csr(np.tile(problem.recourse_cost, (count, 1)))
    if problem.products:
        added, costs = _products_in(problem, points, block, row)
        technology = arrays.net(technology, added[:, : first.size])
        second = arrays.net(second, added[:, first.size :])
        first_costs, second_costs = costs[:, : first.size], second_costs + costs[:, first.size :]

    labels = Names(count, "scenario {}".format)
    builder = first_stage_builder(problem)
    bounds = np.tile(recourse.lower, count), np.tile(recourse.upper, count)
    integer = np.tile(problem.integer_recourse, count)
    builder.columns("second_stage", labels.cross(recourse.names), *bounds, integer=integer)
    names = labels.cross(recourse.row_names).take(block * recourse.row_count + row)
    sides = right[block, row], np.where(problem.equalities[row], right[block, row], np.inf)
    groups = {"first_stage": technology, "second_stage": _in_blocks(second, block, count)}
    builder.rows("recourse", names, groups, *sides)
    second_costs = _in_blocks(arrays.csr(second_costs), np.arange(count), count)
    groups = {"first_stage": first_costs, "second_stage": second_costs}
    problem.risk.add_objective(
        builder, ScenarioCosts(points, groups, points @ problem.scenario_cost)
    )
    program = builder.build(problem.constant)
    primal, dual = (
        partial(first_stage_solution, program),
        partial(_binding, program, scenarios, block),
    )
    return ScenarioFormulation(
        "AR(Delta)", program, Kind.RELAXATION, primal, dual, block, row, recourse.row_count
    )


def _products_in(
    problem: TwoStageProblem, points: Array, block: Indices, row: Indices
) -> tuple[Sparse, Sparse]:
    """Return what the products add to each row of each block, and to each scenario's cost."""
    products, size = problem.products, problem.decisions
    position, product, value = arrays.expanded_rows(products.matrix, row)
    value = value * points[block[position], products.parameter[product]]
    added = arrays.from_entries(value, position, products.variable[product], (len(row), size))
    costs = points[:, products.parameter] @ arrays.selector(products.variable, size, products.cost)
    return added, arrays.csr(costs)


def _in_blocks(rows: Sparse, block: Indices, count: int) -> Sparse:
    """Move each row's entries to the columns of its block."""
    entries, size = arrays.entry_rows(rows), rows.shape[1]
    columns = rows.indices + block[entries] * size
    return arrays.from_entries(rows.data, entries, columns, (len(block), count * size))


def first_stage_solution(program: LinearProgram, point: Array) -> tuple[TwoStageSolution, float]:
    first = point[program.columns["first_stage"]]
    return TwoStageSolution(first), float(program.cost @ point + program.offset)


def _binding(
    program: LinearProgram, scenarios: list[Array], block: Indices, duals: Array
) -> list[Array]:
    """Return the scenarios with a multiplier, those that weigh most in the cost first."""
    in_cost = np.abs(duals[program.rows["cost"]])
    in_rows = np.bincount(block, np.abs(duals[program.rows["recourse"]]), len(scenarios))
    order = np.argsort(-in_cost, kind="stable")
    return [scenarios[k] for k in order if in_cost[k] + in_rows[k] > _BINDING_WEIGHT]
