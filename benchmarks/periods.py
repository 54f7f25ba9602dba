"""This suite measures the gap that is left on inventory models with an order of time."""

from functools import partial

import pyomo.environ as pyo

from tests.models import from_data, published

from .measure import header, percent, row, timed

MODELS = {
    "Ben-Tal et al., 24 periods": published.inventory,
    "5 periods, 2 items, box": partial(from_data.inventory, 5, 2),
    "24 periods, 1 item, box": partial(from_data.inventory, 24),
    "12 periods, 3 items, box": partial(from_data.inventory, 12, 3),
    "12 periods, 1 item, budget 4": partial(from_data.inventory, 12, 1, "budget", 4),
    "12 periods, 3 items, budget 9": partial(from_data.inventory, 12, 3, "budget", 9),
    "24 periods, 1 item, budget 6": partial(from_data.inventory, 24, 1, "budget", 6),
    "12 periods, 1 item, ball": partial(from_data.inventory, 12, 1, "ball", 2),
}


def run(full, limit):
    """Inventories over periods: the best affine policy, and bilinear_exact's policy and bound."""
    header("model", "affine", "objective", "bound", "gap", "seconds")
    for name, build in MODELS.items():
        affine = pyo.SolverFactory("bilinear_round").solve(build(), policy="affine").report
        solve = pyo.SolverFactory("bilinear_exact").solve
        seconds, results = timed(solve, build(), time_limit=limit or 30)
        report = results.report
        row(name, affine.objective, report.objective, report.bound, percent(report.gap), seconds)
