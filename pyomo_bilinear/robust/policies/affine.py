"""Restrictions to affine rules y(u) = y + Y u: AFF, EG and the static rule.

They differ only in the slopes Y that they allow. Each robust row s + t u >= 0 is dualized over
the set {u >= 0 : G u <= g, E u = e} as s >= g alpha + e beta, G^T alpha + E^T beta + t >= 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import check_size
from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...lp.names import Names, named
from ...lp.program import Builder, LinearProgram
from ...lp.tolerances import DATA_ROUNDING, LP_ACCURACY
from ...runtime.control import Control
from ..formulation import Formulation, first_stage_builder
from ..problem import Plan, Rule, TwoStageProblem
from .covering import Covering

_BINDING_WEIGHT = 1e-7  # of the largest multiplier, from which a row gives a scenario


@dataclass(frozen=True, eq=False)
class _Slopes:
    """Slope p moves y along directions[:, p], per unit of the parameter parameter[p]."""

    directions: Sparse
    parameter: Array
    names: Names


@dataclass(frozen=True, eq=False)
class _RobustRows:
    """first @ x + second @ y(u) + epigraph * worst_cost >= right + demand @ u, for all u."""

    first: Sparse
    second: Sparse
    epigraph: Sparse
    right: Array
    demand: Sparse
    equal: Mask
    names: Names


@dataclass(frozen=True, eq=False)
class AffineFormulation(Formulation):
    pairs: Array  # for each `slope` row: its position among the dualized rows, and its coordinate

    def critical_scenarios(self, problem: TwoStageProblem, duals: Array) -> list[Array]:
        """Hadjiyiannis et al.'s set: each robust row's multipliers are a multiple of a scenario."""
        uncertainty, rows = problem.uncertainty, self.program.rows
        weights = duals[rows["worst_case"]]
        points = np.zeros((len(weights), uncertainty.region.size))
        points[self.pairs[:, 0], self.pairs[:, 1]] = duals[rows["slope"]]
        binding = weights > _BINDING_WEIGHT * weights.max(initial=0.0)
        points = np.clip(points[binding] / weights[binding, None], 0, 1)[:, : uncertainty.size]
        if uncertainty.is_packing:
            budgets = uncertainty.description[0]
            points /= (budgets.matrix @ points.T / budgets.row_upper[:, None]).max(
                axis=0, initial=1.0
            )[:, None]
        return [point for point in points if uncertainty.admits(point, LP_ACCURACY)]


def affine_nonzeros(problem: TwoStageProblem) -> float:
    """An estimate of AFF's size that builds nothing."""
    recourse, region = problem.recourse, problem.uncertainty.region
    seen = (
        np.full(recourse.size, problem.uncertainty.size)
        if problem.visible is None
        else problem.visible.sum(axis=1)
    )
    bounds = np.isfinite(recourse.lower).astype(int) + np.isfinite(recourse.upper)
    rows = recourse.row_count + bounds[seen > 0].sum() + 1
    slopes = (arrays.column_sizes(recourse.matrix) + bounds + 1.0) @ seen
    return float(slopes + rows * (region.matrix.nnz + region.row_count + 2.0 * region.size))


def check_affine_size(problem: TwoStageProblem, max_nonzeros: float) -> None:
    cheaper = (
        'LP-AR (robust.lp_ar_restriction or policy="lp_ar", for covering models) or policy="static"'
    )
    check_size("AFF", affine_nonzeros(problem), max_nonzeros, cheaper)


def affine(problem: TwoStageProblem, max_nonzeros: float, control: Control) -> AffineFormulation:
    """AFF: every slope that `depends_on` allows."""
    check_affine_size(problem, max_nonzeros)
    size, uncertainty = problem.recourse.size, problem.uncertainty
    visible = (
        np.ones((size, uncertainty.size), bool) if problem.visible is None else problem.visible
    )
    variable, parameter = np.nonzero(visible)
    names = problem.recourse.names.cross(uncertainty.region.names)
    names = names.take(variable * uncertainty.region.size + parameter)
    slopes = _Slopes(arrays.csr(arrays.selector(variable, size).T), parameter, names)
    return _restriction("AFF", problem, slopes, control)


