"""Netlib LPs with uncertain coefficients, solved by us, by RSOME and by PyROS."""

import logging
import os
import time

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from tests.models.netlib import BUDGET, ERROR, add_limits, certain_part, read, robust_model

from ..peers import Result, ours


def with_ours(name, copies=1):
    """Returns the seconds that Pyomo takes to build the model, too."""
    lp, start = read(name).repeated(copies), time.perf_counter()
    model = robust_model(lp)
    return time.perf_counter() - start, ours(model, "bilinear_round")


def with_rsome(name):
    """Each row has a set of its own, which is RSOME's quickest spelling of this."""
    try:
        import rsome
        from rsome import ro
    except ImportError:
        return Result(missing="missing")
    lp, start, model = read(name), time.perf_counter(), ro.Model()
    x, error = model.dvar(len(lp.cost)), model.rvar(int(np.diff(lp.limits.indptr).max()))
    model.min(lp.cost @ x)
    for row, room in enumerate(lp.room):
        span = slice(*lp.limits.indptr[row : row + 2])
        values, own = lp.limits.data[span], error[: span.stop - span.start]
        used = (values * (1 + ERROR * own)) @ x[lp.limits.indices[span]]
        errors = rsome.norm(own, np.inf) <= 1, rsome.norm(own, 1) <= BUDGET
        model.st((used <= room).forall(errors))
    if len(lp.totals):
        model.st(lp.balances.toarray() @ x == lp.totals)
    floors, ceilings = (np.flatnonzero(np.isfinite(end)) for end in (lp.lower, lp.upper))
    model.st(x[floors] >= lp.lower[floors])
    if len(ceilings):
        model.st(x[ceilings] <= lp.upper[ceilings])
    model.solve(display=False)
    return Result(time.perf_counter() - start, model.get())


def with_pyros(name, time_limit):
    """Run this in a process of its own."""
    from pyomo.contrib import pyros

    lp = read(name)
    model, count = certain_part(lp), lp.limits.nnz
    model.rise = pyo.Param(range(count), mutable=True, initialize=0)
    model.fall = pyo.Param(range(count), mutable=True, initialize=0)
    add_limits(model, lp)
    quiet = logging.getLogger("benchmarks.pyros")
    quiet.disabled = True
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    start = time.perf_counter()
    members = sparse.csr_array((np.ones(count), np.arange(count), lp.limits.indptr)).toarray()
    budgets = pyros.BudgetSet(np.c_[members, members], np.full(len(members), BUDGET))
    results = pyo.SolverFactory("pyros").solve(
        model,
        first_stage_variables=model.x,
        second_stage_variables=[],
        uncertain_params=[model.rise, model.fall],
        uncertainty_set=pyros.IntersectionSet(a=budgets, b=pyros.BoxSet([(0, 1)] * 2 * count)),
        local_solver=pyo.SolverFactory("highs"),
        global_solver=pyo.SolverFactory("highs"),
        solve_master_globally=True,
        bypass_local_separation=True,
        time_limit=time_limit,
        progress_logger=quiet,
    )
    is_done = results.pyros_termination_condition.name.startswith(("robust_o", "robust_f"))
    return Result(time.perf_counter() - start, results.final_objective_value if is_done else np.nan)
