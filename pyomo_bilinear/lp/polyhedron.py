"""This module holds a polyhedron as users write it, with ranged rows and variable bounds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import arrays
from .arrays import Array, Indices, Mask, Sparse
from .names import Names
from .tolerances import DATA_ROUNDING, SUM_ROUNDING


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """This is the set {x : row_lower <= matrix @ x <= row_upper, lower <= x <= upper}."""

    matrix: Sparse
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    row_names: Names
    names: Names

    @staticmethod
    def box(lower: Array, upper: Array, names: Names | None = None) -> Polyhedron:
        size, none = len(lower), np.zeros(0)
        return Polyhedron(
            arrays.zeros(0, size), none, none, lower, upper, Names(0), names or Names(size)
        )

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def row_count(self) -> int:
        return len(self.row_lower)

    @property
    def is_bounded_box(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    @cached_property
    def magnitudes(self) -> Sparse:
        return arrays.with_data(self.matrix, np.abs(self.matrix.data))

    @cached_property
    def transposed(self) -> Sparse:
        return self.matrix.T

    def with_limits(self, **bounds: Array) -> Polyhedron:
        """Change the bounds of variables or rows, keeping what is cached about the matrix."""
        changed = object.__new__(Polyhedron)
        changed.__dict__.update(self.__dict__, **bounds)
        return changed

    def within(self, lower: Array, upper: Array) -> Polyhedron:
        """Intersect the polyhedron with a box."""
        lower, upper = np.maximum(self.lower, lower), np.minimum(self.upper, upper)
        return self.with_limits(lower=lower, upper=upper)

    def fixed(self, chosen: Mask, values: Array | float) -> Polyhedron:
        """Set both bounds of the chosen variables to their entries of `values`."""
        lower, upper = np.where(chosen, values, self.lower), np.where(chosen, values, self.upper)
        return self.with_limits(lower=lower, upper=upper)

    def with_columns(self, lower: Array, upper: Array, names: Names | None = None) -> Polyhedron:
        """Add variables with these bounds, which are in no row."""
        return replace(
            self,
            matrix=arrays.widened(self.matrix, self.size + len(lower)),
            lower=np.r_[self.lower, lower],
            upper=np.r_[self.upper, upper],
            names=self.names + (names or Names(len(lower))),
        )

    def with_rows(
        self,
        matrix: arrays.Matrix,
        lower: Array | float = -np.inf,
        upper: Array | float = np.inf,
        names: Names | None = None,
    ) -> Polyhedron:
        count = matrix.shape[0]
        return replace(
            self,
            matrix=arrays.vstack([self.matrix, matrix]) if self.row_count else arrays.csr(matrix),
            row_lower=np.r_[self.row_lower, np.broadcast_to(lower, count)],
            row_upper=np.r_[self.row_upper, np.broadcast_to(upper, count)],
            row_names=self.row_names + (names or Names(count)),
        )

    def with_violations(self) -> Polyhedron:
        """Add a non-negative variable for each bound of a row, by which the row may pass it."""
        below, above = (
            np.flatnonzero(np.isfinite(end)) for end in (self.row_lower, self.row_upper)
        )
        signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        violations = arrays.selector(np.r_[below, above], self.row_count, signs).T
        widened = self.with_columns(np.zeros(len(signs)), np.full(len(signs), np.inf))
        return replace(widened, matrix=arrays.hstack([self.matrix, violations]))

    def rows(self, chosen: Mask | Indices) -> Polyhedron:
        """Keep only the chosen rows, given as positions or as a mask."""
        if chosen.dtype == bool and chosen.all():
            return self
        return replace(
            self,
            matrix=self.matrix[chosen],
            row_lower=self.row_lower[chosen],
            row_upper=self.row_upper[chosen],
            row_names=self.row_names.take(chosen),
        )

    def columns(self, chosen: Mask | Indices) -> Polyhedron:
        """Keep only the chosen variables; the others are taken to be zero."""
        if chosen.dtype == bool and chosen.all():
            return self
        return replace(
            self,
            matrix=self.matrix[:, chosen],
            lower=self.lower[chosen],
            upper=self.upper[chosen],
            names=self.names.take(chosen),
        )

    def substituted(self, origin: Array, unit: Array) -> Polyhedron:
        """Return the polyhedron in u, where x = origin + unit * u and unit is nonzero."""
        shift = self.matrix @ origin
        noise = SUM_ROUNDING * (self.magnitudes @ np.abs(origin))

        def moved(bound: Array) -> Array:
            return np.where(np.abs(bound - shift) <= noise, 0.0, bound - shift)

        ends = (self.lower - origin) / unit, (self.upper - origin) / unit
        return replace(
            self,
            matrix=arrays.scaled(self.matrix, columns=unit),
            row_lower=moved(self.row_lower),
            row_upper=moved(self.row_upper),
            lower=np.where(unit > 0, *ends),
            upper=np.where(unit > 0, ends[1], ends[0]),
        )

    def rows_scaled(self, factors: Array | None = None) -> Polyhedron:
        """Multiply rows by nonzero factors; by default so that each largest entry is 1."""
        if factors is None:
            factors = arrays.reciprocal(arrays.row_max(self.magnitudes))
        ends = self.row_lower * factors, self.row_upper * factors
        return replace(
            self,
            matrix=arrays.scaled(self.matrix, rows=factors),
            row_lower=np.where(factors > 0, *ends),
            row_upper=np.where(factors > 0, ends[1], ends[0]),
        )

    def with_singletons_as_bounds(self, eligible: Mask | None = None) -> Polyhedron:
        """Turn the rows that hold one variable into bounds on it."""
        single = arrays.row_sizes(self.matrix) == 1
        if eligible is not None:
            single &= eligible
        if not single.any():
            return self
        rows = self.rows(single)
        rows = rows.rows_scaled(1 / rows.matrix.data)
        lower, upper = self.lower.copy(), self.upper.copy()
        np.maximum.at(lower, rows.matrix.indices, rows.row_lower)
        np.minimum.at(upper, rows.matrix.indices, rows.row_upper)
        touching = (lower > upper) & np.isclose(lower, upper, rtol=DATA_ROUNDING, atol=0)
        lower[touching] = upper[touching]
        return replace(self.rows(~single), lower=lower, upper=upper)

    def with_bounds_as_rows(self, lower_moves: Mask, upper_moves: Mask) -> Polyhedron:
        """Turn the lower bounds in one mask, and the upper bounds in the other, into rows."""
        moved = np.flatnonzero(lower_moves | upper_moves)
        if len(moved) == 0:
            return self
        row_bounds = (
            np.where(lower_moves, self.lower, -np.inf),
            np.where(upper_moves, self.upper, np.inf),
        )
        names = self.names.take(moved).suffixed(".bound")
        region = self.with_rows(
            arrays.selector(moved, self.size), row_bounds[0][moved], row_bounds[1][moved], names
        )
        return region.with_limits(
            lower=np.where(lower_moves, -np.inf, self.lower),
            upper=np.where(upper_moves, np.inf, self.upper),
        )

    def with_named_bounds(self, chosen: Mask) -> Polyhedron:
        """Free all variables, and give each bound of the chosen ones a row such as `x.lb`."""
        free = np.full(self.size, np.inf)
        rows = self.with_limits(lower=-free, upper=free)
        for ends, side, suffix in ((self.lower, "lower", ".lb"), (self.upper, "upper", ".ub")):
            held = np.flatnonzero(chosen & np.isfinite(ends))
            matrix, names = arrays.selector(held, self.size), self.names.take(held).suffixed(suffix)
            rows = rows.with_rows(matrix, names=names, **{side: ends[held]})
        return rows

    def without_slack_rows(self) -> Polyhedron:
        """Drop the row bounds that the variables' bounds imply, and the rows left with none."""
        least, greatest = arrays.row_ranges(self.matrix, self.lower, self.upper)
        inequality = self.row_lower != self.row_upper
        needless = (least >= self.row_lower) & (greatest <= self.row_upper)
        relaxed = replace(
            self,
            row_lower=np.where(inequality & (least >= self.row_lower), -np.inf, self.row_lower),
            row_upper=np.where(inequality & (greatest <= self.row_upper), np.inf, self.row_upper),
        )
        return relaxed.rows(~needless)

    def one_sided(self, bounds: bool = False) -> tuple[Polyhedron, Polyhedron]:
        """Split into inequalities, all of the form row <= upper, and equalities.

        With `bounds`, the finite variable bounds are among the rows.
        """
        all_rows = self
        if bounds:
            all_rows = self.with_rows(
                arrays.identity(self.size), self.lower, self.upper, self.names
            )
        equal = all_rows.row_lower == all_rows.row_upper
        above = np.flatnonzero(np.isfinite(all_rows.row_upper) & ~equal)
        below = np.flatnonzero(np.isfinite(all_rows.row_lower) & ~equal)
        signs = np.r_[np.ones(len(above)), -np.ones(len(below))]
        sided = all_rows.rows(np.r_[above, below]).rows_scaled(signs)
        return replace(sided, row_lower=np.full(len(signs), -np.inf)), all_rows.rows(equal)

    def inequalities(self, bounds: bool = False) -> Polyhedron:
        """Write each row as row <= upper, an equality twice, and with `bounds` each bound too."""
        sided, equal = self.one_sided(bounds)
        for sign in (1.0, -1.0) if equal.row_count else ():
            matrix, upper = sign * equal.matrix, sign * equal.row_upper
            sided = sided.with_rows(matrix, upper=upper, names=equal.row_names)
        return sided

    def unit_rays(self) -> Polyhedron:
        """Return the recession cone, intersected with the box [-1, 1]."""

        def flat(bound: Array) -> Array:
            return np.where(np.isfinite(bound), 0.0, bound)

        return replace(
            self,
            row_lower=flat(self.row_lower),
            row_upper=flat(self.row_upper),
            lower=np.maximum(flat(self.lower), -1.0),
            upper=np.minimum(flat(self.upper), 1.0),
        )

    def signs(self) -> tuple[Array, Array]:
        """Return bounds that keep only what is known of each variable's sign."""
        return np.where(self.lower >= 0, 0.0, -np.inf), np.where(self.upper <= 0, 0.0, np.inf)

    def row_violations(self, point: Array) -> Array:
        """Return each row's violation, relative to the size of its terms if that is above 1."""
        activity = self.matrix @ point
        excess = np.maximum(self.row_lower - activity, activity - self.row_upper)
        return np.maximum(excess, 0) / np.maximum(1.0, self.magnitudes @ np.abs(point))

    def violation(self, point: Array) -> float:
        """Return the largest relative violation of a row or bound; infinite for NaN."""
        if not np.isfinite(point).all():
            return np.inf
        outside = np.abs(point - self.clip(point)) / np.maximum(1.0, np.abs(point))
        return max(arrays.largest(self.row_violations(point)), arrays.largest(outside))

    def clip(self, point: Array) -> Array:
        return np.minimum(np.maximum(point, self.lower), self.upper)
