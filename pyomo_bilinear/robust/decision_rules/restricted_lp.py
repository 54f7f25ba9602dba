"""This module writes the restricted LP of row-and-column generation for an affine rule.

The LP has some of the slopes. Some constraints are robust, and the others hold only at the anchor,
which is one point of the set. By Farkas's lemma a robust constraint must equal a non-negative
constant plus a combination of the set's slacks. That is one *level* row, for its value at the
anchor, and one *rate* row for each coordinate that it depends on. A penalized shortfall on the
level row keeps the LP feasible while slopes are missing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.names import Names
from ...lp.program import LinearProgram
from ..problem import TwoStageProblem, first_stage_builder
from ..sets.slacks import Slacks
from ..solutions import DecisionRule, TwoStageSolution
from .constraints import RobustConstraints
from .slopes import Catalogue, Slopes

_NOISE = 1e-11  # a rate this small is what is left of terms that cancel


@dataclass(frozen=True, eq=False)
class RestrictedLp:
    program: LinearProgram
    column_keys: Indices
    row_keys: Indices
    slopes: Slopes
    held: Indices  # the constraint of each level row
    rate_constraint: Indices  # the constraint and the coordinate of each rate row
    rate_coordinate: Indices


class RestrictedLpWriter:
    """This class writes the restricted LPs of one problem, and reads their solutions."""

    def __init__(self, problem: TwoStageProblem, slacks: Slacks, catalogue: Catalogue) -> None:
        self.problem, self.constraints = problem, RobustConstraints.of(problem)
        self._slacks, self._catalogue = slacks, catalogue
        self._width, parameters = len(slacks.anchor), problem.uncertainty.size
        self._anchor = slacks.anchor[:parameters]
        constraints, equal = self.constraints, problem.equalities
        self._right = constraints.right + constraints.rhs_uncertainty @ self._anchor
        self._equalities = problem.recourse.matrix[equal]
        self._equalities_first = problem.shifted(self._anchor).technology[equal]
        self._first = (
            constraints.first
            + constraints.products.in_scenario(self._anchor, problem.first.size)[0]
        )
        self._equalities_right = (
            problem.recourse.row_lower + problem.rhs_uncertainty @ self._anchor
        )[equal]
        # A lower bound that is tight at the anchor needs no column: it is its rate rows' slack.
        has_column = np.arange(len(slacks.level)) < slacks.needed
        has_column[slacks.lower_bound_of[slacks.lower_bound_of >= 0]] = False
        self._slacks_of = arrays.csr(arrays.scaled(slacks.rates, has_column.astype(float)).T)
        loose = np.flatnonzero(~slacks.packing)
        self._members = arrays.from_entries(1.0, slacks.block[loose], loose, (self._width,) * 2)

    def written(self, slopes: Slopes, robust: Mask, penalty: float) -> RestrictedLp:
        problem, constraints, slacks = self.problem, self.constraints, self._slacks
        robust_rows, held = np.flatnonzero(robust), self._held(slopes, robust)
        pairs, rates, rate_rhs = self._rate_rows(slopes, robust_rows)
        rate_constraint, coordinate = np.divmod(pairs, max(self._width, 1))
        row, slack, rate = arrays.expanded_rows(self._slacks_of, coordinate)
        weights, column = np.unique(
            rate_constraint[row] * len(slacks.level) + slack, return_inverse=True
        )
        weight_constraint, weight_slack = np.divmod(weights, max(len(slacks.level), 1))

        recourse, builder = problem.recourse, first_stage_builder(problem)
        builder.columns("constant", recourse.names, recourse.lower, recourse.upper)
        builder.columns("worst_cost", Names(1), -np.inf, np.inf, 1.0)
        builder.columns("shortfall", Names(len(robust_rows) - 1), cost=penalty)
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
            "constant": constraints.second[held],
            "slope": constraints.second[held] @ lifted,
            "worst_cost": on_level_rows(robust_rows[-1:]),
            "shortfall": on_level_rows(robust_rows[:-1]),
            "weight": on_level_rows(weight_constraint, -slacks.level[weight_slack]),
        }
        builder.rows("level", Names(len(held)), blocks, lower=self._right[held])
        blocks = {
            **rates,
            "weight": arrays.from_entries(-rate, row, column, (len(pairs), len(weights))),
        }
        upper = np.where(slacks.lower_bound_of[coordinate] >= 0, np.inf, rate_rhs)
        builder.rows("rate", Names(len(pairs)), blocks, rate_rhs, upper)

        always = np.arange(problem.first.size + recourse.size + 1)
        column_keys = _keys(always, robust_rows[:-1], slopes.keys, weights)
        row_keys = _keys(np.arange(problem.first.row_count + len(right)), held, pairs)
        program = builder.build(problem.constant)
        return RestrictedLp(
            program, column_keys, row_keys, slopes, held, rate_constraint, coordinate
        )

    def sizes(self, slopes: Slopes, robust: Mask) -> Array:
        """Estimate each slope's number of entries in the rate rows, without building them."""
        touched = abs(slopes.directions).sign() @ arrays.column_sizes(
            self.constraints.second[robust]
        )
        return np.minimum(touched, robust.sum()) * arrays.row_sizes(slopes.rates)

    def _held(self, slopes: Slopes, robust: Mask) -> Indices:
        """Return the constraints that need a level row. Column bounds enforce the others."""
        constraints, held = self.constraints, robust.copy()
        held[: constraints.inequalities] = True
        lifting = slopes.level != 0
        nonbasic = slopes.nonbasic[lifting]
        far = np.where(
            slopes.level[lifting] > 0,
            constraints.upper_bound_of[nonbasic],
            constraints.lower_bound_of[nonbasic],
        )
        held[far[far >= 0]] = True
        return np.flatnonzero(held)

    def _rate_rows(self, slopes: Slopes, robust: Indices) -> tuple[Array, dict[str, Sparse], Array]:
        """Return the rate rows' keys, their entries on slopes and x, and their right-hand sides."""
        second, width = self.constraints.second[robust], max(self._width, 1)
        effect = _denoised(second @ slopes.directions.T)
        entry, coordinate, rate = arrays.expanded_rows(slopes.rates, effect.indices)
        moved = robust[arrays.entry_rows(effect)[entry]] * width + coordinate
        rate = rate * effect.data[entry]
        slope = effect.indices[entry]
        net_rhs = _denoised(
            self.constraints.rhs_uncertainty[robust] - second @ self._catalogue.response
        )
        in_rhs = robust[arrays.entry_rows(net_rhs)] * width + net_rhs.indices
        products = self.constraints.products
        position, product, factor = arrays.expanded_rows(products.matrix, robust)
        multiplied = robust[position] * width + products.parameter[product]

        # In a packing block, a coordinate that can only ease a constraint is best left at 0.
        packing = self._slacks.packing
        may_hurt = (rate < 0) | slopes.signed[slope] | ~packing[coordinate]
        pairs = np.unique(
            np.r_[
                multiplied, moved[may_hurt], in_rhs[(net_rhs.data > 0) | ~packing[net_rhs.indices]]
            ]
        )
        constraint, coordinate = np.divmod(pairs[~packing[pairs % width]], width)
        constraint, component = np.divmod(
            np.unique(constraint * width + self._slacks.block[coordinate]), width
        )
        position, coordinate, _ = arrays.expanded_rows(self._members, component)
        pairs = np.union1d(pairs, constraint[position] * width + coordinate)

        row, kept = _positions(pairs, moved)
        entries = arrays.from_entries(rate[kept], row, slope[kept], (len(pairs), len(slopes.keys)))
        row, shape = np.searchsorted(pairs, multiplied), (len(pairs), self.problem.first.size)
        on_first = arrays.from_entries(factor, row, products.variable[product], shape)
        rates = {"slope": entries, "first_stage": on_first}
        row, kept = _positions(pairs, in_rhs)
        return pairs, rates, np.bincount(row, net_rhs.data[kept], len(pairs)).astype(float)

    def solution(self, lp: RestrictedLp, point: Array) -> TwoStageSolution:
        x, constant, weights = (
            point[lp.program.columns[group]] for group in ("first_stage", "constant", "slope")
        )
        slopes = lp.slopes
        rates = arrays.scaled(slopes.rates[:, : len(self._anchor)], weights)
        matrix = _denoised(self._catalogue.response + slopes.directions.T @ rates)
        at_anchor = constant + np.bincount(slopes.nonbasic, slopes.level * weights, len(constant))
        return TwoStageSolution(x, DecisionRule(at_anchor - matrix @ self._anchor, matrix))

    def reduced_costs(self, lp: RestrictedLp, duals: Array) -> tuple[Array, Sparse]:
        """Return the reduced costs of each variable's value at the anchor, and of its rates."""
        rows, second = lp.program.rows, self.constraints.second
        level_costs = -self._equalities.T @ duals[rows["equalities"]]
        level_costs -= second[lp.held].T @ duals[rows["level"]]
        return level_costs, -second.T @ self._rate_duals(lp, duals)

    def scenarios(self, lp: RestrictedLp, duals: Array) -> Array:
        """Return the scenarios that bind the LP, those with the largest multipliers first.

        The multipliers of each binding constraint are a multiple of a scenario.
        """
        weights = duals[lp.program.rows["level"]]
        steps = self._rate_duals(lp, duals)[lp.held]
        order = np.argsort(-weights, kind="stable")
        order = order[(weights[order] > _NOISE) & (arrays.row_sizes(steps)[order] > 0)]
        steps = arrays.scaled(steps[order], 1 / weights[order])[:, : len(self._anchor)]
        return np.clip(self._anchor + steps.toarray(), 0.0, 1.0)

    def branching_scores(self, lp: RestrictedLp, duals: Array) -> Array:
        """Return how much of the LP's value comes from duals that vary with each parameter.

        The multipliers are the first and second moments of a distribution of scenarios and recourse
        duals. If the two were uncorrelated, one scenario would attain the value.
        """
        moments = self._rate_duals(lp, duals)[:, : len(self._anchor)]
        weights = np.bincount(lp.held, duals[lp.program.rows["level"]], self.constraints.count)
        mean = arrays.dense_row(moments, self.constraints.count - 1)
        net_rhs = (
            self.constraints.rhs_uncertainty - self.constraints.second @ self._catalogue.response
        )
        covariance = net_rhs.multiply(moments).sum(axis=0) - mean * (net_rhs.T @ weights)
        return np.abs(covariance)

    def _rate_duals(self, lp: RestrictedLp, duals: Array) -> Sparse:
        shape = self.constraints.count, self._width
        values = duals[lp.program.rows["rate"]]
        return arrays.from_entries(values, lp.rate_constraint, lp.rate_coordinate, shape)


def _denoised(matrix: Sparse) -> Sparse:
    matrix = arrays.csr(matrix)
    return arrays.csr(arrays.with_data(matrix, matrix.data * (np.abs(matrix.data) > _NOISE)))


def _positions(ordered: Indices, wanted: Indices) -> tuple[Indices, Mask]:
    """Return the positions in `ordered` of those of `wanted` that it holds, and their mask."""
    position = np.searchsorted(ordered, wanted)
    found = np.r_[ordered, -1][position] == wanted
    return position[found], found


def _keys(*groups: Array) -> Indices:
    return np.concatenate([len(groups) * keys + label for label, keys in enumerate(groups)])