def eg(
    problem: TwoStageProblem, cover: Covering, max_nonzeros: float, control: Control
) -> AffineFormulation:
    """EG: y(u) = q + sum of nu_i v_i u_k, for row i's cheapest cover v_i and parameter k."""
    exposed, budgets = cover.exposed, problem.uncertainty.description[0]
    rows = problem.recourse.row_count + 1.0
    nonzeros = rows * (budgets.matrix.nnz + budgets.row_count) + 3 * problem.nonzeros
    check_size("EG", nonzeros, max_nonzeros, "robust.lp_ar_restriction, which has the same value")
    names = problem.recourse.row_names.take(exposed)
    slopes = _Slopes(arrays.csr(cover.covers[exposed].T), cover.parameter[exposed], names)
    return _restriction("EG", problem, slopes, control)


def static(problem: TwoStageProblem, control: Control) -> AffineFormulation:
    """One second stage for all scenarios."""
    slopes = _Slopes(arrays.zeros(problem.recourse.size, 0), np.zeros(0, int), Names(0))
    return _restriction("the static rule", problem, slopes, control)


def _robust_rows(problem: TwoStageProblem, adaptive: Mask) -> _RobustRows:
    """The recourse rows, the bounds of the variables that adapt, and the cost's epigraph."""
    recourse, size = problem.recourse, problem.uncertainty.size
    floors = np.flatnonzero(adaptive & np.isfinite(recourse.lower))
    ceilings = np.flatnonzero(adaptive & np.isfinite(recourse.upper))
    bounds = len(floors) + len(ceilings)
    second = arrays.vstack([
        recourse.matrix,
        arrays.selector(floors, recourse.size),
        arrays.selector(ceilings, recourse.size, -1.0),
        -problem.recourse_cost[None],
    ])  # fmt: skip
    count = second.shape[0]
    return _RobustRows(
        arrays.vstack([problem.linking, arrays.zeros(bounds + 1, problem.first.size)]),
        second,
        arrays.csr(arrays.selector(np.array([count - 1]), count).T),
        np.r_[recourse.row_lower, np.zeros(len(floors)), -recourse.upper[ceilings], 0.0],
        arrays.vstack([problem.demand, arrays.zeros(bounds, size), problem.scenario_cost[None]]),
        np.pad(problem.equalities, (0, bounds + 1)),
        recourse.row_names
        + recourse.names.take(floors).suffixed(".lb")
        + recourse.names.take(ceilings).suffixed(".ub")
        + named("cost"),
    )


def _restriction(
    name: str, problem: TwoStageProblem, slopes: _Slopes, control: Control
) -> AffineFormulation:
    recourse, uncertainty = problem.recourse, problem.uncertainty
    rows = _robust_rows(problem, arrays.row_sizes(slopes.directions) > 0)
    effect = arrays.csr(rows.second @ slopes.directions)
    moving = arrays.row_sizes(effect) > 0
    builder = first_stage_builder(problem)
    # A rule's value at u = 0 obeys the bounds only if that corner is in the set.
    bounded = uncertainty.is_packing | (arrays.row_sizes(slopes.directions) == 0)
    limits = np.where(bounded, recourse.lower, -np.inf), np.where(bounded, recourse.upper, np.inf)
    builder.columns("intercept", recourse.names, *limits)
    builder.columns("slope", slopes.names, -np.inf, np.inf)
    builder.columns("worst_cost", named("second stage"), -np.inf, np.inf, 1.0)

    # A row that no slope touches needs only its worst right side; an equality also its best.
    fixed, level = np.flatnonzero(~moving), np.flatnonzero(~moving & rows.equal)
    worst = rows.right[fixed] + uncertainty.support(rows.demand[fixed], control)
    builder.rows("fixed", rows.names.take(fixed), _levels(rows, fixed), lower=worst)
    best = rows.right[level] - uncertainty.support(-rows.demand[level], control)
    builder.rows("fixed_equal", rows.names.take(level), _levels(rows, level), upper=best)
    pairs = _dualize(builder, problem, rows, slopes, effect, np.flatnonzero(moving))
    program = builder.build(problem.constant)
    return AffineFormulation(name, program, partial(_plan, problem, slopes, program), pairs)


