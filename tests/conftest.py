import gc
import hashlib
import logging
import os
import signal
import traceback
from collections import Counter
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from pyomo_bilinear.runtime.strategy import leaving_out

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("EXAMPLES", "8")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


class Alarm(logging.Handler):
    def emit(self, record):
        pytest.fail("".join(traceback.format_exception(record.exc_info[1])), pytrace=False)


@pytest.fixture(autouse=True)
def internal_failures_are_loud(request):
    """The package turns them into notes and plain errors, which a test could take for its own."""
    log, alarm = logging.getLogger("pyomo_bilinear.failures"), Alarm()
    log.setLevel(logging.DEBUG)
    if request.node.get_closest_marker("provokes_failure") is None:
        log.addHandler(alarm)
    yield
    log.removeHandler(alarm)


@pytest.fixture
def leave_out():
    """Call this with the names of a strategy's entries, to drop them until the test ends."""
    with ExitStack() as stack:
        yield lambda *names: stack.enter_context(leaving_out(*names))


@pytest.fixture
def ctrl_c_is_heard():
    """A shell starts its background jobs with that signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def pytest_addoption(parser):
    parser.addoption("--every", type=int, default=1, help="run every so-manyth case of each test")


def pytest_collection_finish():
    """Otherwise the garbage collector walks all imported modules and tests again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_collection_modifyitems(config, items):
    seen, kept = Counter(), []
    for item in items:
        # A checksum picks the half, since every second case could all share one parameter.
        is_thinned = item.get_closest_marker("sweep") and "EXAMPLES" not in os.environ
        if is_thinned and hashlib.sha256(item.nodeid.encode()).digest()[0] % 2:
            continue
        test = item.nodeid.partition("[")[0]
        if seen[test] % config.getoption("--every") == 0:
            kept.append(item)
        seen[test] += 1
    items[:] = kept
