"""Running a solve so that a time limit and Ctrl-C always get its best answer back.

The work runs in a thread of its own. The caller's thread only waits, so Ctrl-C cannot tear the
algorithms' state and no signal handler is needed.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from .control import POLL_SECONDS, Control, Stopped
from .progress import Progress
from .spread import Spread
from .threads import claim_thread, one_blas_thread

_GRACE = 0.7  # seconds for the work to wind up, after which it is left to do so unattended


def supervise(
    work: Callable[[Spread], None],
    progress: Progress[Any],
    control: Control,
    executor: Executor | None = None,
) -> tuple[Progress[Any], str | None]:
    """Return the final progress, and the termination condition of any limit that was hit."""
    failures: list[BaseException] = []
    done = threading.Event()

    def run() -> None:
        claim_thread()
        try:
            with np.errstate(all="ignore"):
                work(Spread(control, executor))
        except BaseException as failure:
            failures.append(failure)
        finally:
            done.set()

    if isinstance(executor, ProcessPoolExecutor):
        # Workers that fork from our thread would inherit its HiGHS and BLAS settings for good.
        with suppress(RuntimeError):
            executor.submit(int)
    with one_blas_thread():
        _wait(threading.Thread(target=run, name="pyomo-bilinear"), done, control)
    progress.listener = None
    final = progress.snapshot()
    if not done.is_set() or any(isinstance(failure, Stopped) for failure in failures):
        return final, "userInterrupt" if control.interrupted else "maxTimeLimit"
    for failure in failures:
        if (
            not isinstance(failure, ArithmeticError | MemoryError | np.linalg.LinAlgError)
            or final.answer is None
        ):
            raise failure
        final.notes.append(f"The solve ended early: {failure or 'out of memory'}")
    return (
        final,
        "userInterrupt" if control.interrupted else "maxTimeLimit" if control.expired else None,
    )


def _wait(thread: threading.Thread, done: threading.Event, control: Control) -> None:
    give_up = max(control.deadline, time.perf_counter()) + _GRACE
    while not done.is_set() and time.perf_counter() < give_up:
        try:
            if thread.ident is None:
                thread.start()
            done.wait(POLL_SECONDS)
        except KeyboardInterrupt:
            control.interrupted = True
            give_up = min(give_up, time.perf_counter() + _GRACE)
        except BaseException:
            control.interrupted = True
            raise
    if done.is_set():
        thread.join()
