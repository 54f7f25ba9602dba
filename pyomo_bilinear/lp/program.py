"""This module holds linear programs with named groups of rows and columns, and their solutions."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum
from functools import reduce
from operator import add

import numpy as np

from . import arrays
from .arrays import Array, Indices, Mask, Matrix
from .cones import Cones
from .names import Names
from .polyhedron import Polyhedron


class Status(Enum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNFINISHED = "unfinished"  # a limit or numerical trouble; the point and bound still hold


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution has a checked feasible point, if there is one, and a bound on the optimum."""

    status: Status
    bound: float
    point: Array | None = None
    value: float = np.nan
    duals: Array | None = None  # the optimum's derivative in each row's active bound

    def mapped(self, factor: float, offset: float = 0.0) -> Solution:
        """Return the solution for the objective `factor * objective + offset`."""
        return Solution(
            self.status,
            factor * self.bound + offset,
            self.point,
            factor * self.value + offset,
            None if self.duals is None else factor * self.duals,
        )


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimize or maximize cost @ x + offset over a polyhedron and any cones, some of x integer."""

    region: Polyhedron
    cost: Array
    maximize: bool
    integer: Mask
    offset: float = 0.0
    columns: dict[str, slice] = field(default_factory=dict)
    rows: dict[str, slice] = field(default_factory=dict)
    cones: Cones | None = None

    @property
    def used(self) -> Mask:
        """Mark the columns that are in the objective, in a cone or in a row with a finite bound."""
        sided = np.isfinite(self.region.row_lower) | np.isfinite(self.region.row_upper)
        used = (self.region.magnitudes.T @ sided.astype(float) > 0) | (self.cost != 0)
        return used if self.cones is None else used | (arrays.column_sizes(self.cones.matrix) > 0)


class Builder:
    """A builder assembles a linear program from groups of rows and columns."""

    def __init__(self, *, maximize: bool) -> None:
        self._maximize = maximize
        self._columns: dict[str, tuple[Names, list[Array]]] = {}
        self._rows: dict[str, tuple[Names, dict[str, Matrix], list[Array]]] = {}
        self._cone_heads: dict[str, Indices] = {}

    def columns(
        self,
        group: str,
        names: Names,
        lower: Array | float = 0.0,
        upper: Array | float = np.inf,
        cost: Array | float = 0.0,
        integer: Mask | bool = False,
    ) -> None:
        fields = [np.broadcast_to(item, len(names)) for item in (lower, upper, cost, integer)]
        self._columns[group] = names, fields

    def rows(
        self,
        group: str,
        names: Names,
        blocks: dict[str, Matrix],
        lower: Array | float = -np.inf,
        upper: Array | float = np.inf,
    ) -> None:
        """Add lower <= sum of blocks[g] @ (columns of group g) <= upper."""
        row_bounds = [np.broadcast_to(bound, len(names)) for bound in (lower, upper)]
        self._rows[group] = names, blocks, row_bounds

    def cones(self, group: str, heads: Indices) -> None:
        """Put a group's columns into second-order cones, which begin at `heads`."""
        self._cone_heads[group] = heads

    def polyhedron(
        self, group: str, region: Polyhedron, cost: Array | float, integer: Mask | bool = False
    ) -> None:
        """Add a polyhedron's variables as `group`, and its rows as `group_rows`."""
        self.columns(group, region.names, region.lower, region.upper, cost, integer)
        blocks = {group: region.matrix}
        self.rows(f"{group}_rows", region.row_names, blocks, region.row_lower, region.row_upper)

    def build(self, offset: float = 0.0) -> LinearProgram:
        column_names = {group: names for group, (names, _) in self._columns.items()}
        row_names = {group: names for group, (names, _, _) in self._rows.items()}
        lower, upper, cost, integer = (
            np.concatenate([fields[k] for _, fields in self._columns.values()], dtype=float)
            for k in range(4)
        )
        row_lower, row_upper = (
            np.concatenate(
                [np.zeros(0), *(row_bounds[k] for _, _, row_bounds in self._rows.values())]
            )
            for k in range(2)
        )
        columns, rows = _spans(column_names), _spans(row_names)
        placed = [
            (block, rows[row_group].start, columns[group].start)
            for row_group, (_, blocks, _) in self._rows.items()
            for group, block in blocks.items()
            if group in columns
        ]
        region = Polyhedron(
            arrays.from_blocks(placed, (len(row_lower), len(cost))),
            row_lower,
            row_upper,
            lower,
            upper,
            reduce(add, row_names.values(), Names(0)),
            reduce(add, column_names.values(), Names(0)),
        )
        cones = self._built_cones(columns, len(cost))
        is_integer = integer > 0
        return LinearProgram(region, cost, self._maximize, is_integer, offset, columns, rows, cones)

    def _built_cones(self, columns: dict[str, slice], size: int) -> Cones | None:
        parts = []
        for group, heads in self._cone_heads.items():
            members = np.arange(size)[columns[group]]
            parts.append(Cones(arrays.selector(members, size), np.zeros(len(members)), heads))
        return Cones.joined(parts, size) if any(map(len, parts)) else None


def _spans(groups: dict[str, Names]) -> dict[str, slice]:
    ends = np.cumsum([0, *map(len, groups.values())]).tolist()
    return {group: slice(ends[k], ends[k + 1]) for k, group in enumerate(groups)}
