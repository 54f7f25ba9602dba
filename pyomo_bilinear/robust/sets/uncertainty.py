"""The questions that algorithms ask of an uncertainty set, and a polytope's answers.

The other kinds of set override what differs. Every set is in coordinates u within [0, 1].
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import Array, Sparse
from ...lp.cones import Cones
from ...lp.highs import PersistentModel
from ...lp.integrality import rounded_inwards
from ...lp.mixed_conic import MixedConicSet
from ...lp.normal import Substitution
from ...lp.polyhedron import Polyhedron
from ...lp.program import Status
from ...lp.tolerances import DATA_ROUNDING, NOISE, USER_TOLERANCE
from ...runtime.control import Control
from .lattice import Lattice
from .support import Support
from .vertices import listed_vertices

LinearMaximizer: TypeAlias = Callable[[Array], Array]  # finds the scenario farthest in a direction

MAX_VERTICES = 400  # of a general set, that are listed
_MIXING_RANGE = 1.5  # a sampled share is cut off at 1, so that a third of the samples are vertices
_CENTRE_PAIRS = 6  # of opposite extreme scenarios, whose mean is taken for the centre
_VERTEX_DIGITS = 10  # to which two vertices must agree to be one


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """`region` holds the set. It is over the `size` parameters that can vary, then auxiliaries."""

    region: Polyhedron
    scaling: Substitution  # to the user's parameters
    check: Callable[[Array], bool] | None = field(default=None, kw_only=True)  # see `confirms`

    @staticmethod
    def normal(region: Polyhedron, parameters: int) -> UncertaintySet:
        """The set of a region in normal form, whose first variables are the parameters."""
        scaling = Substitution(np.zeros(parameters), np.ones(parameters), np.ones(parameters, bool))
        return UncertaintySet(region, scaling)

    @property
    def size(self) -> int:
        return int(self.scaling.kept.sum())

    @property
    def cones(self) -> Cones:
        """What cuts the region down, beside `steps`."""
        return Cones.none(self.region.size)

    @property
    def steps(self) -> Array:
        """For each coordinate, the number of whole steps from 0 to 1; 0 if it is continuous."""
        return np.zeros(self.region.size)

    @property
    def is_convex(self) -> bool:
        return True

    @property
    def is_hull(self) -> bool:
        """Whether the region is the set's convex hull, and so has the same extreme points."""
        return True

    @property
    def is_packing(self) -> bool:
        return self._has_packing_region

    @cached_property
    def _has_packing_region(self) -> bool:
        return self.region.size == self.size and ranges.is_packing(self.region)

    @property
    def has_small_dual(self) -> bool:
        """Whether robust rows should be dualized over `description` and `cones` at all."""
        return True

    @property
    def has_exact_dual(self) -> bool:
        """Whether that then loses nothing. Otherwise such rows are generated."""
        return True

    @property
    def points(self) -> Array | None:
        """All scenarios, one a row, if they can be listed."""
        return None if self.size else np.zeros((1, 0))

    @property
    def lattice(self) -> Lattice | None:
        """The scenarios as an image of whole numbers, if they are one."""
        return None

    @property
    def vertices(self) -> Array | None:
        """Points that include every extreme one, if there are few enough to try them all."""
        return self._listed_vertices

    @cached_property
    def _listed_vertices(self) -> Array | None:
        corners = listed_vertices(self.region, MAX_VERTICES)
        if corners is None:
            return None
        corners = corners[:, : self.size]
        return corners[np.unique(np.round(corners, _VERTEX_DIGITS), axis=0, return_index=True)[1]]

    @property
    def outer(self) -> UncertaintySet:
        """The whole region as a set."""
        return UncertaintySet(self.region, self.scaling)

    def continuous(self) -> UncertaintySet:
        """The set without its `steps`."""
        return self

    def relaxed(self) -> UncertaintySet:
        """The same, but only where that is proven to add no extreme point."""
        return self.continuous() if self.has_exact_dual else self

    @cached_property
    def shape(self) -> MixedConicSet:
        """The set with each integer coordinate counted in its steps."""
        unit = arrays.reciprocal(self.steps)
        shape = MixedConicSet(self.region, self.cones, self.steps > 0).rescaled(0 * unit, unit)
        return replace(shape, region=rounded_inwards(shape.region, shape.integer))

    def shape_within(self, lower: Array, upper: Array) -> MixedConicSet:
        """That shape, within a box in the region's coordinates."""
        shape, counted = self.shape, np.maximum(self.steps, 1.0)
        region = shape.region.with_limits(
            lower=np.maximum(shape.region.lower, lower * counted),
            upper=np.minimum(shape.region.upper, upper * counted),
        )
        return replace(shape, region=rounded_inwards(region, shape.integer))

    def padded(self, forms: Sparse) -> Sparse:
        """Extend linear forms in u with zeros for the auxiliary variables."""
        return arrays.widened(forms, self.region.size)

    def support(self, forms: Sparse, control: Control) -> Array:
        """Return the largest value of each linear form in u, never understated."""
        limits = arrays.row_ranges(forms, np.zeros(self.size), self._reach)[1]
        rising = arrays.csr(arrays.with_data(forms, np.maximum(forms.data, 0)))
        hard = arrays.row_sizes(rising) > 1 if self.is_packing else arrays.row_sizes(forms) > 0
        if hard.any():
            limits[hard] = Support(self.region, control).highest(self.padded(forms[hard]))
        return limits

    @cached_property
    def _reach(self) -> Array:
        """How far each parameter can rise. Rounding an integer may have left that below 1."""
        return ranges.propagated(self.region, rounds=1).upper[: self.size]

    def maximizer(self, control: Control) -> LinearMaximizer:
        support, padding = Support(self.region, control), np.zeros(self.region.size - self.size)
        return lambda direction: support.farthest(np.concatenate([direction, padding]))[: self.size]

    def lowest_point(self) -> Array:
        return self.maximizer(Control())(-np.ones(self.size))

    def centre(self) -> Array:
        """A point well inside the set's convex hull."""
        if self.is_packing:
            budgets = self.region.one_sided()[0]
            loads, table = budgets.matrix @ np.ones(self.size), arrays.csr(budgets.matrix.T)
            overloads = (loads * arrays.reciprocal(budgets.row_upper))[table.indices]
            return 1 / (2 * np.maximum(arrays.row_max(table, overloads), 1.0))
        maximizer = self.maximizer(Control())
        directions = np.random.default_rng(0).standard_normal((_CENTRE_PAIRS, self.size))
        return np.mean([maximizer(each) for each in np.r_[directions, -directions]], axis=0)

    def admits(self, u: Array, tolerance: float) -> bool:
        region = self.region
        if region.size == self.size:
            return region.violation(u) <= tolerance
        lower, upper = self._box_around(u, tolerance)
        model = PersistentModel(region.with_limits(lower=lower, upper=upper), Control())
        return model.maximize(np.zeros(region.size)).status is Status.SOLVED

    def confirms(self, u: Array) -> bool:
        """Whether a claim may rest on a scenario: it must be in the set as the user stated it."""
        return self.check is None or self.check(u)

    def confirmed(self, u: Array) -> Array:
        """Return a scenario that the caller cannot do without, if the set `confirms` it."""
        if not self.confirms(u):
            raise ArithmeticError(
                "A scenario that was found is not in the uncertainty set as it was stated. Lower "
                "any big M in the set, and bound the variables that it limits."
            )
        return u

    def completed(self, start: Array, tolerance: Array) -> Array | None:
        """A point of the set over all coordinates, whose first ones are near `start`."""
        lower, upper = self.region.lower.copy(), self.region.upper.copy()
        lower[: len(start)], upper[: len(start)] = start - tolerance, start + tolerance
        near = UncertaintySet.shape_within(self, lower, upper)
        point = near.any_point(Control())
        return None if point is None else point * arrays.reciprocal(self.steps)

    def _box_around(self, u: Array, tolerance: float) -> tuple[Array, Array]:
        lower, upper = self.region.lower.copy(), self.region.upper.copy()
        lower[: self.size] = np.maximum(u - tolerance, 0.0)
        upper[: self.size] = np.minimum(u + tolerance, 1.0)
        return lower, upper

    def contains(self, scenario: Array, tolerance: float = USER_TOLERANCE) -> bool:
        """Whether a scenario in the user's units is in the set."""
        scaling, fixed = self.scaling, ~self.scaling.kept
        agrees = np.allclose(
            scenario[fixed], scaling.origin[fixed], rtol=tolerance, atol=DATA_ROUNDING
        )
        return agrees and self.admits(scaling.reduced(scenario), tolerance)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Scenarios in the user's units: extreme ones, and mixtures of two. Not uniform."""
        maximizer = self.maximizer(Control())
        points = np.array([maximizer(rng.standard_normal(self.size)) for _ in range(count)])
        if self.is_convex:
            share = np.minimum(1.0, _MIXING_RANGE * rng.random((count, 1)))
            points = share * points + (1 - share) * np.roll(points, 1, axis=0)
        return np.array([self.scaling.restored(point) for point in points])

    @cached_property
    def description(self) -> tuple[Polyhedron, Polyhedron]:
        """The rows G u <= g, with each upper bound that is not implied, and all equalities.

        Inequalities that can only hold with equality are among the equalities.
        """
        return self._with_hidden_equalities(*ranges.needed_rows(self.region))

    def _with_hidden_equalities(
        self, sided: Polyhedron, equal: Polyhedron
    ) -> tuple[Polyhedron, Polyhedron]:
        if sided.row_count == 0 or ranges.is_packing(self.region):
            return sided, equal
        tight = ranges.always_tight(self.region, sided, NOISE)
        implicit = sided.rows(tight)
        return sided.rows(~tight), equal.with_rows(
            implicit.matrix, implicit.row_upper, implicit.row_upper, implicit.row_names
        )
