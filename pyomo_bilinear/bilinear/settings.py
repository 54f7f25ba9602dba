"""What a bilinear solve was asked for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    exact: bool = False
    seed: int = 0
    improve: str = "search"
    epsilon: float = 0.01
    has_integers: bool = False  # so that only vertices are answers
