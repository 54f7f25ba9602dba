"""Growth in time and memory, and what a second worker gains."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyomo.environ as pyo

from pyomo_bilinear import instances

from .measure import apart, header, row, timed
from .peers import ours


def general_dense(n):
    """Dense products of both signs over two packing polytopes with n / 2 rows."""
    P, Q = instances.bilinear_arrays(n)
    model = instances.packing_model(P[: n // 2], Q[: n // 2], upper=1)
    M = np.random.default_rng(1).standard_normal((n, n)).tolist()
    model.value.expr = pyo.quicksum(
        M[i][j] * model.x[i] * model.y[j] for i in range(n) for j in range(n)
    )
    return model


def _round(**options):
    return lambda model: ours(model, "bilinear_round", **options)


def _transform(name):
    return lambda model: pyo.TransformationFactory(name).apply_to(model)


CASES = {
    "bilinear_round, bilinear family": (instances.bilinear_family, _round(), 100),
    "bilinear_round, general dense products": (general_dense, _round(), 30),
    "bilinear_exact, bilinear family": (instances.bilinear_family, ours, 5),
    "bilinear_round, LP-AR": (instances.two_stage_family, _round(policy="lp_ar"), 100),
    "bilinear_round, static policy": (instances.two_stage_family, _round(policy="static"), 100),
    "bilinear_round, affine policy": (instances.two_stage_family, _round(policy="affine"), 4),
    "bilinear_exact, location-transportation": (
        lambda n: instances.location_transportation(n, n, max(1, n // 3)),
        ours,
        3,
    ),
    "bilinear.lp_pdb": (instances.bilinear_family, _transform("bilinear.lp_pdb"), 100),
    "bilinear.rlt_pdb": (instances.bilinear_family, _transform("bilinear.rlt_pdb"), 10),
    "bilinear.rlt_level1": (instances.bilinear_family, _transform("bilinear.rlt_level1"), 10),
    "robust.lp_ar_restriction": (
        instances.two_stage_family,
        _transform("robust.lp_ar_restriction"),
        100,
    ),
    "robust.eg_restriction": (instances.two_stage_family, _transform("robust.eg_restriction"), 10),
    "robust.affine_restriction": (
        instances.two_stage_family,
        _transform("robust.affine_restriction"),
        10,
    ),
}


def _case(name, n):
    build, method, _ = CASES[name]
    return timed(method, build(n))[0]


def growth(full, limit):
    """Each method at a usual size and at ten times that; memory is the process's peak."""
    header("method", "n", "seconds", "MB", "10 n", "seconds", "MB")
    for name, (_, _, n) in CASES.items():
        row(
            name,
            n,
            *apart(_case, name, n, timeout=limit),
            10 * n,
            *apart(_case, name, 10 * n, timeout=limit),
        )


def cores(full, limit):
    """Two threads and two worker processes against one core, and two solves at once."""
    family, quick = instances.bilinear_family, {"solver": "bilinear_round"}
    cases = {
        "branch and bound, n = 50": (family(50, 103), {}),
        "branch and bound, n = 70": (family(70, 101), {}),
        "branch and bound, n = 100, to a gap of 1%": (family(100, 101), {"rel_gap": 0.01}),
        "LP-PDB and Algorithm 2, n = 1,000": (family(1000), quick | {"improve": "alternate"}),
        "the search and its bound, n = 1,000": (family(1000), quick),
    }
    header("work", "one core, s", "two threads, s", "speed-up", "two processes, s", "speed-up")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        ours(family(60), "bilinear_round", executor=pool)  # start the workers
        for name, (model, options) in cases.items():
            ways = {"threads": 1}, {"threads": 2}, {"threads": 1, "executor": pool}
            runs = [
                [ours(model, **options, **way).seconds for way in ways] for _ in range(1 + full)
            ]
            one, threads, processes = np.min(runs, axis=0)
            row(name, one, threads, one / threads, processes, one / processes)
        alone = _middling_proof(2)
        together = max(pool.map(_middling_proof, [2, 2]))
    print(f"\nTwo solves at once, with two threads each: {together / alone:.2f} times one's time")


def _middling_proof(threads):
    return ours(instances.bilinear_family(70, 100), threads=threads).seconds
