"""What is asked of a solver on an instance, and whether a run meets it."""

import math
from dataclasses import dataclass

from .comparison import excess, speedup


@dataclass(frozen=True)
class Target:
    limit: float | None = None  # the solver's time limit
    patience: float = 300  # without one, the seconds after which its process is stopped
    proven: bool = False
    gap: float | None = None
    within: float | None = None  # of the reference value
    of_affine: bool = False  # the reference is the best affine policy's cost, not the optimum
    megabytes: float | None = None
    peer: str | None = None  # "textbook", "RSOME" or "release"
    faster: float | None = None  # than the peer
    no_wider: bool = False  # a gap than the peer's

    def checks(self, run, reference, peer):
        """Yield the words for each demand and whether it is met, or None if that is unknown."""
        yield ("proven", run.proven) if self.proven else ("a plan", run.has_plan)
        if self.gap:
            yield f"gap under {100 * self.gap:g}%", run.gap < self.gap
        if self.within:
            words = f"within {100 * self.within:g}%" + (" of AFF" if self.of_affine else "")
            yield words, excess(run, reference) <= self.within if math.isfinite(reference) else None
        if self.megabytes:
            yield f"under {self.megabytes:g} MB", run.megabytes < self.megabytes
        if self.faster:
            ratio, at_least = speedup(run, peer)
            met = ratio >= self.faster
            undecided = not met and (at_least or math.isnan(peer.seconds))
            pace = "no slower" if self.faster == 1 else f"{self.faster:g} times faster"
            yield f"{pace} than {self.peer}", None if undecided else met
        if self.no_wider:
            met = run.gap <= peer.gap if peer.has_plan else None
            yield f"gap no wider than {self.peer}", met

    def verdict(self, run, reference, peer):
        marks = {True: "yes", False: "**no**", None: "unknown"}
        return "; ".join(
            f"{words}: {marks[met]}" for words, met in self.checks(run, reference, peer)
        )
