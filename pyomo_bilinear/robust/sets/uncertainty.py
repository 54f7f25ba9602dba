"""The uncertainty set, in coordinates u that range over [0, 1]."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import StructureError
from ...lp import arrays, ranges
from ...lp.arrays import Array, Mask, Sparse
from ...lp.highs import HotModel
from ...lp.names import Names
from ...lp.normal import Infeasible, Substitution, natural_units, with_derived_bounds
from ...lp.polyhedron import Polyhedron
from ...lp.program import Builder, Status
from ...lp.tolerances import DATA_ROUNDING, NOISE, USER_TOLERANCE
from ...runtime.control import Control
from .support import Support
from .vertices import listed_vertices

MAX_VERTICES = 400  # of a general set, that are listed
_WIDE_AUXILIARY = 100.0  # range, in the units that its rows suggest
_MIXING_RANGE = 1.5  # a sampled share is cut off at 1, so that a third of the samples are vertices
_VERTEX_DIGITS = 10  # to which two vertices must agree to be one


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """`region` is over the `size` parameters that can vary, and then any auxiliary variables.

    A finite set is held as its `points`, and as their convex hull, which has the same worst cases.
    """

    region: Polyhedron
    way: Substitution  # to the user's parameters
    points: Array | None = None

    @staticmethod
    def of(region: Polyhedron, parameters: int, label: str) -> UncertaintySet:
        """Normalize a polyhedron whose first variables are the parameters."""
        region = region.with_singletons_as_bounds()
        unit, is_parameter = natural_units(region), np.arange(region.size) < parameters
        try:
            region = region.substituted(0 * unit, unit).rows_scaled()
            region = with_derived_bounds(region, is_parameter, Control())
        except Infeasible:
            raise StructureError(
                f"{label} is empty: no scenario meets all its conditions."
            ) from None
        if (endless := is_parameter & np.isinf(region.upper - region.lower)).any():
            raise StructureError(
                f"{label} is unbounded in '{region.names[np.argmax(endless)]}'. Give that "
                "parameter a bound, or add a row that limits it."
            )
        if (~is_parameter).any():
            region = _without_idle_bounds(region, ~is_parameter)
        way = Substitution.onto_unit_box(region)
        back = way.after(unit)
        own = Substitution(back.origin[:parameters], back.unit[:parameters], back.kept[:parameters])
        return UncertaintySet(way.applied(region), own)

    @staticmethod
    def finite(scenarios: Array, names: Names) -> UncertaintySet:
        way = Substitution.onto_unit_box(
            Polyhedron.box(scenarios.min(axis=0), scenarios.max(axis=0))
        )
        points = np.unique(way.reduced(scenarios), axis=0)
        count, size = points.shape
        builder = Builder(maximize=True)
        builder.columns("u", names.take(way.kept), 0.0, 1.0)
        builder.columns("weight", Names(count, "weight of scenario {}".format), 0.0, 1.0)
        blocks = {"u": arrays.identity(size), "weight": -points.T}
        builder.rows("mixture", names.take(way.kept), blocks, 0.0, 0.0)
        builder.rows(
            "total", Names(1, "total weight".format), {"weight": np.ones((1, count))}, 1.0, 1.0
        )
        return UncertaintySet(builder.build().region, way, points)

    @staticmethod
    def normal(region: Polyhedron, parameters: int) -> UncertaintySet:
        """The set of a region in normal form, whose first variables are the parameters."""
        way = Substitution(np.zeros(parameters), np.ones(parameters), np.ones(parameters, bool))
        return UncertaintySet(region, way)

    @property
    def size(self) -> int:
        return int(self.way.kept.sum())

    @cached_property
    def is_packing(self) -> bool:
        return self.region.size == self.size and ranges.is_packing(self.region)

    def padded(self, forms: Sparse) -> Sparse:
        """Extend linear forms in u with zeros for the auxiliary variables."""
        if self.region.size == self.size:
            return forms
        return arrays.hstack([forms, arrays.zeros(forms.shape[0], self.region.size - self.size)])

    def support(self, forms: Sparse, control: Control) -> Array:
        """Return the largest value of each linear form in u, never understated."""
        if self.points is not None:
            return (forms @ self.points.T).max(axis=1)
        limits = arrays.row_ranges(forms, np.zeros(self.size), np.ones(self.size))[1]
        rising = arrays.csr(arrays.with_data(forms, np.maximum(forms.data, 0)))
        hard = arrays.row_sizes(rising) > 1 if self.is_packing else arrays.row_sizes(forms) > 0
        limits[hard] = ranges.support(self.region, self.padded(forms[hard]), control, exact=True)
        return limits

    def contains(self, scenario: Array, tolerance: float = USER_TOLERANCE) -> bool:
        """Whether a scenario in the user's units is in the set."""
        way, u = self.way, self.way.reduced(scenario)
        if not np.allclose(
            scenario[~way.kept], way.origin[~way.kept], rtol=tolerance, atol=DATA_ROUNDING
        ):
            return False
        if self.points is not None:
            return bool(np.abs(self.points - u).max(axis=1, initial=0.0).min() <= tolerance)
        return self.admits(u, tolerance)

    def lowest_point(self) -> Array:
        return Adversary(self, Control()).best(-np.ones(self.size))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Scenarios in the user's units: random vertices, and mixtures of two. Not uniform."""
        adversary = Adversary(self, Control())
        points = np.array([adversary.best(rng.standard_normal(self.size)) for _ in range(count)])
        if self.points is None:
            share = np.minimum(1.0, _MIXING_RANGE * rng.random((count, 1)))
            points = share * points + (1 - share) * np.roll(points, 1, axis=0)
        return np.array([self.way.restored(point) for point in points])

    def admits(self, u: Array, tolerance: float) -> bool:
        region = self.region
        if region.size == self.size:
            return region.violation(u) <= tolerance
        lower, upper = region.lower.copy(), region.upper.copy()
        lower[: self.size] = np.maximum(u - tolerance, 0.0)
        upper[: self.size] = np.minimum(u + tolerance, 1.0)
        model = HotModel(region.with_limits(lower=lower, upper=upper), Control())
        return model.maximize(np.zeros(region.size)).status is Status.SOLVED

    @cached_property
    def description(self) -> tuple[Polyhedron, Polyhedron]:
        """The rows G u <= g, with each upper bound that they do not imply, and all equalities.

        Inequalities that can only hold with equality are among the equalities.
        """
        sided, equal = ranges.needed_rows(self.region)
        if self.is_packing or sided.row_count == 0:
            return sided, equal
        tight = ranges.always_tight(self.region, sided, NOISE)
        implicit = sided.rows(tight)
        return sided.rows(~tight), equal.with_rows(
            implicit.matrix, implicit.row_upper, implicit.row_upper, implicit.row_names
        )

    @cached_property
    def vertices(self) -> Array | None:
        """Points that include every vertex in u, if there are few enough to try them all."""
        if self.points is not None:
            return self.points
        corners = listed_vertices(self.region, MAX_VERTICES)
        if corners is None:
            return None
        corners = corners[:, : self.size]
        return corners[np.unique(np.round(corners, _VERTEX_DIGITS), axis=0, return_index=True)[1]]


def _without_idle_bounds(region: Polyhedron, auxiliary: Mask) -> Polyhedron:
    """Scaling an auxiliary variable by bounds that it never nears would make the set look thin."""
    for _ in range(2):
        wide = auxiliary & (region.upper - region.lower > _WIDE_AUXILIARY)
        if not wide.any():
            return region
        region = ranges.pushed(ranges.tightened(region, wide, Control()), wide, wide)
    floors = wide & np.isfinite(region.lower) & (region.lower < -_WIDE_AUXILIARY)
    ceilings = wide & np.isfinite(region.upper) & (region.upper > _WIDE_AUXILIARY)
    return region.with_bounds_as_rows(floors, ceilings)


class Adversary:
    """Finds the scenario that lies farthest in a direction."""

    def __init__(self, uncertainty: UncertaintySet, control: Control) -> None:
        self._set, self._control = uncertainty, control

    @cached_property
    def _support(self) -> Support:
        return Support(self._set.region, self._control)

    def best(self, direction: Array) -> Array:
        points, size = self._set.points, self._set.size
        if points is not None:
            return points[np.argmax(points @ direction)]
        padded = np.zeros(self._set.region.size)
        padded[:size] = direction
        return self._support.farthest(padded)[:size]
