"""This module solves a MILP with Gurobi, through gurobipy."""

from __future__ import annotations

from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from ...errors import LicenceError
from ...runtime.calls import current_call
from ..tolerances import LP_ACCURACY
from . import MilpRequest, MilpResult

_PARAMETERS = {
    "mip_rel_gap": "MIPGap",
    "mip_abs_gap": "MIPGapAbs",
    "mip_max_nodes": "NodeLimit",
    "mip_feasibility_tolerance": "IntFeasTol",
}
_ALWAYS = {"OutputFlag": 0, "FeasibilityTol": LP_ACCURACY, "OptimalityTol": LP_ACCURACY}


def maximize(request: MilpRequest) -> MilpResult:
    # Each start of an environment takes a licence token, or queues a job on a server.
    borrowed = current_call().environments.borrowed(lambda: gp.Env(params=_ALWAYS))
    try:
        with borrowed as environment, gp.Model(env=environment) as model:
            return _solved(model, request)
    except gp.GurobiError as error:
        if error.errno not in (GRB.Error.NO_LICENSE, GRB.Error.SIZE_LIMIT_EXCEEDED):
            raise ArithmeticError(f"Gurobi failed: {error}") from error
        size = f"{request.region.size:,} variables and {request.region.row_count:,} rows"
        is_too_large = error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED
        reason = "the licence is size-limited" if is_too_large else str(error) or "none is valid"
        raise LicenceError(
            f'milp_solver="gurobi" has no licence for a MILP of {size} ({reason}). Use a licence '
            'that allows it, or milp_solver="highs".'
        ) from None


def _solved(model: Any, request: MilpRequest) -> MilpResult:
    region, control = request.region, request.control
    kinds = np.where(request.integer, GRB.INTEGER, GRB.CONTINUOUS)
    x = model.addMVar(region.size, region.lower, region.upper, request.cost, kinds)
    for rows, sense in zip(region.one_sided(), (GRB.LESS_EQUAL, GRB.EQUAL), strict=True):
        model.addMConstr(rows.matrix, x, sense, rows.row_upper)
    model.ModelSense = GRB.MAXIMIZE
    if request.start is not None:
        x.Start = request.start
    for option in _PARAMETERS.keys() & request.options.keys():
        model.setParam(_PARAMETERS[option], request.options[option])
    model.Params.TimeLimit, model.Params.Threads = control.remaining, current_call().milp_threads
    model.Params.Presolve = 0 if request.options.get("presolve") == "off" else -1

    def watch(running: Any, where: int) -> None:
        if where == GRB.Callback.MIP:
            state = map(running.cbGet, (GRB.Callback.MIP_OBJBND, GRB.Callback.MIP_OBJBST))
            if request.should_stop(*state):
                running.terminate()
        elif control.must_stop:
            running.terminate()

    model.optimize(watch)
    status = model.Status
    is_sound = status not in (GRB.NUMERIC, GRB.SUBOPTIMAL)
    return MilpResult(
        status == GRB.OPTIMAL,
        status == GRB.INFEASIBLE,
        status in (GRB.UNBOUNDED, GRB.INF_OR_UNBD),
        np.array(x.X) if model.SolCount else None,
        getattr(model, "ObjBound", np.inf) if is_sound else np.inf,
        model.IterCount,
    )
