"""Fractional diving (Berthold, 2006) in a lazy LP, by the simplex method or a first-order one.

Each step rounds up the variables that are nearest below an integer. That suits variables that
switch capacity on, since the LP then switches others off.
"""

from __future__ import annotations

import numpy as np

from ...lp.arrays import Array, Indices
from ...lp.lazy import LazyLp
from ...lp.program import Solution
from ...lp.tolerances import FEASIBILITY

NEARLY_INTEGRAL = 0.02  # of a first-order point
_BATCH = 0.3  # the share of the fractional variables that are rounded in one step
_DEAR = 2e-4  # of the objective, from which a variable is rounded alone and in both directions
_LEFT_TO_SIMPLEX = 30  # fractional variables
_ROUGH_TOLERANCE = 1e-4
_CLEARLY_BROKEN, _ROUGHLY_BROKEN = 1e-3, 1e-2  # from which a limit enters during a dive


def dive(lp: LazyLp, integers: Indices, dearest_first: bool = False) -> Solution:
    """Return an optimum of the LP with its integers fixed, or no point if the dive fails."""
    found = lp.solve(asks_source=False)
    while found.point is not None:
        if lp.ask_source(found.point, _CLEARLY_BROKEN):
            found = lp.solve(asks_source=False)
        if found.point is None:
            break
        values = found.point[integers]
        order, parts = _fractional(values, FEASIBILITY)
        if len(order) == 0:
            fixed = lp.region.fixed(
                np.isin(np.arange(lp.region.size), integers), np.round(found.point)
            )
            lp.set_bounds(fixed.lower, fixed.upper)
            return lp.solve()
        is_dear = lp.cost[integers[order]] * (1 - parts) > _DEAR * abs(found.value)
        if dearest_first and is_dear.any():
            first = np.argmax(lp.cost[integers[order]] * (1 - parts))
            order, is_dear = np.roll(order, -first), np.roll(is_dear, -first)
        batch = order[: max(1, int(_BATCH * len(order)))]
        batch = batch[:1] if is_dear[0] else batch[~is_dear[: len(batch)]]
        enough = found.value + _DEAR * abs(found.value) if is_dear[0] else np.inf
        found = _rounded(lp, integers[batch], values[batch], enough)
    return found


def rough_dive(lp: LazyLp, integers: Indices) -> tuple[Array, Array]:
    """Return bounds on the integers that leave only a few of them two values."""
    found = lp.solve_roughly(is_quick=True)
    while True:
        assert found.point is not None
        values = found.point[integers]
        order = _fractional(values, NEARLY_INTEGRAL)[0]
        if len(order) <= _LEFT_TO_SIMPLEX:
            return np.floor(values + NEARLY_INTEGRAL), np.ceil(values - NEARLY_INTEGRAL) + 0.0
        batch, raised = order[: int(_BATCH * len(order))], lp.region.lower.copy()
        raised[integers[batch]] = np.ceil(values[batch])
        lp.set_bounds(raised, lp.region.upper)
        found = lp.iterate(_ROUGH_TOLERANCE)
        lp.extend(found, _ROUGHLY_BROKEN)


def _fractional(values: Array, tolerance: float) -> tuple[Indices, Array]:
    """Return the positions of the fractional values and their fractions, the largest first."""
    parts = values - np.floor(values + tolerance)
    order = np.argsort(-parts, kind="stable")[: (parts > tolerance).sum()]
    return order, parts[order]


def _rounded(lp: LazyLp, chosen: Indices, values: Array, enough: float) -> Solution:
    """Round up. Unless that costs at most `enough`, try rounding down too, and keep the cheaper."""
    lower, upper = lp.region.lower, lp.region.upper
    raised, lowered = lower.copy(), upper.copy()
    raised[chosen], lowered[chosen] = np.ceil(values), np.floor(values)
    lp.set_bounds(raised, upper)
    up = lp.solve(asks_source=False)
    if up.point is not None and up.value <= enough:
        return up
    if up.point is None and len(chosen) > 1:
        lp.set_bounds(lower, upper)
        return _rounded(lp, chosen[:1], values[:1], enough)
    lp.set_bounds(lower, lowered)
    down = lp.solve(np.inf if up.point is None else up.value, asks_source=False)
    if down.point is not None and not down.value >= up.value:
        return down
    lp.set_bounds(raised, upper)
    return up
