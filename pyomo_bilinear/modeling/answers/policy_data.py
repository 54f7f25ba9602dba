"""What every policy holds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ...lp.arrays import Array
from ...robust.sets.uncertainty import UncertaintySet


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

    def named(self, names: tuple[tuple[str, ...], ...]) -> PolicyData:
        return replace(self, names=names)


class Binding(NamedTuple):
    root: Any
    first: list[Any]
    second: list[Any]
    parameters: list[Any]
