"""The JSON file of an affine policy; docs/reference.md describes the format."""

import json
import os
import shutil
import sys
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.normal import Substitution
from ...lp.polyhedron import Polyhedron
from ...robust.sets.uncertainty import UncertaintySet
from .policy_data import PolicyData

_FORMAT = "pyomo-bilinear affine policy"
_VERSION = 1
_HEAD_BYTES = 400  # in which a damaged file still names its format


class _Damaged(Exception):
    pass


def write(path: str | os.PathLike[str], data: PolicyData, intercept: Array, slopes: Sparse) -> None:
    uncertainty, region = data.uncertainty, data.uncertainty.region
    document = {
        "format": _FORMAT,
        "version": _VERSION,
        "first_stage": {"names": data.names[0], "values": data.first.tolist()},
        "second_stage": {
            "names": data.names[1],
            "intercept": intercept.tolist(),
            "slopes": _entries(slopes),
        },
        "parameters": {"names": data.names[2]},
        "objective": {
            "guarantee": data.guarantee,
            "fixed": data.fixed_cost,
            "second_stage": data.second_cost.tolist(),
            "parameters": data.scenario_cost.tolist(),
        },
        "set": {
            "origin": uncertainty.way.origin.tolist(),
            "range": (uncertainty.way.unit * uncertainty.way.kept).tolist(),
            "matrix": _entries(region.matrix),
            **{
                name: _limits(getattr(region, name))
                for name in ("row_lower", "row_upper", "lower", "upper")
            },
            "points": None if uncertainty.points is None else uncertainty.points.tolist(),
        },
    }
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in document.items()
    )
    _replace(Path(path), "{\n" + ",\n".join(lines) + "\n}\n")


def _entries(matrix: Sparse) -> dict[str, list[Any]]:
    return {
        "rows": arrays.entry_rows(matrix).tolist(),
        "columns": matrix.indices.tolist(),
        "values": matrix.data.tolist(),
    }


def _limits(values: Array) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]


def _replace(path: Path, text: str) -> None:
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename is not None:
            raise type(error)(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> tuple[PolicyData, Array, Sparse]:
    content = Path(path).read_bytes()
    try:
        # Given bytes, json itself recognizes UTF-8, UTF-16, UTF-32 and their byte-order marks.
        document = json.loads(content, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError:
        raise ValueError(
            f"'{path}' is not a policy file, or is truncated: it is not UTF-8 or UTF-16 text."
        ) from None
    except (ValueError, RecursionError) as error:
        ours = _FORMAT.encode() in content[:_HEAD_BYTES].replace(b"\0", b"") or not content.strip()
        cause = "is truncated or damaged" if ours else "is not a policy file, or is truncated"
        raise ValueError(f"'{path}' {cause}: it is not valid JSON ({error}).") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError(f'\'{path}\' is not a policy file: its "format" is not "{_FORMAT}".')
    version: Any = document.get("version")
    if type(version) in (int, float) and version > _VERSION:
        raise ValueError(
            f"'{path}' has format version {version}, newer than the version {_VERSION} that this "
            "release reads. Upgrade pyomo-bilinear."
        )
    try:
        if isinstance(version, bool) or version != _VERSION:
            raise _Damaged(f"its version is {version!r}")
        return _Document(document).policy()
    except _Damaged as reason:
        raise ValueError(f"'{path}' is damaged: {reason}.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return dict(pairs)


class _Document:
    """Checked access to the fields of a file, by dotted path."""

    def __init__(self, document: dict[str, Any]) -> None:
        self._document = document

    def policy(self) -> tuple[PolicyData, Array, Sparse]:
        names = tuple(
            self._names(f"{group}.names") for group in ("first_stage", "second_stage", "parameters")
        )
        if len({name for group in names for name in group}) < sum(map(len, names)):
            raise _Damaged("a name is listed twice")
        first, second, parameters = map(len, names)
        data = PolicyData(
            self._numbers("first_stage.values", (first,)),
            float(self._numbers("objective.fixed", ())),
            self._numbers("objective.second_stage", (second,)),
            self._numbers("objective.parameters", (parameters,)),
            float(self._numbers("objective.guarantee", ())),
            self._set(parameters),
            names,
        )
        slopes = self._matrix("second_stage.slopes", (second, parameters))
        return data, self._numbers("second_stage.intercept", (second,)), slopes

    def _set(self, parameters: int) -> UncertaintySet:
        width = self._numbers("set.range", (parameters,))
        way = Substitution(
            self._numbers("set.origin", (parameters,)), np.where(width > 0, width, 1.0), width > 0
        )
        size, rows, varying = (
            len(self._list("set.lower")),
            len(self._list("set.row_lower")),
            int(way.kept.sum()),
        )
        if size < varying:
            raise _Damaged('"set.lower" is too short')
        box = Polyhedron.box(
            self._numbers("set.lower", (size,), -np.inf),
            self._numbers("set.upper", (size,), np.inf),
        )
        sides = (
            self._numbers("set.row_lower", (rows,), -np.inf),
            self._numbers("set.row_upper", (rows,), np.inf),
        )
        points = None
        if self._field("set.points") is not None:
            points = self._numbers("set.points", (max(1, len(self._list("set.points"))), varying))
        return UncertaintySet(
            box.with_rows(self._matrix("set.matrix", (rows, size)), *sides), way, points
        )

    def _field(self, path: str) -> Any:
        value: Any = self._document
        for key in path.split("."):
            if not isinstance(value, dict) or key not in value:
                raise _Damaged(f'"{path}" is missing')
            value = value[key]
        return value

    def _list(self, path: str) -> list[Any]:
        if not isinstance(value := self._field(path), list):
            raise _Damaged(f'"{path}" is not a list')
        return value

    def _names(self, path: str) -> tuple[str, ...]:
        if not all(isinstance(name, str) for name in self._list(path)):
            raise _Damaged(f'"{path}" holds something that is not a name')
        return tuple(self._list(path))

    def _numbers(self, path: str, shape: tuple[int, ...], absent: float | None = None) -> Array:
        """Read finite numbers; a null stands for `absent`, where that is given."""
        cells = np.array(self._field(path), dtype=object)
        if cells.shape != shape:
            raise _Damaged(f'"{path}" has shape {cells.shape} where {shape} is needed')
        for cell in cells.flat:
            if not (type(cell) in (int, float) and abs(cell) <= sys.float_info.max) and not (
                cell is None and absent is not None
            ):
                raise _Damaged(f'"{path}" holds {cell!r}, which is not a finite number')
        return np.array([absent if cell is None else cell for cell in cells.flat], float).reshape(
            shape
        )

    def _matrix(self, path: str, shape: tuple[int, int]) -> Sparse:
        count = (len(self._list(f"{path}.values")),)
        rows, columns, values = (
            self._numbers(f"{path}.{part}", count) for part in ("rows", "columns", "values")
        )
        for positions, size in zip((rows, columns), shape, strict=True):
            if not ((positions >= 0) & (positions < size) & (positions % 1 == 0)).all():
                raise _Damaged(
                    f'"{path}" has an entry outside its {shape[0]} x {shape[1]} positions'
                )
        return arrays.from_entries(values, rows.astype(int), columns.astype(int), shape)
