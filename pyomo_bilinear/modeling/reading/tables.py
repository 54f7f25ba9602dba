"""This module reads a table of observations, and says where it has a gap."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from ...errors import StructureError
from ...lp.arrays import Array
from ...lp.names import Names
from .scenario_input import is_keyed, is_labelled, labels_of, order_by_labels, scenario_array


@dataclass(frozen=True, eq=False)
class Table:
    """Each row of `values` is an observation. The labels are those of pandas, if it had any."""

    values: Array
    columns: list[Any] | None = None
    rows: list[Any] | None = None

    def row_name(self, position: int) -> str:
        return row_name(position, self.rows)

    def column_name(self, position: int) -> str:
        return f"column {position if self.columns is None else repr(self.columns[position])}"

    def in_order_of(self, parameters: Names, what: str) -> Array:
        """Return the values with a column for each of the parameters, in their order."""
        values = self.values[:, order_by_labels(self.columns, parameters, what)]
        if values.shape[1] != len(parameters):
            raise StructureError(
                f"{what} has {values.shape[1]} columns, but uncertain_params has "
                f"{len(parameters)} entries, from '{parameters[0]}' to "
                f"'{parameters[len(parameters) - 1]}'."
            )
        return values


def row_name(position: int, labels: list[Any] | None) -> str:
    is_plain = labels is None or str(labels[position]) == str(position)
    return f"row {position}" if labels is None or is_plain else f"row '{labels[position]}'"


def is_table(given: Any) -> bool:
    return is_labelled(given) or isinstance(given, np.ndarray | list | tuple)


def read_table(given: Any, what: str, vector_is_row: bool = False) -> Table:
    """Read a DataFrame or a matrix. A Series or a vector is one column, or else one row."""
    if isinstance(given, Mapping):
        raise StructureError(f"{what} cannot be a dict. Pass a pandas Series or DataFrame of it.")
    try:
        cells = np.array(given.to_numpy() if is_labelled(given) else given)
    except ValueError:
        raise StructureError(f"{what} has rows of different lengths.") from None
    if np.ma.is_masked(given):
        cells = np.where(given.mask, np.nan, cells)
    if cells.ndim not in (1, 2) or cells.size == 0:
        raise StructureError(
            f"{what} must be a table with a row for each observation, but has the shape "
            f"{cells.shape}."
        )
    columns, rows = labels_of(given, "columns"), labels_of(given, "index")
    if cells.ndim == 1 and vector_is_row:
        cells, columns, rows = cells[None], rows, None
    table = Table(_numbers(cells.reshape(len(cells), -1)), columns, rows)
    for row, column in np.argwhere(~np.isfinite(table.values))[:1].tolist():
        cell = cells.reshape(table.values.shape)[row, column]
        raise StructureError(
            f"{what} has {cell} in {table.row_name(row)}, {table.column_name(column)}, where it "
            "needs a finite number. Fill that in, or drop the row or the column."
        )
    return table


def scenario_rows(given: Any, parameters: Names, root: BlockData, what: str) -> Table:
    """Read one scenario or many in any form that a policy takes, with columns in declared order."""
    is_listed = isinstance(given, list | tuple) and any(map(is_keyed, given))
    if is_listed or isinstance(given, Mapping):
        return Table(np.atleast_2d(scenario_array(given, parameters, root)))
    table = read_table(given, what, vector_is_row=len(parameters) > 1)
    return Table(table.in_order_of(parameters, what), None, table.rows)


def _numbers(cells: Array) -> Array:
    """Return the cells as floats, with NaN for each one that is not a number."""

    def number(cell: Any) -> float:
        try:
            return float(cell)
        except (TypeError, ValueError):
            return np.nan

    if cells.dtype.kind in "biuf":
        return cells.astype(float)
    if cells.dtype.kind in "mM":  # NumPy would count the nanoseconds of a date
        return np.full(cells.shape, np.nan)
    return np.vectorize(number, otypes=[float])(cells)
