"""Deterministic equivalents from dense arrays. Nothing here imports the package."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...mixed_integer import minimum


@dataclass
class Problem:
    """Each table has a slice for 1 and then one for each parameter, and is affine in them.

    Minimize the worst of cost(h) @ (x, y, 1), with low <= rows(h) @ (x, y, 1) <= high.
    """

    rows: np.ndarray
    cost: np.ndarray
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    split: int  # the number of first-stage variables

    @property
    def rigid(self):
        multiplied = self.rows[1:].any(axis=(0, 1)) | self.cost[1:].any(axis=0)
        return (multiplied[:-1] | self.integer)[self.split :]

    def at(self, h):
        weights = np.r_[1.0, h]
        return np.tensordot(weights, self.rows, 1), weights @ self.cost

    def optimum(self, groups, plan=None, adapts=None, nominal=None):
        """Each group of scenarios shares a second stage, affine where `adapts` says so.

        inf if infeasible, and -inf if unbounded. With `nominal`, only that scenario's cost counts.
        """
        split, later = self.split, len(self.lower) - self.split
        moving = np.flatnonzero(np.zeros(later) if adapts is None else adapts)
        width = later + len(moving) * (len(self.cost) - 1)
        blocks, low, high = [], [], []
        for number, group in enumerate(groups):
            for h in group:
                rows, cost = self.at(h)
                rule = np.c_[np.eye(later), np.kron(np.eye(later)[:, moving], h)]
                table = np.vstack([rows, np.eye(len(cost))[split:-1], -cost])
                is_costed = nominal is None or np.array_equal(h, nominal)
                own = sparse.kron(np.eye(len(groups))[[number]], table[:, split:-1] @ rule)
                epigraph = np.eye(len(table))[:, -1:]
                blocks.append(sparse.hstack([table[:, :split], own, epigraph]))
                give = 0.0 if plan is None else 2e-7
                floor = 0.0 if is_costed else -np.inf
                low.append(np.r_[self.low - give, self.lower[split:], floor] - table[:, -1])
                high.append(np.r_[self.high + give, self.upper[split:], np.inf] - table[:, -1])
        free = np.full(len(groups) * width + 1, np.inf)
        ends = (self.lower[:split], self.upper[:split]) if plan is None else (plan, plan)
        whole = np.tile(np.pad(self.integer[split:], (0, width - later)), len(groups))
        integer = np.r_[self.integer[:split] & (plan is None), whole, False]
        objective = np.eye(1, len(integer), len(integer) - 1)[0]
        rows = sparse.vstack(blocks), np.hstack(low), np.hstack(high)
        bounds = np.r_[ends[0], -free], np.r_[ends[1], free]
        return minimum(objective, *rows, *bounds, integer, gap=1e-8, presolve="on")

    def worst_cost(self, plan, scenarios):
        if not self.integer[self.split :].any():
            return self.optimum(scenarios[:, None], plan)
        return max(self.optimum([[h]], plan) for h in scenarios)

    def cost_of(self, point, h):
        """inf if the point breaks a row, a bound or a domain."""
        rows, cost = self.at(h)
        activity, give = rows @ np.r_[point, 1.0], 2e-5
        meets_rows = ((activity >= self.low - give) & (activity <= self.high + give)).all()
        in_bounds = ((point >= self.lower - give) & (point <= self.upper + give)).all()
        is_whole = np.allclose(
            point[self.integer], np.round(point[self.integer]), atol=1e-9, rtol=0
        )
        return cost @ np.r_[point, 1.0] if meets_rows and in_bounds and is_whole else np.inf
