"""This suite solves two-stage models from many fields, as their practitioners would write them.

The files in `fields/` were written by a language model that had not read the solver. Each has a
`build(seed, scale)`, which returns a model and the keywords of its declaration.
"""

import math
import runpy
from pathlib import Path

import pyomo.environ as pyo

import pyomo_bilinear as pb
from tests.models import datasets

from .measure import apart, header, percent, row

OWN = sorted((Path(__file__).parent / "fields").glob("*.py"))


def declared(path, scale=1):
    model, declaration = runpy.run_path(str(path))["build"](scale=scale)
    pb.declare_two_stage(model, **declaration)
    return model


def _solve(path, scale, solver, limit):
    """Return the seconds to the first guarantee, the seconds in all, and the gap."""
    report = pyo.SolverFactory(solver).solve(declared(path, scale), time_limit=limit).report
    first = next((at for at, value, _ in report.history if math.isfinite(value)), math.nan)
    return first, report.seconds, "proven" if report.status == "optimal" else percent(report.gap)


def run(full, limit):
    """Two-stage models from many fields; with --full at twice the size too."""
    for scale in (1, 2) if full else (1,):
        header(f"model, scale {scale}", "first plan", "exact", "its gap", "round", "its gap")
        for path in [*sorted((datasets.DATA / "battery").glob("*.py")), *OWN]:
            exact = apart(_solve, path, scale, "bilinear_exact", limit or 30.0 * scale)[0]
            quick = apart(_solve, path, scale, "bilinear_round", None)[0]
            row(path.stem.replace("_", " "), *exact, *quick[1:])


def _binary(name, limit):
    model = datasets.binary_recourse(name)
    report = pyo.SolverFactory("bilinear_exact").solve(model, time_limit=limit).report
    return report.objective, report.gap, report.seconds


def binary_recourse(full, limit):
    """Published instances with binary recourse and uncertain costs; with --full all sizes."""
    header("instance", "published", "ours", "gap", "seconds")
    for name, optimum in datasets.binary_recourse_values().items():
        if full or any(size in name for size in ("_N10_", "_N20_", "_n20_")):
            value, gap, seconds = apart(_binary, name, limit or 30.0)[0]
            row(name, f"{optimum:.6g}", f"{value:.6g}", percent(gap), seconds)
