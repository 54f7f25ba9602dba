"""This module holds the limits of a solve: its cores, and the time until a deadline or Ctrl-C."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from .calls import current_call
from .threads import Cores


class Stopped(Exception):
    """This unwinds a solve that is out of time or interrupted; its progress so far stands."""


class Control:
    """Everything that works on one solve shares these limits.

    `Control()` has no limit, for a step whose result is of no use unless it is complete. Like any
    other it ends with the call that it is used in, and then by raising `Abandoned`.
    """

    def __init__(self, time_limit: float | None = None, cores: int = 1) -> None:
        self.cores = Cores(cores)
        self.deadline = time.perf_counter() + (math.inf if time_limit is None else time_limit)
        self.interrupted = False
        self._share_ends = math.inf

    @property
    def must_stop(self) -> bool:
        """Tell whether a running solver has to stop. This never raises, so callbacks may ask."""
        return self.interrupted or current_call().is_abandoned

    @property
    def remaining(self) -> float:
        current_call().check()
        end = min(self.deadline, self._share_ends)
        return 0.0 if self.interrupted else max(0.0, end - time.perf_counter())

    @property
    def expired(self) -> bool:
        return self.remaining == 0.0

    def expire(self) -> None:
        """End the solve now: the time that is left is too short to be of use."""
        self.deadline = time.perf_counter()

    def check(self) -> None:
        if self.expired:
            raise Stopped

    @contextmanager
    def share(self, fraction: float) -> Iterator[None]:
        """Give a step that fraction of the remaining time. Running out of it ends only the step."""
        outer = self._share_ends
        self._share_ends = time.perf_counter() + fraction * self.remaining
        try:
            yield
        except Stopped:
            pass
        finally:
            self._share_ends = outer
        self.check()
