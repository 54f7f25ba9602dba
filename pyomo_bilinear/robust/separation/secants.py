"""A local search for bad scenarios that moves by secants, where mountain climbing has stopped.

A subgradient prices only a small move of each coordinate. The cost is convex, so a whole move may
cost far more, as when a rise in demand uses up a stock. One LP for each coordinate measures that.
"""

from __future__ import annotations

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...runtime.work import spent
from ..sets.support import Support
from .local_search import Separation

_TRIES, _NOISE = 4, 0.25  # with each set of secants; all but the first are perturbed that much


def exchange(separation: Separation, rng: np.random.Generator, work: float) -> None:
    """Climb from the scenarios that are best by the secants at the worst one.

    The coordinates that `work` does not reach keep their subgradients.
    """
    problem, worst, stop = separation.problem, separation.worst, spent() + work
    uncertainty, lifting = problem.uncertainty, problem.uncertainty.lifting
    if worst.subgradient is None or separation.is_enumerated or separation.paired is not None:
        return
    if not (problem.has_worst_vertex and problem.recourse.size and lifting.is_packing):
        return
    support, moves = Support(lifting.region, separation.control), arrays.csr(lifting.lift.T)
    rates = moves @ worst.subgradient
    point = support.maximizing_point(rates)
    centre = lifting.scenario(point)
    base = separation.recourse.severity(centre)[0]
    if not np.isfinite(base):
        return
    for k in rng.permutation(len(point)).tolist():
        if spent() > stop:
            break
        step = -point[k] if point[k] > 1 / 2 else 1 - point[k]
        probe = centre + step * arrays.dense_row(moves, k)  # which need not lie in the set
        rates[k] = (separation.recourse.severity(probe)[0] - base) / step
    rates = _finite(rates)
    for attempt in range(_TRIES):
        noise = np.exp(_NOISE * attempt * rng.standard_normal(len(rates)))
        scenario = lifting.scenario(support.maximizing_point(rates * noise))
        # The set's own maximizer rounds any integer parameters.
        separation.climb(scenario if uncertainty.is_convex else _nearest(separation, scenario))


def _nearest(separation: Separation, scenario: Array) -> Array:
    return separation.maximizer(scenario - 1 / 2)


def _finite(rates: Array) -> Array:
    """A move that cannot be met counts as somewhat worse than any other."""
    largest = 2 * arrays.largest(rates[np.isfinite(rates)]) or 1.0
    return np.clip(rates, -largest, largest)
