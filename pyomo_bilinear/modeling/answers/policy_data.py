"""What every policy holds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from ...lp.arrays import Array, Sparse
from ...robust.sets.uncertainty import UncertaintySet
from ..reading.components import Symbol


@dataclass(frozen=True, eq=False)
class PolicyData:
    """In the user's units. A policy that is bound to a model takes its names from there."""

    first: Array
    fixed_cost: float
    second_cost: Array
    scenario_cost: Array
    guarantee: float | None
    uncertainty: UncertaintySet
    names: tuple[tuple[str, ...], ...] = ()  # first stage, second stage, parameters
    multiplied_cost: Sparse | None = None  # of each second-stage variable times each parameter

    def cost(self, second: Array, scenarios: Array) -> Array:
        cost = self.fixed_cost + second @ self.second_cost + scenarios @ self.scenario_cost
        if self.multiplied_cost is None:
            return cost
        return cost + ((second @ self.multiplied_cost) * scenarios).sum(axis=-1)

    def named(self, names: tuple[tuple[str, ...], ...]) -> PolicyData:
        return replace(self, names=names)


class Binding(NamedTuple):
    root: BlockData
    first: list[VarData]
    second: list[VarData]
    parameters: list[Symbol]
