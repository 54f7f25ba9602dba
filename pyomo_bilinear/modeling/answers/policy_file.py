"""A policy as a versioned document, and its JSON file; docs/reference.md describes the format."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...lp.arrays import Array, Sparse
from ...lp.normal import Substitution
from ...robust.sets.uncertainty import UncertaintySet
from .fields import Damaged, Fields, matrix_fields, region_fields
from .policy_data import PolicyData
from .second_stage import SecondStage

_FORMAT = "pyomo-bilinear affine policy"
_RECOURSE_FORMAT = "pyomo-bilinear recourse policy"  # which only pickles hold
_VERSION = 1
_HEAD_BYTES = 400  # in which a damaged file still names its format

Document = dict[str, Any]


def affine_document(data: PolicyData, intercept: Array, slopes: Sparse) -> Document:
    rule = {"intercept": intercept.tolist(), "slopes": matrix_fields(slopes)}
    return _document(_FORMAT, data, rule)


def affine_policy(document: Any, source: str) -> tuple[PolicyData, Array, Sparse]:
    with _reading(document, _FORMAT, source) as fields:
        data = _data(fields, float(fields.numbers("objective.guarantee", ())))
        shape = len(data.second_cost), len(data.scenario_cost)
        slopes = fields.matrix("second_stage.slopes", shape)
        return data, fields.numbers("second_stage.intercept", shape[:1]), slopes


def recourse_document(data: PolicyData, stage: SecondStage) -> Document:
    vectors = {name: getattr(stage, name).tolist() for name in ("cost", "centre", "origin")}
    matrices = {
        name: matrix_fields(getattr(stage, name)) for name in ("demand", "to_mixed", "to_user")
    }
    return _document(_RECOURSE_FORMAT, data, region_fields(stage.rows) | vectors | matrices)


def recourse_policy(document: Any, source: str) -> tuple[PolicyData, SecondStage]:
    with _reading(document, _RECOURSE_FORMAT, source) as fields:
        data, rows = (
            _data(fields, fields.field("objective.guarantee")),
            fields.region("second_stage"),
        )
        variables, parameters = len(data.second_cost), len(data.scenario_cost)
        return data, SecondStage(
            rows,
            fields.numbers("second_stage.cost", (rows.size,)),
            fields.matrix("second_stage.demand", (rows.row_count, parameters)),
            fields.matrix("second_stage.to_mixed", (parameters, parameters)),
            fields.numbers("second_stage.centre", (parameters,)),
            fields.numbers("second_stage.origin", (variables,)),
            fields.matrix("second_stage.to_user", (variables, rows.size)),
        )


def _document(kind: str, data: PolicyData, second_stage: Document) -> Document:
    uncertainty, way = data.uncertainty, data.uncertainty.way
    first_names, second_names, parameter_names = map(list, data.names)
    return {
        "format": kind,
        "version": _VERSION,
        "first_stage": {"names": first_names, "values": data.first.tolist()},
        "second_stage": {"names": second_names, **second_stage},
        "parameters": {"names": parameter_names},
        "objective": {
            "guarantee": None if data.guarantee is None else float(data.guarantee),
            "fixed": data.fixed_cost,
            "second_stage": data.second_cost.tolist(),
            "parameters": data.scenario_cost.tolist(),
        },
        "set": {
            "origin": way.origin.tolist(),
            "range": (way.unit * way.kept).tolist(),
            **region_fields(uncertainty.region),
            "points": None if uncertainty.points is None else uncertainty.points.tolist(),
        },
    }


@contextmanager
def _reading(document: Any, kind: str, source: str) -> Iterator[Fields]:
    if not isinstance(document, dict) or document.get("format") != kind:
        raise ValueError(f'{source} is not a policy file: its "format" is not "{kind}".')
    version: Any = document.get("version")
    if type(version) in (int, float) and version > _VERSION:
        raise ValueError(
            f"{source} has format version {version}, newer than the version {_VERSION} that this "
            "release reads. Upgrade pyomo-bilinear."
        )
    try:
        if isinstance(version, bool) or version != _VERSION:
            raise Damaged(f"its version is {version!r}")
        yield Fields(document)
    except Damaged as reason:
        raise ValueError(f"{source} is damaged: {reason}.") from None


def _data(fields: Fields, guarantee: float | None) -> PolicyData:
    groups = "first_stage", "second_stage", "parameters"
    names = tuple(fields.names(f"{group}.names") for group in groups)
    if len({name for group in names for name in group}) < sum(map(len, names)):
        raise Damaged("a name is listed twice")
    first, second, parameters = map(len, names)
    return PolicyData(
        fields.numbers("first_stage.values", (first,)),
        float(fields.numbers("objective.fixed", ())),
        fields.numbers("objective.second_stage", (second,)),
        fields.numbers("objective.parameters", (parameters,)),
        guarantee,
        _set(fields, parameters),
        names,
    )


def _set(fields: Fields, parameters: int) -> UncertaintySet:
    width, origin = (fields.numbers(f"set.{name}", (parameters,)) for name in ("range", "origin"))
    way = Substitution(origin, np.where(width > 0, width, 1.0), width > 0)
    varying, points = int(way.kept.sum()), None
    if len(fields.items("set.lower")) < varying:
        raise Damaged('"set.lower" is too short')
    if fields.field("set.points") is not None:
        points = fields.numbers("set.points", (max(1, len(fields.items("set.points"))), varying))
    return UncertaintySet(fields.region("set"), way, points)


def write(path: str | os.PathLike[str], document: Document) -> None:
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in document.items()
    )
    _replace(Path(path), "{\n" + ",\n".join(lines) + "\n}\n")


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
    return affine_policy(document, f"'{path}'")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return dict(pairs)
