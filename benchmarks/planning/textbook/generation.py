"""The loop: a master, its plan's worst scenario, and a master that holds that scenario too."""

import math
import time

from ...peers import Result
from .master import Master
from .matrices import read
from .milp import GAP
from .subproblem import Subproblem

TOLERATED_VIOLATION = 1e-4


def _closed(lower, upper):
    return upper < math.inf and upper - lower <= GAP * abs(upper)


def solve(model, advice, time_limit):
    """Reading the model is timed, as it is for our solvers."""
    start = time.perf_counter()
    deadline = start + time_limit
    matrices = read(model)
    master, dearest = Master(matrices), Subproblem(matrices, advice.prices)
    most_infeasible = None if advice.complete else Subproblem(matrices)
    lower, upper, scenario = -math.inf, math.inf, matrices.parameters.lower
    while scenario is not None and not _closed(lower, upper):
        master.add(scenario)
        bound, plan = master.solve(deadline)
        lower = max(lower, bound)
        if plan is None or _closed(lower, upper):
            break
        if most_infeasible:
            violation, scenario = most_infeasible.solve(plan, deadline)
            if violation > TOLERATED_VIOLATION:
                continue
        worst_cost, scenario = dearest.solve(plan, deadline, matrices.plan.cost @ plan)
        upper = min(upper, worst_cost)
    objective = upper if upper < math.inf else math.nan
    return Result(time.perf_counter() - start, objective, lower, _closed(lower, upper))
