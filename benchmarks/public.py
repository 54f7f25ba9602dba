"""Public sets of general disjoint bilinear programs, against Gurobi and SCIP."""

import math

import pyomo.environ as pyo

from pyomo_bilinear import StructureError
from tests.models import datasets

from .measure import header, row
from .peers import gurobi, ours, scip

SOLVERS = {
    "bilinear_exact": lambda model, limit: ours(model, time_limit=limit, threads=1),
    "Gurobi": gurobi,
    "SCIP": scip,
}


def _reaches(result, optimum):
    return math.isclose(result.objective, optimum, rel_tol=1e-4, abs_tol=1e-5)


def _compare(cases, limit):
    """A false claim is "optimal" at another value than the published one."""
    header(
        "solver",
        "instances",
        "published value",
        "proven",
        "false claims",
        "no answer",
        "total s",
        "longest s",
    )
    found = {}
    for name, solver in SOLVERS.items():
        found[name] = results = [solver(model, limit) for model, _ in cases]
        right = [
            _reaches(result, optimum) for result, (_, optimum) in zip(results, cases, strict=True)
        ]
        proven = sum(result.proven and ok for result, ok in zip(results, right, strict=True))
        seconds = [result.seconds for result in results if not result.missing]
        absent = sum(math.isnan(result.objective) for result in results)
        wrong = sum(result.proven for result in results) - proven
        row(
            name,
            len(cases),
            sum(right),
            proven,
            wrong,
            absent,
            float(sum(seconds)),
            max(seconds, default=math.nan),
        )
    return found


def kernel(full, limit):
    """48 problems with one free side."""
    _compare(
        [(datasets.kernel(name), optimum) for name, optimum in datasets.optima("kernel").items()],
        limit or 5,
    )


def minlplib(full, limit):
    """MINLPLib's disjoint, integral and not disjoint problems."""
    for folder in ("disjoint", "integral"):
        paths = sorted((datasets.DATA / "minlplib" / folder).glob("*.json"))
        results = _compare(
            [datasets.minlplib(path) for path in paths], limit or (60 if full else 20)
        )["bilinear_exact"]
        for path, result in zip(paths, results, strict=True):
            if not result.proven:
                print(f"\n{path.stem}: our gap is {result.gap:.2%}")
    print()
    for path in sorted((datasets.DATA / "minlplib" / "not_disjoint").glob("*.json")):
        try:
            print(
                path.stem,
                pyo.SolverFactory("bilinear_exact").solve(datasets.minlplib(path)[0]).report,
            )
        except StructureError as error:
            print(f"{path.stem}: {error}")


def qplib(full, limit):
    """QPLIB's disjoint problems in binaries: values and gaps beside SCIP's."""
    limit = limit or (60 if full else 10)
    header("instance", "best listed", "ours", "gap", "SCIP", "gap")
    for name, listed in datasets.qplib_values().items():
        model, cells = datasets.qplib(name), []
        for result in (ours(model, time_limit=limit, threads=1), scip(model, limit)):
            cells += [result.missing or f"{result.objective:.9g}", f"{result.gap:.1%}"]
        row(name, f"{listed:.9g}", *cells)
