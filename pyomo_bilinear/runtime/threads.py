"""This module manages the thread pools of BLAS and HiGHS, and leaves them as it found them.

NumPy and SciPy each bundle a thread pool, and the two fight over the cores when one loop calls
both. The limit is process-wide, so overlapping solves share it and the last one out restores it.

HiGHS sizes its pool once for each thread that runs it, and then refuses any other size. So it
runs only in threads of ours, and the user's own HiGHS stays free to choose.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the pools are listed)
from threadpoolctl import ThreadpoolController

from .calls import current_call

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
