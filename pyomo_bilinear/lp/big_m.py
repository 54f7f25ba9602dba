"""This module finds and tightens big-M rows, whose integer coefficients dwarf the others.

At 1e-8 a binary counts as 0 in HiGHS, yet times M it can relax its row by a real amount, and
HiGHS's bounds on such rows can be wrong. The functions here take a region in scaled units.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from . import arrays, ranges
from .arrays import Array, Indices, Mask
from .polyhedron import Polyhedron
from .tolerances import LP_ACCURACY

TRUSTED_LEVERAGE = 1e4  # of an integer's coefficient over a row's largest continuous one
_TIGHTENING_ROUNDS = 3  # each passes a bound on through a few more rows
_LARGEST_ENTRY = 1e14  # HiGHS refuses ten times as much
_CAPPED = 1.001  # keeps an M that was capped at that leverage from counting as big


def big_entries(region: Polyhedron, integer: Mask) -> Mask:
    """Mark the matrix's entries that are big-M coefficients."""
    matrix, rows = region.matrix, arrays.entry_rows(region.matrix)
    sizes, on_integer = np.abs(matrix.data), integer[matrix.indices]
    continuous = arrays.row_max(matrix, sizes * ~on_integer)[rows]
    sided = (np.isfinite(region.row_lower) | np.isfinite(region.row_upper))[rows]
    return on_integer & sided & (continuous > 0) & (sizes > _CAPPED * TRUSTED_LEVERAGE * continuous)


def big_rows(region: Polyhedron, integer: Mask) -> Mask:
    return arrays.row_max(region.matrix, big_entries(region, integer) * 1.0) > 0


def with_big_rows_scaled(region: Polyhedron, integer: Mask) -> Polyhedron:
    """Scale each row with a big M by its continuous terms, which the tolerances then resolve."""
    is_big, sizes = big_rows(region, integer), region.magnitudes
    if not is_big.any():
        return region
    continuous = arrays.row_max(sizes, sizes.data * ~integer[sizes.indices])
    scale = np.maximum(continuous, arrays.row_max(sizes) / _LARGEST_ENTRY)
    return region.rows_scaled(arrays.reciprocal(scale * is_big))


def without_fixed_integers(region: Polyhedron, integer: Mask) -> Polyhedron:
    """Move the fixed integers' terms to the right-hand sides, where no tolerance scales them.

    Every row and column keeps its position.
    """
    fixed = integer & (region.lower == region.upper)
    if not fixed.any():
        return region
    shifted = region.substituted(np.where(fixed, region.lower, 0.0), np.ones(region.size))
    matrix = arrays.scaled(region.matrix, columns=~fixed * 1.0)
    return replace(shifted, matrix=matrix, lower=region.lower, upper=region.upper)


def without_rows(region: Polyhedron, dropped: Mask) -> Polyhedron:
    """Return the relaxation in which the dropped rows are empty, but keep their positions."""
    return replace(
        region,
        matrix=arrays.scaled(region.matrix, rows=~dropped * 1.0),
        row_lower=np.where(dropped, -np.inf, region.row_lower),
        row_upper=np.where(dropped, np.inf, region.row_upper),
    )


@dataclass(frozen=True, eq=False)
class Indicators:
    """These are the big-M entries of one-sided rows whose big Ms are all on indicators.

    An indicator is an integer variable with two values. The row of entry k says rest[k] @ x <=
    enforced[k], plus |M| for each indicator that is at its value `relaxes_at`.
    """

    row: Indices
    entry: Indices  # in the matrix's data
    variable: Indices
    relaxes_at: Array
    rest: arrays.Sparse
    enforced: Array
    m: Array  # |M|

    @staticmethod
    def of(region: Polyhedron, integer: Mask) -> Indicators:
        matrix, is_big = region.matrix, big_entries(region, integer)
        rows = arrays.entry_rows(matrix)
        one_sided = np.isinf(region.row_lower) | np.isinf(region.row_upper)
        is_wide = (region.upper - region.lower != 1)[matrix.indices]
        has_indicators = one_sided & (np.bincount(rows, is_big & is_wide, region.row_count) == 0)
        entry = np.flatnonzero(is_big & has_indicators[rows])
        row, variable = rows[entry], matrix.indices[entry]
        sign = np.where(np.isinf(region.row_lower[row]), 1.0, -1.0)
        coefficient = sign * matrix.data[entry]
        ends = region.lower[variable], region.upper[variable]
        relaxes_at, enforces_at = np.where(coefficient > 0, ends, ends[::-1])
        rest = arrays.scaled(arrays.with_data(matrix, matrix.data * ~is_big)[row], sign)
        rhs = np.where(sign > 0, region.row_upper[row], -region.row_lower[row])
        enforced = rhs - np.bincount(row, coefficient * enforces_at)[row]
        return Indicators(row, entry, variable, relaxes_at, rest, enforced, np.abs(coefficient))

    @property
    def trusted_m(self) -> Array:
        return np.minimum(self.m, TRUSTED_LEVERAGE * arrays.row_max(abs(self.rest)))

    def with_ms(self, region: Polyhedron, m: Array) -> Polyhedron:
        """Give each entry that M in place of its own. A row that is enforced stays as it was."""
        data = region.matrix.data.copy()
        row_bounds = [region.row_lower.copy(), region.row_upper.copy()]
        data[self.entry] *= m / self.m
        enforces_at = (region.lower + region.upper)[self.variable] - self.relaxes_at
        shift = np.bincount(self.row, data[self.entry] * enforces_at)[self.row]
        row_bounds[0][self.row] = shift - self.enforced
        row_bounds[1][self.row] = shift + self.enforced
        return replace(
            region,
            matrix=arrays.csr(arrays.with_data(region.matrix, data)),
            row_lower=np.where(np.isinf(region.row_lower), -np.inf, row_bounds[0]),
            row_upper=np.where(np.isinf(region.row_upper), np.inf, row_bounds[1]),
        )


def capped(region: Polyhedron, integer: Mask) -> Polyhedron:
    """Return the restriction in which each M is only as large as HiGHS can be trusted with."""
    indicators = Indicators.of(region, integer)
    return indicators.with_ms(region, indicators.trusted_m)


def with_ms_lowered(region: Polyhedron, integer: Mask, falls: Mask, rises: Mask) -> Polyhedron:
    """Lower each M to what its row can need at some optimum (Savelsbergh, 1994).

    `falls` and `rises` mark the continuous variables that cost nothing to lower or to raise. The
    variables' bounds stay as they were.
    """
    indicators, bounded = Indicators.of(region, integer), region
    if len(indicators.row) == 0:
        return region
    for _ in range(_TIGHTENING_ROUNDS):
        bounded = ranges.pushed(ranges.propagated(bounded), falls & ~integer, rises & ~integer)
    needed = (
        arrays.row_ranges(indicators.rest, bounded.lower, bounded.upper)[1] - indicators.enforced
    )
    return indicators.with_ms(region, np.clip(needed * (1 + LP_ACCURACY), 0.0, indicators.m))
