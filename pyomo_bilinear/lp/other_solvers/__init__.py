"""This package runs the user's MILP solver in place of HiGHS, with the same checks on points."""

from __future__ import annotations

import importlib
from collections.abc import Callable

from .request import MilpRequest, MilpResult

_PACKAGES = {"gurobi": "gurobipy", "scip": "pyscipopt"}
NAMES = "highs", *_PACKAGES


def milp_solver(name: str) -> Callable[[MilpRequest], MilpResult]:
    try:
        module = importlib.import_module(f"{__name__}.{name}")
    except ImportError as error:
        raise ImportError(
            f'milp_solver="{name}" needs the package {_PACKAGES[name]}, which cannot be imported '
            f'({error}). Install it, or leave milp_solver at "highs".'
        ) from None
    solver: Callable[[MilpRequest], MilpResult] = module.maximize
    return solver


__all__ = ["NAMES", "MilpRequest", "MilpResult", "milp_solver"]
