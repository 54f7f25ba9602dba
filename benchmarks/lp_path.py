"""The whole `solve` call against default HiGHS on the LP's arrays alone."""

import highspy
import numpy as np
from scipy import sparse

from pyomo_bilinear import instances
from pyomo_bilinear.bilinear.relaxations.formulations import lp_pdb
from pyomo_bilinear.modeling.reading.bilinear_model import read_bilinear
from tests.models import datasets

from .measure import apart, header, row, timed
from .peers import ours


def highs(cost, matrix, low, high, **options):
    """Minimize over x >= 0; return the seconds of the run alone, and the value."""
    solver, matrix = highspy.Highs(), sparse.csr_array(matrix)
    solver.silent()
    for name, value in options.items():
        solver.setOptionValue(name, value)
    rows, size = matrix.shape
    solver.addVars(size, np.zeros(size), np.full(size, np.inf))
    solver.changeColsCost(size, np.arange(size), cost)
    sides = np.broadcast_to(low, rows).copy(), np.broadcast_to(high, rows).copy()
    solver.addRows(rows, *sides, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    return timed(solver.run)[0], solver.getObjectiveValue()


def _lp_pdb_by_highs(n):
    P, Q = instances.bilinear_arrays(n)
    theta, gamma = 1 / P.max(axis=0), 1 / Q.max(axis=0)
    seconds, value = highs(-theta * gamma, np.vstack([P * theta, Q * gamma]), -np.inf, 1.0)
    return seconds, -value


def _lp_ar_by_highs(n, L):
    B, W = instances.two_stage_arrays(n, L)
    R = np.vstack([W, np.eye(n)])
    theta, gamma = 1 / B.max(axis=1), 1 / R.max(axis=0)
    matrix = np.hstack([theta[:, None] * B, theta[:, None] * B, gamma[:, None] * R.T])
    return highs(np.ones(matrix.shape[1]), matrix, theta * gamma, np.inf)


def _median_of_three(model, improve):
    runs = [ours(model, "bilinear_round", improve=improve) for _ in range(3)]
    return sorted(runs, key=lambda result: result.seconds)[1]


def _sparse(n, improve):
    return ours(instances.sparse_packing(n), "bilinear_round", improve=improve)


def _sparse_optimum(n):
    """LP-PDB to six digits, by a much longer run of PDLP."""
    program = lp_pdb(read_bilinear(instances.sparse_packing(n)).split.problem).target
    matrix = sparse.vstack([program.region.matrix, sparse.eye_array(program.region.size)])
    return -highs(-program.cost, matrix, -np.inf, 1.0, solver="pdlp", kkt_tolerance=1e-6)[1]


def _rail():
    return ours(datasets.robust_cover("rail582", 30), "bilinear_round")


def run(full, limit):
    """The LP routes against default HiGHS, and sparse models."""
    header("model", "ours, s", "HiGHS, s", "ratio", "our LP value", "HiGHS's")
    mine = _median_of_three(instances.bilinear_family(1000), "alternate")
    seconds, value = _lp_pdb_by_highs(1000)
    row(
        "bilinear family, Algorithm 2",
        mine.seconds,
        seconds,
        seconds / mine.seconds,
        f"{mine.bound:.6f}",
        f"{value:.6f}",
    )
    for L in (20, 100):
        mine = _median_of_three(instances.two_stage_family(1000, L), "none")
        seconds, value = _lp_ar_by_highs(1000, L)
        row(
            f"two-stage family, L = {L}",
            mine.seconds,
            seconds,
            seconds / mine.seconds,
            f"{mine.objective:.6f}",
            f"{value:.6f}",
        )

    header(
        "sparse packing",
        "n = 10,000, s",
        "n = 100,000, s",
        "ratio",
        "peak MB",
        "objective",
        "bound over LP optimum",
    )
    optimum = _sparse_optimum(100_000)
    for improve in ("none", "alternate", "search"):
        (small, _), (large, memory) = (apart(_sparse, n, improve) for n in (10_000, 100_000))
        excess = f"{100 * (large.bound / optimum - 1):.3f}%"
        row(
            improve,
            small.seconds,
            large.seconds,
            large.seconds / small.seconds,
            memory,
            large.objective,
            excess,
        )
    if datasets.DATA.is_dir():
        mine, memory = apart(_rail)
        print(
            f"\nrail582: {mine.seconds:.1f} s, {memory:.0f} MB, objective {mine.objective:.6g}, "
            f"bound {mine.bound:.6g}"
        )
