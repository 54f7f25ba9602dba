"""The user's own MILP solver in place of HiGHS. Its points are checked like HiGHS's."""

from __future__ import annotations

import importlib
from collections.abc import Callable

from .request import Answer, Request

_PACKAGES = {"gurobi": "gurobipy", "scip": "pyscipopt"}
NAMES = "highs", *_PACKAGES


def milp_solver(name: str) -> Callable[[Request], Answer]:
    try:
        module = importlib.import_module(f"{__name__}.{name}")
    except ImportError as error:
        raise ImportError(
            f'milp_solver="{name}" needs the package {_PACKAGES[name]}, which cannot be imported '
            f'({error}). Install it, or leave milp_solver at "highs".'
        ) from None
    solver: Callable[[Request], Answer] = module.maximize
    return solver


__all__ = ["NAMES", "Answer", "Request", "milp_solver"]
