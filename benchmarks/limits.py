"""Growth in time and memory, and what a second worker gains."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyomo.environ as pyo

from pyomo_bilinear import instances

from .measure import apart, header, row, timed
from .peers import ours


def _general(n):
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
    "bilinear_round, general dense products": (_general, _round(), 30),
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


def workers(full, limit):
    """Two worker processes against one core."""
    cases = {
        "search, bilinear family, n = 300": (instances.bilinear_family(300, 100), "bilinear_round"),
        "branch and bound, bilinear family, n = 50": (
            instances.bilinear_family(50, 4),
            "bilinear_exact",
        ),
        "separation, two-stage family, n = 20": (instances.two_stage_family(20), "bilinear_exact"),
    }
    header("work", "one core, s", "two processes, s", "speed-up")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        ours(instances.bilinear_family(60), "bilinear_round", executor=pool)  # start the workers
        for name, case in cases.items():
            alone, spread = (
                ours(*case, rel_gap=1e-3, executor=where).seconds for where in (None, pool)
            )
            row(name, alone, spread, alone / spread)
