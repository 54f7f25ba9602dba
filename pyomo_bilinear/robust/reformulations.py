"""Two-stage problems that answer a question about another one, over the same scenarios."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..lp import arrays
from ..lp.arrays import Array, Mask
from ..lp.names import named
from ..lp.program import Builder, LinearProgram
from ..lp.tolerances import NOISE
from ..reformulation import Kind, Reformulation
from .decision_rules.counterpart import Description, RobustRows, dualize
from .normalization import as_greater_equal
from .problem import TwoStageProblem
from .solutions import DecisionRule, TwoStageSolution

TwoStageReformulation: TypeAlias = Reformulation[
    TwoStageProblem, TwoStageSolution, TwoStageSolution
]


def unchanged(problem: TwoStageProblem) -> TwoStageReformulation:
    return Reformulation("unchanged", problem, Kind.EQUIVALENT, lambda each: each, list)


def in_own_coordinates(
    problem: TwoStageProblem, keeps_rules: bool = False
) -> TwoStageReformulation:
    """Write the problem over the coordinates that its set was built from.

    A rule in them is dropped on the way back. With `keeps_rules`, it must instead depend on the
    coordinates only through the parameters. The way back for duals takes a list of scenarios.
    """
    target, lifting = problem.in_own_coordinates, problem.uncertainty.lifting
    if target is problem:
        return unchanged(problem)
    lift = lifting.lift[:, : target.uncertainty.size]

    def primal(solution: TwoStageSolution) -> TwoStageSolution:
        if solution.rule is None or not keeps_rules:
            return TwoStageSolution(solution.first)
        slopes = solution.rule.slopes @ np.linalg.pinv(lift.toarray(), NOISE)
        intercept = solution.rule.intercept - slopes @ lifting.origin
        return TwoStageSolution(solution.first, DecisionRule(intercept, arrays.csr(slopes)))

    def dual(points: list[Array]) -> list[Array]:
        return [np.clip(lifting.origin + lift @ point, 0.0, 1.0) for point in points]

    kind = Kind.EQUIVALENT if problem.uncertainty.has_exact_dual else Kind.RESTRICTION
    return Reformulation("own coordinates", target, kind, primal, dual)


def recession_problem(problem: TwoStageProblem) -> TwoStageProblem:
    """Return the problem of the directions in which a solution can move for ever.

    Its optimum is below 0 if some direction pays in every scenario, and 0 otherwise. With products
    the directions differ from scenario to scenario, so an unbounded master proves nothing.
    """
    rays = problem.recourse.unit_rays()
    is_free = rays.lower < 0
    rays = rays.with_bounds_as_rows(is_free, is_free)
    lower_bounds = as_greater_equal(
        rays.rows(np.arange(problem.recourse.row_count, rays.row_count))
    )
    own = rays.rows(np.arange(problem.recourse.row_count))
    homogeneous = replace(
        problem,
        first=problem.first.unit_rays(),
        integer=problem.integer & False,
        recourse=own,
        rhs_uncertainty=arrays.zeros(*problem.rhs_uncertainty.shape),
        scenario_cost=0 * problem.scenario_cost,
        constant=0.0,
        given_integer_recourse=None,
        information=None,
    )
    return homogeneous.with_certain_rows(lower_bounds)


def cost_parameters(problem: TwoStageProblem) -> Mask | None:
    """Mark the set's blocks that multiply the recourse, if they are polytopes in the cost alone."""
    uncertainty, products = problem.uncertainty, problem.products
    later = products.variable >= problem.first.size
    if not later.any() or problem.integer_recourse.any() or uncertainty.points is not None:
        return None
    shape = uncertainty.mixed_conic
    block = shape.blocks()
    chosen = np.isin(block, block[products.parameter[later]])
    in_rows = np.r_[problem.rhs_uncertainty.indices, products.parameter[products.matrix.indices]]
    is_special = shape.integer | (arrays.column_sizes(shape.cones.pattern) > 0)
    if chosen[in_rows].any() or (chosen & is_special).any():
        return None
    return chosen[: uncertainty.size]


def with_costs_dualized(problem: TwoStageProblem) -> TwoStageReformulation | None:
    """Remove uncertain recourse costs whose parameters vary apart from those of the rows.

    For a given right-hand side, the worst costs against the best second stage equal the best
    second stage against its worst costs, by von Neumann's minimax theorem. Dualizing those worst
    costs leaves a larger recourse that is fixed.
    """
    if (chosen := cost_parameters(problem)) is None:
        return None
    program, size = _worst_costs(problem, chosen), problem.first.size
    added, is_later = as_greater_equal(program.region), np.arange(program.region.size) >= size
    recourse, later = problem.recourse, added.columns(is_later)
    kept = later.rows(np.zeros(0, int)).with_rows(
        arrays.widened(recourse.matrix, later.size), recourse.row_lower, recourse.row_upper
    )
    reduced = replace(
        problem,
        recourse=kept,
        recourse_cost=program.cost[size:],
        scenario_cost=problem.scenario_cost * ~chosen,
        uncertainty=problem.uncertainty.relaxed(),
        given_products=problem.products.take(~chosen[problem.products.parameter]),
    )
    reduced = reduced.with_certain_rows(later, added.matrix[:, :size])
    return Reformulation("dualized costs", reduced, Kind.EQUIVALENT, _without_rule, None)


def _without_rule(solution: TwoStageSolution) -> TwoStageSolution:
    """A rule for the larger recourse does not bound the cost of each scenario of the original."""
    return TwoStageSolution(solution.first)


def _worst_costs(problem: TwoStageProblem, chosen: Mask) -> LinearProgram:
    """Write, over x and y, the robust counterpart of the chosen parameters' part of the cost."""
    recourse, builder = problem.recourse, Builder(maximize=False)
    builder.columns("x", problem.first.names)
    builder.columns("y", recourse.names, recourse.lower, recourse.upper, problem.recourse_cost)
    builder.columns("worst", named("uncertain costs"), -np.inf, np.inf, 1.0)
    products = problem.products.take(chosen[problem.products.parameter])
    row = RobustRows(
        arrays.selector(np.array([problem.decisions]), problem.decisions + 1),
        replace(products, matrix=arrays.csr(-products.cost[None])),
        np.zeros(1),
        arrays.csr((problem.scenario_cost * chosen)[None]),
        np.zeros(1, bool),
        named("cost"),
    )
    dualize(builder, builder.build().columns, row, Description.of(problem.uncertainty))
    return builder.build()
