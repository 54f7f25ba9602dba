"""Best-first branch and bound (Land and Doig, 1960), which every tree in the package uses."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, TypeAlias, TypeVar

Node = TypeVar("Node")
# A node's bound, and the nodes that cover it. Without any the node is a leaf, and its bound final.
Expansion: TypeAlias = tuple[float, Sequence[Node]]


class BestFirst(Generic[Node]):
    """Keeps the open nodes of a tree, and the bound that they and its leaves prove together.

    A node stays open until its expansion has returned, so the bound is valid at any moment, also
    after a time limit. A child is never given a weaker bound than its parent. Among equal bounds
    the latest node comes first. With `plunges`, so does the last child of any expansion.
    """

    def __init__(
        self, roots: Iterable[tuple[float, Node]], *, maximize: bool, plunges: bool = False
    ) -> None:
        self._sign, self._plunges = -1.0 if maximize else 1.0, plunges
        self._order = itertools.count(0, -1)
        # The heap is of a minimization, so a maximum's bounds are negated in it.
        self._open = sorted((self._sign * bound, next(self._order), node) for bound, node in roots)
        self._plunge: list[tuple[float, int, Node]] = []
        self._leaf_bound = math.inf

    @property
    def bound(self) -> float:
        return self._sign * min(self._open_bound, self._leaf_bound)

    @property
    def leaf_bound(self) -> float:
        """The weakest bound among the leaves, which no further step can improve."""
        return self._sign * self._leaf_bound

    @property
    def open_nodes(self) -> list[tuple[float, Node]]:
        return [(self._sign * key, node) for key, _, node in (*self._plunge, *self._open)]

    @property
    def is_open(self) -> bool:
        return bool(self._open or self._plunge)

    def can_improve(self, cutoff: float) -> bool:
        """Return whether some open node may hold a value that is better than `cutoff`."""
        return self._open_bound < self._sign * cutoff

    def step(self, expand: Callable[[float, Node], Expansion[Node]]) -> None:
        """Expand the best open node. `expand` gets its present bound and the node."""
        self.step_many(1, lambda nodes: [expand(*nodes[0])])

    def step_many(
        self, count: int, expand: Callable[[list[tuple[float, Node]]], Sequence[Expansion[Node]]]
    ) -> None:
        """Expand up to `count` of the best open nodes in one call, as a parallel map needs."""
        taken = self._plunge + _smallest(self._open, count - len(self._plunge))
        expansions = expand([(self._sign * key, node) for key, _, node in taken])
        for _ in range(len(taken) - len(self._plunge)):
            heapq.heappop(self._open)
        self._plunge = []
        for (inherited, _, _), (bound, children) in zip(taken, expansions, strict=True):
            key = max(inherited, self._sign * bound)
            entries = [(key, next(self._order), child) for child in children]
            if not entries:
                self._leaf_bound = min(self._leaf_bound, key)
            elif self._plunges and not self._plunge:
                self._plunge = [entries.pop()]
            for entry in entries:
                heapq.heappush(self._open, entry)

    @property
    def _open_bound(self) -> float:
        return min((entry[0] for entry in (*self._plunge, *self._open[:1])), default=math.inf)


def _smallest(heap: list[tuple[float, int, Node]], count: int) -> list[tuple[float, int, Node]]:
    """The k smallest entries of a heap lie in its first k levels."""
    return heapq.nsmallest(count, heap[: 2**count - 1]) if count > 0 else []
