"""What the solver asks of whoever knows the model as it was written."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ...lp.arrays import Array
from ..problem import Plan


@dataclass(frozen=True, eq=False)
class Ruling:
    """A plan's worst cost as the referee saw it, which is infinite if the row `broken` fails."""

    cost: float
    broken: str | None = None
    scenario: Array | None = None  # where that happens


class Referee(Protocol):
    def __call__(self, plan: Plan, scenarios: list[Array]) -> Ruling:
        """A rule is tested over the whole set. A plan without one is tested in the scenarios."""
