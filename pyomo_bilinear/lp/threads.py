"""BLAS threads during a solve.

NumPy and SciPy each bundle a thread pool, and the two fight over the cores when one loop calls
both. The limit is process-wide, so overlapping solves share it and the last one out restores it.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the pools are listed)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_users = 0
_before: list[int] = []


@cache
def _pools() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_sizes(sizes: list[int]) -> None:
    def resize() -> None:
        for pool, size in zip(_pools(), sizes, strict=True):
            if pool.num_threads != size:
                pool.set_num_threads(size)

    # threadpoolctl 3.8 obeys only the first thread to resize a pool, for as long as it lives. A
    # passing thread leaves no such claim behind; if the caller holds it, the caller must act.
    passing = threading.Thread(target=resize)
    passing.start()
    passing.join()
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
