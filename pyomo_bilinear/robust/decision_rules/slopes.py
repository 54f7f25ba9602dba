"""This module lists the slopes that column generation may add, and finds the best ones.

A slope moves one nonbasic variable, with the response of the basic ones, in proportion to a *basis
function*, which is an affine function of the scenario. A variable with a bound uses the set's
slacks as basis functions, with weights >= 0, away from that bound. The bound then holds by
construction, and by Farkas's lemma no rule is lost. Any other variable uses the parameters that it
may observe, with weights of either sign. Further slacks, of each block's total, let one slope
respond to many parameters.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import CELLS_AT_ONCE, Array, Indices, Mask, Sparse
from ...lp.normal import LOOSE
from ...runtime.control import Control
from ..problem import TwoStageProblem
from ..sets.slacks import Slacks
from ..sets.support import Support
from .elimination import Elimination

_LEAST_ROOM, _MOST_ROOM = 1e-3, 1e3  # in scaled units; they cap the spread of a basis's costs
_SHARED_SLOPES = 6  # of a basis function of many parameters, that enter together
_WIDEST_TOTAL = 1 / 8  # of all parameters; a slope on a wider block fills the LP with its rates


@dataclass(frozen=True, eq=False)
class Slopes:
    """These are the slopes of a restricted LP.

    For each unit of its weight, slope s adds level[s] to the variable nonbasic[s], and
    directions[s] * (rates[s] @ (u - anchor)) to the second stage.
    """

    keys: Indices
    nonbasic: Indices
    level: Array
    rates: Sparse
    directions: Sparse  # a row each
    signed: Mask  # mask of the weights that may be negative

    def take(self, chosen: Array) -> Slopes:
        return Slopes(*(part[chosen] for part in vars(self).values()))

    def __add__(self, other: Slopes) -> Slopes:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Slopes(
            *(np.r_[a, b] if isinstance(a, np.ndarray) else arrays.vstack([a, b]) for a, b in pairs)
        )


class Catalogue:
    """The catalogue holds every slope of a problem.

    A slope's key is its nonbasic variable times the number of basis functions, plus its basis
    function. `typical` holds second stages, one a row, which show where each variable tends to be.
    """

    def __init__(
        self,
        problem: TwoStageProblem,
        slacks: Slacks,
        support: Support,
        typical: Array,
        control: Control,
    ) -> None:
        recourse, uncertainty = problem.recourse, problem.uncertainty
        self._size, self._parameters = recourse.size, uncertainty.size
        width = uncertainty.region.size
        above_lower, below_upper = typical - recourse.lower, recourse.upper - typical
        room = np.minimum(above_lower, below_upper).mean(axis=0)
        bounded = room < LOOSE
        room = np.clip(room, _LEAST_ROOM, _MOST_ROOM)

        # Parameters that the same variables may observe share their basic variables.
        movable = recourse.lower < recourse.upper
        patterns, self._pattern_of = np.ones((1, self._size), bool), np.zeros(self._parameters, int)
        # What an equality with a product asks depends on x, so it is left to the LP.
        eliminated = problem.equalities & (arrays.row_sizes(problem.products.matrix) == 0)
        equalities = recourse.matrix[eliminated]
        if problem.information is not None:
            patterns, pattern_of = np.unique(problem.information.T, axis=0, return_inverse=True)
            self._pattern_of = pattern_of.ravel()
            if slacks.equality.any():
                # On a flat set an equality can hold although no parameter's own slopes meet it.
                equalities = arrays.zeros(*equalities.shape)
        self._eliminations = [
            Elimination(equalities, movable & pattern, room, control) for pattern in patterns
        ]
        rhs = problem.rhs_uncertainty[eliminated]
        self.response = arrays.zeros(self._size, self._parameters)  # of the basic variables
        for pattern, elimination in enumerate(self._eliminations):
            seen = (self._pattern_of == pattern).astype(float)
            self.response += elimination.response(arrays.scaled(rhs, columns=seen))

        # The first basis functions are the parameters themselves.
        self._rates = arrays.widened(arrays.identity(self._parameters), width)
        self._level, self._signed = np.zeros(self._parameters), np.ones(self._parameters, bool)
        self.slacks, self._single_functions = slacks, self._parameters
        self.sign_of = np.zeros(self._size)  # 1 off a lower bound, -1 off an upper one, or 0
        if problem.information is None and width == self._parameters:
            self._single_functions += len(slacks.level)
            self.slacks = slacks = slacks.with_ranges_of(self._totals(problem, slacks), support)
            self._rates = arrays.vstack([self._rates, slacks.rates])
            self._level = np.r_[self._level, slacks.level]
            self._signed = np.r_[self._signed, slacks.equality]
            nearer_lower = above_lower.mean(axis=0) <= below_upper.mean(axis=0)
            self.sign_of = np.where(nearer_lower, 1.0, -1.0) * bounded
        self._lengths = np.sqrt(arrays.with_data(self._rates, self._rates.data**2) @ np.ones(width))

    def _totals(self, problem: TwoStageProblem, slacks: Slacks) -> Sparse:
        """Return for each block of the set the cost of the basic response to its parameters.

        On a grid that is an hour's net demand, of which each plant can take a share with one slope.
        """
        costs, block = problem.recourse_cost @ self.response, slacks.block
        parameters = np.arange(self._parameters)
        totals = arrays.from_entries(costs, block, parameters, (self._parameters,) * 2)
        sizes = arrays.row_sizes(totals)
        totals = totals[(sizes > 1) & (sizes <= _WIDEST_TOTAL * self._parameters)]
        return arrays.scaled(totals, rows=arrays.reciprocal(arrays.row_max(abs(totals))))

    def on_face(self, slacks: Slacks, free: Mask) -> Catalogue:
        """Return the catalogue, with the same keys, for a face that has these slacks."""
        face = copy(self)
        face._rates = arrays.scaled(self._rates, columns=free * 1.0)
        face._level = np.r_[np.zeros(self._parameters), slacks.level]
        face.response = arrays.scaled(self.response, columns=free * 1.0)
        return face

    def slopes(self, keys: Indices) -> Slopes:
        """Return the slopes of these keys, except any whose basis function is constant."""
        keys = keys[arrays.row_sizes(self._rates)[keys % max(len(self._level), 1)] > 0]
        nonbasic, function = np.divmod(keys, max(len(self._level), 1))
        pattern = self._pattern_of_functions(function)
        directions = arrays.zeros(len(keys), self._size)
        for label in np.unique(pattern):
            chosen = np.flatnonzero(pattern == label)
            nonbasics, position = np.unique(nonbasic[chosen], return_inverse=True)
            spread = arrays.from_entries(1.0, chosen, position, (len(keys), len(nonbasics)))
            directions += spread @ self._eliminations[label].directions(nonbasics).T
        sign = np.where(self.sign_of[nonbasic] < 0, -1.0, 1.0)
        rates = arrays.scaled(self._rates[function], sign)
        level = sign * self._level[function]
        return Slopes(keys, nonbasic, level, rates, arrays.csr(directions), self._signed[function])

    def keys_of(self, rates: Sparse, slacks: Slacks) -> Indices:
        """Return the keys of slopes that make a rule with these rates, rising from lower bounds."""
        nonbasic, parameter = rates.nonzero()
        lower_slack = slacks.lower_bound_of[parameter]
        function = np.where(self.sign_of[nonbasic] == 0, parameter, self._parameters + lower_slack)
        usable = (self.sign_of[nonbasic] == 0) | ((self.sign_of[nonbasic] > 0) & (lower_slack >= 0))
        return (nonbasic.astype(np.int64) * len(self._level) + function)[usable]

    def best_missing(
        self, level_costs: Array, rate_costs: Sparse, present: Array, each: int, least: float
    ) -> tuple[Array, Array]:
        """Return the keys and gains of the best `each` missing slopes of every basis function.

        Only gains over `least` count. The costs are the LP's reduced costs of raising a variable's
        value at the anchor, and of raising its rate in a parameter, before the basic variables
        respond.
        """
        functions = len(self._level)
        pattern = self._pattern_of_functions(np.arange(functions))
        rate_costs = rate_costs.tocsc()
        has_cost = abs(self._rates) @ (np.diff(rate_costs.indptr) > 0) > 0
        has_cost[: self._parameters] &= (self.sign_of == 0).any()
        taken = arrays.from_entries(
            1.0, present % functions, present // functions, (functions, self._size)
        )
        keys, gains = [np.zeros(0, int)], [np.zeros(0)]
        for label, elimination in enumerate(self._eliminations):
            wanted = np.flatnonzero(has_cost & (pattern == label))
            nonbasics = np.flatnonzero(elimination.nonbasics)
            sign_of, batch = self.sign_of[nonbasics], max(1, CELLS_AT_ONCE // max(self._size, 1))
            for start in range(0, len(wanted) if len(nonbasics) else 0, batch):
                part = wanted[start : start + batch]
                costs = elimination.reduced((rate_costs @ self._rates[part].T).toarray())
                costs = costs[nonbasics].T + np.outer(self._level[part], level_costs[nonbasics])
                gain = np.where(self._signed[part, None], np.abs(costs), -sign_of * costs)
                gain *= (part < self._parameters)[:, None] == (sign_of == 0)
                gain[taken[part][:, nonbasics].nonzero()] = 0.0
                gain /= self._lengths[part, None]
                most = np.where(part < self._single_functions, each, max(each, _SHARED_SLOPES))
                best = _largest_first(gain, int(most.max()))
                gain = np.take_along_axis(gain, best, axis=1)
                gain *= np.arange(best.shape[1]) < most[:, None]
                keys.append((nonbasics[best] * functions + part[:, None])[gain > least])
                gains.append(gain[gain > least])
        return np.concatenate(keys), np.concatenate(gains)

    def _pattern_of_functions(self, functions: Array) -> Array:
        return self._pattern_of[functions] if len(self._eliminations) > 1 else 0 * functions


def _largest_first(table: Array, count: int) -> Indices:
    """Return the columns of each row's `count` largest entries, in descending order."""
    best = np.argpartition(-table, min(count, table.shape[1]) - 1, axis=1)[:, :count]
    order = np.argsort(-np.take_along_axis(table, best, axis=1), axis=1, kind="stable")
    return np.take_along_axis(best, order, axis=1)
