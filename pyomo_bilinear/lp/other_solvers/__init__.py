"""This package runs the user's MILP solver in place of HiGHS, with the same checks on points."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...runtime.control import Control
from ..arrays import Array, Mask
from ..polyhedron import Polyhedron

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


@dataclass(frozen=True, eq=False)
class MilpRequest:
    """The request is to maximize cost @ x, with options that have HiGHS's names.

    `should_stop` takes the dual bound and the incumbent's value.
    """

    region: Polyhedron
    cost: Array
    integer: Mask
    start: Array | None
    options: dict[str, Any]
    should_stop: Callable[[float, float], bool]
    control: Control


@dataclass(frozen=True, eq=False)
class MilpResult:
    """Without an optimum, the MILP is infeasible or unbounded, or a limit was reached."""

    is_optimal: bool = False
    is_infeasible: bool = False
    may_be_unbounded: bool = False
    point: Array | None = None
    bound: float = np.inf
    pivots: float = 0.0
