"""This module applies the domains of the uncertain parameters, which are part of every set."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import StructureError
from ...lp.arrays import Array, Mask
from ...lp.mixed_conic import MixedConicSet
from ...lp.tolerances import LP_ACCURACY
from .components import Symbol, interval_of
from .stated_set import StatedSet


def with_domains(stated: StatedSet, parameters: list[Symbol]) -> StatedSet:
    """Cut the set down to the parameters' domains."""
    domains = {id(_domain(parameter)): parameter for parameter in parameters}
    intervals = {key: _interval(parameter) for key, parameter in domains.items()}
    lower, upper, step = np.array([intervals[id(_domain(each))] for each in parameters], float).T
    if stated.points is not None:
        return _points_within(stated, parameters, (lower, upper), step == 1)
    region, padding = stated.region, (0, stated.region.size - stated.size)
    lower = np.pad(lower, padding, constant_values=-np.inf)
    region = region.within(lower, np.pad(upper, padding, constant_values=np.inf))
    integer = stated.mixed_conic.integer | np.pad(step == 1, padding)
    return replace(stated, mixed_conic=MixedConicSet(region, stated.mixed_conic.cones, integer))


def _points_within(
    stated: StatedSet, parameters: list[Symbol], ends: tuple[Array, Array], integer: Mask
) -> StatedSet:
    """Drop the listed scenarios that break a domain, with a note that says so."""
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


def _domain(parameter: Symbol) -> Any:
    return (parameter if parameter.is_variable_type() else parameter.parent_component()).domain


def _interval(parameter: Symbol) -> tuple[float, float, float]:
    domain = _domain(parameter)
    if domain.name in ("Any", "AnyWithNone") or type(domain).__name__ == "_ImplicitAny":
        return -np.inf, np.inf, 0.0
    if (interval := interval_of(domain)) is None:
        raise StructureError(
            f"The uncertain parameter '{parameter.name}' has a domain that is not a range of reals "
            "or integers. List its values in a PyROS DiscreteScenarioSet, and widen the domain."
        )
    return interval


def ignored_bounds(stated: StatedSet, parameters: list[Symbol]) -> tuple[str, ...]:
    """Return a note if an uncertain Var's bounds would cut a set that is not a Block."""
    bounds = [each.bounds if each.is_variable_type() else (None, None) for each in parameters]
    lower, upper = np.array(bounds, float).reshape(-1, 2).T
    if np.isnan(lower).all() and np.isnan(upper).all():
        return ()
    scaling = stated.normalized().scaling
    least, most = scaling.origin, scaling.origin + scaling.unit * scaling.kept
    tolerance = LP_ACCURACY * np.maximum(np.abs(least), np.abs(most))
    cut = (lower > least + tolerance) | (upper < most - tolerance)
    if not cut.any():
        return ()
    name = parameters[int(np.argmax(cut))].name
    return (
        f"The set reaches past the bounds of '{name}'. As in PyROS, they are ignored; to make "
        "them count, put them into the set, or pass a Block.",
    )
