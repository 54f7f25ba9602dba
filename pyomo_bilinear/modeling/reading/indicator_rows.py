"""This module keeps the digits that a big-M row of a set loses when it is multiplied out.

The right-hand side of `h >= 0.01 - M * (1 - on)` becomes 0.01 - M, which has few of the digits of
0.01. So `1 - on` gets a variable of its own, and the right-hand side is taken from the row as it
was written, with the indicator variable at its tightest value.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.cones import Cones
from ...lp.mixed_conic import MixedConicSet
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import SUM_ROUNDING

_CANCELLING = 1e-4  # of a side, below which what its integers leave of it has lost digits

# Takes a row's name, 1 for its upper side or -1 for its lower, and a point. None means unknown.
SlackAt = Callable[[str, float, Array], float | None]


def with_exact_sides(mixed_conic: MixedConicSet, slack_at: SlackAt) -> MixedConicSet:
    """Return the same set, with any new variables after the others."""
    region = mixed_conic.region
    box, matrix = region.with_singletons_as_bounds(), region.matrix
    sides = {1.0: region.row_upper.copy(), -1.0: region.row_lower.copy()}
    sizes = region.magnitudes.data * mixed_conic.integer[matrix.indices]
    complements: dict[tuple[int, float], int] = {}  # the column of each variable's shifted copy
    rewritten: list[tuple[int, Array, Array, float]] = []
    for sign, side in sides.items():
        for row in np.flatnonzero((arrays.row_max(matrix, sizes) > 0) & (side != 0)).tolist():
            span = slice(*matrix.indptr[row : row + 2])
            columns, values = matrix.indices[span].copy(), sign * matrix.data[span]
            tight = np.where(values > 0, np.floor(box.upper[columns]), np.ceil(box.lower[columns]))
            tight = np.where(sizes[span] > _CANCELLING * abs(side[row]), tight, 0.0)
            rough = sign * side[row] - values @ tight if np.isfinite(tight).all() else np.inf
            if not abs(rough) < _CANCELLING * abs(side[row]):
                continue
            point = np.bincount(columns, tight, region.size)
            exact = slack_at(region.row_names[row], sign, point)
            if exact is None or exact == rough == 0:
                continue
            if abs(exact - rough) > SUM_ROUNDING * abs(side[row]):
                continue  # the row holds the epigraph variable of a term, which is not 0 there
            for k in np.flatnonzero(tight).tolist():
                key = int(columns[k]), float(tight[k])
                columns[k] = complements.setdefault(key, region.size + len(complements))
            rewritten.append((row, columns, values, exact))
            side[row] = sign * np.inf
    if not rewritten:
        return mixed_conic
    region = region.with_limits(row_lower=sides[-1.0], row_upper=sides[1.0])
    region = region.rows(np.isfinite(region.row_lower) | np.isfinite(region.row_upper))
    wide = _with_shifted_copies(replace(mixed_conic, region=region), box, list(complements))
    rows, own_columns, own_values, exact_sides = zip(*rewritten, strict=True)
    owners = np.repeat(np.arange(len(rows)), list(map(len, own_columns)))
    table = arrays.from_entries(
        np.concatenate(own_values),
        owners,
        np.concatenate(own_columns),
        (len(rows), wide.region.size),
    )
    names = mixed_conic.region.row_names.take(np.array(rows))
    return replace(wide, region=wide.region.with_rows(table, -np.inf, np.array(exact_sides), names))


def _with_shifted_copies(
    mixed_conic: MixedConicSet, box: Polyhedron, shifts: list[tuple[int, float]]
) -> MixedConicSet:
    """Add an integer that equals x[k] - value for each pair (k, value)."""
    region, (variables, values) = mixed_conic.region, map(np.array, zip(*shifts, strict=True))
    names = region.names.take(variables).suffixed(".shifted")
    size = region.size + len(shifts)
    wide = region.with_columns(box.lower[variables] - values, box.upper[variables] - values, names)
    links = arrays.selector(variables, size) - arrays.selector(np.arange(region.size, size), size)
    integer = np.pad(mixed_conic.integer, (0, len(shifts)), constant_values=True)
    cones = Cones.joined([mixed_conic.cones], size)
    return MixedConicSet(wide.with_rows(links, values, values, names), cones, integer)
