"""This module solves a linear program with the algorithm that its data suit."""

from typing import Any

import numpy as np

from ..runtime.control import Control
from . import arrays
from .highs import PersistentModel
from .milp import Milp
from .outer_approximation import OuterApproximation
from .packing import SIMPLEX_NONZEROS, UnitPacking, reach
from .program import LinearProgram, Solution, Status
from .tolerances import DATA_ROUNDING

MILP_OPTIONS: dict[str, Any] = {
    "mip_feasibility_tolerance": 1e-8,
    "mip_abs_gap": 0.0,
    "mip_rel_gap": 1e-7,
}
# For MILPs with few binaries and a large LP, where sub-MIPs, restarts and cuts below the root
# take several times as long as the branching that they save.
PROVING_OPTIONS = MILP_OPTIONS | {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
}
_INTERIOR_ORDER = 1_000  # the smaller dimension, from which IPX beats the simplex method


def solve(program: LinearProgram, control: Control, **highs_options: Any) -> Solution:
    """Return a checked point and a bound; for an LP the bound follows from multipliers.

    Large packing and covering LPs go to `UnitPacking`; cones need Clarabel too, and all else goes
    to HiGHS.
    """
    sign = 1.0 if program.maximize else -1.0
    cost, region = sign * program.cost, program.region
    if program.cones is not None:
        options = MILP_OPTIONS | highs_options
        conic = OuterApproximation(region, program.cones, program.integer, control, **options)
        return conic.minimize(-cost).mapped(-sign, program.offset)
    found = None
    if region.matrix.nnz > SIMPLEX_NONZEROS and not program.integer.any():
        if region.matrix.data.min() > 0 and not region.lower.any():
            found = (
                _as_packing(program, control)
                if program.maximize
                else _as_covering(program, control)
            )
        if min(region.matrix.shape) > _INTERIOR_ORDER:
            highs_options.setdefault("solver", "ipx")
    if found is not None:
        return found.mapped(1.0, program.offset)
    if program.integer.any():
        milp = Milp(region, control, program.integer, False, **(MILP_OPTIONS | highs_options))
        return milp.maximize(cost).mapped(sign, program.offset)
    model = PersistentModel(region, control, **highs_options)
    return model.maximize(cost).mapped(sign, program.offset)


def _as_packing(program: LinearProgram, control: Control) -> Solution | None:
    region = program.region
    right = region.row_upper
    if (region.row_lower > 0).any() or not ((right > 0) & (right < np.inf)).all():
        return None
    unit = reach(region.matrix, right, region.upper)
    if not ((unit >= 0) & (unit < np.inf)).all():
        return None
    packing = UnitPacking(arrays.scaled(region.matrix, 1 / right, unit))
    found = packing.maximize(program.cost * unit, control)
    status = Status.UNFINISHED if control.expired else Status.SOLVED
    return Solution(status, found.bound, found.point * unit, found.value, found.duals / right)


def _as_covering(program: LinearProgram, control: Control) -> Solution | None:
    """Solve min c @ x, A x >= b, x >= 0 through its dual, which is a packing LP."""
    region, cost = program.region, program.cost
    rhs = np.maximum(region.row_lower, 0.0)
    bounded = np.isfinite(region.row_upper).any() or np.isfinite(region.upper).any()
    if bounded or (cost < 0).any() or (rhs[arrays.row_sizes(region.matrix) == 0] > 0).any():
        return None
    # Coverage per unit of cost; a free column covers its rows outright.
    yields = arrays.with_data(
        region.matrix, region.matrix.data * arrays.reciprocal(cost, np.inf)[region.matrix.indices]
    )
    cheapest = arrays.row_argmax(yields)
    unit = arrays.reciprocal(arrays.row_max(yields), 0.0)
    per_cost = arrays.reciprocal(cost, 0.0)
    packing = UnitPacking(arrays.csr(arrays.scaled(region.matrix, unit, per_cost).T))
    found = packing.maximize(rhs * unit, control)
    point = found.duals * per_cost
    shortfall = rhs - region.matrix @ point
    short = np.flatnonzero(shortfall > 0)
    if len(short):
        top_up = np.zeros(region.size)
        np.maximum.at(
            top_up, cheapest[short], shortfall[short] / region.matrix[short, cheapest[short]]
        )
        point += top_up
    status = Status.UNFINISHED if control.expired else Status.SOLVED
    bound = found.value * (1 - DATA_ROUNDING)
    return Solution(status, bound, point, float(cost @ point), found.point * unit)
