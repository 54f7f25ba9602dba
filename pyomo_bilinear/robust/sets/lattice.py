"""This module finds where a set's integrality is redundant, and lists its integer points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import CELLS_AT_ONCE, Array, Mask, Sparse
from ...lp.integrality import irregular_rows
from ...lp.mixed_conic import MixedConicSet
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import LP_ACCURACY, NOISE

_TRIED_A_POINT = 10  # candidates for each point allowed, before the rows weed them out


def fractional_integers(conic: MixedConicSet) -> Mask:
    """Mark the integer variables that may be fractional at a vertex of the relaxation."""
    region = _without_definitions(conic).without_slack_rows()
    block = conic.blocks()
    irregular = region.magnitudes.T @ irregular_rows(region) > 0
    irregular |= arrays.column_sizes(conic.cones.pattern) > 0
    return conic.integer & np.isin(block, block[irregular])


def _without_definitions(conic: MixedConicSet) -> Polyhedron:
    """Drop each equality that only gives a value to a continuous variable, within its bounds."""
    region = conic.region
    matrix, rows = region.matrix, arrays.entry_rows(region.matrix)
    alone = (arrays.column_sizes(matrix) == 1) & ~conic.integer
    defined = alone[matrix.indices] & (region.row_lower == region.row_upper)[rows]
    defined &= np.bincount(rows, defined, region.row_count)[rows] == 1
    row, variable, pivot = rows[defined], matrix.indices[defined], matrix.data[defined]
    others = arrays.csr(arrays.with_data(matrix, matrix.data * ~defined))[row]
    terms = arrays.scaled(others, -1 / pivot)
    least, most = _ranges(region, terms)
    rhs = region.row_upper[row] / pivot
    fits = (rhs + least >= region.lower[variable] - NOISE) & (
        rhs + most <= region.upper[variable] + NOISE
    )
    return region.rows(~np.isin(np.arange(region.row_count), row[fits]))


def _ranges(region: Polyhedron, forms: Sparse) -> tuple[Array, Array]:
    """Return bounds on linear forms over the region's box.

    If a row lets at most one of a form's variables be chosen, only one term of that form counts.
    """
    least, most = arrays.row_ranges(forms, region.lower, region.upper)
    matrix = region.matrix
    top, bottom = arrays.row_max(matrix), -arrays.row_max(-matrix)
    from_zero = region.magnitudes @ (region.lower != 0) == 0
    choices = from_zero & (bottom > 0) & (top == bottom) & (region.row_upper <= top * (1 + NOISE))
    shared = arrays.csr(abs(forms).sign() @ abs(matrix[choices]).sign().T)
    covered = shared.data == arrays.row_sizes(forms)[arrays.entry_rows(shared)]
    form = arrays.entry_rows(shared)[covered]
    choice = np.flatnonzero(choices)[shared.indices[covered]]
    # Where one must be chosen, and the form has a term for each, it is never 0.
    is_sure = (region.row_lower[choice] >= top[choice] * (1 - NOISE)) & (
        arrays.row_sizes(matrix)[choice] == arrays.row_sizes(forms)[form]
    )
    idle = np.where(is_sure, -np.inf, 0.0)
    np.minimum.at(most, form, np.maximum(arrays.row_max(forms)[form], idle))
    np.maximum.at(least, form, -np.maximum(arrays.row_max(-forms)[form], idle))
    return least, most


@dataclass(frozen=True, eq=False)
class Lattice:
    """The scenarios are origin + lift @ z, for the integer z >= 0 of a bounded set."""

    origin: Array
    lift: Sparse
    mixed_conic: MixedConicSet

    def points(self, most: int) -> Array | None:
        """Return all scenarios, one a row, or None if there are more than `most`."""
        integral = _integer_points(self.mixed_conic.region, most)
        if integral is None:
            return None
        cones = self.mixed_conic.cones
        squares = (cones.matrix @ integral.T + cones.offset[:, None]) ** 2
        heads = cones.matrix[cones.heads] @ integral.T + cones.offset[cones.heads, None]
        lengths = np.sqrt(cones.members @ (squares * cones.in_tail[:, None]))
        integral = integral[(lengths <= heads + LP_ACCURACY).all(axis=0)]
        points = np.clip(self.origin + (self.lift @ integral.T).T, 0.0, 1.0)
        return np.unique(points, axis=0)

    def in_binaries(self) -> Lattice:
        """Return the lattice in which each integer is replaced by its binary expansion."""
        region = self.mixed_conic.region
        digits = np.ceil(np.log2(region.upper + 1)).astype(int)
        owner = np.repeat(np.arange(region.size), digits)
        worth = 2.0 ** (np.arange(len(owner)) - (np.cumsum(digits) - digits)[owner])
        spread = arrays.csr(arrays.selector(owner, region.size, worth).T)
        conic = _substituted(self.mixed_conic, 0 * region.upper, spread, np.ones(len(owner)))
        return Lattice(self.origin, arrays.csr(self.lift @ spread), conic)


def lattice_of(conic: MixedConicSet, unit: Array) -> Lattice | None:
    """Return a set as a lattice, or None unless its integers determine its other variables.

    The scenario is `unit` times the first coordinates.
    """
    region, integer = conic.region, conic.integer
    equal, count = region.one_sided()[1], int((~integer).sum())
    if not region.columns(integer).is_bounded_box or equal.row_count < count:
        return None
    if equal.row_count * region.size > CELLS_AT_ONCE:
        return None
    origin, lift = np.zeros(region.size), arrays.selector(np.flatnonzero(integer), region.size).T
    if count:
        table = equal.matrix.toarray()
        rhs_columns = np.c_[equal.row_upper, -table[:, integer]]
        solved, _, rank, _ = np.linalg.lstsq(table[:, ~integer], rhs_columns, rcond=LP_ACCURACY)
        if rank < count:
            return None
        solved[np.abs(solved) < NOISE] = 0.0
        place = arrays.selector(np.flatnonzero(~integer), region.size).T
        origin, lift = place @ solved[:, 0], lift + place @ arrays.from_dense(solved[:, 1:])
    lift = arrays.csr(lift)
    integral = _substituted(conic, origin, lift, region.upper[integer])
    return Lattice(unit * origin[: len(unit)], arrays.scaled(lift[: len(unit)], unit), integral)


def _substituted(conic: MixedConicSet, origin: Array, lift: Sparse, upper: Array) -> MixedConicSet:
    """Rewrite a set in integers 0 <= z <= upper, where its variables are origin + lift @ z."""
    region = conic.region
    old = region.with_rows(arrays.identity(region.size), region.lower, region.upper)
    matrix, shift = arrays.csr(old.matrix @ lift), old.matrix @ origin
    matrix = arrays.csr(arrays.with_data(matrix, matrix.data * (np.abs(matrix.data) > NOISE)))
    rows = Polyhedron.box(0 * upper, upper).with_rows(
        matrix, old.row_lower - shift, old.row_upper - shift
    )
    least, most = arrays.row_ranges(matrix, rows.lower, rows.upper)
    binding = (least < rows.row_lower - LP_ACCURACY) | (most > rows.row_upper + LP_ACCURACY)
    return MixedConicSet(rows.rows(binding), conic.cones.substituted(origin, lift), upper >= 0)


def _integer_points(region: Polyhedron, most: int) -> Array | None:
    """List a region's integer points by extending feasible prefixes a coordinate at a time."""
    if region.row_count * region.size > CELLS_AT_ONCE:
        return None
    table = region.matrix.toarray()
    give = LP_ACCURACY * np.abs(table).max(axis=1, initial=1.0)
    may_fall, may_rise = np.minimum(table, 0) @ region.upper, np.maximum(table, 0) @ region.upper
    points, loads = np.zeros((1, 0), np.float32), np.zeros((1, region.row_count))
    for column, top in zip(table.T, region.upper, strict=True):
        tried = len(points) * (top + 1)
        if (
            tried > _TRIED_A_POINT * most
            or tried * region.row_count > CELLS_AT_ONCE * _TRIED_A_POINT
        ):
            return None
        may_fall -= np.minimum(column, 0) * top
        may_rise -= np.maximum(column, 0) * top
        parent, level = np.divmod(np.arange(int(tried)), int(top) + 1)
        loads = loads[parent] + level[:, None] * column
        fits = (loads + may_fall <= region.row_upper + give).all(axis=1)
        fits &= (loads + may_rise >= region.row_lower - give).all(axis=1)
        if fits.sum() > most:
            return None
        points, loads = np.c_[points[parent[fits]], level[fits].astype(np.float32)], loads[fits]
    return points.astype(float)
