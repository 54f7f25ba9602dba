import os
from collections import Counter

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("EXAMPLES", "8")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--every", type=int, default=1, help="run every so-manyth case of each test")


def pytest_collection_modifyitems(config, items):
    seen, kept = Counter(), []
    for item in items:
        test = item.nodeid.partition("[")[0]
        if seen[test] % config.getoption("--every") == 0:
            kept.append(item)
        seen[test] += 1
    items[:] = kept
