"""This module runs a solve so that a time limit, Ctrl-C or a failure still gives its incumbent.

The work runs in a thread of its own. The caller's thread only waits, so Ctrl-C cannot tear the
algorithms' state and no signal handler is needed.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import suppress
from typing import Any

from .calls import current_call
from .control import Control, Stopped
from .failures import is_internal, reported
from .parallel import ParallelMap
from .progress import Progress
from .threads import GRACE_SECONDS, POLL_SECONDS, claim_thread, one_blas_thread


def supervise(
    work: Callable[[ParallelMap], None],
    progress: Progress[Any],
    control: Control,
    executor: Executor | None = None,
    heartbeat: Callable[[], None] = lambda: None,
) -> tuple[Progress[Any], str | None]:
    """Return the final progress, and the termination condition of any limit that was hit.

    An internal failure ends the work like a limit, and leaves a note. Any other error is raised.
    The caller's thread calls `heartbeat` often while it waits.
    """
    failures: list[BaseException] = []
    done, part = threading.Event(), current_call().part()

    def run() -> None:
        claim_thread()
        try:
            with part.joined():
                work(ParallelMap(control, executor))
        except BaseException as failure:
            failures.append(failure)
        finally:
            done.set()

    if isinstance(executor, ProcessPoolExecutor):
        # Workers that fork from our thread would inherit its HiGHS and BLAS settings for good.
        with suppress(RuntimeError):
            executor.submit(int)
    try:
        with one_blas_thread():
            _wait(threading.Thread(target=run, name="pyomo-bilinear"), done, control, heartbeat)
        progress.listener = None
        has_ended, final = done.is_set(), progress.snapshot()
    finally:
        part.abandon()
    stop = "userInterrupt" if control.interrupted else "maxTimeLimit"
    if not has_ended or any(isinstance(failure, Stopped) for failure in failures):
        return final, stop
    for failure in failures:
        if not (is_internal(failure) or isinstance(failure, MemoryError)):
            raise failure
        final.notes.append(f"The solve ended early. {reported(failure)}")
    return final, stop if control.interrupted or control.expired else None


def _wait(
    thread: threading.Thread, done: threading.Event, control: Control, heartbeat: Callable[[], None]
) -> None:
    give_up = max(control.deadline, time.perf_counter()) + GRACE_SECONDS
    while not done.is_set() and time.perf_counter() < give_up:
        try:
            if thread.ident is None:
                thread.start()
            if not done.wait(POLL_SECONDS):
                heartbeat()
        except KeyboardInterrupt:
            control.interrupted = True
            give_up = min(give_up, time.perf_counter() + GRACE_SECONDS)
        except BaseException:
            control.interrupted = True
            raise
    if done.is_set():
        thread.join()
