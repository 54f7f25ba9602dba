"""A set in its own coordinates: the factors, weights, rises and falls that it was built from.

People define parameters by equalities, and put budgets on absolute values. Both hide a simple set,
mostly one of budgets, of which the parameters are a linear image. Its support function needs no LP,
its vertices can be described by binaries, and an affine rule in its coordinates is piecewise affine
in the parameters (Chen and Zhang, 2009; Georghiou, Wiesemann and Kuhn, 2015).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import CELLS_AT_ONCE, Array, Indices, Mask, Sparse
from ...lp.cones import Cones
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import NOISE
from ...runtime.control import Control
from .support import Support

_ROUNDING = 1e-10  # by which a rewritten set may exceed the given one, whose widths are 1
_LEAST_PIVOT = 1e-4  # of its row's largest entry
_MOST_NONZEROS = 5e6  # at which the elimination of equalities stops


@dataclass(frozen=True, eq=False)
class Lifting:
    """The scenarios are origin + lift @ v, for the v of `region` that lie in the `cones`."""

    origin: Array
    lift: Sparse
    region: Polyhedron
    cones: Cones

    @property
    def is_packing(self) -> bool:
        return (
            len(self.cones) == 0 and self.region.is_bounded_box and ranges.is_packing(self.region)
        )

    @cached_property
    def has_fewer_factors(self) -> bool:
        """Tell whether there are fewer coordinates than parameters, and a scenario fixes them."""
        parameters, size = self.lift.shape
        if not (0 < size < parameters and self.region.is_bounded_box):
            return False
        if parameters * size > CELLS_AT_ONCE:
            return False
        return bool(np.linalg.matrix_rank(self.lift.toarray(), _LEAST_PIVOT) == size)

    def scenario(self, point: Array) -> Array:
        return np.clip(self.origin + self.lift @ point, 0.0, 1.0)

    def substituted(self, origin: Array, lift: Sparse, box: Polyhedron) -> Lifting:
        """Put origin + lift @ w for the coordinates. The bounds become those of w, in `box`."""
        rows = self.region
        shift = rows.matrix @ origin
        region = box.with_rows(
            _product(rows.matrix, lift), rows.row_lower - shift, rows.row_upper - shift
        )
        moved, cones = self.origin + self.lift @ origin, self.cones.substituted(origin, lift)
        return Lifting(moved, _product(self.lift, lift), region, cones)


def own_coordinates(region: Polyhedron, cones: Cones, parameters: int) -> Lifting | None:
    """Rewrite a convex set in normal form, or return None if that leaves a coordinate unbounded.

    The result has exactly the same scenarios, and each of its coordinates lies in [0, 1].
    """
    sided, equal = region.one_sided()
    rows = sided.with_rows(equal.matrix, equal.row_upper, equal.row_upper)
    lift = arrays.selector(np.arange(parameters), region.size)
    split = _with_rises_and_falls(Lifting(np.zeros(parameters), lift, rows, cones))
    is_parameter = arrays.column_sizes(split.lift) > 0
    results = []
    # An equality mostly defines a parameter, but it may also give a name to a sum of them.
    for first_out in (is_parameter, ~is_parameter):
        results.append(_tidied(_without_equalities(split, first_out)))
        if results[-1].is_packing or not (split.region.row_lower == split.region.row_upper).any():
            break
    best = min(results, key=lambda each: (not each.is_packing, each.region.row_count))
    return best if best.region.is_bounded_box else None


def _product(left: Sparse, right: Sparse) -> Sparse:
    """Multiply, and drop the entries that are only what is left of terms that cancel."""
    product = arrays.csr(left @ right)
    return arrays.csr(product.multiply(abs(product) > NOISE * (abs(left) @ abs(right))))


@dataclass(frozen=True, eq=False)
class _Kink:
    """A form is level + rise r - fall f, and the variable above it is height + rise r + up f."""

    variable: int
    rows: Indices
    form: Sparse
    level: float
    height: float
    rise: float
    fall: float
    up: float


def _with_rises_and_falls(given: Lifting) -> Lifting:
    """Replace each auxiliary variable that lies above |form| by that form's rise and fall.

    The variable may only use up room in its other rows. So nothing is lost by holding it at the
    absolute value, and nothing is gained by a rise and a fall at once.
    """
    region, size = given.region, given.region.size
    is_equal = region.row_lower == region.row_upper
    uses = [given.lift, given.cones.matrix, region.matrix[is_equal]]
    is_free = arrays.column_sizes(arrays.vstack(uses)) == 0
    columns, kinks, taken = arrays.csr(region.matrix.T), [], np.zeros(region.row_count, bool)
    for variable in np.flatnonzero(is_free).tolist():
        span = slice(*columns.indptr[variable : variable + 2])
        rows = columns.indices[span][columns.data[span] < 0]
        if 1 <= len(rows) <= 2 and not taken[rows].any():
            kink = _kink(region, variable, rows)
            if kink is not None and not is_free[kink.form.indices].any():
                kinks.append(kink)
                taken[rows] = True
    if not kinks:
        return given
    count, above = len(kinks), np.array([kink.variable for kink in kinks])
    level, height, rise, fall, up = (
        np.array([getattr(kink, name) for kink in kinks])
        for name in ("level", "height", "rise", "fall", "up")
    )
    # The rise takes the variable's own column, and the fall gets a new one.
    origin, unit, falls = np.zeros(size), np.ones(size), size + np.arange(count)
    origin[above], unit[above] = height, rise
    lift = arrays.selector(np.arange(size), size + count, unit)
    lift += arrays.from_entries(up, above, falls, lift.shape)
    lower, upper = np.pad(region.lower, (0, count)), np.pad(region.upper, (0, count))
    lower[above], upper[above], upper[falls] = 0.0, 1.0, 1.0
    rest = replace(given, region=region.rows(~taken))
    split = rest.substituted(origin, lift, Polyhedron.box(lower, upper))
    forms = arrays.widened(arrays.vstack([kink.form for kink in kinks]), size + count)
    forms += arrays.selector(falls, size + count, fall) - arrays.selector(above, size + count, rise)
    return replace(split, region=split.region.with_rows(forms, level, level))


def _kink(region: Polyhedron, variable: int, rows: Indices) -> _Kink | None:
    """Read the rows as t >= s - c and t >= -k s - d. Without a second row, t's bound is that."""
    table = region.matrix[rows]
    used = np.unique(table.indices)
    dense = table[:, used].toarray()
    own = used == variable
    pivots, forms = -dense[:, own], dense[:, ~own]
    forms, offsets = forms / pivots, region.row_upper[rows] / pivots[:, 0]
    if not forms[0].any() or (len(rows) == 1 and len(used) > 2):
        return None
    ratio, other = 0.0, -region.lower[variable]
    if len(rows) == 2:
        ratio, other = -(forms[1] @ forms[0]) / (forms[0] @ forms[0]), offsets[1]
        is_opposite = arrays.largest(forms[1] + ratio * forms[0]) <= NOISE * arrays.largest(
            forms[1]
        )
        if ratio <= 0 or not is_opposite:
            return None
    level = (offsets[0] - other) / (1 + ratio)
    height, room = level - offsets[0], region.upper[variable] - (level - offsets[0])
    form = arrays.from_entries(forms[0], 0 * used[~own], used[~own], (1, region.size))
    least, most = (float(end[0]) for end in arrays.row_ranges(form, region.lower, region.upper))
    rise, fall = min(most - level, room), min(level - least, room / ratio if ratio else np.inf)
    if not (
        np.isfinite([level, rise, fall]).all() and height >= region.lower[variable] - _ROUNDING
    ):
        return None
    rise, fall = (reach if reach > _ROUNDING else 0.0 for reach in (rise, fall))
    return _Kink(variable, rows, form, level, height, rise, fall, ratio * fall)


