"""A problem that stands in for another, together with the maps that carry its solutions back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any, Generic, TypeVar

Target = TypeVar("Target")
Point = TypeVar("Point")
Original = TypeVar("Original")


class Kind(Enum):
    """Says which results of the target problem also hold for the original."""

    EQUIVALENT = "equivalent"  # both its feasible points and its bounds
    RELAXATION = "relaxation"  # its bounds, while its points have to be checked
    RESTRICTION = "restriction"  # its feasible points, while its bounds prove nothing


@dataclass(frozen=True, eq=False)
class Reformulation(Generic[Target, Point, Original]):
    """`primal` maps a point of `target` to the original problem, and `dual` its multipliers.

    `dual` is None where the target is not solved by a method that has multipliers.
    """

    name: str
    target: Target
    kind: Kind
    primal: Callable[[Point], Original]
    dual: Callable[[Any], Any] | None
