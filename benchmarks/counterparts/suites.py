"""Each run has a process of its own. Our times include building the Pyomo model."""

import math

from tests.models.netlib import published_values, read

from ..measure import apart, geometric_mean, header, row
from . import commitments, netlib

PYROS_PATIENCE = 20  # times our time, after which PyROS is stopped
START_SECONDS = 3  # for a process to start and build its model


def robust_netlib(full, limit):
    """Ten Netlib LPs with uncertain coefficients, against RSOME and PyROS."""
    ratios = []
    header(
        "LP", "parameters", "ours, s", "of it Pyomo's", "off by", "RSOME, s", "off by", "PyROS, s"
    )
    for name, value in published_values().items():
        (building, mine), _ = apart(netlib.with_ours, name)
        rsome, _ = apart(netlib.with_rsome, name)
        seconds, parameters = building + mine.seconds, 2 * read(name).limits.nnz
        patience = limit or PYROS_PATIENCE * seconds
        pyros, _ = apart(netlib.with_pyros, name, patience, timeout=patience + START_SECONDS)
        errors = [f"{abs(each.objective / value - 1):.0e}" for each in (mine, rsome)]
        slow = (
            f"over {patience:.0f}"
            if pyros is None or math.isnan(pyros.objective)
            else pyros.seconds
        )
        row(name, parameters, seconds, building, errors[0], rsome.seconds, errors[1], slow)
        ratios.append(rsome.seconds / seconds)
    if ratios:
        print(f"\nRSOME's time over ours: {geometric_mean(ratios):.3g} (geometric mean)")


def growth(full, limit):
    """One of those LPs and ten copies of it in one model: time and memory."""
    header("LP", "parameters", "seconds", "MB", "ten times: seconds", "MB", "time ratio")
    for name in ("sctap2", "ship12l") if published_values() else ():
        (one, small), (ten, large) = (apart(netlib.with_ours, name, n) for n in (1, 10))
        short, long = one[0] + one[1].seconds, ten[0] + ten[1].seconds
        row(name, 2 * read(name).limits.nnz, short, small, long, large, long / short)


def ellipsoid(full, limit):
    """The best affine policy over a ball, against RSOME on ECOS."""
    header("months", "ours, s", "value", "RSOME, s", "value", "ratio")
    for months in (12, 24, 48):
        (building, mine), _ = apart(commitments.with_ours, months)
        rsome, _ = apart(commitments.with_rsome, months)
        seconds, values = building + mine.seconds, (f"{x.objective:.7g}" for x in (mine, rsome))
        row(months, seconds, next(values), rsome.seconds, next(values), rsome.seconds / seconds)
