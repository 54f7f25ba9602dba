"""How far variables and linear forms can range over a polyhedron."""

from dataclasses import replace

import numpy as np

from . import arrays
from .arrays import Array, Sparse
from .control import Control
from .highs import HotModel
from .polyhedron import Polyhedron

RANGE_WORK = 4e8  # forms times nonzeros above which ranges are not worth an LP each
_PAD = 1e-12


def propagated(region: Polyhedron, rounds: int = 3) -> Polyhedron:
    """Tighten bounds by interval arithmetic on each row. Exact for packing polytopes."""
    if region.matrix.nnz == 0:
        return region
    sided, equal = region.one_sided()
    matrix = arrays.vstack([sided.matrix, equal.matrix, -equal.matrix])
    right = np.r_[sided.row_upper, equal.row_upper, -equal.row_upper]
    rows, columns, data = arrays.entry_rows(matrix), matrix.indices, matrix.data
    lower, upper = region.lower, region.upper
    for _ in range(rounds):
        least = data * np.where(data > 0, lower[columns], upper[columns])
        endless = np.isinf(least)
        least[endless] = 0.0
        total, size, unknown = (
            np.bincount(rows, part, len(right))[rows] for part in (least, np.abs(least), endless)
        )
        room = right[rows] - total + least + _PAD * 1e-2 * size
        limit = np.where(unknown > endless, np.inf, room) / data
        new_lower, new_upper = lower.copy(), upper.copy()
        np.minimum.at(new_upper, columns[data > 0], limit[data > 0])
        np.maximum.at(new_lower, columns[data < 0], limit[data < 0])
        tight = narrowed(replace(region, lower=lower, upper=upper), new_lower, new_upper)
        if (tight.lower == lower).all() and (tight.upper == upper).all():
            break
        lower, upper = tight.lower, tight.upper
    return region.with_limits(lower=lower, upper=upper)


def narrowed(region: Polyhedron, lower: Array, upper: Array) -> Polyhedron:
    """Adopt the implied bounds that gain more than noise; close the ranges that are only noise."""
    noise = 1e-9 * np.minimum(1.0, region.upper - region.lower)
    lower = np.where(lower > region.lower + noise, lower, region.lower)
    upper = np.where(upper < region.upper - noise, upper, region.upper)
    moved = (lower != region.lower) | (upper != region.upper)
    shut = moved & np.isclose(lower, upper, rtol=1e-10, atol=1e-11)
    end = np.where(lower == region.lower, lower, np.minimum(upper, region.upper))
    return region.with_limits(lower=np.where(shut, end, lower), upper=np.where(shut, end, upper))


def form_ranges(region: Polyhedron, forms: Sparse, control: Control) -> tuple[Array, Array]:
    """Return proven limits on each row of `forms` over a nonempty polyhedron."""
    return -support(region, -forms, control), support(region, forms, control)


def support(region: Polyhedron, forms: Sparse, control: Control, exact: bool = False) -> Array:
    """Return a proven upper limit on each form: by LP, or by intervals where LPs are too dear.

    With `exact`, always by LP.
    """
    _, limits = arrays.row_ranges(forms, region.lower, region.upper)
    if region.row_count == 0:
        return limits
    affordable = exact or forms.shape[0] * (region.matrix.nnz + 20 * region.size) * 20 <= RANGE_WORK
    wanted = np.flatnonzero((arrays.row_sizes(forms) > 0) & (affordable | np.isinf(limits)))
    model = HotModel(region, control, simplex_strategy=4)
    seen = np.full(len(limits), -np.inf)
    for k in wanted.tolist():
        if seen[k] >= limits[k]:
            continue  # an earlier point already attains the interval's end
        control.check()
        found = model.maximize(arrays.dense_row(forms, k))
        if found.point is not None:
            limits[k] = min(limits[k], found.bound)
            if forms.nnz <= 100_000:
                seen = np.maximum(seen, forms @ found.point)
    return limits


def tightened(region: Polyhedron, wanted: Array, control: Control) -> Polyhedron:
    """Give the `wanted` variables of a nonempty polyhedron the tightest bounds within reach."""
    region = propagated(region)
    if is_packing(region):
        return region
    lower, upper = region.lower.copy(), region.upper.copy()
    chosen = np.flatnonzero(wanted)
    lower[chosen], upper[chosen] = form_ranges(
        region, arrays.selector(chosen, region.size), control
    )
    return narrowed(region, lower, upper)


def is_packing(region: Polyhedron) -> bool:
    """Whether the polyhedron contains its lower corner, and lowering a variable keeps it inside."""
    if not np.isfinite(region.lower).all():
        return False
    sided, equal = region.without_slack_rows().one_sided()
    return bool(
        equal.row_count == 0
        and (sided.matrix.data > 0).all()
        and (sided.matrix @ region.lower <= sided.row_upper + _PAD).all()
    )


def needed_rows(region: Polyhedron) -> tuple[Polyhedron, Polyhedron]:
    """For a region in normal form: its rows `<=` with the upper bounds that no row implies, and
    its equalities.
    """
    capped = np.isfinite(region.upper) & np.isfinite(region.lower)
    opened = region.with_limits(upper=np.where(capped, np.inf, region.upper))
    loose = np.flatnonzero(capped & (propagated(opened, rounds=1).upper > region.upper + 1e-11))
    names = region.names.take(loose).suffixed(".ub")
    bounds = arrays.selector(loose, region.size)
    return region.with_rows(bounds, upper=region.upper[loose], names=names).one_sided()
