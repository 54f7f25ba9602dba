"""This module measures work, which unlike time is the same in every run on one machine.

One unit is a simplex pivot times a nonzero. Steps that do not pivot charge an estimate in the same
units. Decisions that rest on work alone make a seeded solve repeat exactly.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

SECOND_OF_WORK = 4e8  # about what one core does in a second


class _Meter(threading.local):
    units = 0  # an integer, so that differences do not depend on what the thread did before


_meter = _Meter()


def charge(work: float) -> None:
    _meter.units += int(work)


def spent() -> int:
    """Return the work of the current thread so far. Only differences have a meaning."""
    return _meter.units


@contextmanager
def unmetered() -> Iterator[None]:
    """Ignore the work of tasks that may run in any thread. The caller charges for them itself."""
    before = _meter.units
    try:
        yield
    finally:
        _meter.units = before
