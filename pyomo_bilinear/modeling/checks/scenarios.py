"""This module checks that a scenario belongs to the uncertainty set as the user stated it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.tolerances import DATA_ROUNDING, NOISE, SUM_ROUNDING, USER_TOLERANCE
from ...robust.sets.thin import Mixing
from ...robust.sets.uncertainty import UncertaintySet
from ..reading.stated_set import StatedSet


@dataclass(frozen=True, eq=False)
class ScenarioCheck:
    """This tests scenarios that are given in the coordinates of the solver's set, `uncertainty`.

    The solver's set proposes values for the auxiliary variables. The user's own rows, cones and
    bounds then decide, with every integer variable rounded, so that no big M multiplies an error. A
    continuous variable may be off by `USER_TOLERANCE` of its range.
    """

    stated: StatedSet
    uncertainty: UncertaintySet
    mixing: Mixing | None = None
    takes_mixtures: bool = False  # whether a cost is never higher between scenarios than at them

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __call__(self, u: Array) -> bool:
        if (key := u.tobytes()) not in self._results:
            self._results[key] = self._check(u)
        return self._results[key]

    def _check(self, u: Array) -> bool:
        scenario = self.uncertainty.scaling.restored(u)
        if self.mixing is not None:
            scenario = self.mixing.back @ scenario
        listed = self.uncertainty.points
        is_listed = listed is not None and bool((listed == u).all(axis=1).any())
        return self.holds(scenario, is_mixture=self.takes_mixtures and not is_listed)

    def holds(self, scenario: Array, is_mixture: bool = False) -> bool:
        """Tell whether a scenario in the user's units is in the set.

        A mixture of scenarios need only be in the set's continuous relaxation.
        """
        stated = self.stated
        if stated.points is not None:
            tolerance = USER_TOLERANCE * np.ptp(stated.points, axis=0) + DATA_ROUNDING * np.abs(
                scenario
            )
            if (np.abs(stated.points - scenario) <= tolerance).all(axis=1).any():
                return True
            return is_mixture and stated.normalized().outer.contains(scenario)
        point = self._with_auxiliaries(scenario, is_mixture)
        return point is not None and self._meets_all(
            point, stated.mixed_conic.integer & (not is_mixture)
        )

    def _with_auxiliaries(self, scenario: Array, is_mixture: bool) -> Array | None:
        if self.stated.region.size == len(scenario):
            return scenario
        lifted = self._lifted.continuous() if is_mixture else self._lifted
        scaling, count = lifted.scaling, int(lifted.scaling.kept[: len(scenario)].sum())
        u = scaling.reduced(np.r_[scenario, scaling.origin[len(scenario) :]])[:count]
        blur = (DATA_ROUNDING * np.abs(scaling.origin) / scaling.unit)[scaling.kept][:count]
        point = lifted.completed(u, USER_TOLERANCE / 2 + blur)
        return None if point is None else np.r_[scenario, scaling.restored(point)[len(scenario) :]]

    def _meets_all(self, point: Array, integer: Array) -> bool:
        region = self.stated.region
        cones = self.stated.mixed_conic.cones
        scaling = self._lifted.scaling
        tolerance = (
            USER_TOLERANCE * scaling.unit * scaling.kept
            + DATA_ROUNDING * np.abs(point)
            + self._absolute_tolerance
        )
        rounded = np.where(integer, np.round(point), point)
        if not (np.abs(region.clip(rounded) - point) <= tolerance).all():
            return False
        tolerance = np.where(integer, SUM_ROUNDING * np.abs(rounded), tolerance)
        activity, allowed = region.matrix @ rounded, region.magnitudes @ tolerance
        if (np.maximum(region.row_lower - activity, activity - region.row_upper) > allowed).any():
            return False
        entries = cones.matrix @ rounded + cones.offset
        return bool(
            (cones.tail_lengths(entries) - entries[cones.heads] <= cones.pattern @ tolerance).all()
        )

    @cached_property
    def _results(self) -> dict[bytes, bool]:
        return {}

    @cached_property
    def _absolute_tolerance(self) -> Array:
        """Allow each variable that the set fixes, and so has no range, the rounding of its rows."""
        region, scaling = self.stated.region, self._lifted.scaling
        sizes = (
            np.abs(scaling.origin) + scaling.unit * scaling.kept
        ) * ~self.stated.mixed_conic.integer
        shares = arrays.with_data(region.matrix, 1 / region.magnitudes.data)
        in_own_units = arrays.scaled(shares, rows=region.magnitudes @ sizes)
        return NOISE * ~scaling.kept * (scaling.unit + arrays.row_max(arrays.csr(in_own_units.T)))

    @property
    def _lifted(self) -> UncertaintySet:
        return self.stated.lifted