def _without_equalities(lifting: Lifting, first_out: Mask) -> Lifting:
    """Solve the equalities for some coordinates, whose bounds become rows unless they follow."""
    everyone = np.arange(lifting.region.size)
    in_origin, in_terms = np.zeros(len(everyone)), arrays.identity(len(everyone))
    box, kept = Polyhedron.box(lifting.region.lower, lifting.region.upper), everyone
    is_parameter = arrays.column_sizes(lifting.lift) > 0
    while lifting.region.matrix.nnz + in_terms.nnz < _MOST_NONZEROS:
        region = lifting.region
        rows, pivots = _pivots(lifting, first_out[kept])
        if len(rows) == 0:
            break
        others = np.setdiff1d(np.arange(region.size), pivots)
        equal = region.rows(rows)
        unit, place = (
            1 / equal.matrix[np.arange(len(rows)), pivots],
            arrays.selector(pivots, region.size).T,
        )
        origin = place @ (unit * equal.row_upper)
        lift = (
            arrays.selector(others, region.size).T
            - place @ arrays.scaled(equal.matrix, unit)[:, others]
        )
        rest = replace(lifting, region=region.rows(~np.isin(np.arange(region.row_count), rows)))
        kept = kept[others]
        lifting = rest.substituted(origin, arrays.csr(lift), box.columns(kept))
        in_origin, in_terms = in_origin + in_terms @ origin, _product(in_terms, arrays.csr(lift))
    solved = ~np.isin(everyone, kept)
    # A parameter's bounds were derived from the rest, so they are tested last.
    for chosen in (solved & ~is_parameter, solved & is_parameter):
        terms, origin = in_terms[chosen], in_origin[chosen]
        right = np.r_[box.upper[chosen] - origin, origin - box.lower[chosen]]
        lifting = _with_needed_rows(lifting, arrays.vstack([terms, -terms]), right)
    return lifting


