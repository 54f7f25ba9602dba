"""What column-and-constraint generation asks of its parts. All costs are minimized."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from ..lp.arrays import Array, Matrix
from ..lp.program import Builder, Status
from ..runtime.control import Control

if TYPE_CHECKING:
    from .problem import TwoStageProblem
    from .separation.local_search import Separation


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """A lower bound on the optimum, and perhaps a first stage with its cost in the master.

    The status and the bound speak of the whole problem, so a heuristic leaves both at their
    defaults. The first stage of a relaxation serves only to find scenarios.
    """

    status: Status = Status.UNFINISHED
    bound: float = -np.inf
    first: Array | None = None
    value: float = np.inf
    is_relaxed: bool = False


class Master(Protocol):
    """Chooses a first stage against finitely many scenarios."""

    def next_work(self) -> float | None:
        """Estimate the work of the next solve, or return None if it could give nothing new."""

    def solve(self, work: float) -> MasterSolution:
        """A master that can pause, or limit its tree, aims at about that much work."""

    def add(self, scenarios: list[Array], first: Array) -> None:
        """Take some of the scenarios that cut off `first`. They come with the worst first."""


class Oracle(Protocol):
    """Bounds the largest cost over the set for one first stage.

    It reports the scenarios that it meets to its `Separation`, which keeps the worst.
    """

    @classmethod
    def applied_to(cls, separation: Separation) -> Oracle | None:
        """Return the oracle for this separation problem, or None if it does not apply."""

    @property
    def bound(self) -> float:
        """An upper bound on the cost of every scenario, which is valid at any moment."""

    @property
    def is_done(self) -> bool:
        """Whether further steps cannot lower the bound."""

    @property
    def forecast(self) -> Forecast: ...

    def step(self, target: float, work: float) -> None:
        """Work towards a bound of `target`. An oracle that cannot pause may use all of `work`."""


@dataclass(frozen=True)
class Forecast:
    """The work that an oracle expects of its next step, and of finishing if it can tell."""

    next_step: float = 0.0
    to_finish: float = np.inf
    deserves_early_try: bool = True


@dataclass(frozen=True, eq=False)
class ScenarioCosts:
    """The second-stage cost of each of a master's scenarios, as rows over its column groups."""

    scenarios: Array
    blocks: dict[str, Matrix]
    constants: Array


class RiskMeasure(Protocol):
    """Turns the costs of all scenarios into one objective. The rows hold in every scenario."""

    @property
    def cost_scenario(self) -> Array | None:
        """The scenario at which any affine cost equals its measure, if there is one.

        Every master holds this scenario, and a decision rule's cost is taken there.
        """

    def add_objective(self, master: Builder, costs: ScenarioCosts) -> None:
        """Add the objective's own columns, and a group "cost" with a row for each scenario."""

    def separation_problem(self, recourse: TwoStageProblem, control: Control) -> TwoStageProblem:
        """For a fixed first stage, return the problem whose worst case is the measure's value."""


class Step(Protocol):
    """Something that takes turns in the loop: a master round, exact separation or a heuristic."""

    @property
    def lowers_upper_bound(self) -> bool:
        """Whether it works on the upper bound, as against the lower bound and the first stage."""

    def next_work(self) -> float | None:
        """Estimate the work of the next turn, or return None if there is nothing to do now."""

    def run(self, work: float) -> None:
        """Take a turn of about that much work."""


@runtime_checkable
class SlowStarter(Protocol):
    """A step may have to work for several turns before its results can beat the incumbent."""

    @property
    def is_warming_up(self) -> bool:
        """Whether its lack of gain so far says nothing about what it will gain."""
