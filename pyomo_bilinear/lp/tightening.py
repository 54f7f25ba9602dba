"""This module lowers the big Ms of a mixed-integer set, without changing the set.

This is coefficient reduction (Savelsbergh, 1994): an integer's coefficient need only be as large as
the amount by which the rest of its row can exceed the right-hand side. The ranges for that come
from the other rows, and where only the cases of a disjunction bound a variable, from branching on
its indicators. `big_m.py` does the like for a MILP with one objective.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..runtime.control import Control
from . import arrays, big_m, ranges
from .arrays import Array, Mask, Sparse
from .integrality import implied_integers, is_integral, rounded_inwards
from .mixed_conic import MixedConicSet
from .normal import LOOSE, units_beside_integers
from .polyhedron import Polyhedron
from .program import Status
from .tolerances import NOISE, USER_TOLERANCE

_BIG = 10.0  # times what its row needs, from which a coefficient is lowered
_PASSES = 4  # each uses the ranges that the last one's Ms imply
_NODES_AN_INDICATOR = 4  # of the branching that bounds one variable
_NEIGHBOURHOOD = 3  # rows, through which an indicator may be linked to that variable


def with_tight_ms(conic: MixedConicSet, parameters: int) -> MixedConicSet:
    """Return a set that allows the same values of the first `parameters` variables.

    The variables and their units stay. Each point of the result is a point of the given set.
    """
    if not conic.integer.any():
        return conic
    region = rounded_inwards(conic.region.with_singletons_as_bounds(), conic.integer)
    integer = implied_integers(region, conic.integer)
    movable = ~integer & (arrays.column_sizes(conic.cones.matrix) == 0)
    movable[:parameters] = False
    has_changed = has_branched = False
    for _ in range(_PASSES):
        region = _propagated(region, integer)
        pushed = ranges.pushed(_without_overlaps(region, movable), movable, movable)
        if (pushed.lower > pushed.upper).any():
            return replace(conic, region=pushed)
        lowered = _with_ms_lowered(pushed, integer)
        if lowered is None and not has_branched:
            has_branched = True
            bounded = _with_ranges_over_cases(MixedConicSet(pushed, conic.cones, integer))
            lowered = None if bounded is pushed else _with_ms_lowered(bounded, integer) or bounded
        if lowered is None:
            break
        region, has_changed = lowered, True
    if not has_changed:
        has_fixed = (integer & (region.lower == region.upper)).any()
        return replace(conic, region=region) if has_fixed else conic
    return replace(conic, region=_propagated(region, integer))


def _propagated(region: Polyhedron, integer: Mask) -> Polyhedron:
    """Propagate bounds with the fixed integers removed, so that no M's rounding widens one."""
    while True:
        fixed = (integer & (region.lower >= region.upper)).sum()
        region = ranges.propagated(big_m.without_fixed_integers(region, integer))
        region = rounded_inwards(region, integer)
        if (integer & (region.lower >= region.upper)).sum() == fixed:
            return region


def _without_overlaps(region: Polyhedron, movable: Mask) -> Polyhedron:
    """Bound the rise and the fall in each `h == rise - fall`, if no other row holds them up.

    Both can then be lowered until one is at its lower bound, which leaves the other in h's range.
    """
    sided, equal = region.one_sided()
    is_part = movable & np.isfinite(region.lower) & (arrays.column_sizes(equal.matrix) == 1)
    is_part[sided.matrix.indices[sided.matrix.data < 0]] = False
    parts = arrays.scaled(equal.matrix, columns=1.0 * is_part)
    is_pair = (arrays.row_max(parts) > 0) & (arrays.row_max(-parts) > 0)
    parts, rhs = parts[is_pair], equal.row_upper[is_pair]
    at_lower = np.where(is_part, region.lower, region.upper)
    least, most = arrays.row_ranges(equal.matrix[is_pair], region.lower, at_lower)
    rows, columns, upper = arrays.entry_rows(parts), parts.indices, region.upper.copy()
    excess = np.where(parts.data > 0, (rhs - least)[rows], (most - rhs)[rows])
    room = np.maximum(excess, 0.0) / np.abs(parts.data)
    upper[columns] = np.minimum(upper[columns], region.lower[columns] + room)
    return region.with_limits(upper=upper)


