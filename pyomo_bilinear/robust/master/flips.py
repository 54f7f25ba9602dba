"""Better plans near a given one, where the second stage depends on integers alone.

A tree of cuts proposes the plans whose cost it underrates most, so its early ones are poor.
"""

from __future__ import annotations

import numpy as np

from ...lp.arrays import Array
from ...lp.tolerances import FEASIBILITY
from ..separation.recourse import Recourse


def best_neighbour(
    recourse: Recourse, first: Array, scenarios: list[Array], ceiling: float
) -> Array | None:
    """Change the one integer that lowers the worst of these scenarios furthest below `ceiling`."""
    problem, best, scenarios = recourse.problem, None, list(scenarios)
    for variable in np.flatnonzero(problem.integer).tolist():
        for step in (1.0, -1.0):
            neighbour = first.copy()
            neighbour[variable] += step
            if problem.first.violation(neighbour) > FEASIBILITY:
                continue
            recourse.move_to(neighbour)
            worst = -np.inf
            for position, scenario in enumerate(scenarios):
                worst = max(worst, recourse.severity(scenario)[0])
                if worst >= ceiling:
                    scenarios.insert(0, scenarios.pop(position))  # it may rule out the next too
                    break
            if worst < ceiling:
                best, ceiling = neighbour, worst
    return best
