"""This module chooses branching variables by pseudocosts (Bénichou et al., 1971)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Array, Mask

_LEAST_GAIN = 1e-9  # keeps a product of two gains from vanishing


class Branch(NamedTuple):
    """A node was made by moving a variable that far, from a relaxation of that value."""

    side: int  # 0 for down and 1 for up
    variable: int
    distance: float
    value: float


class Pseudocosts:
    """Records what branching on each variable has gained for each unit of distance."""

    def __init__(self, size: int) -> None:
        self._gains, self._counts = np.zeros((2, 2, size))

    def record(self, branch: Branch, value: float) -> None:
        if np.isfinite(gain := value - branch.value):
            self._gains[branch.side, branch.variable] += max(gain, 0.0) / branch.distance
            self._counts[branch.side, branch.variable] += 1

    def branches(self, eligible: Mask, distances: Array, value: float) -> tuple[Branch, Branch]:
        """Choose by the product of the gains expected down and up (Achterberg, 2007).

        `distances` has a row for each side. The mean gain counts as one observation of each.
        """
        mean = self._gains.sum() / self._counts.sum() if self._gains.any() else 1.0
        gains = (self._gains + mean) / (self._counts + 1) * distances
        scores = np.maximum(gains, _LEAST_GAIN).prod(axis=0)
        variable = int(np.argmax(np.where(eligible, scores, -1.0)))
        down, up = (Branch(side, variable, distances[side, variable], value) for side in (0, 1))
        return down, up
