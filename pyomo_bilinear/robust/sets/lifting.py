"""This module writes a two-sided budgeted set as an affine image of a packing set.

Each parameter's upward and downward deviations get a coordinate each (Bertsimas and Sim, 2004).
Three formulations are recognized: a parameter that an equality defines as `up - down`; an auxiliary
variable that two rows hold above `|parameter - centre|`; and a budget on deviations from the upper
bounds.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import Array, Mask, Sparse
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...runtime.control import Control
from .support import Support
from .uncertainty import UncertaintySet

_ROUNDING = 1e-10  # by which a rewritten set may exceed the given one, whose widths are 1


@dataclass(frozen=True, eq=False)
class Lifting:
    """The scenarios are origin + lift @ v, for v in `region`, which is in normal form."""

    origin: Array
    lift: Sparse
    region: Polyhedron

    def then(self, inner: Lifting) -> Lifting:
        origin = self.origin + self.lift @ inner.origin
        return Lifting(origin, arrays.csr(self.lift @ inner.lift), inner.region)


def as_packing(uncertainty: UncertaintySet, control: Control) -> Lifting | None:
    """Return the set as an image of a packing set, or None if it is not evidently one."""
    region, size = uncertainty.region, uncertainty.size
    lifting = Lifting(np.zeros(size), uncertainty.padded(arrays.identity(size)), region)
    if uncertainty.is_packing:
        return lifting
    if not region.is_bounded_box:
        return None
    defined = _without_defined_coordinates(region, control)
    if defined is None:
        return None
    lifting = lifting.then(defined)
    auxiliary = arrays.column_sizes(lifting.lift) == 0
    lifting = lifting.then(_with_rises_and_falls(lifting.region, auxiliary))
    lifting = lifting.then(_mirrored(lifting.region))
    return lifting if ranges.is_packing(lifting.region) else None


def _substituted(rows: Polyhedron, origin: Array, lift: Sparse) -> Lifting:
    """Put origin + lift @ v for the variables of some inequalities, with v in the unit box."""
    size = lift.shape[1]
    region = Polyhedron.box(np.zeros(size), np.ones(size), Names(size))
    right = rows.row_upper - rows.matrix @ origin
    region = region.with_rows(arrays.csr(rows.matrix @ lift), upper=right)
    return Lifting(origin, lift, region.without_slack_rows())


def _without_defined_coordinates(region: Polyhedron, control: Control) -> Lifting | None:
    """Solve each equality for a coordinate that is in no other row, and whose bounds follow."""
    sided, equal = region.one_sided()
    alone = (arrays.column_sizes(region.matrix) == 1) * 1.0
    candidates = arrays.scaled(equal.magnitudes, columns=alone)
    defined = arrays.row_argmax(candidates)
    if (defined < 0).any():
        return None
    others = np.setdiff1d(np.arange(region.size), defined)
    pivots = arrays.row_argmax(candidates), np.arange(equal.row_count)
    unit = 1 / equal.matrix[pivots[1], pivots[0]] if len(defined) else np.zeros(0)
    definitions = arrays.scaled(equal.matrix, -unit)[:, others]
    place = arrays.selector(defined, region.size).T
    origin = place @ (unit * equal.row_upper)
    lift = arrays.csr(arrays.selector(others, region.size).T + place @ definitions)
    lifting = _substituted(sided, origin, lift)

    support = Support(lifting.region, control)
    above = support.maxima(definitions, 1 - origin[defined]) + origin[defined] - 1
    below = support.maxima(-definitions, origin[defined]) - origin[defined]
    return lifting if np.r_[above, below].max(initial=0.0) <= _ROUNDING else None


def _with_rises_and_falls(region: Polyhedron, auxiliary: Mask) -> Lifting:
    """Replace each u and t with t >= a (u - c) and t >= b (c - u) by u's rise and fall from c.

    u must be in no other row, and t may only use up room in its others. Nothing is lost by
    letting u rise and fall at once, since that only raises t.
    """
    matrix, columns = region.matrix, arrays.csr(region.matrix.T)
    origin, kept_rows = np.zeros(region.size), np.ones(region.row_count, bool)
    entries = {k: [(k, 1.0)] for k in range(region.size)}  # of each column of the lift
    pair_row = arrays.row_sizes(matrix) == 2
    for u in np.flatnonzero(~auxiliary & (arrays.row_sizes(columns) == 2)).tolist():
        rows = columns.indices[columns.indptr[u] : columns.indptr[u + 1]]
        partners = np.setdiff1d(matrix[rows].indices, u)
        if not pair_row[rows].all() or len(partners) != 1 or not auxiliary[t := int(partners[0])]:
            continue
        of_u, of_t = arrays.dense_row(columns, u)[rows], arrays.dense_row(columns, t)
        if (of_t[rows] >= 0).any() or (of_t < 0).sum() != 2 or of_u.prod() >= 0:
            continue
        slopes, centres = -of_u / of_t[rows], region.row_upper[rows] / of_u
        centre = float(centres.mean())
        at_top, at_bottom = slopes.max() * (1 - centre), -slopes.min() * centre
        off = max(np.ptp(centres), -centre, centre - 1, at_top - 1, at_bottom - 1)
        if off <= _ROUNDING:
            origin[u], kept_rows[rows] = centre, False
            entries[u], entries[t] = [(u, 1 - centre), (t, at_top)], [(u, -centre), (t, at_bottom)]
    triples = [(value, row, k) for k, column in entries.items() for row, value in column]
    values, rows, places = np.array(triples).reshape(-1, 3).T
    lift = arrays.from_entries(values, rows.astype(int), places.astype(int), (region.size,) * 2)
    return _substituted(region.rows(kept_rows), origin, lift)


def _mirrored(region: Polyhedron) -> Lifting:
    """Replace u by 1 - u for each coordinate that has a negative coefficient in some row."""
    easing = np.zeros(region.size, bool)
    easing[region.matrix.indices[region.matrix.data < 0]] = True
    lift = arrays.selector(np.arange(region.size), region.size, np.where(easing, -1.0, 1.0))
    return _substituted(region, easing * 1.0, lift)
