"""The searching that an exact solve does while it proves."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ...runtime.control import Control, Stopped

if TYPE_CHECKING:
    from ..run import Run

_HEAD_START = 0.2  # of the time, for the search of a large problem that has one core
_LARGE = 300  # variables, from which a proof is unlikely to end within a time limit
_SHORT_PROOF_SECONDS = 0.5  # for which a second core is not worth starting


class Search:
    """`rest` does what the quick solver would have done and this solve has put off.

    `more` takes a number, and makes one further search that differs with it.
    """

    def __init__(
        self,
        rest: Callable[[], None] | None = None,
        more: Callable[[int, Control], None] | None = None,
    ) -> None:
        self._rest, self._more = rest, more

    def complete(self) -> None:
        rest, self._rest = self._rest, None
        if rest is not None:
            rest()

    def beside(self, update_bound: Callable[[], None], run: Run) -> None:
        """Run a proof that finds few points. Without a time limit it ends at the optimum anyway."""
        control, more = run.control, self._more
        if more is None or control.remaining == np.inf:
            update_bound()
            return
        own, is_over = Control(control.remaining), threading.Event()

        def keep_searching(control: Control) -> None:
            for number in itertools.takewhile(lambda _: not run.progress.closed, itertools.count()):
                control.check()
                more(number, control)

        def proof() -> None:
            try:
                update_bound()
            finally:
                own.interrupted = True
                is_over.set()

        def search() -> None:
            with suppress(Stopped):
                if not is_over.wait(_SHORT_PROOF_SECONDS):
                    keep_searching(own)

        if control.cores.count == 1 and run.problem.x.size + run.problem.y.size > _LARGE:
            with control.share(_HEAD_START):
                keep_searching(control)
        control.cores.map(lambda task: task(), [proof, search])
