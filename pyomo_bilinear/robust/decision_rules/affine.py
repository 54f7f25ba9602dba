"""This module restricts the second stage to an affine decision rule y(u) = y + Y u.

AFF is the affinely adjustable robust counterpart (Ben-Tal, Goryashko, Guslitzer and Nemirovski,
2004). EG (El Housni and Goyal, 2021) and the static rule allow fewer slopes Y.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import check_size
from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask
from ...lp.names import Names, named
from ...lp.program import Builder, LinearProgram
from ...lp.tolerances import DATA_ROUNDING, LP_ACCURACY
from ...reformulation import Kind
from ...runtime.control import Control
from ..problem import Formulation, TwoStageProblem, first_stage_builder
from ..solutions import DecisionRule, TwoStageSolution
from .counterpart import Description, RobustRows, by_group, dualize
from .covering import Covering
from .rule_rows import RuleSlopes, SecondOrder, rule_groups, rule_rows

_BINDING_WEIGHT = 1e-7  # of the largest multiplier, from which a row gives a scenario


@dataclass(frozen=True, eq=False)
class AffineFormulation(Formulation):
    """This is the robust counterpart of a problem under an affine decision rule.

    `moving` holds the robust rows whose worst scenario depends on the decisions.
    """

    pairs: Indices  # for each `slope` row: its position among those rows, and its coordinate
    moving: RobustRows | None = None
    decode: Callable[[Array], TwoStageSolution] = TwoStageSolution  # `primal` without the cost
    second_order: SecondOrder | None = None  # the coordinates that `moving` has beside the set's
    cost_row: RobustRows | None = None  # which says that the worst cost is at least a scenario's

    def cost_in(self, scenario: Array) -> Array:
        """Return the program's objective with one scenario's cost in place of the worst cost."""
        assert self.cost_row is not None
        row, cost = self.cost_row, self.target.cost
        added = row.products.in_scenario(scenario, row.levels.shape[1])[0]
        return cost - arrays.dense_row(arrays.widened(row.levels + added, len(cost)), 0)


def affine_nonzeros(problem: TwoStageProblem) -> float:
    """Estimate the number of nonzeros in AFF without building it."""
    recourse, uncertainty = problem.recourse, problem.uncertainty
    region = uncertainty.region
    seen = uncertainty.size if problem.information is None else problem.information.sum(axis=1)
    seen = seen * ~problem.nonadjustable
    bounds = np.isfinite(recourse.lower).astype(int) + np.isfinite(recourse.upper)
    rows = (recourse.magnitudes @ (seen > 0) > 0).sum() + bounds[seen > 0].sum() + 1
    slopes = (arrays.column_sizes(recourse.matrix) + bounds + 1.0) @ seen
    dual = region.matrix.nnz + region.row_count + 2.0 * region.size + uncertainty.cones.matrix.nnz
    return float(slopes + rows * dual + problem.products.matrix.nnz)


def check_affine_size(problem: TwoStageProblem, max_nonzeros: float) -> None:
    cheaper = (
        'LP-AR (robust.lp_ar_restriction or policy="lp_ar", for covering models) or policy="static"'
    )
    check_size("AFF", affine_nonzeros(problem), max_nonzeros, cheaper)


def affine(
    problem: TwoStageProblem, max_nonzeros: float, control: Control, dualized: bool = True
) -> AffineFormulation:
    """Write AFF, which has every slope that the information structure allows.

    Variables that are not adjustable get no slopes.
    """
    check_affine_size(problem, max_nonzeros)
    adapts = ~problem.nonadjustable if dualized else ~problem.nonadjustable_in_any_rule
    return _restriction("AFF", problem, _slopes_of(adapts, problem), control, dualized)


def second_order(problem: TwoStageProblem, control: Control) -> AffineFormulation:
    """Write AFF with slopes for the variables of random recourse too.

    Only its optimal value is of use, as an upper bound.
    """
    slopes = _slopes_of(~problem.integer_recourse, problem)
    return _restriction("AFF", problem, slopes, control)


def eg(
    problem: TwoStageProblem, cover: Covering, max_nonzeros: float, control: Control
) -> AffineFormulation:
    """Write EG: y(u) = q + sum of nu_i v_i u_k, for row i's cheapest cover v_i and parameter k."""
    exposed, budgets = cover.exposed, problem.uncertainty.description[0]
    rows = problem.recourse.row_count + 1.0
    nonzeros = rows * (budgets.matrix.nnz + budgets.row_count) + 3 * problem.nonzeros
    check_size("EG", nonzeros, max_nonzeros, "robust.lp_ar_restriction, which has the same value")
    names = problem.recourse.row_names.take(exposed)
    slopes = RuleSlopes(arrays.csr(cover.covers[exposed].T), cover.parameter[exposed], names)
    return _restriction("EG", problem, slopes, control)


