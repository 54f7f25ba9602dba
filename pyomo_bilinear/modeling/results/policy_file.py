"""This module writes and reads a policy as versioned JSON (docs/reference/policy-file.md)."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices
from ...lp.block_factors import BlockFactors
from ...lp.implied_slopes import ImpliedSlopes
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import USER_TOLERANCE
from ...robust.problem import Products
from ...robust.solutions import DecisionRule, PiecewiseRule, TreeRule
from ..reading.auxiliaries import Auxiliaries
from ..reading.components import plain_name
from .fields import (
    Damaged,
    Fields,
    is_polytope_or_list,
    matrix_fields,
    read_set,
    region_fields,
    set_fields,
)
from .policy_data import WORST_CASE, PolicyData, computing
from .second_stage import SecondStage

AFFINE_FORMAT = "pyomo-bilinear affine policy"
RECOURSE_FORMAT = "pyomo-bilinear recourse policy"
PIECEWISE_FORMAT = "pyomo-bilinear piecewise policy"
TREE_FORMAT = "pyomo-bilinear tree policy"
_VERSIONS = 1, 2, 3, 4  # a policy is written in the first that can hold it
MAX_BYTES = 250_000_000  # of a file that is read; it takes about five times that in memory
_CHUNK_BYTES = 2**20
_HEAD_BYTES = 400  # in which a damaged file still names its format

Document = dict[str, Any]


def affine_document(data: PolicyData, rule: DecisionRule) -> Document:
    stage = {"intercept": rule.intercept.tolist(), "slopes": matrix_fields(rule.slopes)}
    if (implied := rule.implied) is None:
        return _document(AFFINE_FORMAT, data, stage)
    stage["implied"] = {
        "variables": implied.states.tolist(),
        "matrix": matrix_fields(implied.factors.matrix),
        "right": matrix_fields(implied.right),
    }
    return _document(AFFINE_FORMAT, data, stage)


def affine_policy(document: Any, source: str) -> tuple[PolicyData, DecisionRule]:
    with _reading(document, AFFINE_FORMAT, source) as fields:
        data = _data(fields, float(fields.numbers("objective.guarantee", ())))
        shape = len(data.second_cost), len(data.scenario_cost)
        slopes = fields.matrix("second_stage.slopes", shape)
        intercept = fields.numbers("second_stage.intercept", shape[:1])
        implied = _implied(fields, shape) if _has(fields, "second_stage", "implied") else None
        return data, DecisionRule(intercept, slopes, implied)


def _has(fields: Fields, group: str, key: str) -> bool:
    """Version 4 lists the parts that it adds, so that none of them can be lost in silence."""
    return fields.field("version") >= 4 and f"{group}.{key}" in fields.names("parts")


def _resting(fields: Fields, parameters: int) -> tuple[Indices, Array]:
    positions = fields.positions("parameters.resting.positions", parameters)
    return positions, fields.numbers("parameters.resting.values", positions.shape)


def _maxima(fields: Fields, known: int) -> Auxiliaries:
    path = "objective.maxima"
    count = len(fields.items(f"{path}.owners"))
    owner = fields.positions(f"{path}.owners", known + count)
    size = owner.max(initial=0) + 1
    if size <= known or not np.array_equal(np.unique(owner), np.arange(known, size)):
        raise Damaged(f'"{path}.owners" does not list every auxiliary variable, and no other')
    factors = [fields.positions(f"{path}.{side}", size) for side in ("left", "right")]
    if len(factors[0]) != len(factors[1]):
        raise Damaged(f'the factors in "{path}" differ in number')
    matrix = fields.matrix(f"{path}.matrix", (count, size + len(factors[0])))
    constant = fields.numbers(f"{path}.constants", (count,))
    return Auxiliaries(owner, constant, matrix, np.transpose(factors))


def _implied(fields: Fields, shape: tuple[int, int]) -> ImpliedSlopes:
    states = fields.positions("second_stage.implied.variables", shape[0])
    if len(states) == 0 or len(np.unique(states)) < len(states):
        raise Damaged('"second_stage.implied.variables" is empty, or lists a variable twice')
    matrix = fields.matrix("second_stage.implied.matrix", (len(states), len(states)))
    right = fields.matrix("second_stage.implied.right", (len(states), shape[1]))
    return ImpliedSlopes(shape[0], states, BlockFactors(matrix), right)


def piecewise_document(data: PolicyData, rule: PiecewiseRule) -> Document:
    vectors = {"centre": rule.centre.tolist(), "intercept": rule.intercept.tolist()}
    return _document(PIECEWISE_FORMAT, data, vectors | {"slopes": matrix_fields(rule.slopes)})


def piecewise_policy(document: Any, source: str) -> tuple[PolicyData, PiecewiseRule]:
    with _reading(document, PIECEWISE_FORMAT, source) as fields:
        data = _data(fields, _any_guarantee(fields))
        variables, parameters = len(data.second_cost), len(data.scenario_cost)
        return data, PiecewiseRule(
            fields.numbers("second_stage.centre", (parameters,)),
            fields.numbers("second_stage.intercept", (variables,)),
            fields.matrix("second_stage.slopes", (variables, 2 * parameters)),
        )


def tree_document(data: PolicyData, rule: TreeRule) -> Document:
    tables = {"scenarios": rule.points.tolist(), "values": rule.seconds.tolist()}
    return _document(TREE_FORMAT, data, tables | {"sees": matrix_fields(arrays.csr(rule.seen))})


def tree_policy(document: Any, source: str) -> tuple[PolicyData, TreeRule]:
    with _reading(document, TREE_FORMAT, source) as fields:
        data, count = (
            _data(fields, _any_guarantee(fields)),
            len(fields.items("second_stage.scenarios")),
        )
        variables, parameters = len(data.second_cost), len(data.scenario_cost)
        return data, TreeRule(
            fields.numbers("second_stage.scenarios", (count, parameters)),
            fields.numbers("second_stage.values", (count, variables)),
            fields.matrix("second_stage.sees", (variables, parameters)).toarray() != 0,
        )


def _any_guarantee(fields: Fields) -> float | None:
    guarantee = float(fields.numbers("objective.guarantee", (), absent=np.nan))
    return None if np.isnan(guarantee) else guarantee


def recourse_document(data: PolicyData, stage: SecondStage) -> Document:
    vectors = {name: getattr(stage, name).tolist() for name in ("cost", "centre", "origin")}
    matrices = {
        "demand": matrix_fields(stage.rhs_uncertainty),
        "to_mixed": matrix_fields(stage.to_mixed),
        "to_user": matrix_fields(stage.to_user),
    }
    products = stage.products
    own = {
        "integer": np.flatnonzero(stage.integer).tolist(),
        "products": {
            "parameters": products.parameter.tolist(),
            "variables": products.variable.tolist(),
            "matrix": matrix_fields(products.matrix),
            "cost": products.cost.tolist(),
        },
    }
    document = _document(
        RECOURSE_FORMAT, data, region_fields(stage.rows) | vectors | matrices | own
    )
    # In version 2, a constant that is in no term may have been left out.
    if not stage.lacking.any() and stage.absent_constants(data.uncertainty).any():
        document["version"] = max(document["version"], 3)
    return document


def recourse_policy(document: Any, source: str) -> tuple[PolicyData, SecondStage]:
    with _reading(document, RECOURSE_FORMAT, source) as fields:
        data = _data(fields, _any_guarantee(fields))
        rows = fields.region("second_stage")
        variables, parameters = len(data.second_cost), len(data.scenario_cost)
        if not np.isfinite(rows.row_lower).all():
            raise Damaged('"second_stage.row_lower" has a null')
        if (np.isfinite(rows.row_upper) & (rows.row_upper != rows.row_lower)).any():
            raise Damaged('"second_stage.row_upper" is neither null nor equal to "row_lower"')
        integer = np.isin(np.arange(rows.size), fields.positions("second_stage.integer", rows.size))
        stage = SecondStage(
            rows,
            fields.numbers("second_stage.cost", (rows.size,)),
            fields.matrix("second_stage.demand", (rows.row_count, parameters)),
            fields.matrix("second_stage.to_mixed", (parameters, parameters)),
            fields.numbers("second_stage.centre", (parameters,)),
            fields.numbers("second_stage.origin", (variables,)),
            fields.matrix("second_stage.to_user", (variables, rows.size)),
            _products(fields, rows, parameters),
            integer,
            lacking=np.zeros(parameters, bool),
        )
        absent = stage.absent_constants(data.uncertainty)
        stage = replace(stage, lacking=absent & (fields.field("version") < 3))
        if not _costs_agree(data, stage):
            raise Damaged('the costs in "second_stage" are not a multiple of those in "objective"')
        return data, stage


def _costs_agree(data: PolicyData, stage: SecondStage) -> bool:
    """Tell whether the second stage minimizes the reported objective, in some unit and sense."""
    products, shape = stage.products, (len(stage.cost), len(stage.centre))
    multiplied = data.multiplied_cost
    if multiplied is None:
        multiplied = arrays.zeros(len(data.second_cost), shape[1])
    # Both tables have a row for each variable: its cost at the centre, and then its rates.
    rates = arrays.from_entries(products.cost, products.variable, products.parameter, shape)
    solved = arrays.hstack([stage.cost[:, None], rates @ stage.to_mixed])
    known = arrays.scaled(multiplied, columns=~stage.lacking * 1.0)
    at_centre = data.second_cost + multiplied @ stage.centre
    reported = arrays.csr(stage.to_user.T @ arrays.hstack([at_centre[:, None], known]))
    if data.maxima is not None:  # whose columns have costs, but are none of the user's variables
        solved = arrays.scaled(solved, rows=1.0 * (arrays.column_sizes(stage.to_user) > 0))
    terms = np.abs(data.second_cost) + abs(multiplied) @ np.abs(stage.centre)
    terms = abs(stage.to_user.T) @ arrays.hstack([terms[:, None], abs(known)])
    clear = arrays.without_residue(reported, USER_TOLERANCE * terms)
    if clear.nnz == 0:  # the costs cancel, so they give no unit
        return bool(terms.nnz or not solved.nnz)
    largest = np.argmax(np.abs(clear.data))
    unit = solved[arrays.entry_rows(clear)[largest], clear.indices[largest]] / clear.data[largest]
    excess = abs(solved - unit * reported) - USER_TOLERANCE * abs(unit) * terms
    return bool(unit != 0 and (excess.data <= 0).all())


def _products(fields: Fields, rows: Polyhedron, parameters: int) -> Products:
    parameter = fields.positions("second_stage.products.parameters", parameters)
    variable = fields.positions("second_stage.products.variables", rows.size)
    if len(variable) != len(parameter):
        raise Damaged('the lists in "second_stage.products" differ in length')
    matrix = fields.matrix("second_stage.products.matrix", (rows.row_count, len(variable)))
    cost = fields.numbers("second_stage.products.cost", (len(variable),))
    return Products(parameter, variable, matrix, cost)


def _document(kind: str, data: PolicyData, second_stage: Document) -> Document:
    fits_first = kind == AFFINE_FORMAT and is_polytope_or_list(data.uncertainty)
    parts = ["second_stage.implied"] * ("implied" in second_stage)
    parts += ["objective.maxima"] * (data.maxima is not None)
    parts += ["objective.measure"] * (data.measure != WORST_CASE)
    parts += ["parameters.resting"] * (data.resting is not None)
    resting = {}
    if data.resting is not None:
        resting["resting"] = {
            "positions": data.resting[0].tolist(),
            "values": data.resting[1].tolist(),
        }
    fits_first &= data.multiplied_cost is None and not parts
    multiplied = arrays.zeros(0, 0) if data.multiplied_cost is None else data.multiplied_cost
    first_names, second_names, parameter_names = map(list, data.names)
    return {
        "format": kind,
        **({"version": 4, "parts": parts} if parts else {"version": 1 if fits_first else 2}),
        "first_stage": {"names": first_names, "values": data.first.tolist()},
        "second_stage": {"names": second_names, **second_stage},
        "parameters": {"names": parameter_names, **resting},
        "objective": {
            "guarantee": None if data.guarantee is None else float(data.guarantee),
            "fixed": data.fixed_cost,
            "second_stage": data.second_cost.tolist(),
            "parameters": data.scenario_cost.tolist(),
            **({} if fits_first else {"products": matrix_fields(multiplied)}),
            **({} if data.measure == WORST_CASE else {"measure": [data.measure]}),
            **({} if data.maxima is None else {"maxima": _maxima_fields(data.maxima)}),
        },
        "set": set_fields(data.uncertainty, with_cones=not fits_first),
    }


def _maxima_fields(maxima: Auxiliaries) -> Document:
    return {
        "owners": maxima.owner.tolist(),
        "constants": maxima.constant.tolist(),
        "matrix": matrix_fields(maxima.matrix),
        "left": maxima.factors[:, 0].tolist(),
        "right": maxima.factors[:, 1].tolist(),
    }


@contextmanager
def _reading(document: Any, kind: str, source: str) -> Iterator[Fields]:
    if not isinstance(document, dict) or document.get("format") != kind:
        raise ValueError(f'{source} is not a policy file: its "format" is not "{kind}".')
    version: Any = document.get("version")
    if type(version) in (int, float) and version > _VERSIONS[-1]:
        raise ValueError(
            f"{source} has format version {version}, newer than the version {_VERSIONS[-1]} that "
            "this release reads. Upgrade pyomo-bilinear."
        )
    try:
        if isinstance(version, bool) or version not in _VERSIONS:
            raise Damaged(f"its version is {version!r}")
        with computing(f"{source} is damaged"):
            yield Fields(document)
    except Damaged as reason:
        raise ValueError(f"{source} is damaged: {reason}.") from None


def _data(fields: Fields, guarantee: float | None) -> PolicyData:
    groups = "first_stage", "second_stage", "parameters"
    names = tuple(tuple(map(plain_name, fields.names(f"{group}.names"))) for group in groups)
    if len({name for group in names for name in group}) < sum(map(len, names)):
        raise Damaged("a name is listed twice")
    first, second, parameters = map(len, names)
    is_first = fields.field("version") == 1
    multiplied = None if is_first else fields.matrix("objective.products", (second, parameters))
    return PolicyData(
        fields.numbers("first_stage.values", (first,)),
        float(fields.numbers("objective.fixed", ())),
        fields.numbers("objective.second_stage", (second,)),
        fields.numbers("objective.parameters", (parameters,)),
        guarantee,
        read_set(fields, parameters, with_cones=not is_first),
        names,
        multiplied if multiplied is not None and multiplied.nnz else None,
        _maxima(fields, sum(map(len, names))) if _has(fields, "objective", "maxima") else None,
        " ".join(fields.names("objective.measure"))
        if _has(fields, "objective", "measure")
        else WORST_CASE,
        _resting(fields, parameters) if _has(fields, "parameters", "resting") else None,
    )


def write(given: str | os.PathLike[str], document: Document) -> None:
    """Write a key to a line, into a draft that then takes the file's place."""
    path, as_json = _path(given), partial(json.dumps, allow_nan=False)
    lines = ",\n".join(f" {as_json(key)}: {as_json(value)}" for key, value in document.items())
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise ValueError(
                f"'{path}' is a pipe or a device. A policy is saved to a regular file."
            )
        with draft.open("x", encoding="utf-8", newline="\n") as file:
            file.write(f"{{\n{lines}\n}}\n")
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            _copy_rights(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename is not None:
            raise type(error)(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def _copy_rights(source: Path, target: Path) -> None:
    status = source.stat()
    if hasattr(os, "chown"):
        with suppress(OSError):  # only root may give a file away
            os.chown(target, status.st_uid, status.st_gid)
    shutil.copymode(source, target)


def _content(path: Path, max_bytes: float) -> bytes:
    """Return a file's bytes. A pipe or a device has no size, and is read only up to `max_bytes`."""
    content, size = bytearray(), path.stat().st_size
    with path.open("rb") as file:
        while max(size, len(content)) <= max_bytes and (chunk := file.read(_CHUNK_BYTES)):
            content += chunk
    if max(size, len(content)) > max_bytes:
        raise ValueError(
            f"'{path}' is larger than the limit of {max_bytes:,.0f} bytes for a policy file. If it "
            "is one, raise max_bytes."
        )
    return bytes(content)


def read(path: str | os.PathLike[str], max_bytes: float) -> Any:
    if not isinstance(max_bytes, Real):
        raise ValueError(f"max_bytes must be a number, not {max_bytes!r}.")
    content = _content(_path(path), max_bytes)
    try:
        # Given bytes, json itself recognizes UTF-8, UTF-16, UTF-32 and their byte-order marks.
        return json.loads(content, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError:
        raise ValueError(
            f"'{path}' is not a policy file, or is truncated: it is not UTF-8 or UTF-16 text."
        ) from None
    except (ValueError, RecursionError) as error:
        ours = b"pyomo-bilinear" in content[:_HEAD_BYTES].replace(b"\0", b"") or not content.strip()
        cause = "is truncated or damaged" if ours else "is not a policy file, or is truncated"
        raise ValueError(f"'{path}' {cause}: it is not valid JSON ({error}).") from None


def _path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise ValueError(f"A policy file is given by its path, not by {type(given).__name__}.")
    return Path(given)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return dict(pairs)