def _levels(rows: _RobustRows, chosen: Array) -> dict[str, Sparse]:
    return {
        "first_stage": rows.first[chosen],
        "intercept": rows.second[chosen],
        "worst_cost": rows.epigraph[chosen],
    }


def _dualize(
    builder: Builder,
    problem: TwoStageProblem,
    rows: _RobustRows,
    slopes: _Slopes,
    effect: Sparse,
    chosen: Array,
) -> Array:
    """Add the chosen robust rows; return the (row, coordinate) of each `slope` row."""
    uncertainty = problem.uncertainty
    region, (sided, equal) = uncertainty.region, uncertainty.description
    width, names, exact = region.size, rows.names.take(chosen), rows.equal[chosen]
    effect, demand = effect[chosen], uncertainty.padded(rows.demand[chosen])
    every = arrays.identity(len(chosen))
    # An equality must hold on the set's whole affine hull, so it has no alpha.
    inequalities = arrays.csr(every[~exact].T)
    builder.columns("alpha", names.take(~exact).cross(sided.row_names))
    builder.columns("beta", names.cross(equal.row_names), -np.inf, np.inf)
    prices = {
        "alpha": arrays.kron(inequalities, -sided.row_upper[None]),
        "beta": arrays.kron(every, -equal.row_upper[None]),
    }
    right = rows.right[chosen]
    builder.rows(
        "worst_case", names, _levels(rows, chosen) | prices, right, np.where(exact, right, np.inf)
    )

    position = arrays.entry_rows(effect) * width + slopes.parameter[effect.indices]
    demanded = demand.toarray().ravel()
    # On a packing set, a coordinate that neither a slope nor a demand touches cannot hurt.
    needed = np.repeat(exact, width) | (demanded > 0) | (not uncertainty.is_packing)
    needed[position] = True
    kept = np.flatnonzero(needed)
    row, coordinate = np.divmod(kept, max(width, 1))
    blocks = {
        "slope": arrays.from_entries(
            effect.data, position, effect.indices, (len(needed), effect.shape[1])
        )[kept],
        "alpha": arrays.kron(inequalities, sided.matrix.T)[kept],
        "beta": arrays.kron(every, equal.matrix.T)[kept],
    }
    # Variables in normal form are >= 0, <= 0 or free, which sets the sense of their rows.
    loose_above = np.isfinite(region.lower)[coordinate] & ~exact[row]
    loose_below = (np.isinf(region.lower) & np.isfinite(region.upper))[coordinate] & ~exact[row]
    sides = (
        np.where(loose_below, -np.inf, demanded[kept]),
        np.where(loose_above, np.inf, demanded[kept]),
    )
    builder.rows("slope", names.cross(region.names).take(kept), blocks, *sides)
    return np.c_[row, coordinate]


def _plan(
    problem: TwoStageProblem, slopes: _Slopes, program: LinearProgram, solution: Array
) -> tuple[Plan, float]:
    x, intercept, amounts = (
        solution[program.columns[group]] for group in ("first_stage", "intercept", "slope")
    )
    amounts = np.where(np.abs(amounts) > DATA_ROUNDING, amounts, 0.0)
    matrix = arrays.csr(
        slopes.directions @ arrays.selector(slopes.parameter, problem.uncertainty.size, amounts)
    )
    rate = arrays.csr((matrix.T @ problem.recourse_cost + problem.scenario_cost)[None])
    worst = problem.recourse_cost @ intercept + problem.uncertainty.support(rate, Control())[0]
    return Plan(x, Rule(intercept, matrix)), float(
        problem.first_cost @ x + worst + problem.constant
    )
