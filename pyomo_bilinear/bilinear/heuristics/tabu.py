"""This module runs tabu search (Glover, 1989) on the near-integral points of the paper's Lemma 1.

A subset is worth its weight over the two largest row loads. Smoothing each largest load by a
log-sum-exp lets one matrix product score every addition of many walkers at once.
"""

import numpy as np

from ...lp.arrays import Array
from ...lp.packing import UnitPacking
from ...runtime.control import Control
from ..presolve.packing_form import PairedPacking

_SHARPNESS, _SHARPNESS_POWER = 8.0, 1.35  # of the smoothing, over that power of a typical entry
_LEAST_ENTRY = 1e-3
_LARGEST_EXPONENT, _TINY = 30, np.float32(1e-30)  # within single precision
_TENURE_PART = 3  # a move stays frozen for up to the subset's size, or the problem's, over this
_LONGEST_ABSENCE = 12  # steps for which a dropped pair stays frozen


class _Loads:
    """This keeps one side's row loads for each walker."""

    def __init__(self, packing: UnitPacking, chosen: Array) -> None:
        self._columns = packing.by_column.astype(np.float32).toarray()
        heaviest = self._columns.max(axis=1, initial=0.0)
        typical = np.median(heaviest[heaviest > 0]) if heaviest.any() else 1.0
        self._sharpness = np.float32(_SHARPNESS / max(typical, _LEAST_ENTRY) ** _SHARPNESS_POWER)
        self._growth = np.exp(np.minimum(self._sharpness * self._columns, _LARGEST_EXPONENT))
        self._loads = chosen.astype(np.float32) @ self._columns

    def flip(self, pairs: Array, signs: Array) -> None:
        self._loads += signs[:, None] * self._columns[pairs]

    def levels(self, walker: Array, member: Array) -> Array:
        """Return 1 / (largest load) after each walker adds or drops each pair."""
        largest = self._loads.max(axis=1, keepdims=True, initial=0.0)
        pressure = np.exp(np.maximum(self._sharpness * (self._loads - largest), -_LARGEST_EXPONENT))
        total = (self._growth @ np.ascontiguousarray(pressure.T)).T
        total[walker, member] = (pressure[walker] / self._growth[member]).sum(axis=1)
        return 1 / np.maximum(largest + np.log(total + _TINY) / self._sharpness, 1)


def good_subsets(
    problem: PairedPacking,
    starts: Array,
    steps: int,
    keep: int,
    rng: np.random.Generator,
    control: Control,
) -> Array:
    """Walk from each row of `starts`, and return the best subsets seen, one a column."""
    walkers, size = starts.shape
    terms = np.array([problem.weights, problem.x_cost, problem.y_cost])
    terms = (terms / np.abs(terms).max()).astype(np.float32)
    chosen, everyone = starts.copy(), np.arange(walkers)
    sides = [_Loads(packing, chosen) for packing in (problem.x, problem.y)]
    frozen_until = np.zeros(chosen.shape, dtype=int)
    seen: dict[bytes, float] = {}
    for step in range(steps):
        if step and control.expired:
            break
        signs = np.where(chosen, np.float32(-1), np.float32(1))
        members = chosen.nonzero()
        x_level, y_level = (side.levels(*members) for side in sides)
        score = np.zeros_like(signs)
        for term, level in zip(terms, (x_level * y_level, x_level, y_level), strict=True):
            if term.any():
                score += ((chosen @ term)[:, None] + signs * term) * level
        move = np.where(frozen_until > step, -np.inf, score).argmax(axis=1)
        sign = signs[everyone, move]
        chosen[everyone, move] ^= True
        for side in sides:
            side.flip(move, sign)
        tenure = np.where(
            sign > 0,
            chosen.sum(axis=1) // _TENURE_PART,
            min(size // _TENURE_PART, _LONGEST_ABSENCE),
        )
        frozen_until[everyone, move] = step + 2 + rng.integers(0, tenure + 1)
        keys = (row.tobytes() for row in np.packbits(chosen, axis=1))
        seen.update(zip(keys, score[everyone, move].tolist(), strict=True))
    best = sorted(seen, key=seen.__getitem__, reverse=True)[:keep]
    packed = np.frombuffer(b"".join(best), np.uint8).reshape(len(best), -1)
    return np.unpackbits(packed, axis=1)[:, :size].T.astype(float)
