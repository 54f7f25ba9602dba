"""What all the LPs of one generated policy share, and its restriction to a face of the set."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask
from ...runtime.control import Control
from ..presolve import presolved
from ..problem import TwoStageProblem
from ..sets.slacks import Slacks
from ..sets.support import Support
from .slopes import Catalogue


@dataclass(frozen=True, eq=False)
class RuleSpace:
    problem: TwoStageProblem
    support: Support
    slacks: Slacks
    catalogue: Catalogue
    control: Control

    @staticmethod
    def of(problem: TwoStageProblem, typical: Array, control: Control) -> RuleSpace:
        """`typical` holds second stages, one a row, that show where each variable tends to lie."""
        problem = presolved(problem)
        support = Support(problem.uncertainty.region, control)
        slacks = Slacks.of(problem.uncertainty, support)
        catalogue = Catalogue(problem, slacks, support, typical, control)
        return RuleSpace(problem, support, catalogue.slacks, catalogue, control)

    def on_face(self, levels: Array, free: Mask) -> RuleSpace:
        """Hold the coordinates of a packing set at `levels`, except the `free` ones, which are 0.

        Slopes, rows and columns keep their keys, so that a face can start from its parent's LP.
        """
        problem, recourse = self.problem, self.problem.recourse
        shift = problem.rhs_uncertainty @ levels
        sides = {"row_lower": recourse.row_lower + shift, "row_upper": recourse.row_upper + shift}
        on_face = replace(
            problem,
            recourse=recourse.with_limits(**sides),
            rhs_uncertainty=arrays.scaled(problem.rhs_uncertainty, columns=free * 1.0),
            scenario_cost=problem.scenario_cost * free,
            constant=problem.constant + float(problem.scenario_cost @ levels),
        )
        budgets = problem.uncertainty.region.one_sided()[0]
        left = np.maximum(budgets.row_upper - budgets.matrix @ levels, 0.0)
        support = Support(budgets.with_limits(row_upper=left), self.control)
        slacks = self.slacks.on_face(levels, free)
        return RuleSpace(
            on_face, support, slacks, self.catalogue.on_face(slacks, free), self.control
        )
