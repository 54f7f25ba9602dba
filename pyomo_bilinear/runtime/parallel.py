"""This module runs independent tasks on a `concurrent.futures.Executor`, or in line without one."""

from __future__ import annotations

import os
import socket
import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, TypeVar

from .calls import Abandoned, current_call, new_call
from .control import Control, Stopped
from .threads import POLL_SECONDS, claim_thread, one_blas_thread

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_KEPT = 4  # problems that one worker process remembers
_remembered: OrderedDict[str, Any] = OrderedDict()
_lock = threading.Lock()
_LEAST_PATIENCE, _PATIENCE_FACTOR = 3.0, 3.0  # in seconds, and times the longest wait so far
_MOST_MISSES = 3  # after which a task takes the problem along, whoever may have it


@dataclass(frozen=True)
class _Miss:
    worker: str


class ParallelMap:
    """This runs `task(shared, item, control)` for many items. Tasks must be pure functions.

    A worker is sent `shared` only after it says that it lacks it. A task whose worker fails runs
    here instead, which also lets a real error surface with its own traceback. A cluster without
    workers only waits, so after a silence its tasks are taken back one by one.
    """

    def __init__(self, control: Control, executor: Executor | None = None) -> None:
        self.control = control
        self._executor = executor
        self._patience = _LEAST_PATIENCE  # seconds without a result, before a task is taken back
        self._keys: dict[int, tuple[str, Any]] = {}
        self._supplied: set[tuple[str, str]] = set()

    @property
    def has_executor(self) -> bool:
        return self._executor is not None

    def is_parallel(self, on_cores: bool) -> bool:
        return self.has_executor or (on_cores and self.control.cores.count > 1)

    def map(
        self,
        task: Callable[[Shared, Item, Control], Result],
        shared: Shared,
        items: Sequence[Item],
        on_cores: bool = False,
    ) -> list[Result]:
        """Return each item's result, in order.

        Without an executor, `on_cores` uses threads, which helps only tasks that release the GIL.
        """
        if on_cores and self._executor is None:
            return self.control.cores.map(lambda item: task(shared, item, self.control), items)
        results: dict[int, Result] = {}
        if self._executor is not None and len(items) > 1:
            results = self._on_executor(self._executor, task, shared, items)
        return [
            results[k] if k in results else task(shared, item, self.control)
            for k, item in enumerate(items)
        ]

    def _on_executor(
        self, executor: Executor, task: Callable[..., Any], shared: Any, items: Sequence[Any]
    ) -> dict[int, Any]:
        if id(shared) not in self._keys and len(self._keys) >= _KEPT:
            del self._keys[next(iter(self._keys))]
        key, _ = self._keys.setdefault(id(shared), (uuid.uuid4().hex, shared))
        running: dict[Future[Any], tuple[int, int]] = {}
        results, call = {}, current_call()

        def in_this_process(item: Any) -> Any:
            with call.joined():
                return task(shared, item, self.control)

        def submit(position: int, misses: int, payload: Any) -> None:
            item, seconds = items[position], self.control.remaining
            try:
                if isinstance(executor, ThreadPoolExecutor):
                    future = executor.submit(in_this_process, item)
                else:
                    unique = uuid.uuid4().hex  # Dask would otherwise reuse an equal task's result
                    future = executor.submit(
                        _work, task, key, payload, item, seconds, call.milp_solver, unique
                    )
            except Exception:  # broken or shut down, however this executor says so
                self._executor = None
            else:
                running[future] = position, misses

        for position in range(len(items)):
            submit(position, 0, None)
        waiting_since = time.perf_counter()
        try:
            while running:
                self.control.check()
                done = wait(running, POLL_SECONDS, "FIRST_COMPLETED").done
                if done:
                    self._note_result(waiting_since)
                    waiting_since = time.perf_counter()
                elif time.perf_counter() - waiting_since > self._patience:
                    future, (position, _) = running.popitem()
                    future.cancel()
                    self._patience = 0.0
                    results[position] = task(shared, items[position], self.control)
                for future in done:
                    position, misses = running.pop(future)
                    if future.cancelled() or future.exception() is not None:
                        continue
                    result = future.result()
                    if not isinstance(result, _Miss):
                        results[position] = result
                        continue
                    send = (key, result.worker) not in self._supplied or misses >= _MOST_MISSES
                    self._supplied.add((key, result.worker))
                    submit(position, misses + 1, shared if send else None)
        except (Stopped, Abandoned):
            for future in running:
                future.cancel()
            raise
        return results

    def _note_result(self, waiting_since: float) -> None:
        waited = time.perf_counter() - waiting_since
        self._patience = max(self._patience, _LEAST_PATIENCE, _PATIENCE_FACTOR * waited)


def _work(
    task: Callable[..., Any],
    key: str,
    shared: Any,
    item: Any,
    seconds: float,
    milp_solver: str,
    _unique: str,
) -> Any:
    with _lock:
        if shared is None and key not in _remembered:
            return _Miss(f"{socket.gethostname()}:{os.getpid()}")
        shared = _remembered.setdefault(key, shared)
        _remembered.move_to_end(key)
        while len(_remembered) > _KEPT:
            _remembered.popitem(last=False)

    def claimed() -> Any:
        claim_thread()
        with new_call(milp_solver):
            return task(shared, item, Control(seconds))

    # The worker's own thread may also run the user's tasks.
    with one_blas_thread(), ThreadPoolExecutor(1) as own:
        return own.submit(claimed).result()
