"""One two-stage solve: what was asked, and the parts that work on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeAlias

from ..lp.arrays import Array
from ..lp.program import Status
from ..runtime.control import Control
from ..runtime.progress import Progress
from ..runtime.spread import Spread
from .guarantees.generated import GeneratedPolicies
from .guarantees.offers import Offers, Source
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
    bounds_the_rules: bool = False  # whether the bound need only hold for affine policies


# Solves another problem for a job, and returns the scenarios that it needed.
Solver: TypeAlias = Callable[[TwoStageProblem, Settings, Progress[Plan], Spread], list[Array]]


class Job(Generic[Source]):
    """`generation` raises the bound and proposes plans; the other parts vouch for them."""

    def __init__(
        self,
        settings: Settings,
        spread: Spread,
        offers: Offers[Source],
        restrictions: Restrictions,
        solver: Solver,
    ) -> None:
        self.settings, self.spread, self.solver = settings, spread, solver
        self.offers, self.restrictions = offers, restrictions
        self.generation, self.progress = offers.generation, offers.progress
        self.problem = offers.generation.problem
        self.why_open: str | None = None  # if the gap is left open for a reason other than rounding

    @property
    def control(self) -> Control:
        return self.spread.control

    @property
    def is_over(self) -> bool:
        has_no_optimum = self.generation.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        return self.progress.closed or self.progress.verdict is not None or has_no_optimum

    @property
    def lacks_a_plan(self) -> bool:
        return self.progress.answer is None and not self.is_over


class VertexJob(Job[Generation]):
    """For a problem in which every plan is worst at a vertex of the set's region."""

    def __init__(
        self,
        problem: TwoStageProblem,
        settings: Settings,
        progress: Progress[Plan],
        spread: Spread,
        referee: Referee | None,
        solver: Solver,
    ) -> None:
        generation = Generation(problem, progress, spread, settings.seed)
        offers = Offers(generation, progress, referee, keeps_rules=not settings.exact)
        restrictions = Restrictions(offers, spread.control, settings.max_nonzeros)
        super().__init__(settings, spread, offers, restrictions, solver)
        self.policies = GeneratedPolicies(offers, restrictions, spread.control)
        self.proofs = Proofs(offers)

    @property
    def work(self) -> float:
        return self.generation.work + self.policies.work + self.proofs.work
