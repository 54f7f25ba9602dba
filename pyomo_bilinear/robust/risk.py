"""The risk measures: the worst case, and the cost of one nominal scenario."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..lp.arrays import Array, Mask
from ..lp.names import Names, named
from ..lp.program import Builder
from ..lp.tolerances import LP_ACCURACY
from ..runtime.control import Control
from .interfaces import ScenarioCosts
from .recourse import Recourse

if TYPE_CHECKING:
    from .problem import TwoStageProblem


@dataclass(frozen=True)
class WorstCase:
    """The largest cost over the set (Ben-Tal, Goryashko, Guslitzer and Nemirovski, 2004)."""

    cost_scenario = None

    def add_objective(self, master: Builder, costs: ScenarioCosts) -> None:
        _add_epigraph(master, costs, np.ones(len(costs.scenarios), bool))

    def separation_problem(self, recourse: TwoStageProblem, control: Control) -> TwoStageProblem:
        return recourse


@dataclass(frozen=True, eq=False)
class Nominal:
    """The cost of one scenario, as under PyROS's nominal focus (Isenberg et al., 2021)."""

    cost_scenario: Array

    def add_objective(self, master: Builder, costs: ScenarioCosts) -> None:
        distances = np.abs(costs.scenarios - self.cost_scenario).max(axis=1, initial=0.0)
        _add_epigraph(master, costs, distances <= LP_ACCURACY)

    def separation_problem(self, recourse: TwoStageProblem, control: Control) -> TwoStageProblem:
        """Every scenario that can be met gets the nominal cost, so only feasibility is sought."""
        cost = Recourse(recourse, control).evaluate(self.cost_scenario).cost
        if not np.isfinite(cost):
            return replace(recourse, risk=WorstCase())
        return replace(recourse.without_costs(), constant=cost)


def _add_epigraph(master: Builder, costs: ScenarioCosts, counts: Mask) -> None:
    """Minimize a variable that lies above the cost of each scenario that `counts`."""
    master.columns("worst_cost", named("second stage"), -np.inf, np.inf, 1.0)
    blocks = {group: -block for group, block in costs.blocks.items()}
    blocks["worst_cost"] = np.ones((len(counts), 1))
    names = Names(len(counts), "scenario {}".format)
    master.rows("cost", names, blocks, lower=np.where(counts, costs.constants, -np.inf))