def _with_ms_lowered(region: Polyhedron, integer: Mask) -> Polyhedron | None:
    """Lower the big Ms, or return None if there are none. A changed ranged row becomes two."""
    owner = np.r_[
        np.flatnonzero(np.isfinite(region.row_upper)), np.flatnonzero(np.isfinite(region.row_lower))
    ]
    signs = np.where(np.arange(len(owner)) < np.isfinite(region.row_upper).sum(), 1.0, -1.0)
    sided = region.rows(owner).rows_scaled(signs)
    matrix, rhs = sided.matrix, sided.row_upper.copy()
    data, changed = matrix.data.copy(), np.zeros(region.row_count, bool)
    for row in np.flatnonzero(_may_have_big_m(sided, integer)).tolist():
        span = slice(*matrix.indptr[row : row + 2])
        columns = matrix.indices[span]
        ends = region.lower[columns], region.upper[columns]
        if (lowered := _lowered_row(data[span], rhs[row], ends, integer[columns])) is not None:
            (data[span], rhs[row]), changed[owner[row]] = lowered, True
    if not changed.any():
        return None
    new = np.flatnonzero(changed[owner] & (rhs < np.inf))
    rows, names = arrays.with_data(matrix, data)[new], sided.row_names.take(new)
    return region.rows(~changed).with_rows(rows, upper=rhs[new], names=names)


def _may_have_big_m(sided: Polyhedron, integer: Mask) -> Mask:
    """Mark the rows in which an integer's step dwarfs the range of some other term."""
    matrix, sizes = sided.matrix, sided.magnitudes.data
    spans = sizes * (sided.upper - sided.lower)[matrix.indices]
    narrowest = -arrays.row_max(matrix, -spans)
    return arrays.row_max(matrix, sizes * integer[matrix.indices]) > _BIG * narrowest


def _lowered_row(
    values: Array, rhs: float, ends: tuple[Array, Array], integer: Mask
) -> tuple[Array, float] | None:
    """Rewrite `values @ x <= rhs`, trying ever more of its largest integer terms as the Ms."""
    tight, loose = np.where(values > 0, ends[::-1], ends)
    sizes = np.abs(values) * integer
    steps = np.unique(sizes[sizes > 0])[::-1]
    for step in steps[np.r_[steps[1:], 0.0] < steps / 2].tolist():
        is_m = sizes >= step
        least, most = values[~is_m] @ loose[~is_m], values[~is_m] @ tight[~is_m]
        # A row that holds whenever some integer leaves its tightest value.
        enforced_rhs = _remainder(rhs, values[is_m] @ tight[is_m])
        width = most - least if np.isfinite(most - least) else 0.0
        if most <= enforced_rhs + NOISE * width:
            return values, np.inf
        needed = max(
            most - enforced_rhs, width / _BIG
        )  # a tiny coefficient would be as bad as a big one
        if _BIG * needed < step:
            lowered = np.where(is_m, np.sign(values) * needed, values)
            return lowered, enforced_rhs + lowered[is_m] @ tight[is_m]
        # A row that adds a multiple of one M: the rest matters at one multiple alone.
        multiples = values[is_m] / step
        if 0 < _BIG * width < step and is_integral(multiples).all():
            last = np.floor((rhs - least) / step + 1 / 2)
            last -= _remainder(rhs, last * step) < least - width
            lowered, room = values.copy(), min(_remainder(rhs, last * step), most)
            lowered[is_m] = 2 * width * np.round(multiples)
            return lowered, room + 2 * width * last
    return None


def _remainder(rhs: float, shift: float) -> float:
    """Return rhs - shift, widened by the digits that rhs lost when it took in an M."""
    if shift == 0 or rhs == shift or not np.isfinite(shift):
        return float(rhs - shift)
    return float(rhs - shift + np.spacing(abs(rhs)))


def _with_ranges_over_cases(conic: MixedConicSet) -> Polyhedron:
    """Bound the wide variables of the rows whose Ms look big beside the set's other numbers."""
    region, integer = conic.region, conic.integer
    # Powers of two keep the cancellation of an M and its right-hand side exact.
    unit = np.exp2(np.round(np.log2(_units_with_rows_enforced(region, integer))))
    scaled = conic.rescaled(0 * unit, unit)
    is_wide = scaled.region.upper - scaled.region.lower > _BIG
    in_big_row = _indicator_rows(scaled.region, integer) @ region.magnitudes > 0
    wanted = np.flatnonzero(is_wide & in_big_row)
    if len(wanted) == 0:
        return region
    lower, upper, block = region.lower.copy(), region.upper.copy(), conic.blocks()
    for variable in wanted.tolist():
        inside = block == block[variable]
        part, axis = scaled.part(inside), 1.0 * (np.flatnonzero(inside) == variable)
        for sign, ends in ((-1.0, lower), (1.0, upper)):
            if (end := sign * ends[variable]) > unit[variable]:
                ends[variable] = sign * min(end, unit[variable] * _reach(part, sign * axis))
    if not (_BIG * (upper - lower) < region.upper - region.lower).any():
        return region
    return rounded_inwards(region.with_limits(lower=lower, upper=upper), integer)


