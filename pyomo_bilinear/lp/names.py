"""This module holds the user's names of rows and columns, which are built only when read."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from .arrays import Indices, Mask


class Names:
    """This is a lazy sequence of names. A pickled or deep copy is anonymous, and holds no model."""

    def __init__(self, size: int, name: Callable[[int], str] = str) -> None:
        self._size = size
        self._name = name

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, position: Any) -> str:
        return self._name(int(position))

    def __iter__(self) -> Iterator[str]:
        return map(self._name, range(self._size))

    def __add__(self, other: Names) -> Names:
        size = self._size
        return Names(size + len(other), lambda k: self[k] if k < size else other[k - size])

    def __reduce__(self) -> tuple[type[Names], tuple[int]]:
        return Names, (self._size,)

    def take(self, chosen: Mask | Indices) -> Names:
        """Return the names at the given positions, or where a mask is true."""
        positions = chosen.nonzero()[0] if chosen.dtype == bool else chosen
        return Names(len(positions), lambda k: self[positions[k]])

    def suffixed(self, suffix: str) -> Names:
        return Names(self._size, lambda k: self[k] + suffix)

    def cross(self, other: Names) -> Names:
        """Return the names of all pairs, in row-major order."""
        width = len(other)
        return Names(self._size * width, lambda k: f"{self[k // width]} * {other[k % width]}")


def named(*names: str) -> Names:
    return Names(len(names), names.__getitem__)
