"""Arrays as the fields of a JSON document, and checked access to them."""

import sys
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Sparse
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import FEASIBILITY


class Damaged(Exception):
    """Its message says what is wrong with a document."""


def matrix_fields(matrix: Sparse) -> dict[str, list[Any]]:
    return {
        "rows": arrays.entry_rows(matrix).tolist(),
        "columns": matrix.indices.tolist(),
        "values": matrix.data.tolist(),
    }


def region_fields(region: Polyhedron) -> dict[str, Any]:
    """A limit that is infinite becomes null."""
    fields: dict[str, Any] = {"matrix": matrix_fields(region.matrix)}
    for name in ("row_lower", "row_upper", "lower", "upper"):
        fields[name] = [end if np.isfinite(end) else None for end in getattr(region, name).tolist()]
    return fields


class Fields:
    """Checked access to the fields of a file, by dotted path."""

    def __init__(self, document: dict[str, Any]) -> None:
        self._document = document

    def field(self, path: str) -> Any:
        value: Any = self._document
        for key in path.split("."):
            if not isinstance(value, dict) or key not in value:
                raise Damaged(f'"{path}" is missing')
            value = value[key]
        return value

    def items(self, path: str) -> list[Any]:
        if not isinstance(value := self.field(path), list):
            raise Damaged(f'"{path}" is not a list')
        return value

    def names(self, path: str) -> tuple[str, ...]:
        if not all(isinstance(name, str) for name in self.items(path)):
            raise Damaged(f'"{path}" holds something that is not a name')
        return tuple(self.items(path))

    def numbers(self, path: str, shape: tuple[int, ...], absent: float | None = None) -> Array:
        """Read finite numbers; a null stands for `absent`, where that is given."""
        cells = np.array(self.field(path), dtype=object)
        if cells.shape != shape:
            raise Damaged(f'"{path}" has shape {cells.shape} where {shape} is needed')
        for cell in cells.flat:
            if not (type(cell) in (int, float) and abs(cell) <= sys.float_info.max) and not (
                cell is None and absent is not None
            ):
                raise Damaged(f'"{path}" holds {cell!r}, which is not a finite number')
        return np.array([absent if cell is None else cell for cell in cells.flat], float).reshape(
            shape
        )

    def positions(self, path: str, size: int) -> Indices:
        values = self.numbers(path, (len(self.items(path)),))
        if not ((values >= 0) & (values < size) & (values % 1 == 0)).all():
            raise Damaged(f'"{path}" has an entry outside its {size} positions')
        return values.astype(int)

    def matrix(self, path: str, shape: tuple[int, int]) -> Sparse:
        count = (len(self.items(f"{path}.values")),)
        rows, columns, values = (
            self.numbers(f"{path}.{part}", count) for part in ("rows", "columns", "values")
        )
        for positions, size in zip((rows, columns), shape, strict=True):
            if not ((positions >= 0) & (positions < size) & (positions % 1 == 0)).all():
                raise Damaged(
                    f'"{path}" has an entry outside its {shape[0]} x {shape[1]} positions'
                )
        matrix = arrays.from_entries(values, rows.astype(int), columns.astype(int), shape)
        if not np.isfinite(matrix.data).all():
            raise Damaged(f'"{path}" repeats a position, and the sum is not a finite number')
        return matrix

    def region(self, path: str) -> Polyhedron:
        size, rows = len(self.items(f"{path}.lower")), len(self.items(f"{path}.row_lower"))
        lower = self.numbers(f"{path}.lower", (size,), -np.inf)
        upper = self.numbers(f"{path}.upper", (size,), np.inf)
        row_lower = self.numbers(f"{path}.row_lower", (rows,), -np.inf)
        row_upper = self.numbers(f"{path}.row_upper", (rows,), np.inf)
        for kind, low, high in (("", lower, upper), ("row_", row_lower, row_upper)):
            if (crossed := low > high + FEASIBILITY).any():
                raise Damaged(
                    f'"{path}.{kind}lower" exceeds "{path}.{kind}upper" at position '
                    f"{np.argmax(crossed)}"
                )
        matrix = self.matrix(f"{path}.matrix", (rows, size))
        return Polyhedron.box(lower, upper).with_rows(matrix, row_lower, row_upper)
