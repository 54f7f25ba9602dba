"""This module runs our threads, and leaves the pools of BLAS and HiGHS as it found them.

NumPy and SciPy each bundle a thread pool, and the two fight over the cores when one loop calls
both. The limit is process-wide, so overlapping solves share it and the last one out restores it.

HiGHS sizes its pool once for each thread that runs it, and then refuses any other size. So it
runs only in threads of ours, and the user's own HiGHS stays free to choose.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the pools are listed)
from threadpoolctl import ThreadpoolController

from .calls import current_call

Item = TypeVar("Item")
Result = TypeVar("Result")

POLL_SECONDS = 0.05  # between looks at the clock and at Ctrl-C while waiting
GRACE_SECONDS = 0.7  # for stopped work to wind up, after which it is left to do so unattended
_lock = threading.Lock()
_thread = threading.local()
_users = 0
_before: list[int] = []


@cache
def _pools() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _in_passing_thread(function: Callable[[], Any]) -> None:
    passing = threading.Thread(target=function)
    passing.start()
    passing.join()


def claim_thread() -> None:
    """Mark the current thread as one that only does our work."""
    _thread.is_ours = True


def run_solver(solve: Callable[[], Result]) -> Result:
    """Run a compiled solver so that Ctrl-C stops it, and is then raised in the waiting thread.

    Python would raise Ctrl-C inside the solver's callback, which loses it or aborts the process.
    So the solver runs in a thread of ours, where its callback must ask `Control.must_stop`.
    """
    if not getattr(_thread, "is_ours", False):
        return _waited_for(solve)
    result = solve()
    current_call().check()
    return result


def _waited_for(solve: Callable[[], Result]) -> Result:
    part, outcome = current_call().part(), Future[Result]()

    def run() -> None:
        claim_thread()
        try:
            with part.joined():
                outcome.set_result(run_solver(solve))
        except BaseException as failure:
            outcome.set_exception(failure)

    thread = threading.Thread(target=run, name="pyomo-bilinear")
    try:
        thread.start()
        # An interrupted join() marks a thread as ended, and Python would not wait for it at exit.
        while not wait([outcome], POLL_SECONDS).done:
            pass
    except BaseException:
        part.abandon()
        wait([outcome], GRACE_SECONDS)
        raise
    thread.join()
    return outcome.result()


def _set_sizes(sizes: list[int]) -> None:
    def resize() -> None:
        for pool, size in zip(_pools(), sizes, strict=True):
            if pool.num_threads != size:
                pool.set_num_threads(size)

    # threadpoolctl 3.8 obeys only the first thread to resize a pool, for as long as it lives. A
    # passing thread leaves no such claim behind; if the caller holds it, the caller must act.
    _in_passing_thread(resize)
    resize()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    global _users
    with _lock:
        if _users == 0:
            _before[:] = [pool.num_threads for pool in _pools()]
            _set_sizes([1] * len(_before))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _set_sizes(_before)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Cores:
    """This shares cores among plain threads, which block when idle and so suit a busy machine."""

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
