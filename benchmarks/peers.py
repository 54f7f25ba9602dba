"""Other solvers on the same Pyomo models. A peer that is missing or refuses says so."""

import math
import time
from dataclasses import dataclass

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn


@dataclass
class Result:
    seconds: float = math.nan
    objective: float = math.nan
    bound: float = math.nan
    proven: bool = False
    missing: str = ""  # why there is no result
    megabytes: float = math.nan  # the peak of the whole process, with the Pyomo model

    @property
    def gap(self):
        return abs(self.bound - self.objective) / max(abs(self.objective), 1e-10)

    @property
    def has_solution(self):
        return math.isfinite(self.objective)

    @property
    def status(self):
        unproven = "feasible" if self.has_solution else "no solution"
        return self.missing or ("proven" if self.proven else unproven)


def ours(model, solver="bilinear_exact", **options):
    """Time the whole `solve` call."""
    start = time.perf_counter()
    report = pyo.SolverFactory(solver).solve(model, **options).report
    objective = math.nan if report.objective is None else report.objective
    seconds, proven = time.perf_counter() - start, report.status == "optimal"
    return Result(seconds, objective, report.bound, proven)


def _restated(model, new_variable, add_row, total):
    """Rebuild a model in a peer's own objects; return its objective and whether to maximize."""
    twins = {id(v): new_variable(v) for v in model.component_data_objects(pyo.Var)}

    def twin(expression):
        terms = generate_standard_repn(expression, quadratic=True)
        linear = zip(terms.linear_coefs, terms.linear_vars, strict=True)
        products = zip(terms.quadratic_coefs, terms.quadratic_vars, strict=True)
        return (
            float(terms.constant)
            + total(float(c) * twins[id(v)] for c, v in linear)
            + total(float(c) * twins[id(u)] * twins[id(v)] for c, (u, v) in products)
        )

    for row in model.component_data_objects(pyo.Constraint, active=True):
        body = twin(row.body)
        if row.equality:
            add_row(body == row.ub)
            continue
        if row.lb is not None:
            add_row(body >= row.lb)
        if row.ub is not None:
            add_row(body <= row.ub)
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    return twin(objective.expr), not objective.is_minimizing()


def gurobi(model, time_limit, **parameters):
    """One thread and a gap of 1e-4. Only the optimization is timed, not building the model."""
    try:
        import gurobipy as gp
    except ImportError:
        return Result(missing="missing")
    settings = {"OutputFlag": 0, "Threads": 1, "MIPGap": 1e-4, "NonConvex": 2}
    try:
        with gp.Env(params=settings | parameters) as environment, gp.Model(env=environment) as peer:

            def variable(v):
                lower, upper = (
                    -math.inf if v.lb is None else v.lb,
                    math.inf if v.ub is None else v.ub,
                )
                return peer.addVar(lower, upper, vtype="C" if v.is_continuous() else "I")

            objective, maximize = _restated(model, variable, peer.addConstr, gp.quicksum)
            peer.setObjective(objective, gp.GRB.MAXIMIZE if maximize else gp.GRB.MINIMIZE)
            peer.Params.TimeLimit = time_limit
            peer.optimize()
            value = peer.ObjVal if peer.SolCount else math.nan
            bound = getattr(peer, "ObjBound", math.nan)
            return Result(peer.Runtime, value, bound, peer.Status == gp.GRB.OPTIMAL)
    except gp.GurobiError as error:
        if error.errno in (gp.GRB.Error.SIZE_LIMIT_EXCEEDED, gp.GRB.Error.NO_LICENSE):
            return Result(missing="licence")
        raise


def scip(model, time_limit):
    """One thread and a gap of 1e-4. SCIP needs the objective in epigraph form."""
    try:
        import pyscipopt
    except ImportError:
        return Result(missing="missing")
    peer = pyscipopt.Model()
    peer.hideOutput()

    def variable(v):
        return peer.addVar(lb=v.lb, ub=v.ub, vtype="C" if v.is_continuous() else "I")

    objective, maximize = _restated(model, variable, peer.addCons, pyscipopt.quicksum)
    level = peer.addVar(lb=None)
    peer.addCons(level <= objective if maximize else level >= objective)
    peer.setObjective(level, "maximize" if maximize else "minimize")
    peer.setParams({"limits/time": time_limit, "limits/gap": 1e-4})
    peer.optimize()
    value = peer.getObjVal() if peer.getNSols() else math.nan
    proven = peer.getStatus() in ("optimal", "gaplimit")
    return Result(peer.getSolvingTime(), value, peer.getDualbound(), proven)
