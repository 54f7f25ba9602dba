"""The LP over some slopes, in which some limits are robust and the others hold at the anchor.

A robust limit must equal a non-negative constant plus a combination of the set's slacks. That is
one *level* row, for its value at the anchor, and one *rate* row for each coordinate that it
depends on. A penalized shortfall on the level row keeps the LP feasible while slopes are missing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.names import Names
from ...lp.program import LinearProgram
from ..formulation import first_stage_builder
from ..problem import DecisionRule, TwoStageProblem, TwoStageSolution
from ..sets.slacks import Slacks
from .constraints import RobustConstraints
from .slopes import Catalogue, Slopes

_NOISE = 1e-11  # a rate this small is what is left of terms that cancel


@dataclass(frozen=True, eq=False)
class RestrictedLp:
    program: LinearProgram
    column_keys: Indices
    row_keys: Indices
    slopes: Slopes
    held: Indices  # the limit of each level row
    rate_limit: Indices  # the limit and the coordinate of each rate row
    rate_coordinate: Indices


class RestrictedLpWriter:
    """Writes those LPs for one problem, and reads their solutions."""

    def __init__(self, problem: TwoStageProblem, slacks: Slacks, catalogue: Catalogue) -> None:
        self.problem, self.limits = problem, RobustConstraints.of(problem)
        self._slacks, self._catalogue = slacks, catalogue
        self._width, parameters = len(slacks.anchor), problem.uncertainty.size
        self._anchor = slacks.anchor[:parameters]
        limits, equal = self.limits, problem.equalities
        self._right = limits.right + limits.rhs_uncertainty @ self._anchor
        self._equalities = problem.recourse.matrix[equal]
        self._equalities_first = problem.shifted(self._anchor).technology[equal]
        self._first = (
            limits.first + limits.products.in_scenario(self._anchor, problem.first.size)[0]
        )
        self._equalities_right = (
            problem.recourse.row_lower + problem.rhs_uncertainty @ self._anchor
        )[equal]
        # A floor at the anchor needs no column: it is the slack of its coordinate's rate rows.
        priced = np.arange(len(slacks.level)) < slacks.needed
        priced[slacks.floor_of[slacks.floor_of >= 0]] = False
        self._slacks_of = arrays.csr(arrays.scaled(slacks.rates, priced.astype(float)).T)
        loose = np.flatnonzero(~slacks.packing)
        self._members = arrays.from_entries(1.0, slacks.block[loose], loose, (self._width,) * 2)

    def written(self, slopes: Slopes, robust: Mask, penalty: float) -> RestrictedLp:
        problem, limits, slacks = self.problem, self.limits, self._slacks
        robust_limits, held = np.flatnonzero(robust), self._held(slopes, robust)
        pairs, rates, demanded = self._rate_rows(slopes, robust_limits)
        rate_limit, coordinate = np.divmod(pairs, max(self._width, 1))
        row, slack, rate = arrays.expanded_rows(self._slacks_of, coordinate)
        weights, column = np.unique(
            rate_limit[row] * len(slacks.level) + slack, return_inverse=True
        )
        weight_limit, weight_slack = np.divmod(weights, max(len(slacks.level), 1))

        recourse, builder = problem.recourse, first_stage_builder(problem)
        builder.columns("constant", recourse.names, recourse.lower, recourse.upper)
        builder.columns("worst_cost", Names(1), -np.inf, np.inf, 1.0)
        builder.columns("shortfall", Names(len(robust_limits) - 1), cost=penalty)
        builder.columns("slope", Names(len(slopes.keys)), np.where(slopes.signed, -np.inf, 0.0))
        builder.columns(
            "weight", Names(len(weights)), np.where(slacks.equality[weight_slack], -np.inf, 0.0)
        )
        lifted = arrays.csr(arrays.selector(slopes.nonbasic, recourse.size, slopes.level).T)
        blocks = {
            "first_stage": self._equalities_first,
            "constant": self._equalities,
            "slope": self._equalities @ lifted,
        }
        right = self._equalities_right
        builder.rows("equalities", Names(len(right)), blocks, right, right)

        def on_level_rows(chosen: Array, values: Array | float = 1.0) -> Sparse:
            return arrays.selector(np.searchsorted(held, chosen), len(held), values).T

        blocks = {
            "first_stage": self._first[held],
            "constant": limits.second[held],
            "slope": limits.second[held] @ lifted,
            "worst_cost": on_level_rows(robust_limits[-1:]),
            "shortfall": on_level_rows(robust_limits[:-1]),
            "weight": on_level_rows(weight_limit, -slacks.level[weight_slack]),
        }
        builder.rows("level", Names(len(held)), blocks, lower=self._right[held])
        blocks = {
            **rates,
            "weight": arrays.from_entries(-rate, row, column, (len(pairs), len(weights))),
        }
        upper = np.where(slacks.floor_of[coordinate] >= 0, np.inf, demanded)
        builder.rows("rate", Names(len(pairs)), blocks, demanded, upper)

        always = np.arange(problem.first.size + recourse.size + 1)
        column_keys = _keys(always, robust_limits[:-1], slopes.keys, weights)
        row_keys = _keys(np.arange(problem.first.row_count + len(right)), held, pairs)
        program = builder.build(problem.constant)
        return RestrictedLp(program, column_keys, row_keys, slopes, held, rate_limit, coordinate)

    def sizes(self, slopes: Slopes, robust: Mask) -> Array:
        """An estimate of each slope's entries in the rate rows, which builds none of them."""
        touched = abs(slopes.directions).sign() @ arrays.column_sizes(self.limits.second[robust])
        return np.minimum(touched, robust.sum()) * arrays.row_sizes(slopes.rates)

    def _held(self, slopes: Slopes, robust: Mask) -> Indices:
        """The limits that need a level row; a column's bounds see to the others."""
        limits, held = self.limits, robust.copy()
        held[: limits.inequalities] = True
        lifting = slopes.level != 0
        nonbasic = slopes.nonbasic[lifting]
        far = np.where(
            slopes.level[lifting] > 0, limits.ceiling_of[nonbasic], limits.floor_of[nonbasic]
        )
        held[far[far >= 0]] = True
        return np.flatnonzero(held)

    def _rate_rows(self, slopes: Slopes, robust: Indices) -> tuple[Array, dict[str, Sparse], Array]:
        """Return the rows' keys, their entries on the slopes and on x, and their right sides."""
        second, width = self.limits.second[robust], max(self._width, 1)
        effect = _denoised(second @ slopes.directions.T)
        entry, coordinate, rate = arrays.expanded_rows(slopes.rates, effect.indices)
        moved = robust[arrays.entry_rows(effect)[entry]] * width + coordinate
        rate = rate * effect.data[entry]
        slope = effect.indices[entry]
        drain = _denoised(self.limits.rhs_uncertainty[robust] - second @ self._catalogue.response)
        drained = robust[arrays.entry_rows(drain)] * width + drain.indices
        products = self.limits.products
        position, product, factor = arrays.expanded_rows(products.matrix, robust)
        multiplied = robust[position] * width + products.parameter[product]

        # In a packing piece, a coordinate that can only add to a limit is best left at 0.
        packing = self._slacks.packing
        may_hurt = (rate < 0) | slopes.signed[slope] | ~packing[coordinate]
        pairs = np.unique(
            np.r_[multiplied, moved[may_hurt], drained[(drain.data > 0) | ~packing[drain.indices]]]
        )
        limit, coordinate = np.divmod(pairs[~packing[pairs % width]], width)
        limit, component = np.divmod(
            np.unique(limit * width + self._slacks.block[coordinate]), width
        )
        position, coordinate, _ = arrays.expanded_rows(self._members, component)
        pairs = np.union1d(pairs, limit[position] * width + coordinate)

        row, kept = _positions(pairs, moved)
        entries = arrays.from_entries(rate[kept], row, slope[kept], (len(pairs), len(slopes.keys)))
        row, shape = np.searchsorted(pairs, multiplied), (len(pairs), self.problem.first.size)
        on_first = arrays.from_entries(factor, row, products.variable[product], shape)
        rates = {"slope": entries, "first_stage": on_first}
        row, kept = _positions(pairs, drained)
        return pairs, rates, np.bincount(row, drain.data[kept], len(pairs)).astype(float)

    def plan(self, lp: RestrictedLp, point: Array) -> TwoStageSolution:
        x, constant, weights = (
            point[lp.program.columns[group]] for group in ("first_stage", "constant", "slope")
        )
        slopes = lp.slopes
        rates = arrays.scaled(slopes.rates[:, : len(self._anchor)], weights)
        matrix = _denoised(self._catalogue.response + slopes.directions.T @ rates)
        at_anchor = constant + np.bincount(slopes.nonbasic, slopes.level * weights, len(constant))
        return TwoStageSolution(x, DecisionRule(at_anchor - matrix @ self._anchor, matrix))

    def reduced_costs(self, lp: RestrictedLp, duals: Array) -> tuple[Array, Sparse]:
        """Of each variable's value at the anchor, and of its rate in each coordinate."""
        rows, second = lp.program.rows, self.limits.second
        level_costs = -self._equalities.T @ duals[rows["equalities"]]
        level_costs -= second[lp.held].T @ duals[rows["level"]]
        return level_costs, -second.T @ self._rate_duals(lp, duals)

    def scenarios(self, lp: RestrictedLp, duals: Array) -> Array:
        """Each binding limit's multipliers are a multiple of a scenario; the heaviest first."""
        weights = duals[lp.program.rows["level"]]
        steps = self._rate_duals(lp, duals)[lp.held]
        order = np.argsort(-weights, kind="stable")
        order = order[(weights[order] > _NOISE) & (arrays.row_sizes(steps)[order] > 0)]
        steps = arrays.scaled(steps[order], 1 / weights[order])[:, : len(self._anchor)]
        return np.clip(self._anchor + steps.toarray(), 0.0, 1.0)

    def branching_scores(self, lp: RestrictedLp, duals: Array) -> Array:
        """How much of the LP's value comes from prices that move with each parameter.

        The multipliers are the first and second moments of a mix of scenarios and prices. If the
        two were uncorrelated, one scenario would attain the value.
        """
        moments = self._rate_duals(lp, duals)[:, : len(self._anchor)]
        weights = np.bincount(lp.held, duals[lp.program.rows["level"]], self.limits.count)
        mean = arrays.dense_row(moments, self.limits.count - 1)
        drain = self.limits.rhs_uncertainty - self.limits.second @ self._catalogue.response
        covariance = drain.multiply(moments).sum(axis=0) - mean * (drain.T @ weights)
        return np.abs(covariance)

    def _rate_duals(self, lp: RestrictedLp, duals: Array) -> Sparse:
        shape = self.limits.count, self._width
        values = duals[lp.program.rows["rate"]]
        return arrays.from_entries(values, lp.rate_limit, lp.rate_coordinate, shape)


def _denoised(matrix: Sparse) -> Sparse:
    matrix = arrays.csr(matrix)
    return arrays.csr(arrays.with_data(matrix, matrix.data * (np.abs(matrix.data) > _NOISE)))


def _positions(ordered: Indices, wanted: Indices) -> tuple[Indices, Mask]:
    """Where those of `wanted` that are in `ordered` stand, and a mask of them."""
    position = np.searchsorted(ordered, wanted)
    found = np.r_[ordered, -1][position] == wanted
    return position[found], found


def _keys(*groups: Array) -> Indices:
    return np.concatenate([len(groups) * keys + label for label, keys in enumerate(groups)])
