"""This module brings a polyhedron to normal form, where bounded variables range over [0, 1]."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..runtime.control import Control
from . import arrays, ranges
from .arrays import Array, Mask
from .highs import PersistentModel
from .polyhedron import Polyhedron
from .program import Status
from .scaling import balance
from .tolerances import SUM_ROUNDING

# A bound beyond this many natural units is a stand-in for infinity. Shifting or scaling by it
# would push the real data below the tolerances.
LOOSE = 1e4


class Infeasible(Exception):
    """A polyhedron is empty."""


class Unbounded(Exception):
    """A feasible point and an improving ray have been found."""


@dataclass(frozen=True, eq=False)
class Substitution:
    """This change of variables is x = origin + unit * u where `kept`, and x = origin elsewhere."""

    origin: Array
    unit: Array
    kept: Mask

    @staticmethod
    def onto_unit_box(region: Polyhedron) -> Substitution:
        """Put bounded variables in [0, 1] and the others' one bound at 0; drop the fixed ones."""
        width = region.upper - region.lower
        origin = np.where(np.isfinite(region.lower), region.lower, region.upper)
        unit = np.where(np.isfinite(width) & (width > 0), width, 1.0)
        return Substitution(np.where(np.isfinite(origin), origin, 0.0), unit, width != 0)

    def after(self, units: Array) -> Substitution:
        """Return the substitution that applies this one, and then multiplies by `units`."""
        return Substitution(self.origin * units, self.unit * units, self.kept)

    def restored(self, point: Array) -> Array:
        values = self.origin.copy()
        values[self.kept] += self.unit[self.kept] * point
        return values

    def reduced(self, values: Array) -> Array:
        return ((values - self.origin) / self.unit)[..., self.kept]

    def applied(self, region: Polyhedron) -> Polyhedron:
        """Rewrite a nonempty polyhedron in u, without the rows that then say nothing."""
        region = region.substituted(self.origin, self.unit).columns(self.kept)
        return region.rows(arrays.row_sizes(region.matrix) > 0).without_slack_rows().rows_scaled()


def natural_units(region: Polyhedron) -> Array:
    return balance(
        region.matrix, [region.row_lower, region.row_upper], [region.lower, region.upper]
    )[1]


def units_beside_integers(region: Polyhedron, integer: Mask) -> Array:
    """Return scale factors that are 1 for the integers, and which no big M distorts.

    A row counts as it stands when its binaries make it tightest; an M only hints at a bound.
    """
    if not integer.any():
        return natural_units(region)
    is_binary, matrix = integer & (region.upper - region.lower == 1), region.matrix
    on_binaries = arrays.scaled(matrix, columns=is_binary * 1.0)
    least, greatest = arrays.row_ranges(on_binaries, region.lower, region.upper)
    rhs = [region.row_lower - least, region.row_upper - greatest]
    rounding = SUM_ROUNDING * np.maximum(np.abs(least), np.abs(greatest))
    rhs = [np.where(np.abs(each) <= rounding, 0.0, each) for each in rhs]
    bounded, rest = ranges.propagated(region), arrays.scaled(matrix, columns=~is_binary * 1.0)
    return balance(rest, rhs, [bounded.lower, bounded.upper], integer)[1]


def require_a_point(region: Polyhedron, control: Control) -> None:
    """Raise `Infeasible` if a well-scaled region is empty."""
    if (region.lower > region.upper).any() or not ranges.is_packing(region):
        found = PersistentModel(region, control).maximize(np.zeros(region.size))
        if found.status is Status.INFEASIBLE:
            raise Infeasible
        control.check()
        if found.point is None:
            raise ArithmeticError("HiGHS could not decide whether the constraints can be met.")


def with_derived_bounds(region: Polyhedron, wanted: Mask, control: Control) -> Polyhedron:
    """Tighten the `wanted` and the unbounded variables of a well-scaled region; raise if empty."""
    require_a_point(region, control)
    return ranges.tightened(region, wanted | ~np.isfinite(region.upper - region.lower), control)
