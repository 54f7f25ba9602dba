"""This module names the entries of a solver's strategy, and lets an ablation leave some out.

Each turn of an entry is logged at the level DEBUG of the logger "pyomo_bilinear.strategy".
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

Action = TypeVar("Action", covariant=True)

LOG = logging.getLogger("pyomo_bilinear.strategy")
_left_out: list[str] = []


@dataclass(frozen=True)
class Entry(Generic[Action]):
    name: str
    action: Action


def listed(*entries: Entry[Action] | Literal[False]) -> tuple[Entry[Action], ...]:
    """Return the entries that are not left out. Write `condition and entry` for an optional one."""
    return tuple(entry for entry in entries if entry and entry.name not in _left_out)


@contextmanager
def leaving_out(*names: str) -> Iterator[None]:
    """Build every strategy in this process without the entries of these names."""
    _left_out.extend(names)
    try:
        yield
    finally:
        del _left_out[len(_left_out) - len(names) :]


def log_turn(name: str, detail: str = "") -> None:
    LOG.debug("%s %s", name, detail, extra={"entry": name})
