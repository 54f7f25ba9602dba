"""This module runs a solver on an instance in a fresh process, which is stopped if it overruns."""

import math

import pyomo_bilinear as pb
from tests.models import datasets, planning

from ..measure import apart
from ..peers import Result, ours
from . import textbook
from .rsome_policy import rsome_lot_sizing

PATIENCE = 900  # seconds after which a run without a time limit is stopped
_DATA_FOLDERS = {
    "unit_commitment": "pglib",
    "falling_demand": "falling_demand",
    "site_failures": "site_failures",
    "largest_cut": "gset",
}


class Instance:
    """An instance is a builder in `tests.models` or `pb.instances`, with its arguments."""

    def __init__(self, builder, *arguments):
        self.builder, self.arguments = builder, arguments

    def __str__(self):
        return f"{self.builder}({', '.join(map(str, self.arguments))})"

    @property
    def available(self):
        folder = _DATA_FOLDERS.get(self.builder)
        return folder is None or (datasets.DATA / folder).is_dir()

    def build(self):
        sources = pb.instances, planning, datasets
        source = next(each for each in sources if callable(getattr(each, self.builder, None)))
        return getattr(source, self.builder)(*self.arguments)


def _solve(solver, instance, limit):
    if solver == "RSOME":
        return rsome_lot_sizing(*instance.arguments)
    model = instance.build()
    if solver == "textbook":
        advice = textbook.ADVISERS[instance.builder](model, *instance.arguments)
        return textbook.solve(model, advice, limit)
    return ours(model, solver, time_limit=limit)


def run(solver, instance, limit=None):
    """Run one of our solvers, "textbook" or "RSOME". The result has the process's peak memory."""
    # The margin is for starting the process and building the model.
    patience = PATIENCE if limit is None else 1.25 * limit + 15
    result, megabytes = apart(_solve, solver, instance, limit, timeout=patience)
    if result is None:
        return Result(limit or math.nan, missing=f"stopped after {patience:.0f} s")
    result.megabytes = megabytes
    return result
