"""Whole integers from a few hot LPs, for masters whose MILP would take long to find good ones."""

from __future__ import annotations

import numpy as np

from ...lp.arrays import Array
from ...lp.program import Status
from .copies import Master, Proposal

WHOLE = 1e-7  # a value this near to a whole number is one
_BATCH_SHARE = 0.2  # of the fractional variables, which are rounded together
_MOST_LPS = 200
_BATCH_SHRINKING = 4  # after a batch that is infeasible


def dive(master: Master, relaxed: Array) -> Proposal | None:
    """Round the variables that are nearest below a whole number, a batch at a time.

    Rounding up suits variables that switch capacity on; the LP then switches others off.
    """
    first, integer = master.problem.first, master.problem.integer
    lower, upper, point = first.lower.copy(), first.upper.copy(), relaxed
    share = _BATCH_SHARE
    for _ in range(_MOST_LPS):
        fractional = np.flatnonzero(integer & (np.abs(point - np.round(point)) > WHOLE))
        if len(fractional) == 0:
            fixed = master.problem.with_integers_at(np.round(point) + 0.0).first
            return master.within(fixed.lower, fixed.upper)
        order = fractional[np.argsort(-(point[fractional] % 1.0), kind="stable")]
        batch = order[: max(1, int(share * len(order)))]
        raised = lower.copy()
        raised[batch] = np.ceil(point[batch])
        found = master.within(raised, upper)
        if found.status is Status.INFEASIBLE and len(batch) > 1:
            share /= _BATCH_SHRINKING
            continue
        if found.status is Status.INFEASIBLE:
            upper[batch] = np.floor(point[batch])
            found = master.within(lower, upper)
        else:
            lower, share = raised, min(2 * share, _BATCH_SHARE)
        if found.first is None:
            return None
        point = found.first
    return None
