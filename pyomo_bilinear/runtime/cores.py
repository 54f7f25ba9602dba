"""This module runs work that spends its time in BLAS or HiGHS on several cores.

It uses plain threads that block when idle, so a busy machine slows them no more than it must.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

from .calls import current_call
from .threads import claim_thread

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Cores:
    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._spare = threading.Semaphore(count - 1)

    def __reduce__(self) -> tuple[type[Cores], tuple[int]]:
        """A copy has all its cores spare, so that whatever holds a `Control` can be copied."""
        return Cores, (self.count,)

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Apply a function to each item, in the calling thread and on any spare cores."""
        results: dict[int, Result] = {}
        failures: list[BaseException] = []
        waiting, call = iter(list(enumerate(items))), current_call()

        def work() -> None:
            try:
                for position, item in waiting:
                    if failures:
                        return
                    results[position] = function(item)
            except BaseException as failure:
                failures.append(failure)

        def help_out() -> None:
            claim_thread()
            with call.joined():
                work()
            self._spare.release()

        helpers: list[threading.Thread] = []
        while len(helpers) < len(items) - 1 and self._spare.acquire(blocking=False):
            helpers.append(threading.Thread(target=help_out, name="pyomo-bilinear"))
            helpers[-1].start()
        work()
        for helper in helpers:
            helper.join()
        if failures:
            raise failures[0]
        return [results[position] for position in range(len(items))]
