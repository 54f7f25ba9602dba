"""Timing, and printing Markdown tables as their rows arrive."""

import math
import multiprocessing
import time
from statistics import geometric_mean

__all__ = ["apart", "geometric_mean", "header", "percent", "row", "timed"]


def header(*titles):
    print(f"\n| {' | '.join(titles)} |\n|{'---|' * len(titles)}", flush=True)


def row(*cells):
    print(f"| {' | '.join(map(_text, cells))} |", flush=True)


def _text(cell):
    if isinstance(cell, float):
        return "*" if math.isnan(cell) else f"{cell:.3g}" if abs(cell) < 1e3 else f"{cell:.0f}"
    return str(cell)


def percent(share):
    return f"{100 * round(share, 6) + 0.0:.3g}%" if math.isfinite(share) else "*"


def timed(function, *arguments, **keywords):
    start = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - start, result


def _with_memory(function, arguments):
    import resource  # which Windows lacks, so only this measurement may need it

    return function(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def apart(function, *arguments, timeout=None):
    """Return the result and peak megabytes of a fresh process, or Nones past the timeout."""
    # A process spawned from this one would inherit its peak; one from the fork server does not.
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        try:
            return pool.apply_async(_with_memory, (function, arguments)).get(timeout)
        except multiprocessing.TimeoutError:
            return None, None