def static(problem: TwoStageProblem, control: Control, dualized: bool = True) -> AffineFormulation:
    """Write the static robust counterpart, which has one second stage for all scenarios."""
    slopes = RuleSlopes(arrays.zeros(problem.recourse.size, 0), np.zeros(0, int), Names(0))
    return _restriction("the static rule", problem, slopes, control, dualized)


def _slopes_of(variables: Mask, problem: TwoStageProblem) -> RuleSlopes:
    information = (
        np.ones(problem.uncertainty.size, bool)
        if problem.information is None
        else problem.information
    )
    return RuleSlopes.where(variables[:, None] & information, problem)


def _restriction(
    name: str, problem: TwoStageProblem, slopes: RuleSlopes, control: Control, dualized: bool = True
) -> AffineFormulation:
    """Write the robust counterpart under a rule with these slopes.

    Unless it is `dualized`, the program lacks the moving rows, and `RowGeneration` must add them.
    """
    recourse, uncertainty = problem.recourse, problem.uncertainty
    width = uncertainty.region.size if dualized else uncertainty.size
    (rows, added), groups = rule_rows(problem, slopes, width), rule_groups(problem, slopes)
    builder = first_stage_builder(problem)
    # A rule's value at u = 0 obeys the bounds only if that corner is in the set.
    bounded = uncertainty.is_packing | ~slopes.adaptive
    bounds = np.where(bounded, recourse.lower, -np.inf), np.where(bounded, recourse.upper, np.inf)
    builder.columns("intercept", recourse.names, *bounds, integer=problem.integer_recourse)
    builder.columns("slope", slopes.names, -np.inf, np.inf)
    builder.columns("worst_cost", named("second stage"), -np.inf, np.inf, 1.0)

    is_moving = arrays.row_sizes(rows.products.matrix) > 0
    _add_fixed(builder, groups, rows.take(np.flatnonzero(~is_moving)), problem, control)
    moving, pairs = rows.take(np.flatnonzero(is_moving)), np.zeros((0, 2), int)
    if dualized:
        description = Description.of(uncertainty)
        if len(added.pairs):
            description = description.with_unit_intervals(len(added.pairs))
        pairs = dualize(builder, groups, moving, description)
    program = builder.build(problem.constant)
    parts, cost_row = (problem, slopes, program), rows.take(np.array([len(rows.right) - 1]))
    primal, decode = partial(_decoded_with_cost, *parts), partial(_decoded, *parts)
    dual = partial(_critical_scenarios, problem, program, pairs) if dualized else None
    return AffineFormulation(
        name, program, Kind.RESTRICTION, primal, dual, pairs, moving, decode, added, cost_row
    )


