"""Integer counts in the place of first-stage integers that the second stage cannot tell apart.

To a shift it matters how many staff work it, and not who. A branch on that count moves the bound,
where a branch on one person only brings in another.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.names import Names
from ...lp.program import LinearProgram

_LEAST_MEMBERS = 3  # of a group that is worth a count


@dataclass(frozen=True, eq=False)
class Counted:
    """A program with the counts as its last columns. `members` has a row for each."""

    program: LinearProgram
    members: Sparse

    def extended(self, point: Array) -> Array:
        return np.r_[point, self.members @ point]


def with_counts(program: LinearProgram) -> Counted | None:
    region, first = program.region, program.columns["first_stage"]
    is_later = np.arange(region.row_count) >= program.rows["first_stage_rows"].stop
    later = arrays.scaled(region.matrix, rows=1.0 * is_later)
    columns, groups = arrays.csr(later.T), dict[bytes, list[int]]()
    for column in np.flatnonzero(program.integer[first]).tolist():
        span = slice(*columns.indptr[column : column + 2])
        key = columns.indices[span].tobytes() + columns.data[span].tobytes()
        groups.setdefault(key, []).append(column)
    alike = [group for key, group in groups.items() if key and len(group) >= _LEAST_MEMBERS]
    if not alike:
        return None

    count, counted = len(alike), np.concatenate(alike)
    owner = np.repeat(np.arange(count), list(map(len, alike)))
    members = arrays.from_entries(1.0, owner, counted, (count, region.size))
    others = region.matrix - arrays.scaled(later, columns=members.sum(axis=0))
    least, most = arrays.row_ranges(members, region.lower, region.upper)
    wide = replace(
        region,
        matrix=arrays.hstack([others, later[:, [group[0] for group in alike]]]),
        lower=np.r_[region.lower, least],
        upper=np.r_[region.upper, most],
        names=region.names + Names(count),
    )
    wide = wide.with_rows(arrays.hstack([members, -arrays.identity(count)]), 0.0, 0.0)
    integer = np.pad(program.integer, (0, count), constant_values=True)
    cost = np.pad(program.cost, (0, count))
    return Counted(replace(program, region=wide, cost=cost, integer=integer), members)
