"""Lowering the big Ms of a mixed-integer set, without changing the set.

This is coefficient reduction (Savelsbergh, ORSA Journal on Computing 6, 1994): an integer's
coefficient need only be as large as the amount by which the rest of its row can exceed the side.
The ranges for that come from the other rows, and where only the cases of a disjunction limit a
variable, from branching on those cases. `big_m.py` does the like for a MILP with one objective.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..runtime.control import Control
from . import arrays, big_m, ranges
from .arrays import Array, Mask, Sparse
from .integrality import implied_integers, is_whole, rounded_inwards
from .mixed_conic import MixedConicSet
from .normal import LOOSE, units_beside_integers
from .polyhedron import Polyhedron
from .program import Status
from .tolerances import NOISE, USER_TOLERANCE

_BIG = 10.0  # times what its row needs, from which a coefficient is lowered
_PASSES = 4  # each uses the ranges that the last one's Ms imply
_NODES_A_SWITCH = 4  # of the branching that bounds one variable
_NEIGHBOURHOOD = 3  # rows, through which a switch may be linked to that variable


def with_tight_ms(shape: MixedConicSet, parameters: int) -> MixedConicSet:
    """Return a shape that allows the same values of the first `parameters` variables.

    The variables and their units stay. Each point of the result is a point of the given shape.
    """
    if not shape.integer.any():
        return shape
    region = rounded_inwards(shape.region.with_singletons_as_bounds(), shape.integer)
    integer = implied_integers(region, shape.integer)
    movable = ~integer & (arrays.column_sizes(shape.cones.matrix) == 0)
    movable[:parameters] = False
    has_changed = has_branched = False
    for _ in range(_PASSES):
        region = _propagated(region, integer)
        pushed = ranges.pushed(_without_overlaps(region, movable), movable, movable)
        if (pushed.lower > pushed.upper).any():
            return replace(shape, region=pushed)
        lowered = _with_ms_lowered(pushed, integer)
        if lowered is None and not has_branched:
            has_branched = True
            bounded = _with_ranges_over_cases(MixedConicSet(pushed, shape.cones, integer))
            lowered = None if bounded is pushed else _with_ms_lowered(bounded, integer) or bounded
        if lowered is None:
            break
        region, has_changed = lowered, True
    if not has_changed:
        has_fixed = (integer & (region.lower == region.upper)).any()
        return replace(shape, region=region) if has_fixed else shape
    return replace(shape, region=_propagated(region, integer))


def _propagated(region: Polyhedron, integer: Mask) -> Polyhedron:
    """Fixed integers join the sides first, so that no M's rounding error widens a bound."""
    while True:
        fixed = (integer & (region.lower >= region.upper)).sum()
        region = ranges.propagated(big_m.without_fixed_integers(region, integer))
        region = rounded_inwards(region, integer)
        if (integer & (region.lower >= region.upper)).sum() == fixed:
            return region


def _without_overlaps(region: Polyhedron, movable: Mask) -> Polyhedron:
    """Bound the rise and the fall in each `h == rise - fall`, if no other row holds them up.

    Both can then be lowered until one is at its floor, and that leaves the other within h's range.
    """
    sided, equal = region.one_sided()
    is_part = movable & np.isfinite(region.lower) & (arrays.column_sizes(equal.matrix) == 1)
    is_part[sided.matrix.indices[sided.matrix.data < 0]] = False
    parts = arrays.scaled(equal.matrix, columns=1.0 * is_part)
    is_pair = (arrays.row_max(parts) > 0) & (arrays.row_max(-parts) > 0)
    parts, sides = parts[is_pair], equal.row_upper[is_pair]
    at_floors = np.where(is_part, region.lower, region.upper)
    least, most = arrays.row_ranges(equal.matrix[is_pair], region.lower, at_floors)
    rows, columns, upper = arrays.entry_rows(parts), parts.indices, region.upper.copy()
    excess = np.where(parts.data > 0, (sides - least)[rows], (most - sides)[rows])
    room = np.maximum(excess, 0.0) / np.abs(parts.data)
    upper[columns] = np.minimum(upper[columns], region.lower[columns] + room)
    return region.with_limits(upper=upper)


