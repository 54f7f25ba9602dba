"""The solutions of a two-stage problem: a first stage, and the kinds of rule for the second."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..lp import arrays
from ..lp.arrays import Array, Mask, Sparse
from ..lp.implied_slopes import ImpliedSlopes


@dataclass(frozen=True, eq=False)
class DecisionRule:
    """An affine decision rule sets the second stage to intercept + slopes @ scenario.

    In a large network, `slopes` leaves out those of the states, which are `implied`.
    """

    intercept: Array
    slopes: Sparse
    implied: ImpliedSlopes | None = None

    def at(self, scenarios: Array) -> Array:
        """Return the second stage for a scenario, or for each row of several."""
        second = self.intercept + (self.slopes @ scenarios.T).T
        return second if self.implied is None else second + self.implied.moves(scenarios)


@dataclass(frozen=True, eq=False)
class PiecewiseRule:
    """The slopes have a column for each parameter's rise from `centre`, and then for each fall."""

    centre: Array
    intercept: Array
    slopes: Sparse

    @staticmethod
    def of(rule: DecisionRule, centre: Array) -> PiecewiseRule:
        slopes = rule.slopes if rule.implied is None else rule.slopes + rule.implied.written_out()
        return PiecewiseRule(centre, rule.at(centre), arrays.hstack([slopes, -slopes]))

    def at(self, scenarios: Array) -> Array:
        changes = scenarios - self.centre
        moves = np.maximum(np.concatenate([changes, -changes], axis=-1), 0.0)
        return self.intercept + (self.slopes @ moves.T).T


@dataclass(frozen=True, eq=False)
class TreeRule:
    """Each variable takes its `seconds` at the point that is nearest in what it has `seen`."""

    points: Array
    seconds: Array
    seen: Mask

    def at(self, scenarios: Array) -> Array:
        table, widths = np.atleast_2d(scenarios), np.ptp(self.points, axis=0)
        values = np.tile(self.seconds[0], (len(table), 1))
        patterns, kinds = np.unique(self.seen & (widths > 0), axis=0, return_inverse=True)
        for kind, seen in enumerate(patterns):
            if seen.any():
                own, known = kinds.ravel() == kind, KDTree(self.points[:, seen] / widths[seen])
                values[:, own] = self.seconds[:, own][known.query(table[:, seen] / widths[seen])[1]]
        return values if scenarios.ndim == 2 else values[0]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """This is a distribution, with each point's second stage and cost, and its `value`."""

    points: Array
    probabilities: Array
    seconds: Array
    costs: Array
    value: float


@dataclass(frozen=True, eq=False)
class TwoStageSolution:
    """A solution is a first stage, and perhaps one kind of decision rule for the second.

    Without a rule, the recourse problem is solved in each scenario.
    """

    first: Array
    rule: DecisionRule | None = None
    outcomes: Outcomes | None = None  # under a distribution, the worst one that was found
    piecewise: PiecewiseRule | None = None
    tree: TreeRule | None = None

    @property
    def any_rule(self) -> DecisionRule | PiecewiseRule | TreeRule | None:
        return self.rule or self.piecewise or self.tree