def _pivots(lifting: Lifting, first_out: Mask) -> tuple[Indices, Indices]:
    """Choose equalities, and for each a coordinate that is in none of the others chosen.

    Coordinates in few inequalities and cones go first, since those then keep their form.
    """
    region = lifting.region
    equal = np.flatnonzero(
        (region.row_lower == region.row_upper) & (arrays.row_sizes(region.matrix) > 0)
    )
    matrix = region.matrix[equal]
    in_equalities = arrays.column_sizes(matrix)
    elsewhere = arrays.column_sizes(region.matrix) - in_equalities
    elsewhere += arrays.column_sizes(lifting.cones.matrix)
    row, column, sizes = arrays.entry_rows(matrix), matrix.indices, np.abs(matrix.data)
    is_stable = sizes >= _LEAST_PIVOT * arrays.row_max(abs(matrix))[row]
    keys = -sizes, in_equalities[column], ~first_out[column], elsewhere[column] > 0, ~is_stable, row
    order = np.lexsort(keys)
    pivots = column[order[matrix.indptr[:-1]]]
    chosen, is_blocked, is_pivot = [], np.zeros(region.size, bool), np.zeros(region.size, bool)
    for k in np.argsort(in_equalities[pivots], kind="stable").tolist():
        members = column[matrix.indptr[k] : matrix.indptr[k + 1]]
        if not (is_blocked[pivots[k]] or is_pivot[members].any()):
            chosen.append(k)
            is_blocked[members] = is_pivot[pivots[k]] = True
    return equal[chosen], pivots[chosen]


def _with_needed_rows(lifting: Lifting, matrix: Sparse, right: Array) -> Lifting:
    """Add those of the rows matrix @ v <= right that the set does not imply."""
    finite = np.isfinite(right)
    matrix, right = matrix[finite], right[finite]
    if len(right) == 0:
        return lifting
    region = lifting.region.rows(arrays.row_sizes(lifting.region.matrix) > 0)
    maxima = Support(region.without_slack_rows(), Control()).maxima(matrix, right + _ROUNDING)
    ellipsoids = lifting.cones.ellipsoids
    if ellipsoids.inside.all() and len(lifting.cones):
        maxima = np.minimum(maxima, ellipsoids.maxima(matrix))
    needed = ~(maxima <= right + _ROUNDING)
    return replace(lifting, region=region.with_rows(matrix[needed], upper=right[needed]))


def _tidied(lifting: Lifting) -> Lifting:
    """Put the coordinates in [0, 1], and count down from 1 those that ease rows by rising."""
    region = lifting.region.rows(arrays.row_sizes(lifting.region.matrix) > 0)
    region = region.with_singletons_as_bounds().without_slack_rows()
    if not region.is_bounded_box:
        return lifting
    sided, equal = region.one_sided()
    matrix, width = sided.matrix, np.maximum(region.upper - region.lower, 0.0)
    eases, hurts = (
        np.bincount(matrix.indices, sign * matrix.data > 0, region.size) > 0 for sign in (-1, 1)
    )
    is_mirrored = eases & ~hurts
    is_used = sum(map(arrays.column_sizes, (lifting.lift, equal.matrix, lifting.cones.matrix))) > 0
    kept = np.flatnonzero((is_used | (eases & hurts)) & (width > 0))
    lift = arrays.csr(
        arrays.selector(kept, region.size, np.where(is_mirrored, -width, width)[kept]).T
    )
    rows = sided.with_rows(equal.matrix, equal.row_upper, equal.row_upper)
    box = Polyhedron.box(np.zeros(len(kept)), np.ones(len(kept)))
    origin = np.where(is_mirrored, region.upper, region.lower)
    lifting = replace(lifting, region=rows).substituted(origin, lift, box)
    region = lifting.region.rows(arrays.row_sizes(lifting.region.matrix) > 0)
    lifting = replace(lifting, region=region.without_slack_rows().rows_scaled())
    return _without_exclusions(lifting) if lifting.is_packing else lifting


def _without_exclusions(lifting: Lifting) -> Lifting:
    """Drop each row that only keeps a rise and its fall from occurring together.

    In a packing set they can be cancelled against each other, which meets that row and all others.
    """
    region = lifting.region
    pairs = np.flatnonzero(arrays.row_sizes(region.matrix) == 2)
    rows, columns = region.matrix[pairs], arrays.csr(lifting.lift.T)
    one, other = (columns[members] for members in rows.indices.reshape(-1, 2).T)
    one, other = (
        arrays.scaled(each, arrays.reciprocal(arrays.row_max(abs(each)))) for each in (one, other)
    )
    is_opposite = arrays.row_max(abs(arrays.csr(one + other))) <= NOISE
    is_idle = is_opposite & (arrays.row_max(rows) <= region.row_upper[pairs] + _ROUNDING)
    return replace(
        lifting, region=region.rows(~np.isin(np.arange(region.row_count), pairs[is_idle]))
    )
