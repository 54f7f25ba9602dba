"""One two-stage solve: what was asked, and the parts that work on it."""

from __future__ import annotations

from dataclasses import dataclass

from ..runtime.control import Control
from ..runtime.progress import Progress
from ..runtime.spread import Spread
from .guarantees.generated import GeneratedPolicies
from .guarantees.offers import Offers
from .guarantees.proofs import Proofs
from .guarantees.referee import Referee
from .guarantees.restrictions import Restrictions
from .master.generation import Generation
from .problem import Plan, TwoStageProblem


@dataclass(frozen=True)
class Settings:
    exact: bool
    seed: int
    improve: str
    policy: str
    max_nonzeros: float


class Job:
    """`generation` raises the bound and proposes plans; the other parts vouch for them."""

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
        self.restrictions = Restrictions(self.offers, spread.control, settings.max_nonzeros)
        self.policies = GeneratedPolicies(self.offers, self.restrictions, spread.control)
        self.proofs = Proofs(self.offers)

    @property
    def work(self) -> float:
        return self.generation.work + self.policies.work + self.proofs.work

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
