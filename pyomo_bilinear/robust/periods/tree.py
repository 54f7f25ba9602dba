"""The extensive form in which two scenarios share a decision while they look alike to it.

Any policy that respects the order of time gives a feasible point. So the optimum bounds all such
policies, with adaptive integers too (Hadjiyiannis, Goulart and Kuhn, 2011).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...lp.program import LinearProgram
from ...reformulation import Kind
from ..master.scenarios import first_stage_solution, scenario_relaxation
from ..problem import Formulation, TwoStageProblem


class Histories:
    """This numbers what each variable and each row can tell of a scenario, the same way each time.

    Only equal numbers count as alike, since a policy can tell any others apart.
    """

    def __init__(self, problem: TwoStageProblem) -> None:
        size, products = problem.uncertainty.size, problem.products
        seen = problem.information
        seen = np.ones((problem.recourse.size, size), bool) if seen is None else seen
        of_products = arrays.selector(products.parameter, size).toarray()
        of_products += np.pad(seen, ((problem.first.size, 0), (0, 0)))[products.variable]
        in_rows = problem.recourse.magnitudes @ seen + abs(products.matrix) @ of_products
        in_rows = in_rows + abs(problem.rhs_uncertainty).toarray() > 0
        self.patterns, kinds = np.unique(np.r_[seen, in_rows], axis=0, return_inverse=True)
        self.of_variable, self.of_row = np.split(kinds.ravel(), [len(seen)])
        self._numbers: dict[bytes, int] = {}

    def numbers(self, points: Array) -> Indices:
        """Return a table with a row for each point, and a column for each pattern."""
        columns = [list(map(self.number, points[:, pattern])) for pattern in self.patterns]
        return np.array(columns, np.int64).reshape(len(self.patterns), len(points)).T

    def number(self, values: Array) -> int:
        return self._numbers.setdefault((values + 0.0).tobytes(), len(self._numbers))


@dataclass(frozen=True, eq=False)
class TreeFormulation(Formulation):
    spread: Sparse  # from the group "second_stage" to all the scenarios' second stages
    count: int  # of the scenarios
    keys: tuple[Indices, Indices]  # of the columns and the rows, for a warm start
    blocks: Indices  # the scenario of each row, or -1

    def second_stages(self, point: Array) -> Array:
        return (self.spread @ point[self.target.columns["second_stage"]]).reshape(self.count, -1)

    def weights(self, duals: Array) -> Array:
        """Return the sum of each scenario's multipliers, in which that of its cost counts most."""
        in_rows = np.bincount(self.blocks + 1, np.abs(duals), self.count + 1)[1:]
        return np.abs(duals[self.target.rows["cost"]]) + 1e-3 * in_rows


def tree_relaxation(
    problem: TwoStageProblem, scenarios: list[Array], histories: Histories | None = None
) -> TreeFormulation:
    """Keep one column and one row for each history. The earliest scenario lends them its name."""
    histories, whole = histories or Histories(problem), scenario_relaxation(problem, scenarios)
    points, program = np.reshape(scenarios, (len(scenarios), -1)), whole.target
    numbers, size = histories.numbers(points), problem.recourse.size
    column_keys = (numbers[:, histories.of_variable] * size + np.arange(size)).ravel()
    column_keys, kept, column = np.unique(column_keys, return_index=True, return_inverse=True)
    spread, span = arrays.selector(column, len(kept)), program.columns["second_stage"]
    own = program.region.columns(span.start + kept)
    box = Polyhedron.box(own.lower, own.upper, own.names)
    program = with_second_stages(program, spread, box, program.integer[span][kept])

    rows, region = program.rows["recourse"], program.region
    row_keys, blocks = -1 - np.arange(region.row_count), np.full(region.row_count, -1)
    row_keys[rows] = 2 * (
        numbers[whole.block, histories.of_row[whole.row]] * whole.height + whole.row
    )
    row_keys[program.rows["cost"]] = 2 * np.array(list(map(histories.number, points))) + 1
    is_kept, blocks[rows] = np.ones(region.row_count, bool), whole.block
    is_kept[rows] = np.isin(
        np.arange(len(whole.row)), np.unique(row_keys[rows], return_index=True)[1]
    )
    places = np.r_[0, np.cumsum(is_kept)]
    spans = {
        name: slice(places[each.start], places[each.stop]) for name, each in program.rows.items()
    }
    program = replace(program, region=region.rows(is_kept), rows=spans)
    others = -1 - np.arange(region.size - len(kept))
    keys = np.insert(others, span.start, column_keys), row_keys[is_kept]
    primal, parts = (
        partial(first_stage_solution, program),
        (spread, len(points), keys, blocks[is_kept]),
    )
    return TreeFormulation("the scenario tree", program, Kind.RELAXATION, primal, None, *parts)


