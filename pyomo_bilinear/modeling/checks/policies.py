"""The check of a two-stage answer: an affine policy over the whole set, or a plan in scenarios."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import CANCELLED, USER_TOLERANCE
from ..reading.stated_set import StatedSet
from . import tolerance
from .extremes import Extremes

_OWN_SCENARIOS = 6  # that the check chooses for a plan without a rule


@dataclass(frozen=True, eq=False)
class Finding:
    """The worst cost seen, minimized; or the name of a broken row, with any scenario for it."""

    cost: float
    broken: str | None = None
    scenario: Array | None = None


@dataclass(frozen=True, eq=False)
class StatedModel:
    """Minimize cost @ (x, y, h) + constant. `usual` is the usual size of each x and y."""

    region: Polyhedron
    cost: Array
    constant: float
    integer: Mask  # mask of x
    uncertainty: StatedSet
    usual: Array

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def of_rule(self, first: Array, intercept: Array, slopes: Sparse) -> Finding:
        rows, decisions = self._rows, len(self.usual)
        if (broken := self._fractional(first)) is not None:
            return broken
        rates = arrays.csr(
            rows.matrix[:, len(first) : decisions] @ slopes + rows.matrix[:, decisions:]
        )
        room = rows.row_upper - rows.matrix[:, :decisions] @ np.r_[first, intercept]
        enough = room + self._floors
        for row in np.flatnonzero(~(self._extremes.limits(rates, enough) <= enough)).tolist():
            scenario = self._extremes.farthest(arrays.dense_row(rates, row))
            if scenario is None:
                return Finding(np.inf, rows.row_names[row])
            point = np.r_[first, intercept + slopes @ scenario, scenario]
            summed = np.abs(intercept) + abs(slopes) @ np.abs(scenario)
            if self._missed(point, np.r_[np.abs(first), summed, np.abs(scenario)], row) > 0:
                return Finding(np.inf, rows.row_names[row], scenario)
        scenario = self._extremes.farthest(
            self.cost[len(first) : decisions] @ slopes + self.cost[decisions:]
        )
        if scenario is None:
            return Finding(np.inf, "the objective")
        point = np.r_[first, intercept + slopes @ scenario, scenario]
        return Finding(float(self.cost @ point + self.constant), scenario=scenario)

    def of_plan(
        self, first: Array, respond: Callable[[Array], Array | None], scenarios: list[Array]
    ) -> Finding:
        """Test the second stage that `respond` gives in those scenarios, and in some of our own."""
        worst = self._fractional(first) or Finding(-np.inf)
        for scenario in [] if worst.broken else [*scenarios, *self._own_scenarios]:
            second = respond(scenario)
            if second is None:
                return Finding(np.inf, "the second stage", scenario)
            point = np.r_[first, second, scenario]
            missed = self._missed(point, np.abs(point))
            if (missed > 0).any():
                return Finding(np.inf, self._rows.row_names[int(np.argmax(missed))], scenario)
            if (cost := float(self.cost @ point + self.constant)) > worst.cost:
                worst = Finding(cost, scenario=scenario)
        return worst

    def _fractional(self, first: Array) -> Finding | None:
        fractional = self.integer & (first != np.round(first))
        return (
            Finding(np.inf, self.region.names[int(np.argmax(fractional))])
            if fractional.any()
            else None
        )

    def _missed(self, point: Array, summed: Array, row: int | None = None) -> Array:
        """By how much more than its tolerance each row is missed, or just one.

        The side, the parameters and the integers count as one term, since large readings may
        differ by little, and a big M may be cancelled exactly.
        """
        chosen = slice(None) if row is None else slice(row, row + 1)
        matrix, sides = self._rows.matrix[chosen], self._rows.row_upper[chosen]
        is_whole = np.pad(self.integer, (0, len(point) - len(self.integer)))
        decided = (np.arange(len(point)) < len(self.usual)) & ~is_whole
        asked = sides - matrix @ (point * ~decided)
        terms = abs(matrix) @ np.abs(point * decided) + np.abs(asked)
        allowed = USER_TOLERANCE * terms + CANCELLED * (abs(matrix) @ (summed * ~is_whole))
        excess = matrix @ (point * decided) - asked - allowed - self._floors[chosen]
        return np.nan_to_num(excess, nan=np.inf)

    @cached_property
    def _rows(self) -> Polyhedron:
        """Every limit of the model as a row `<=`."""
        sided, equal = self.region.one_sided(bounds=True)
        both = sided.with_rows(equal.matrix, upper=equal.row_upper, names=equal.row_names)
        return both.with_rows(-equal.matrix, upper=-equal.row_upper, names=equal.row_names)

    @cached_property
    def _floors(self) -> Array:
        usual = np.where(
            np.pad(self.integer, (0, len(self.usual) - len(self.integer))), 0.0, self.usual
        )
        return tolerance.floor(self._rows.magnitudes[:, : len(usual)] @ usual)

    @cached_property
    def _extremes(self) -> Extremes:
        return Extremes(self.uncertainty)

    @cached_property
    def _own_scenarios(self) -> list[Array]:
        """Those that ask most of random mixtures of a few rows."""
        demands = self._rows.matrix[:, len(self.usual) :]
        asking, rng = np.flatnonzero(arrays.row_sizes(demands)), np.random.default_rng(0)
        mixtures = [rng.permutation(asking)[: 2**k] for k in range(_OWN_SCENARIOS)]
        scale = arrays.reciprocal(arrays.row_max(abs(demands)))
        found = (self._extremes.farthest(scale[rows] @ demands[rows]) for rows in mixtures)
        return [scenario for scenario in found if scenario is not None]
