"""The second stage of a fixed plan, as an LP that takes scenarios in the user's units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...lp.polyhedron import Polyhedron
from ...robust.problem import TwoStageProblem, Units
from ...robust.separation.recourse import Recourse
from ...robust.sets.uncertainty import UncertaintySet
from ...runtime.control import Control
from . import display


@dataclass(frozen=True, eq=False)
class SecondStage:
    """Minimize cost @ v over `rows`, whose sides rise by demand @ (to_mixed @ h - centre).

    The declared variables, fixed ones too, are then origin + to_user @ v.
    """

    rows: Polyhedron
    cost: Array
    demand: Sparse
    to_mixed: Sparse
    centre: Array
    origin: Array
    to_user: Sparse

    @staticmethod
    def of(problem: TwoStageProblem, first: Array, adapts: Mask, held: Array) -> SecondStage:
        way, units, right = problem.uncertainty.way, problem.units, problem.right_at(first)
        rows = problem.recourse.with_limits(
            row_lower=right, row_upper=np.where(problem.equalities, right, np.inf)
        )
        varying = np.flatnonzero(way.kept)
        demand = problem.demand @ arrays.selector(varying, len(way.kept), 1 / way.unit[varying])
        to_mixed = (
            arrays.identity(len(way.kept)) if problem.mixing is None else problem.mixing.forward
        )
        places = arrays.csr(arrays.selector(np.flatnonzero(adapts), len(held)).T)
        origin, to_user = held + places @ units.origin, arrays.scaled(places, columns=units.second)
        return SecondStage(
            rows, problem.recourse_cost, arrays.csr(demand), to_mixed, way.origin, origin, to_user
        )

    def values(self, scenarios: Array) -> Array:
        """The best second stage in each scenario, one a row."""
        recourse, values = Recourse(self._problem(), np.zeros(0), Control()), []
        for scenario in scenarios:
            outcome = recourse.evaluate(self.to_mixed @ scenario - self.centre)
            if outcome.second is None:
                names = self.rows.row_names.take(outcome.unmet)
                unmet = display.shortened(len(names), names.__getitem__)
                raise ValueError(f"No second stage meets this scenario; see {unmet}.")
            values.append(self.origin + self.to_user @ outcome.second)
        return np.reshape(values, (len(scenarios), len(self.origin)))

    def _problem(self) -> TwoStageProblem:
        none, size = np.zeros(0), len(self.centre)
        box = Polyhedron.box(np.zeros(size), np.ones(size))
        return TwoStageProblem(
            first=Polyhedron.box(none, none),
            integer=none > 0,
            first_cost=none,
            recourse=self.rows,
            recourse_cost=self.cost,
            linking=arrays.zeros(self.rows.row_count, 0),
            demand=self.demand,
            scenario_cost=np.zeros(size),
            constant=0.0,
            uncertainty=UncertaintySet.normal(box, size),
            units=Units(none, none, none, 1.0),
        )
