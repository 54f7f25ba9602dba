"""This module holds the state of one call of the package, in every thread that works for it.

Code finds its call through `current_call`, so a MILP that is solved while a set is read, or in a
task on another thread, goes to the same solver as the others and stops when they do.
"""

from __future__ import annotations

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

# NumPy issues a few warnings, such as that of an empty mean, whatever its error state is.
_OWN_MODULES = re.compile(re.escape(__name__.partition(".")[0] + "."))
_IGNORE_OWN_WARNINGS = "ignore", None, RuntimeWarning, _OWN_MODULES, 0


class Abandoned(BaseException):
    """This unwinds work that nobody waits for. No algorithm catches it, so none acts on it."""


class Environments:
    """This pool lends each environment of a licensed solver to one thread at a time."""

    def __init__(self) -> None:
        self._idle: list[Any] = []
        self._is_closed = False
        self._lock = threading.Lock()

    @contextmanager
    def borrowed(self, start: Callable[[], Any]) -> Iterator[Any]:
        """Lend an idle environment, or else a new one from `start`."""
        with self._lock:
            environment = self._idle.pop() if self._idle else None
        if environment is None:
            environment = start()
        try:
            yield environment
        finally:
            with self._lock:
                self._idle.append(environment)
            if self._is_closed:
                self.close()

    def close(self) -> None:
        """Close the idle environments now, and the others when they come back."""
        with self._lock:
            self._is_closed = True
            while self._idle:
                self._idle.pop().close()


@dataclass(eq=False)
class Call:
    """A call knows its MILP solver, and whether its caller still waits for it."""

    milp_solver: str = "highs"
    milp_threads: int = 1
    environments: Environments = field(default_factory=Environments)
    _parent: Call | None = None
    _is_abandoned: bool = False

    @property
    def is_abandoned(self) -> bool:
        return self._is_abandoned or (self._parent is not None and self._parent.is_abandoned)

    def abandon(self) -> None:
        self._is_abandoned = True

    def check(self) -> None:
        if self.is_abandoned:
            raise Abandoned

    def part(self) -> Call:
        """Return a part of this call that can be abandoned while the rest goes on."""
        return replace(self, _parent=self, _is_abandoned=False)

    @contextmanager
    def joined(self) -> Iterator[None]:
        """Let this thread work for the call.

        The algorithms compute with infinite bounds on purpose and check their results, so NumPy's
        warnings about them are off meanwhile.
        """
        token = _current.set(self)
        # catch_warnings() is not safe in threads, and would repeat the user's own warnings.
        filters: Any = warnings.filters
        filters.insert(0, _IGNORE_OWN_WARNINGS)
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            _current.reset(token)
            with suppress(ValueError):
                filters.remove(_IGNORE_OWN_WARNINGS)


_current: ContextVar[Call] = ContextVar("call")
_NO_CALL = Call()


def current_call() -> Call:
    return _current.get(_NO_CALL)


@contextmanager
def new_call(milp_solver: str = "highs", milp_threads: int = 1) -> Iterator[None]:
    """Begin a call in this thread, and give its licences back at the end."""
    call = Call(milp_solver, milp_threads)
    try:
        with call.joined():
            yield
    finally:
        call.environments.close()