def _with_ms_lowered(region: Polyhedron, integer: Mask) -> Polyhedron | None:
    """Return None if no M is big. A row that changes becomes one row for each of its sides."""
    owner = np.r_[
        np.flatnonzero(np.isfinite(region.row_upper)), np.flatnonzero(np.isfinite(region.row_lower))
    ]
    signs = np.where(np.arange(len(owner)) < np.isfinite(region.row_upper).sum(), 1.0, -1.0)
    sided = region.rows(owner).rows_scaled(signs)
    matrix, sides = sided.matrix, sided.row_upper.copy()
    data, changed = matrix.data.copy(), np.zeros(region.row_count, bool)
    for row in np.flatnonzero(_may_have_big_m(sided, integer)).tolist():
        span = slice(*matrix.indptr[row : row + 2])
        columns = matrix.indices[span]
        ends = region.lower[columns], region.upper[columns]
        if (lowered := _lowered_row(data[span], sides[row], ends, integer[columns])) is not None:
            (data[span], sides[row]), changed[owner[row]] = lowered, True
    if not changed.any():
        return None
    new = np.flatnonzero(changed[owner] & (sides < np.inf))
    rows, names = arrays.with_data(matrix, data)[new], sided.row_names.take(new)
    return region.rows(~changed).with_rows(rows, upper=sides[new], names=names)


def _may_have_big_m(sided: Polyhedron, integer: Mask) -> Mask:
    """Mark the rows in which an integer's step dwarfs the range of some other term."""
    matrix, sizes = sided.matrix, sided.magnitudes.data
    spans = sizes * (sided.upper - sided.lower)[matrix.indices]
    narrowest = -arrays.row_max(matrix, -spans)
    return arrays.row_max(matrix, sizes * integer[matrix.indices]) > _BIG * narrowest


def _lowered_row(
    values: Array, side: float, ends: tuple[Array, Array], integer: Mask
) -> tuple[Array, float] | None:
    """Rewrite `values @ x <= side`, trying ever more of its largest integer terms as the Ms."""
    tight, loose = np.where(values > 0, ends[::-1], ends)
    sizes = np.abs(values) * integer
    steps = np.unique(sizes[sizes > 0])[::-1]
    for step in steps[np.r_[steps[1:], 0.0] < steps / 2].tolist():
        is_m = sizes >= step
        least, most = values[~is_m] @ loose[~is_m], values[~is_m] @ tight[~is_m]
        # A row that holds whenever some integer leaves its tightest value.
        closed = _remainder(side, values[is_m] @ tight[is_m])
        width = most - least if np.isfinite(most - least) else 0.0
        if most <= closed + NOISE * width:
            return values, np.inf
        needed = max(most - closed, width / _BIG)  # a tiny coefficient would be as bad as a big one
        if _BIG * needed < step:
            lowered = np.where(is_m, np.sign(values) * needed, values)
            return lowered, closed + lowered[is_m] @ tight[is_m]
        # A row that adds a multiple of one M: the rest matters at one multiple alone.
        multiples = values[is_m] / step
        if 0 < _BIG * width < step and is_whole(multiples).all():
            last = np.floor((side - least) / step + 1 / 2)
            last -= _remainder(side, last * step) < least - width
            lowered, room = values.copy(), min(_remainder(side, last * step), most)
            lowered[is_m] = 2 * width * np.round(multiples)
            return lowered, room + 2 * width * last
    return None


def _remainder(side: float, shift: float) -> float:
    """Return side - shift, widened by the digits that the side lost when it took in an M."""
    if shift == 0 or side == shift or not np.isfinite(shift):
        return float(side - shift)
    return float(side - shift + np.spacing(abs(side)))


def _with_ranges_over_cases(shape: MixedConicSet) -> Polyhedron:
    """Bound the wide variables of the rows whose Ms look big beside the set's other numbers."""
    region, integer = shape.region, shape.integer
    # Powers of two keep the cancellation of an M and its side exact.
    unit = np.exp2(np.round(np.log2(_units_with_switches_closed(region, integer))))
    scaled = shape.rescaled(0 * unit, unit)
    is_wide = scaled.region.upper - scaled.region.lower > _BIG
    in_big_row = _switched_rows(scaled.region, integer) @ region.magnitudes > 0
    wanted = np.flatnonzero(is_wide & in_big_row)
    if len(wanted) == 0:
        return region
    lower, upper, piece = region.lower.copy(), region.upper.copy(), shape.blocks()
    for variable in wanted.tolist():
        inside = piece == piece[variable]
        part, axis = scaled.part(inside), 1.0 * (np.flatnonzero(inside) == variable)
        for sign, ends in ((-1.0, lower), (1.0, upper)):
            if (end := sign * ends[variable]) > unit[variable]:
                ends[variable] = sign * min(end, unit[variable] * _reach(part, sign * axis))
    if not (_BIG * (upper - lower) < region.upper - region.lower).any():
        return region
    return rounded_inwards(region.with_limits(lower=lower, upper=upper), integer)


