"""The thread pools of BLAS and HiGHS, which a solve must leave as it found them.

NumPy and SciPy each bundle a thread pool, and the two fight over the cores when one loop calls
both. The limit is process-wide, so overlapping solves share it and the last one out restores it.

HiGHS sizes its pool once for each thread that runs it, and then refuses any other size. So it
runs only in threads of ours, and the user's own HiGHS stays free to choose.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the pools are listed)
from threadpoolctl import ThreadpoolController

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


def run_highs(highs: Any) -> None:
    if getattr(_thread, "is_ours", False):
        highs.run()
    else:
        _in_passing_thread(highs.run)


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