def _units_with_rows_enforced(region: Polyhedron, integer: Mask) -> Array:
    """Return scale factors that are no larger than the bounds that indicators enforce.

    Bounds that were derived from the Ms could otherwise outvote those in the fit.
    """
    region = region.without_slack_rows()
    unit, sided = units_beside_integers(region, integer), region.one_sided()[0]
    indicators = arrays.scaled(sided.matrix, columns=1.0 * integer)
    enforced_rhs = np.abs(
        sided.row_upper - arrays.row_ranges(indicators, region.lower, region.upper)[1]
    )
    enforced_rhs = np.where(
        LOOSE * enforced_rhs < arrays.row_max(abs(indicators)), enforced_rhs, 0.0
    )
    rest = arrays.scaled(sided.magnitudes, columns=1.0 * ~integer)
    enforced = arrays.row_max(arrays.csr(arrays.scaled(rest.power(-1.0), rows=enforced_rhs).T))
    return np.where(enforced > 0, np.minimum(unit, enforced), unit)


def _indicator_entries(region: Polyhedron, integer: Mask) -> Sparse:
    """Mark the integer entries that are far above their row's continuous or least ones."""
    matrix, sizes = region.matrix, region.magnitudes.data
    on_integer = integer[matrix.indices]
    continuous = arrays.row_max(matrix, sizes * ~on_integer)
    rest = np.where(continuous > 0, continuous, -arrays.row_max(matrix, -sizes))
    is_indicator = on_integer & (sizes > _BIG * rest[arrays.entry_rows(matrix)])
    return arrays.csr(arrays.with_data(matrix, 1.0 * is_indicator))


def _indicator_rows(region: Polyhedron, integer: Mask) -> Mask:
    return arrays.row_sizes(_indicator_entries(region, integer)) > 0


def _reach(conic: MixedConicSet, axis: Array) -> float:
    """Return an upper bound on one variable, from relaxations without the undecided big-M rows."""
    integer, largest = conic.integer, -np.inf
    distance = _indicator_distances(conic.region, integer, axis != 0)
    waiting, nodes = [conic.region], _NODES_AN_INDICATOR * np.isfinite(distance).sum()
    while waiting:
        node, nodes = _propagated(waiting.pop(), integer), nodes - 1
        if (node.lower > node.upper).any():
            continue
        bound = _relaxed_reach(replace(conic, region=node), axis)
        undecided = np.where(node.lower < node.upper, distance, np.inf)
        indicator = int(np.argmin(undecided))
        may_fall = undecided[indicator] == 0 or (bound == np.inf and undecided[indicator] < np.inf)
        middle = (
            np.floor(node.lower[indicator] / 2 + node.upper[indicator] / 2) if may_fall else np.inf
        )
        if bound > largest and nodes > 0 and np.isfinite(middle):
            below, above = node.upper.copy(), node.lower.copy()
            below[indicator], above[indicator] = middle, middle + 1
            waiting += [node.with_limits(upper=below), node.with_limits(lower=above)]
        elif (largest := max(largest, bound)) == np.inf:
            break
    return largest


def _indicator_distances(region: Polyhedron, integer: Mask, variable: Mask) -> Array:
    """Return each indicator's distance in rows from the variable, and inf for all else."""
    indicators, reached = _indicator_entries(region, integer), variable
    distance = np.full(region.size, np.inf)
    for steps in range(_NEIGHBOURHOOD):
        rows = 1.0 * (region.magnitudes @ reached > 0)
        distance = np.where(rows @ indicators > 0, np.minimum(distance, steps), distance)
        reached = rows @ region.magnitudes > 0
    return distance


def _relaxed_reach(conic: MixedConicSet, axis: Array) -> float:
    """Bound a variable by the LP without big-M rows, and without bounds as large as an M."""
    region = big_m.without_rows(conic.region, _indicator_rows(conic.region, conic.integer))
    region = region.rows_scaled()
    far = {
        name: np.where(sign * getattr(region, name) > LOOSE, sign * np.inf, getattr(region, name))
        for name, sign in (("lower", -1), ("upper", 1), ("row_lower", -1), ("row_upper", 1))
    }
    relaxed = MixedConicSet(region.with_limits(**far), conic.cones, conic.integer & False)
    found = relaxed.maximize(axis, Control())
    if found.status is not Status.SOLVED:
        return -np.inf if found.status is Status.INFEASIBLE else np.inf
    return found.bound + (USER_TOLERANCE * max(1.0, abs(found.bound)) if len(conic.cones) else 0.0)
