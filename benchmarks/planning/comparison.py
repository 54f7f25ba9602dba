"""How a run stands against a reference value and against a peer's run."""

import math
from typing import NamedTuple

from ..measure import geometric_mean


class Speedup(NamedTuple):
    """A peer's time over ours. If the peer was cut short, the true ratio is larger."""

    ratio: float = math.nan
    at_least: bool = False

    def __str__(self):
        if math.isnan(self.ratio):
            return "*"
        return f"over {self.ratio:.3g}" if self.at_least else f"{self.ratio:.3g}"


def speedup(mine, peer):
    """There is no ratio unless our run came to its end, with a plan."""
    if mine.cut_short or not mine.has_plan:
        return Speedup()
    return Speedup(peer.seconds / mine.seconds, peer.cut_short)


def mean_speedup(speedups):
    if any(math.isnan(each.ratio) for each in speedups):
        return Speedup()
    ratio = geometric_mean(each.ratio for each in speedups)
    return Speedup(ratio, any(each.at_least for each in speedups))


def excess(run, reference):
    return (run.objective - reference) / abs(reference)


def value_text(value):
    return f"{value:.8g}" if math.isfinite(value) else "*"


def share_text(share):
    return f"{round(share, 5) + 0.0:.3%}" if math.isfinite(share) else "*"
