"""Netlib LPs in which any ten coefficients of each inequality may be 1% off (Porumbel, 2020)."""

import csv
import gzip
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import pyomo_bilinear as pb

from .datasets import DATA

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


def certain_part(lp):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(lp.cost)), bounds=lambda _, j: (lp.lower[j], lp.upper[j]))
    model.rows = pyo.ConstraintList()
    for row, total in enumerate(lp.totals.tolist()):
        model.rows.add(sum(a * model.x[j] for _, j, a in _terms(lp.balances, row)) == total)
    costs = enumerate(lp.cost.tolist())
    model.cost = pyo.Objective(expr=sum(c * model.x[j] for j, c in costs if c))
    return model


def add_limits(model, lp):
    for row, room in enumerate(lp.room.tolist()):
        used = sum(
            a * (1 + ERROR * (model.rise[k] - model.fall[k])) * model.x[j]
            for k, j, a in _terms(lp.limits, row)
        )
        model.rows.add(used <= room)


def robust_model(lp):
    model, entries = certain_part(lp), range(lp.limits.nnz)
    model.rise, model.fall = pyo.Var(entries, bounds=(0, 1)), pyo.Var(entries, bounds=(0, 1))
    add_limits(model, lp)
    model.errors = pyo.Block()
    model.errors.budgets = pyo.ConstraintList()
    for row in range(len(lp.room)):
        moved = sum(model.rise[k] + model.fall[k] for k, _, _ in _terms(lp.limits, row))
        model.errors.budgets.add(moved <= BUDGET)
    parameters = [model.rise, model.fall]
    pb.declare_two_stage(model, uncertain_params=parameters, uncertainty_set=model.errors)
    return model
