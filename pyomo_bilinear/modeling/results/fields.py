"""This module writes arrays and uncertainty sets as JSON fields, and reads them with checks."""

import sys
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Sparse
from ...lp.cones import Cones
from ...lp.normal import Substitution
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import FEASIBILITY
from ...robust.sets.finite import FiniteSet
from ...robust.sets.kinds import of_kind
from ...robust.sets.uncertainty import UncertaintySet

_LARGEST_COUNT = 2.0**53  # beyond which floating point skips integers


class Damaged(Exception):
    """This error's message says what is wrong with a document."""


def matrix_fields(matrix: Sparse) -> dict[str, list[Any]]:
    return {
        "rows": arrays.entry_rows(matrix).tolist(),
        "columns": matrix.indices.tolist(),
        "values": matrix.data.tolist(),
    }


def region_fields(region: Polyhedron) -> dict[str, Any]:
    """Return the fields of a polyhedron, in which an infinite bound or side is null."""
    fields: dict[str, Any] = {"matrix": matrix_fields(region.matrix)}
    for name in ("row_lower", "row_upper", "lower", "upper"):
        fields[name] = [end if np.isfinite(end) else None for end in getattr(region, name).tolist()]
    return fields


class Fields:
    """This gives checked access to the fields of a document, by dotted path."""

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


def is_polytope_or_list(uncertainty: UncertaintySet) -> bool:
    return len(uncertainty.cones) == 0 and not uncertainty.steps.any()


def set_fields(uncertainty: UncertaintySet, with_cones: bool) -> dict[str, Any]:
    scaling, cones = uncertainty.scaling, uncertainty.cones
    fields = {
        "origin": scaling.origin.tolist(),
        "range": (scaling.unit * scaling.kept).tolist(),
        **region_fields(uncertainty.region),
        "points": uncertainty.listed.tolist() if isinstance(uncertainty, FiniteSet) else None,
    }
    if with_cones:
        fields["steps"] = uncertainty.steps.tolist()
        fields["cones"] = {
            "matrix": matrix_fields(cones.matrix),
            "offset": cones.offset.tolist(),
            "heads": cones.heads.tolist(),
        }
    return fields


def read_set(fields: Fields, parameters: int, with_cones: bool) -> UncertaintySet:
    width, origin = (fields.numbers(f"set.{name}", (parameters,)) for name in ("range", "origin"))
    if (width < 0).any():
        raise Damaged('"set.range" holds a negative number')
    scaling = Substitution(origin, np.where(width > 0, width, 1.0), width > 0)
    varying = int(scaling.kept.sum())
    if len(fields.items("set.lower")) < varying:
        raise Damaged('"set.lower" is too short')
    region = fields.region("set")
    _check_unit_box(
        np.r_[region.lower[:varying], region.upper[:varying]], '"set.lower" or "set.upper"'
    )
    if fields.field("set.points") is not None:
        shape = max(1, len(fields.items("set.points"))), varying
        points = fields.numbers("set.points", shape)
        _check_unit_box(points, '"set.points"')
        return FiniteSet(region, scaling, points)
    if not with_cones:
        return UncertaintySet(region, scaling)
    steps = fields.numbers("set.steps", (region.size,))
    if ((steps < 0) | (steps > _LARGEST_COUNT) | (steps % 1 != 0)).any():
        raise Damaged('"set.steps" holds something that is not a count')
    if np.isinf(region.upper - region.lower)[steps > 0].any():
        raise Damaged('"set.steps" counts steps of a variable that has no bounds')
    return of_kind(region, scaling, _cones(fields, region.size), steps)


def _check_unit_box(values: Array, place: str) -> None:
    if not (np.abs(values - 1 / 2) <= 1 / 2 + FEASIBILITY).all():
        raise Damaged(f"{place} puts a parameter outside its range, from 0 to 1")


def _cones(fields: Fields, size: int) -> Cones:
    entries = len(fields.items("set.cones.offset"))
    heads = fields.positions("set.cones.heads", entries)
    if entries and (heads[:1].tolist() != [0] or (np.diff(heads) <= 0).any()):
        raise Damaged('"set.cones.heads" does not rise from 0')
    offset = fields.numbers("set.cones.offset", (entries,))
    return Cones(fields.matrix("set.cones.matrix", (entries, size)), offset, heads)
