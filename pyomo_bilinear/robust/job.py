"""One two-stage solve: what was asked, and the parts that work on it."""

from __future__ import annotations

from dataclasses import dataclass

from ..runtime.control import Control
from ..runtime.progress import Progress
from ..runtime.spread import Spread
from .guarantees import Guarantees
from .master.generation import Generation
from .offers import Offers
from .problem import Plan, TwoStageProblem
from .referee import Referee


@dataclass(frozen=True)
class Settings:
    exact: bool
    seed: int
    improve: str
    policy: str
    max_nonzeros: float


class Job:
    """`generation` raises the bound and proposes plans; `guarantees` makes `offers` of them."""

    def __init__(
        self,
        problem: TwoStageProblem,
        settings: Settings,
        progress: Progress[Plan],
        spread: Spread,
        referee: Referee | None,
    ) -> None:
        self.problem, self.settings, self.progress, self.spread = (
            problem,
            settings,
            progress,
            spread,
        )
        self.generation = Generation(problem, progress, spread, settings.seed)
        self.offers = Offers(self.generation, progress, referee, keeps_rules=not settings.exact)
        self.guarantees = Guarantees(
            self.generation, self.offers, progress, spread.control, settings.max_nonzeros
        )

    @property
    def control(self) -> Control:
        return self.spread.control

    @property
    def is_over(self) -> bool:
        progress = self.progress
        return progress.closed or progress.verdict is not None or self.generation.has_no_optimum

    @property
    def lacks_a_plan(self) -> bool:
        return self.progress.answer is None and not self.is_over
