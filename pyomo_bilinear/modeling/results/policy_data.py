"""This module holds the numbers of a policy, and guards the computations with them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from ...lp import arrays
from ...lp.arrays import Array, Indices, Sparse
from ...robust.sets.uncertainty import UncertaintySet
from ...runtime.failures import guarded
from ..reading.auxiliaries import Auxiliaries
from ..reading.components import Symbol

WORST_CASE = "worst case"


@dataclass(frozen=True, eq=False)
class PolicyData:
    """This is a policy's first stage, costs and set, in the user's units.

    A policy that is bound to a model takes its names from there.
    """

    first: Array
    fixed_cost: float
    second_cost: Array
    scenario_cost: Array
    guarantee: float | None
    uncertainty: UncertaintySet
    names: tuple[tuple[str, ...], ...] = ()  # first stage, second stage, parameters
    multiplied_cost: Sparse | None = None  # of each second-stage variable times each parameter
    # Over both stages, the parameters and auxiliaries, of which the last adds to the cost.
    maxima: Auxiliaries | None = None
    measure: str = WORST_CASE  # what the guarantee limits
    resting: tuple[Indices, Array] | None = None  # the parameters that the first stage switches off

    def cost(self, second: Array, scenarios: Array) -> Array:
        cost = self.fixed_cost + second @ self.second_cost + scenarios @ self.scenario_cost
        if self.multiplied_cost is not None:
            cost = cost + ((second @ self.multiplied_cost) * scenarios).sum(axis=-1)
        if self.maxima is None:
            return cost
        known = arrays.side_by_side(self.first, second, scenarios)
        point = arrays.side_by_side(known, np.zeros(self.maxima.size - known.shape[-1]))
        return cost + self.maxima.completed(point)[..., -1]


class Unmet(Exception):
    """No second stage meets the scenario at this position of a batch, because of these rows."""

    def __init__(self, position: int, rows: str) -> None:
        self.position, self.rows = position, rows


class Binding(NamedTuple):
    root: BlockData
    first: list[VarData]
    second: list[VarData]
    parameters: list[Symbol]


@contextmanager
def computing(failure: str) -> Iterator[None]:
    """Raise `ValueError`, beginning with `failure`, if the enclosed computation breaks down.

    A policy's numbers may come from an edited file, and a scenario may be of any size, so neither
    need be within what floating point or the solvers can handle.
    """
    with guarded("The policy"):
        try:
            with np.errstate(over="raise", invalid="ignore", divide="ignore"):
                yield
        # The solvers assert that an LP with a slack in every row is solved, which huge data refute.
        except (ArithmeticError, AssertionError, np.linalg.LinAlgError) as error:
            raise ValueError(
                f"{failure}: the numbers contradict each other, or are too large or too far "
                "apart in size. If the policy's file was edited, save it again from the "
                "solved model."
            ) from error


def finite(values: Array) -> Array:
    """Return the values, unless one has overflowed, which sparse products do not report."""
    if not np.isfinite(values).all():
        raise OverflowError("A value is not finite.")
    return values
