"""What a bilinear solve was asked for."""

from collections.abc import Callable
from dataclasses import dataclass

from .run import Run


@dataclass(frozen=True)
class Settings:
    exact: bool = False
    seed: int = 0
    improve: str = "search"
    epsilon: float = 0.01
    has_integers: bool = False  # so that only vertices are answers
    # Closes the gap where x is a bounded set and y the unbounded duals of some LP.
    as_worst_case: Callable[[Run, int], None] | None = None
