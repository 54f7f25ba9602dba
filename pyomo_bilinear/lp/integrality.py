"""This module recognizes integral polyhedra, and rounds bounds by integrality."""

import numpy as np

from . import arrays
from .arrays import Array, Mask
from .polyhedron import Polyhedron
from .tolerances import DATA_ROUNDING, LP_ACCURACY, NOISE


def is_integral(values: Array) -> Mask:
    finite = np.where(np.isfinite(values), values, 0.0)
    return np.abs(finite - np.round(finite)) <= NOISE


def irregular_rows(region: Polyhedron) -> Mask:
    """Mark the rows that keep a polyhedron from being evidently integral.

    Rows must be sums of variables with integer right-hand sides, and fall into two families such
    that no variable is in two rows of one family. The matrix is then totally unimodular (Heller and
    Tompkins, 1956), so the vertices are integral (Hoffman and Kruskal, 1956).
    """
    leading = np.ones(region.row_count)
    filled = arrays.row_sizes(region.matrix) > 0
    leading[filled] = region.matrix.data[region.matrix.indptr[:-1][filled]]
    rows = region.rows_scaled(1 / leading)
    matrix, counts = rows.matrix, arrays.column_sizes(rows.matrix)
    odd_variable = (counts > 2) | ~(is_integral(region.lower) & is_integral(region.upper))
    odd_entry = (np.abs(matrix.data - 1) > DATA_ROUNDING) | odd_variable[matrix.indices]
    irregular = arrays.row_max(matrix, odd_entry.astype(float)) > 0
    ends = arrays.csr(matrix.T)[counts == 2].indices.reshape(-1, 2)
    odd_cycle = arrays.two_colouring(ends[:, 0], ends[:, 1], region.row_count)[2]
    return irregular | odd_cycle | ~(is_integral(rows.row_lower) & is_integral(rows.row_upper))


def binary_at_vertices(region: Polyhedron) -> Mask:
    """Mark the variables of a region in normal form that are 0 or 1 at each of its vertices."""
    row_block, block = arrays.components(region.matrix)
    unit = (region.lower == 0) & (region.upper == 1)
    return unit & ~np.isin(block, row_block[irregular_rows(region)])


def rounded_inwards(region: Polyhedron, integer: Mask) -> Polyhedron:
    lower = np.ceil(region.lower - LP_ACCURACY) + 0.0
    upper = np.floor(region.upper + LP_ACCURACY)
    return region.with_limits(
        lower=np.where(integer, lower, region.lower), upper=np.where(integer, upper, region.upper)
    )


def on_steps(region: Polyhedron, steps: Array) -> Polyhedron:
    """Round bounds inwards, where a variable times its entry of `steps` must be an integer."""
    unit = np.where(steps > 0, steps, 1.0)
    counted = rounded_inwards(Polyhedron.box(region.lower * unit, region.upper * unit), steps > 0)
    return region.with_limits(lower=counted.lower / unit, upper=counted.upper / unit)


def fractional_at_vertices(region: Polyhedron, integer: Mask) -> Mask:
    """Mark the integers that may be fractional at a vertex. Their bounds must be integers."""
    needed = region.without_slack_rows()
    row_block, block = arrays.components(needed.matrix)
    return integer & np.isin(block, row_block[irregular_rows(needed)])


def with_integral_rhs(region: Polyhedron, integer: Mask) -> Polyhedron:
    """Round inwards the bounds of each row whose terms are integer multiples of its smallest."""
    step = -arrays.row_max(-region.magnitudes, empty=-1.0)
    multiples = region.matrix.data / step[arrays.entry_rows(region.matrix)]
    is_odd = ~is_integral(multiples) | ~integer[region.matrix.indices]
    counts = arrays.row_max(region.matrix, 1.0 * is_odd, empty=1.0) == 0
    lower = step * np.ceil(region.row_lower / step - LP_ACCURACY)
    upper = step * np.floor(region.row_upper / step + LP_ACCURACY)
    counts &= lower <= upper
    return region.with_limits(
        row_lower=np.where(counts, lower, region.row_lower),
        row_upper=np.where(counts, upper, region.row_upper),
    )


def implied_integers(region: Polyhedron, integer: Mask) -> Mask:
    """Mark the integers, and each variable that an equality makes an integer sum of integers."""
    equal = region.one_sided()[1]
    matrix, rows = equal.matrix, arrays.entry_rows(equal.matrix)
    while True:
        is_open = ~integer[matrix.indices]
        pivot = arrays.row_max(matrix, equal.magnitudes.data * is_open)
        per_pivot = arrays.reciprocal(pivot)
        multiples = matrix.data * per_pivot[rows]
        is_odd = ~is_integral(multiples) | (np.abs(multiples) < 1 / 2)
        defines = np.bincount(rows, is_open + 2.0 * is_odd, len(pivot)) == 1
        rhs = equal.row_upper * per_pivot
        defined = matrix.indices[is_open & (defines & (rhs == np.round(rhs)))[rows]]
        if len(defined) == 0:
            return integer
        integer = integer | np.isin(np.arange(region.size), defined)
