"""The domains of uncertain parameters, which are part of every set, and their bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import StructureError
from ...lp import arrays, ranges
from ...lp.arrays import Array, Mask
from ...lp.integrality import irregular_rows, rounded_inwards
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import LP_ACCURACY
from .components import Symbol
from .stated_set import StatedSet

_MOST_POINTS = 20_000  # of a set of whole numbers that is listed
_MOST_TRIED = 200_000  # points before the rows weed them out


def with_domains(stated: StatedSet, parameters: list[Symbol], integer: Mask) -> StatedSet:
    """Cut the set down to the parameters' domains; `integer` marks the set's own such variables."""
    lower, upper, step = np.array(list(map(_interval, parameters)), float).reshape(-1, 3).T
    if stated.points is not None:
        return _points_within(stated, parameters, (lower, upper), step == 1)
    region, padding = stated.region, (0, stated.region.size - stated.size)
    integer = integer | np.pad(step == 1, padding)
    region = region.with_limits(
        lower=np.maximum(region.lower, np.pad(lower, padding, constant_values=-np.inf)),
        upper=np.minimum(region.upper, np.pad(upper, padding, constant_values=np.inf)),
    )
    stated = replace(stated, region=region)
    return _in_whole_numbers(stated, integer) if integer.any() else stated


def _points_within(
    stated: StatedSet, parameters: list[Symbol], ends: tuple[Array, Array], integer: Mask
) -> StatedSet:
    """The user listed each scenario, so one that is left out gets a note."""
    assert stated.points is not None
    points = stated.points
    nearest = np.clip(np.where(integer, np.round(points), points), *ends)
    outside = np.abs(points - nearest) > LP_ACCURACY * np.abs(points).max(axis=0)
    kept = ~outside.any(axis=1)
    if kept.all():
        return replace(stated, points=nearest)
    name = parameters[int(np.argmax(outside.any(axis=0)))].name
    if not kept.any():
        raise StructureError(f"{stated.label} has no scenario within the domain of '{name}'.")
    note = f"{(~kept).sum()} listed scenario(s) break a domain, as of '{name}', and are dropped."
    return replace(stated, points=nearest[kept], notes=(note,))


def _interval(parameter: Symbol) -> tuple[float, float, float]:
    owner = parameter if parameter.is_variable_type() else parameter.parent_component()
    interval = owner.domain.get_interval() if hasattr(owner.domain, "get_interval") else None
    low, high, step = interval or (None, None, None)
    if owner.domain.name in ("Any", "AnyWithNone") or type(owner.domain).__name__ == "_ImplicitAny":
        return -np.inf, np.inf, 0.0
    if step not in (0, 1) or (step and low is not None and low != round(low)):
        raise StructureError(
            f"The uncertain parameter '{parameter.name}' has a domain that is not a range of reals "
            "or integers. List its values in a PyROS DiscreteScenarioSet, and widen the domain."
        )
    return -np.inf if low is None else low, np.inf if high is None else high, step


def _in_whole_numbers(stated: StatedSet, integer: Mask) -> StatedSet:
    """Relax the integers if all vertices are whole, which changes no worst case; else list them."""
    region = rounded_inwards(stated.region.with_singletons_as_bounds(), integer)
    needed = region.without_slack_rows()
    row_piece, piece = arrays.components(needed.matrix)
    spoilt = integer & np.isin(piece, row_piece[irregular_rows(needed)])
    if not spoilt.any():
        return replace(stated, region=region)
    points = (
        _whole_points(rounded_inwards(ranges.propagated(region), integer))
        if integer.all()
        else None
    )
    if points is None:
        raise StructureError(
            f"{stated.label} has the integer variable '{region.names[int(np.argmax(spoilt))]}', "
            "but may have fractional vertices, and its scenarios cannot all be listed. Give it a "
            "continuous domain, which is safe but may cost more, or use a DiscreteScenarioSet."
        )
    if len(points) == 0:
        raise StructureError(f"{stated.label} is empty: no scenario meets all its conditions.")
    points, names = points[:, : stated.size], region.names.take(np.arange(stated.size))
    return replace(
        stated, region=Polyhedron.box(points.min(axis=0), points.max(axis=0), names), points=points
    )


def _whole_points(region: Polyhedron) -> Array | None:
    """Extend the points a coordinate at a time, keeping those that each row may yet allow."""
    points = np.zeros((1, 0))
    give = LP_ACCURACY * np.maximum(arrays.row_max(region.magnitudes), 0.0)
    for k in range(region.size):
        if not len(points) * (region.upper[k] - region.lower[k]) <= _MOST_TRIED:
            return None
        levels = np.arange(region.lower[k], region.upper[k] + 1)
        points = np.c_[np.repeat(points, len(levels), axis=0), np.tile(levels, len(points))]
        later = slice(k + 1, None)
        least, most = arrays.row_ranges(
            region.matrix[:, later], region.lower[later], region.upper[later]
        )
        load = points @ region.matrix[:, : k + 1].T
        fits = (load + least <= region.row_upper + give) & (load + most >= region.row_lower - give)
        points = points[fits.all(axis=1)]
        if len(points) > _MOST_POINTS:
            return None
    return points


def ignored_bounds(stated: StatedSet, parameters: list[Symbol]) -> tuple[str, ...]:
    """A note, if an uncertain Var's bounds would cut a set that is not a Block."""
    bounds = [each.bounds if each.is_variable_type() else (None, None) for each in parameters]
    lower, upper = np.array(bounds, float).reshape(-1, 2).T
    if np.isnan(lower).all() and np.isnan(upper).all():
        return ()
    way = stated.normalized().way
    least, most = way.origin, way.origin + way.unit * way.kept
    give = LP_ACCURACY * np.maximum(np.abs(least), np.abs(most))
    cut = (lower > least + give) | (upper < most - give)
    if not cut.any():
        return ()
    name = parameters[int(np.argmax(cut))].name
    return (
        f"The set reaches past the bounds of '{name}'. As in PyROS, they are ignored; to make "
        "them count, put them into the set, or pass a Block.",
    )
