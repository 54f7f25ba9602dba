"""This module solves a MILP with SCIP, through PySCIPOpt."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyscipopt

from . import MilpRequest, MilpResult

_PARAMETERS = {
    "mip_rel_gap": "limits/gap",
    "mip_abs_gap": "limits/absgap",
    "mip_max_nodes": "limits/totalnodes",
    "mip_feasibility_tolerance": "numerics/feastol",
}
_TIGHTEST = 1e-7  # feasibility tolerance; below it SCIP's LP solver prints warnings
_EVENTS = pyscipopt.SCIP_EVENTTYPE.NODESOLVED | pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND


class _Watcher(pyscipopt.Eventhdlr):
    request: MilpRequest

    def eventinit(self) -> None:
        self.model.catchEvent(_EVENTS, self)

    def eventexec(self, event: Any) -> None:
        if self.request.should_stop(self.model.getDualbound(), self.model.getPrimalbound()):
            self.model.interruptSolve()


def maximize(request: MilpRequest) -> MilpResult:
    model = pyscipopt.Model()
    try:
        return _solved(model, request)
    except Exception as error:
        if type(error) is not Exception:  # the class of SCIP's own error codes
            raise
        raise ArithmeticError(str(error)) from error
    finally:
        # A model and its watcher refer to each other. Older releases can free only the problem.
        getattr(model, "free", model.freeProb)()


def _solved(model: Any, request: MilpRequest) -> MilpResult:
    model.hideOutput()
    variables = _written(model, request)
    for option in _PARAMETERS.keys() & request.options.keys():
        value = request.options[option]
        is_tolerance = option == "mip_feasibility_tolerance"
        model.setParam(_PARAMETERS[option], max(value, _TIGHTEST) if is_tolerance else value)
    seconds = min(request.control.remaining, model.infinity())
    model.setParams({"limits/time": seconds, "misc/catchctrlc": False})
    if request.options.get("presolve") == "off":
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    watcher = _Watcher()
    watcher.request = request
    model.includeEventhdlr(watcher, "watcher", "passes bounds on")
    model.optimizeNogil()
    status = model.getStatus()
    best = model.getBestSol() if model.getNSols() else None
    return MilpResult(
        status in ("optimal", "gaplimit"),
        status == "infeasible",
        status in ("unbounded", "inforunbd"),
        None if best is None else np.array([best[variable] for variable in variables]),
        model.getDualbound(),
        model.getNLPIterations() if model.getNNodes() else 0,
    )


def _written(model: Any, request: MilpRequest) -> list[Any]:
    region, matrix = request.region, request.region.matrix
    columns = zip(request.integer, region.lower, region.upper, request.cost, strict=True)
    variables = [
        model.addVar("", "I" if is_integer else "C", _finite(lower), _finite(upper), cost)
        for is_integer, lower, upper, cost in columns
    ]
    for row, row_bounds in enumerate(zip(region.row_lower, region.row_upper, strict=True)):
        if np.isfinite(row_bounds).any():
            span = slice(*matrix.indptr[row : row + 2])
            terms = zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True)
            body = pyscipopt.quicksum(value * variables[column] for value, column in terms)
            model.addCons(pyscipopt.ExprCons(body, *map(_finite, row_bounds)))
    model.setMaximize()
    if request.start is not None:
        start = model.createSol()
        for variable, value in zip(variables, request.start.tolist(), strict=True):
            start[variable] = value
        model.addSol(start)
    return variables


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None