def _units_with_switches_closed(region: Polyhedron, integer: Mask) -> Array:
    """Natural units, but no larger than the limits that big Ms switch off.

    Bounds that were derived from the Ms could otherwise outvote those limits in the fit.
    """
    region = region.without_slack_rows()
    unit, sided = units_beside_integers(region, integer), region.one_sided()[0]
    switches = arrays.scaled(sided.matrix, columns=1.0 * integer)
    closed = np.abs(sided.row_upper - arrays.row_ranges(switches, region.lower, region.upper)[1])
    closed = np.where(LOOSE * closed < arrays.row_max(abs(switches)), closed, 0.0)
    rest = arrays.scaled(sided.magnitudes, columns=1.0 * ~integer)
    limits = arrays.row_max(arrays.csr(arrays.scaled(rest.power(-1.0), rows=closed).T))
    return np.where(limits > 0, np.minimum(unit, limits), unit)


def _switch_entries(region: Polyhedron, integer: Mask) -> Sparse:
    """The integer entries that are far above the continuous ones, or else the least, in a row."""
    matrix, sizes = region.matrix, region.magnitudes.data
    on_integer = integer[matrix.indices]
    continuous = arrays.row_max(matrix, sizes * ~on_integer)
    rest = np.where(continuous > 0, continuous, -arrays.row_max(matrix, -sizes))
    is_switch = on_integer & (sizes > _BIG * rest[arrays.entry_rows(matrix)])
    return arrays.csr(arrays.with_data(matrix, 1.0 * is_switch))


def _switched_rows(region: Polyhedron, integer: Mask) -> Mask:
    return arrays.row_sizes(_switch_entries(region, integer)) > 0


def _reach(shape: MixedConicSet, axis: Array) -> float:
    """An upper limit on one variable, from relaxations that hold no row with an undecided M."""
    integer, highest = shape.integer, -np.inf
    distance = _switch_distances(shape.region, integer, axis != 0)
    waiting, nodes = [shape.region], _NODES_A_SWITCH * np.isfinite(distance).sum()
    while waiting:
        node, nodes = _propagated(waiting.pop(), integer), nodes - 1
        if (node.lower > node.upper).any():
            continue
        bound = _relaxed_reach(replace(shape, region=node), axis)
        undecided = np.where(node.lower < node.upper, distance, np.inf)
        switch = int(np.argmin(undecided))
        may_fall = undecided[switch] == 0 or (bound == np.inf and undecided[switch] < np.inf)
        middle = np.floor(node.lower[switch] / 2 + node.upper[switch] / 2) if may_fall else np.inf
        if bound > highest and nodes > 0 and np.isfinite(middle):
            below, above = node.upper.copy(), node.lower.copy()
            below[switch], above[switch] = middle, middle + 1
            waiting += [node.with_limits(upper=below), node.with_limits(lower=above)]
        elif (highest := max(highest, bound)) == np.inf:
            break
    return highest


def _switch_distances(region: Polyhedron, integer: Mask, variable: Mask) -> Array:
    """For each switch, the number of rows between its own and the variable; inf for all else."""
    switches, reached = _switch_entries(region, integer), variable
    distance = np.full(region.size, np.inf)
    for steps in range(_NEIGHBOURHOOD):
        rows = 1.0 * (region.magnitudes @ reached > 0)
        distance = np.where(rows @ switches > 0, np.minimum(distance, steps), distance)
        reached = rows @ region.magnitudes > 0
    return distance


def _relaxed_reach(shape: MixedConicSet, axis: Array) -> float:
    """Limits that are as large as an M are left out too, since they would spoil the LP."""
    region = big_m.without_rows(shape.region, _switched_rows(shape.region, shape.integer))
    region = region.rows_scaled()
    far = {
        name: np.where(sign * getattr(region, name) > LOOSE, sign * np.inf, getattr(region, name))
        for name, sign in (("lower", -1), ("upper", 1), ("row_lower", -1), ("row_upper", 1))
    }
    relaxed = MixedConicSet(region.with_limits(**far), shape.cones, shape.integer & False)
    found = relaxed.maximize(axis, Control())
    if found.status is not Status.SOLVED:
        return -np.inf if found.status is Status.INFEASIBLE else np.inf
    return found.bound + (USER_TOLERANCE * max(1.0, abs(found.bound)) if len(shape.cones) else 0.0)