def _add_fixed(
    builder: Builder,
    groups: dict[str, slice],
    rows: RobustRows,
    problem: TwoStageProblem,
    control: Control,
) -> None:
    """Add the rows without products, each at its worst right-hand side.

    An equality must also hold at its best one.
    """
    uncertainty = problem.uncertainty
    rhs_uncertainty = rows.rhs_uncertainty[:, : uncertainty.size]
    worst = rows.right + uncertainty.support(rhs_uncertainty, control)
    builder.rows("fixed", rows.names, by_group(rows.levels, groups), lower=worst)
    equal = np.flatnonzero(rows.equal)
    best = rows.right[equal] - uncertainty.support(-rhs_uncertainty[equal], control)
    builder.rows(
        "fixed_equal", rows.names.take(equal), by_group(rows.levels[equal], groups), upper=best
    )


def _decoded(
    problem: TwoStageProblem, slopes: RuleSlopes, program: LinearProgram, point: Array
) -> TwoStageSolution:
    x, intercept, amounts = (
        point[program.columns[group]] for group in ("first_stage", "intercept", "slope")
    )
    amounts = np.where(np.abs(amounts) > DATA_ROUNDING, amounts, 0.0)
    moves = arrays.selector(slopes.parameter, problem.uncertainty.size, amounts)
    return TwoStageSolution(x, DecisionRule(intercept, arrays.csr(slopes.directions @ moves)))


def _decoded_with_cost(
    problem: TwoStageProblem, slopes: RuleSlopes, program: LinearProgram, point: Array
) -> tuple[TwoStageSolution, float]:
    solution = _decoded(problem, slopes, program, point)
    if (slopes.adaptive & problem.random_recourse).any():  # the cost is not linear
        return solution, float(program.cost @ point + program.offset)
    rate, intercept = cost_rate(problem, solution), point[program.columns["intercept"]]
    if problem.risk.cost_scenario is None:
        uncertain = problem.uncertainty.support(arrays.csr(rate[None]), Control())[0]
    else:
        uncertain = rate @ problem.risk.cost_scenario
    certain = problem.first_cost @ solution.first + problem.recourse_cost @ intercept
    return solution, float(certain + problem.constant + uncertain)


def cost_rate(problem: TwoStageProblem, solution: TwoStageSolution) -> Array:
    """Return the gradient in u of the cost of a solution that has a decision rule."""
    assert solution.rule is not None
    decision = np.r_[solution.first, solution.rule.intercept]
    multiplied = problem.products.at_decision(decision, problem.uncertainty.size)[1]
    return solution.rule.slopes.T @ problem.recourse_cost + problem.scenario_cost + multiplied


def _critical_scenarios(
    problem: TwoStageProblem, program: LinearProgram, pairs: Indices, duals: Array
) -> list[Array]:
    """Return the scenarios that bind a rule (Hadjiyiannis, Goulart and Kuhn, 2011).

    The multipliers of each robust row are a multiple of a scenario.
    """
    uncertainty, rows = problem.uncertainty, program.rows
    weights = duals[rows["worst_case"]]
    binding = weights > _BINDING_WEIGHT * weights.max(initial=0.0)
    row, coordinate = pairs.T
    chosen = binding[row] & (coordinate < uncertainty.size)
    points = np.zeros((binding.sum(), uncertainty.size))
    if chosen.sum() < points.size and not uncertainty.is_packing:
        points[:] = uncertainty.lowest_point()  # for the blocks that a row does not touch
    ratios = duals[rows["slope"]][chosen] / weights[row[chosen]]
    points[(np.cumsum(binding) - 1)[row[chosen]], coordinate[chosen]] = np.clip(ratios, 0, 1)
    if uncertainty.is_packing:
        budgets = uncertainty.description[0]
        loads = budgets.matrix @ points.T / budgets.row_upper[:, None]
        points /= loads.max(axis=0, initial=1.0)[:, None]
    # A convex cost is no higher between scenarios than at them.
    allowed = uncertainty.outer if problem.has_worst_vertex else uncertainty
    return [point for point in points if allowed.admits(point, LP_ACCURACY)]
