"""One model through both solvers, and what is wrong with their answers."""

import math

from ..helpers import exact, quick

PATIENCE = 10  # seconds in which every model must be proven
SHORT_LIMITS = 0.05, 0.2, 1.0


def _fault(case, model, results):
    report, sign, optimum = results.report, case.sign, case.optimum
    truth = (
        "unbounded" if sign * optimum == math.inf else "infeasible" if math.isinf(optimum) else ""
    )
    if report.status in ("infeasible", "unbounded"):
        return None if report.status == truth else f"called {report.status}"
    if truth != "infeasible":
        for bound in (report.bound, *(entry.bound for entry in report.history)):
            if sign * bound < sign * optimum - case.tolerance:
                return f"the bound {bound} cuts off the optimum {optimum}"
    if report.objective is None:
        return None
    if sign * report.objective > sign * optimum + case.tolerance:
        return f"the objective {report.objective} beats the optimum {optimum}"
    return None if truth else case.fault_of_answer(model, results)


def trial(case, seed):
    """Return a list of (kind, words), where kind is "wrong" or "unproven", and the seconds."""
    runs = [(exact, PATIENCE), (quick, None)]
    if seed % 4 == 0:
        runs.append(((exact, quick)[seed // 4 % 2], SHORT_LIMITS[seed % 3]))
    findings, reports = [], []
    for solver, limit in runs:
        model = case.model()
        results = solver(model, time_limit=limit)
        reports.append(results.report)
        if fault := _fault(case, model, results):
            findings.append(("wrong", f"{solver.__name__}: {fault}"))
    if reports[0].status not in ("optimal", "infeasible", "unbounded"):
        report = reports[0]
        findings.append(
            (
                "unproven",
                f"{report.status}, {report.objective} to {report.bound}, optimum {case.optimum}",
            )
        )
    return findings, reports[0]