def rule_on_scenarios(
    problem: TwoStageProblem, scenarios: list[Array], features: Array, allowed: Mask
) -> TreeFormulation:
    """Let each variable be a linear function of the `features` that it is `allowed`.

    `features` has a row for each scenario, and its first column is 1. The group "second_stage"
    holds the coefficients, in the order of the entries of `allowed`.
    """
    program, size = scenario_relaxation(problem, scenarios).target, problem.recourse.size
    span, (variable, feature) = program.columns["second_stage"], np.nonzero(allowed)
    rows = np.arange(len(features))[:, None] * size + variable
    columns = np.broadcast_to(np.arange(len(variable)), rows.shape)
    shape = len(features) * size, len(variable)
    spread = arrays.from_entries(features[:, feature].ravel(), rows.ravel(), columns.ravel(), shape)
    moves, region = np.zeros(program.region.size, bool), program.region
    moves[span] = np.tile(allowed[:, 1:].any(axis=1), len(features))
    bounded = (moves & np.isfinite(end) for end in (region.lower, region.upper))
    program = replace(program, region=region.with_bounds_as_rows(*bounded))
    is_constant, recourse = ~allowed[variable, 1:].any(axis=1), problem.recourse
    lower = np.where(is_constant, recourse.lower[variable], -np.inf)
    box = Polyhedron.box(
        lower, np.where(is_constant, recourse.upper[variable], np.inf), Names(len(lower))
    )
    program = with_second_stages(program, spread, box, problem.integer_recourse[variable])
    none, primal = np.zeros(0, int), partial(first_stage_solution, program)
    parts = spread, len(features), (none, none), none
    return TreeFormulation(
        "a rule on the scenarios", program, Kind.RESTRICTION, primal, None, *parts
    )


def with_second_stages(
    program: LinearProgram, spread: Sparse, box: Polyhedron, integer: Mask
) -> LinearProgram:
    """Put spread @ w in the place of the group "second_stage", for the variables w of `box`."""
    region, span = program.region, program.columns["second_stage"]
    before, after = np.arange(span.start), np.arange(span.stop, region.size)

    def joined(old: Array, new: Array) -> Array:
        return np.concatenate([old[before], new, old[after]])

    parts = region.matrix[:, before], region.matrix[:, span] @ spread, region.matrix[:, after]
    names = region.names.take(before) + box.names + region.names.take(after)
    lower, upper = joined(region.lower, box.lower), joined(region.upper, box.upper)
    matrix = arrays.hstack(list(parts))
    region = replace(region, matrix=matrix, names=names, lower=lower, upper=upper)
    columns, start = {}, 0
    for name, each in program.columns.items():
        width = box.size if name == "second_stage" else each.stop - each.start
        columns[name], start = slice(start, start + width), start + width
    cost = joined(program.cost, program.cost[span] @ spread)
    return replace(
        program, region=region, cost=cost, integer=joined(program.integer, integer), columns=columns
    )
