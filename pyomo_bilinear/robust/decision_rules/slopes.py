"""The slopes that a generated rule may use, and what each would be worth.

A slope moves one leader, with its followers, in proportion to a *shape*: an affine function of
the scenario. A leader with a bound uses the set's slacks as shapes, with weights >= 0, away from
that bound. The bound then holds by construction, and by Farkas's lemma no rule is lost. Any other
leader uses the parameters that it may see, with weights of either sign. Further slacks, of each
piece's total, let one slope answer many parameters.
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

_LEAST_ROOM, _MOST_ROOM = 1e-3, 1e3  # in scaled units; they limit the spread of a basis's costs
_SHARED_SLOPES = 6  # of a shape that many parameters share, that enter together
_WIDEST_TOTAL = 1 / 8  # of all parameters; a slope on a wider piece fills the LP with its rates


@dataclass(frozen=True, eq=False)
class Slopes:
    """Slope s adds weight * (level[s] * its leader + directions[s] * (rates[s] @ (u - anchor)))."""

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
    """Every slope of a problem. A key is leader * (number of shapes) + shape.

    `typical` holds second stages, one a row, which show where each variable tends to be.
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
        above_floor, below_ceiling = typical - recourse.lower, recourse.upper - typical
        room = np.minimum(above_floor, below_ceiling).mean(axis=0)
        bounded = room < LOOSE
        room = np.clip(room, _LEAST_ROOM, _MOST_ROOM)

        # Parameters that the same variables may see share their followers.
        movable = recourse.lower < recourse.upper
        sights, self._sight_of = np.ones((1, self._size), bool), np.zeros(self._parameters, int)
        # What an equality with a product asks depends on the plan, so it is left to the LP.
        eliminated = problem.equalities & (arrays.row_sizes(problem.products.matrix) == 0)
        equalities = recourse.matrix[eliminated]
        if problem.information is not None:
            sights, sight_of = np.unique(problem.information.T, axis=0, return_inverse=True)
            self._sight_of = sight_of.ravel()
            if slacks.equality.any():
                # On a flat set an equality can hold although no parameter's own slopes meet it.
                equalities = arrays.zeros(*equalities.shape)
        self._eliminations = [
            Elimination(equalities, movable & sight, room, control) for sight in sights
        ]
        demand = problem.rhs_uncertainty[eliminated]
        self.response = arrays.zeros(self._size, self._parameters)  # of the followers alone
        for sight, elimination in enumerate(self._eliminations):
            seen = (self._sight_of == sight).astype(float)
            self.response += elimination.response(arrays.scaled(demand, columns=seen))

        # The first shapes are the parameters themselves.
        self._rates = arrays.widened(arrays.identity(self._parameters), width)
        self._level, self._signed = np.zeros(self._parameters), np.ones(self._parameters, bool)
        self.slacks, self._single_shapes = slacks, self._parameters
        self.sign_of = np.zeros(self._size)  # 1 up from a floor, -1 down from a ceiling, 0 neither
        if problem.information is None and width == self._parameters:
            self._single_shapes += len(slacks.level)
            self.slacks = slacks = slacks.with_ranges_of(self._totals(problem, slacks), support)
            self._rates = arrays.vstack([self._rates, slacks.rates])
            self._level = np.r_[self._level, slacks.level]
            self._signed = np.r_[self._signed, slacks.equality]
            nearer_floor = above_floor.mean(axis=0) <= below_ceiling.mean(axis=0)
            self.sign_of = np.where(nearer_floor, 1.0, -1.0) * bounded
        self._lengths = np.sqrt(arrays.with_data(self._rates, self._rates.data**2) @ np.ones(width))

    def _totals(self, problem: TwoStageProblem, slacks: Slacks) -> Sparse:
        """For each piece of the set, what its parameters together cost the followers.

        On a grid that is an hour's net demand, of which each plant can take a share with one slope.
        """
        costs, block = problem.recourse_cost @ self.response, slacks.block
        parameters = np.arange(self._parameters)
        totals = arrays.from_entries(costs, block, parameters, (self._parameters,) * 2)
        sizes = arrays.row_sizes(totals)
        totals = totals[(sizes > 1) & (sizes <= _WIDEST_TOTAL * self._parameters)]
        return arrays.scaled(totals, rows=arrays.reciprocal(arrays.row_max(abs(totals))))

    def on_face(self, slacks: Slacks, free: Mask) -> Catalogue:
        """The same keys, for a face of a packing set that has these slacks."""
        face = copy(self)
        face._rates = arrays.scaled(self._rates, columns=free * 1.0)
        face._level = np.r_[np.zeros(self._parameters), slacks.level]
        face.response = arrays.scaled(self.response, columns=free * 1.0)
        return face

    def slopes(self, keys: Indices) -> Slopes:
        """The slopes of those keys, without any whose shape is constant."""
        keys = keys[arrays.row_sizes(self._rates)[keys % max(len(self._level), 1)] > 0]
        nonbasic, shape = np.divmod(keys, max(len(self._level), 1))
        sight = self._sight_of_shapes(shape)
        directions = arrays.zeros(len(keys), self._size)
        for label in np.unique(sight):
            chosen = np.flatnonzero(sight == label)
            nonbasics, position = np.unique(nonbasic[chosen], return_inverse=True)
            spread = arrays.from_entries(1.0, chosen, position, (len(keys), len(nonbasics)))
            directions += spread @ self._eliminations[label].directions(nonbasics).T
        sign = np.where(self.sign_of[nonbasic] < 0, -1.0, 1.0)
        rates = arrays.scaled(self._rates[shape], sign)
        level = sign * self._level[shape]
        return Slopes(keys, nonbasic, level, rates, arrays.csr(directions), self._signed[shape])

    def keys_of(self, rates: Sparse, slacks: Slacks) -> Indices:
        """Keys of slopes that make a rule with these rates, where each rises from a floor."""
        nonbasic, parameter = rates.nonzero()
        floor = slacks.floor_of[parameter]
        shape = np.where(self.sign_of[nonbasic] == 0, parameter, self._parameters + floor)
        usable = (self.sign_of[nonbasic] == 0) | ((self.sign_of[nonbasic] > 0) & (floor >= 0))
        return (nonbasic.astype(np.int64) * len(self._level) + shape)[usable]

    def best_missing(
        self, level_costs: Array, rate_costs: Sparse, present: Array, each: int, least: float
    ) -> tuple[Array, Array]:
        """Return keys and gains of the best `each` slopes of every shape that gain over `least`.

        The costs are the LP's reduced costs of raising a variable's value at the anchor, and of
        raising its rate in a parameter, before any follower responds.
        """
        shapes = len(self._level)
        sight = self._sight_of_shapes(np.arange(shapes))
        rate_costs = rate_costs.tocsc()
        priced = abs(self._rates) @ (np.diff(rate_costs.indptr) > 0) > 0
        priced[: self._parameters] &= (self.sign_of == 0).any()
        taken = arrays.from_entries(1.0, present % shapes, present // shapes, (shapes, self._size))
        keys, gains = [np.zeros(0, int)], [np.zeros(0)]
        for label, elimination in enumerate(self._eliminations):
            wanted = np.flatnonzero(priced & (sight == label))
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
                most = np.where(part < self._single_shapes, each, max(each, _SHARED_SLOPES))
                best = _largest_first(gain, int(most.max()))
                gain = np.take_along_axis(gain, best, axis=1)
                gain *= np.arange(best.shape[1]) < most[:, None]
                keys.append((nonbasics[best] * shapes + part[:, None])[gain > least])
                gains.append(gain[gain > least])
        return np.concatenate(keys), np.concatenate(gains)

    def _sight_of_shapes(self, shapes: Array) -> Array:
        return self._sight_of[shapes] if len(self._eliminations) > 1 else 0 * shapes


def _largest_first(table: Array, count: int) -> Indices:
    """The columns of each row's largest entries."""
    best = np.argpartition(-table, min(count, table.shape[1]) - 1, axis=1)[:, :count]
    order = np.argsort(-np.take_along_axis(table, best, axis=1), axis=1, kind="stable")
    return np.take_along_axis(best, order, axis=1)
