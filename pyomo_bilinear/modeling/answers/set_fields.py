"""An uncertainty set as the fields of a policy file."""

from typing import Any

import numpy as np

from ...lp.arrays import Array
from ...lp.cones import Cones
from ...lp.normal import Substitution
from ...lp.tolerances import FEASIBILITY
from ...robust.sets.finite import FiniteSet
from ...robust.sets.kinds import of_kind
from ...robust.sets.uncertainty import UncertaintySet
from .fields import Damaged, Fields, matrix_fields, region_fields

_LARGEST_COUNT = 2.0**53  # beyond which floating point skips whole numbers


def is_polytope_or_list(uncertainty: UncertaintySet) -> bool:
    return len(uncertainty.cones) == 0 and not uncertainty.steps.any()


def set_fields(uncertainty: UncertaintySet, with_shape: bool) -> dict[str, Any]:
    scaling, cones = uncertainty.scaling, uncertainty.cones
    fields = {
        "origin": scaling.origin.tolist(),
        "range": (scaling.unit * scaling.kept).tolist(),
        **region_fields(uncertainty.region),
        "points": uncertainty.listed.tolist() if isinstance(uncertainty, FiniteSet) else None,
    }
    if with_shape:
        fields["steps"] = uncertainty.steps.tolist()
        fields["cones"] = {
            "matrix": matrix_fields(cones.matrix),
            "offset": cones.offset.tolist(),
            "heads": cones.heads.tolist(),
        }
    return fields


def read_set(fields: Fields, parameters: int, with_shape: bool) -> UncertaintySet:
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
    if not with_shape:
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
