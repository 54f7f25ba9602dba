"""Netlib LPs in which any ten coefficients of each inequality may be 1% off (Porumbel, 2020)."""

import csv
import gzip
import logging
import os
import time
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import pyomo_bilinear as pb

from ..datasets import DATA
from ..peers import Result, ours

BUDGET, ERROR = 10, 0.01
_NO_BOUND = 2e9  # as the files write it


@dataclass
class Lp:
    """Minimize cost @ x with limits @ x <= room and balances @ x == totals."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    limits: sparse.csr_array
    room: np.ndarray
    balances: sparse.csr_array
    totals: np.ndarray

    def repeated(self, copies):
        """That many independent copies in one LP."""
        return Lp(
            *(
                sparse.block_diag([part] * copies, "csr")
                if sparse.issparse(part)
                else np.tile(part, copies)
                for part in vars(self).values()
            )
        )


def published_values():
    if not (DATA / "netlib").is_dir():
        return {}
    with (DATA / "netlib" / "values.csv").open() as file:
        return {row["instance"]: float(row["robust"]) for row in csv.DictReader(file)}


def read(name):
    """A row of a file is a label, its side, a sense, and pairs of a column and a coefficient."""
    with gzip.open(DATA / "netlib" / f"{name}.txt.gz", "rt") as file:
        lines = [line.split() for line in file]
    size = int(lines[0][0])
    lower, upper = (np.array(line[-size:], float) for line in lines[2:4])
    lower[np.abs(lower) >= _NO_BOUND], upper[np.abs(upper) >= _NO_BOUND] = -np.inf, np.inf

    def vector(words):
        columns, values = np.array(words[::2], int), np.array(words[1::2], float)
        return sparse.csr_array((values, columns, [0, len(values)]), shape=(1, size))

    rows = [line for line in lines[5:] if len(line) > 3]
    signs = np.array([{">=": 1.0, "<=": -1.0}.get(row[2], 0.0) for row in rows])
    matrix = sparse.vstack([vector(row[3:]) for row in rows], "csr")
    sides, sided = np.array([row[1] for row in rows], float), signs != 0
    limits = sparse.csr_array(sparse.diags(signs[sided]) @ matrix[sided])
    cost = vector(lines[4][1:]).toarray()[0]
    return Lp(cost, lower, upper, limits, (signs * sides)[sided], matrix[~sided], sides[~sided])


def _terms(matrix, row):
    span = range(*matrix.indptr[row : row + 2])
    return [(k, int(matrix.indices[k]), float(matrix.data[k])) for k in span]


def _certain_part(lp):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(lp.cost)), bounds=lambda _, j: (lp.lower[j], lp.upper[j]))
    model.rows = pyo.ConstraintList()
    for row, total in enumerate(lp.totals.tolist()):
        model.rows.add(sum(a * model.x[j] for _, j, a in _terms(lp.balances, row)) == total)
    costs = enumerate(lp.cost.tolist())
    model.cost = pyo.Objective(expr=sum(c * model.x[j] for j, c in costs if c))
    return model


def _add_limits(model, lp):
    for row, room in enumerate(lp.room.tolist()):
        used = sum(
            a * (1 + ERROR * (model.rise[k] - model.fall[k])) * model.x[j]
            for k, j, a in _terms(lp.limits, row)
        )
        model.rows.add(used <= room)


def robust_model(lp):
    model, entries = _certain_part(lp), range(lp.limits.nnz)
    model.rise, model.fall = pyo.Var(entries, bounds=(0, 1)), pyo.Var(entries, bounds=(0, 1))
    _add_limits(model, lp)
    model.errors = pyo.Block()
    model.errors.budgets = pyo.ConstraintList()
    for row in range(len(lp.room)):
        moved = sum(model.rise[k] + model.fall[k] for k, _, _ in _terms(lp.limits, row))
        model.errors.budgets.add(moved <= BUDGET)
    parameters = [model.rise, model.fall]
    pb.declare_two_stage(model, uncertain_params=parameters, uncertainty_set=model.errors)
    return model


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
    model, count = _certain_part(lp), lp.limits.nnz
    model.rise = pyo.Param(range(count), mutable=True, initialize=0)
    model.fall = pyo.Param(range(count), mutable=True, initialize=0)
    _add_limits(model, lp)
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
