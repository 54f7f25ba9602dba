"""This module defines the interface of an uncertainty set, and implements it for a polytope.

The other kinds of set override what differs. Every set is in normal form, which means that its
coordinates u are scaled to [0, 1].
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
from ...lp.integrality import rounded_inwards
from ...lp.mixed_conic import MixedConicSet
from ...lp.normal import Substitution
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import DATA_ROUNDING, NOISE, USER_TOLERANCE
from ...runtime.control import Control
from .lattice import Lattice
from .lifting import Lifting, own_coordinates
from .support import Support
from .vertices import listed_vertices

LinearMaximizer: TypeAlias = Callable[[Array], Array]  # maps c to a scenario that maximizes c u

MAX_VERTICES = 400  # of a general set, that are listed
_MIXING_RANGE = 1.5  # a sampled share is cut off at 1, so that a third of the samples are vertices
_CENTRE_PAIRS = 6  # of opposite extreme scenarios, whose mean is taken for the centre
_VERTEX_DIGITS = 10  # to which two vertices must agree to be one


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """The set lies in `region`, whose first `size` variables are the parameters that vary.

    Any further variables are auxiliary.
    """

    region: Polyhedron
    scaling: Substitution  # to the user's parameters
    check: Callable[[Array], bool] | None = field(default=None, kw_only=True)  # see `confirms`

    @staticmethod
    def normal(region: Polyhedron, parameters: int) -> UncertaintySet:
        """Return the set of a region in normal form, whose first variables are the parameters."""
        scaling = Substitution(np.zeros(parameters), np.ones(parameters), np.ones(parameters, bool))
        return UncertaintySet(region, scaling)

    @property
    def size(self) -> int:
        return int(self.scaling.kept.sum())

    @property
    def cones(self) -> Cones:
        """Return the second-order cones that the set's points must also lie in."""
        return Cones.none(self.region.size)

    @property
    def steps(self) -> Array:
        """Return each integer coordinate's number of steps from 0 to 1, and 0 for any other."""
        return np.zeros(self.region.size)

    @property
    def is_convex(self) -> bool:
        return True

    @property
    def is_hull(self) -> bool:
        """Tell whether the region is the set's convex hull, and so has the same extreme points."""
        return True

    @property
    def is_packing(self) -> bool:
        return self._has_packing_region

    @cached_property
    def _has_packing_region(self) -> bool:
        return self.region.size == self.size and ranges.is_packing(self.region)

    @property
    def has_small_dual(self) -> bool:
        """Tell whether robust rows should be dualized over `description` and `cones`."""
        return True

    @property
    def has_exact_dual(self) -> bool:
        """Tell whether dualizing a robust row is exact. If not, the row needs cutting planes."""
        return True

    @property
    def points(self) -> Array | None:
        """Return all scenarios, one a row, or None if they cannot be listed."""
        return None if self.size else np.zeros((1, 0))

    @property
    def lattice(self) -> Lattice | None:
        """Return the set as an affine image of integer points, or None if it is not one."""
        return None

    @property
    def vertices(self) -> Array | None:
        """Return points that include every extreme one, or None if there are too many."""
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
        """Return `region` as a set, which is a polyhedral outer approximation of this one."""
        return UncertaintySet(self.region, self.scaling)

    def continuous(self) -> UncertaintySet:
        """Return the continuous relaxation of the set."""
        return self

    def relaxed(self) -> UncertaintySet:
        """Return the continuous relaxation if it adds no extreme point, and else the set."""
        return self.continuous() if self.has_exact_dual else self

    @cached_property
    def mixed_conic(self) -> MixedConicSet:
        """Return the set's constraints, with each integer coordinate counted in its steps."""
        unit = arrays.reciprocal(self.steps)
        conic = MixedConicSet(self.region, self.cones, self.steps > 0).rescaled(0 * unit, unit)
        return replace(conic, region=rounded_inwards(conic.region, conic.integer))

    def mixed_conic_within(self, lower: Array, upper: Array) -> MixedConicSet:
        """Return `mixed_conic` intersected with a box, which is in the region's coordinates."""
        counted = np.maximum(self.steps, 1.0)
        return self.mixed_conic.within(lower * counted, upper * counted)

    @cached_property
    def lifting(self) -> Lifting:
        """Return the continuous relaxation in its own coordinates, or else in those of `region`."""
        own = (
            None
            if self._has_packing_region
            else own_coordinates(self.region, self.cones, self.size)
        )
        return own or self._as_written

    @property
    def _as_written(self) -> Lifting:
        plain = self.padded(arrays.identity(self.size))
        return Lifting(np.zeros(self.size), plain, self.region, self.cones)

    def padded(self, forms: Sparse) -> Sparse:
        """Extend linear forms in u with zeros for the auxiliary variables."""
        return arrays.widened(forms, self.region.size)

    def support(self, forms: Sparse, control: Control) -> Array:
        """Return the support function at each linear form in u. It is never understated."""
        maxima = arrays.row_ranges(forms, np.zeros(self.size), self._reach)[1]
        rising = arrays.csr(arrays.with_data(forms, np.maximum(forms.data, 0)))
        hard = arrays.row_sizes(rising) > 1 if self.is_packing else arrays.row_sizes(forms) > 0
        if hard.any():
            lifting, forms = self.lifting, forms[hard]
            lifted = Support(lifting.region, control).maxima(arrays.csr(forms @ lifting.lift))
            maxima[hard] = forms @ lifting.origin + lifted
        return maxima

    @cached_property
    def _reach(self) -> Array:
        """Return each parameter's upper bound, which rounding an integer may have left below 1."""
        return ranges.propagated(self.region, rounds=1).upper[: self.size]

    def maximizer(self, control: Control) -> LinearMaximizer:
        """Return the set's linear maximization oracle."""
        lifting = self.lifting
        support, by_coordinate = Support(lifting.region, control), arrays.csr(lifting.lift.T)
        return lambda direction: lifting.scenario(
            support.maximizing_point(by_coordinate @ direction)
        )

    def lowest_point(self) -> Array:
        return self.maximizer(Control())(-np.ones(self.size))

    def centre(self) -> Array:
        """Return a point well inside the set's convex hull."""
        if self.is_packing:
            budgets = self.region.one_sided()[0]
            loads, table = budgets.matrix @ np.ones(self.size), arrays.csr(budgets.matrix.T)
            overloads = (loads * arrays.reciprocal(budgets.row_upper))[table.indices]
            return 1 / (2 * np.maximum(arrays.row_max(table, overloads), 1.0))
        maximizer = self.maximizer(Control())
        directions = np.random.default_rng(0).standard_normal((_CENTRE_PAIRS, self.size))
        return np.mean([maximizer(each) for each in np.r_[directions, -directions]], axis=0)

    def admits(self, u: Array, tolerance: float) -> bool:
        """Tell whether a scenario in the coordinates u is in the set."""
        if self.region.size > self.size:
            return self.completed(u, tolerance) is not None
        violations = np.r_[self.region.violation(u), self.cones.violations(u)]
        return arrays.largest(violations) <= tolerance

    def confirms(self, u: Array) -> bool:
        """Tell whether a scenario is in the set as the user stated it, so a bound may use it."""
        return self.check is None or self.check(u)

    def confirmed(self, u: Array) -> Array:
        """Return the scenario, or raise `ArithmeticError` unless the set `confirms` it."""
        if not self.confirms(u):
            raise ArithmeticError(
                "A scenario that was found is not in the uncertainty set as it was stated. Lower "
                "any big M in the set, and bound the variables in its rows."
            )
        return u

    def completed(self, start: Array, tolerance: Array | float) -> Array | None:
        """Return a point over all coordinates whose first ones are near `start`, if any is."""
        lower, upper = self.region.lower.copy(), self.region.upper.copy()
        lower[: len(start)], upper[: len(start)] = start - tolerance, start + tolerance
        near = UncertaintySet.mixed_conic_within(self, lower, upper)
        point = near.any_point(Control())
        return None if point is None else point * arrays.reciprocal(self.steps)

    def contains(self, scenario: Array) -> bool:
        """Tell whether a scenario in the user's units is in the set."""
        scaling, fixed = self.scaling, ~self.scaling.kept
        agrees = np.allclose(scenario[fixed], scaling.origin[fixed], USER_TOLERANCE, DATA_ROUNDING)
        return agrees and self.admits(scaling.reduced(scenario), USER_TOLERANCE)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Draw extreme scenarios and mixtures of two, in the user's units and not uniformly."""
        maximizer = self.maximizer(Control())
        points = np.array([maximizer(rng.standard_normal(self.size)) for _ in range(count)])
        if self.is_convex:
            share = np.minimum(1.0, _MIXING_RANGE * rng.random((count, 1)))
            points = share * points + (1 - share) * np.roll(points, 1, axis=0)
        return np.array([self.scaling.restored(point) for point in points])

    @cached_property
    def description(self) -> tuple[Polyhedron, Polyhedron]:
        """Return the inequalities G u <= g and the equalities that describe the region.

        The inequalities include each upper bound that is not implied. Those that can only hold with
        equality are among the equalities.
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
