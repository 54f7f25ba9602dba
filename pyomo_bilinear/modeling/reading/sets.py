"""This module reads every kind of uncertainty set that users pass into one form."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from ...errors import StructureError
from ...lp.arrays import Array, Mask
from ...lp.mixed_conic import MixedConicSet
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import LP_ACCURACY
from .block_set import read_block
from .budgeted_set import BudgetedSet
from .components import Symbol, interval_of, names_of
from .fitted_set import _FittedSet
from .packing_set import PackingSet, packing_region
from .pyros_sets import is_pyros_set, listed_scenarios, read_pyros_set
from .stated_set import StatedSet
from .tables import is_table, scenario_rows


def read_set(given: Any, parameters: list[Symbol], model: BlockData) -> tuple[StatedSet, list[Any]]:
    """Return the set, and the auxiliary variables of the model that it uses."""
    names = names_of(parameters, model)
    if not parameters:
        return StatedSet(
            MixedConicSet.of(Polyhedron.box(np.zeros(0), np.zeros(0))), 0, "The set"
        ), []
    if isinstance(given, BlockData):
        mixed_conic, auxiliary = read_block(given, parameters)
        stated = StatedSet(mixed_conic, len(names), f"The uncertainty set '{given.name}'")
        return _with_domains(stated, parameters), auxiliary
    stated = _with_domains(_given_set(given, names, model), parameters)
    return replace(stated, notes=stated.notes + _ignored_bounds(stated, parameters)), []


def _given_set(given: Any, names: Names, model: BlockData) -> StatedSet:
    label = f"The uncertainty set ({type(given).__name__})"
    if is_table(given):
        return listed_set(scenario_rows(given, names, model, label).values, names, label)
    if isinstance(given, BudgetedSet | _FittedSet):
        label = "The fitted uncertainty set" if isinstance(given, _FittedSet) else label
        mixed_conic = given._region(names)
    elif isinstance(given, PackingSet):
        _check_dimension(given.R.shape[1], names, label)
        mixed_conic = MixedConicSet.of(packing_region(given, names))
    elif is_pyros_set(given):
        _check_dimension(given.dim, names, label)
        if (scenarios := listed_scenarios(given)) is not None:
            return listed_set(scenarios, names, label)
        mixed_conic = read_pyros_set(given)
    else:
        raise StructureError(
            "uncertainty_set must be a BudgetedSet, the result of fit_set, a table of scenarios, a "
            f"PackingSet, a PyROS set or a Block of constraints, not {type(given).__name__}."
        )
    region, cones = mixed_conic.region, mixed_conic.cones
    bounds = np.r_[region.row_lower, region.row_upper, region.lower, region.upper]
    entries = np.r_[region.matrix.data, cones.matrix.data, cones.offset]
    if np.isnan(bounds).any() or not np.isfinite(entries).all():
        raise StructureError(f"{label} has NaN or infinite data.")
    extra = Names(region.size - len(names), "auxiliary {}".format)
    rows = Names(region.row_count, "set row {}".format)
    named = replace(region, names=names + extra, row_names=rows)
    return StatedSet(replace(mixed_conic, region=named), len(names), label)


def listed_set(scenarios: Array, names: Names, label: str) -> StatedSet:
    box = Polyhedron.box(scenarios.min(axis=0), scenarios.max(axis=0), names)
    return StatedSet(MixedConicSet.of(box), len(names), label, scenarios)


def _check_dimension(dimension: int, names: Names, label: str) -> None:
    if dimension != len(names):
        raise StructureError(
            f"{label} has dimension {dimension}, but uncertain_params has {len(names)} entries, "
            f"from '{names[0]}' to '{names[len(names) - 1]}'."
        )


def _with_domains(stated: StatedSet, parameters: list[Symbol]) -> StatedSet:
    """Cut the set down to the parameters' domains, which are part of every set."""
    if stated.points is not None:
        return _points_within(stated, parameters)
    lower, upper, step = _intervals(parameters)
    region, padding = stated.region, (0, stated.region.size - stated.size)
    lower = np.pad(lower, padding, constant_values=-np.inf)
    region = region.within(lower, np.pad(upper, padding, constant_values=np.inf))
    integer = stated.mixed_conic.integer | np.pad(step == 1, padding)
    return replace(stated, mixed_conic=MixedConicSet(region, stated.mixed_conic.cones, integer))


def nearest_in_domains(points: Array, parameters: list[Symbol]) -> tuple[Array, Mask]:
    """Return the nearest points in the parameters' domains, and mark the values outside them."""
    lower, upper, step = _intervals(parameters)
    nearest = np.clip(np.where(step == 1, np.round(points), points), lower, upper)
    return nearest, np.abs(points - nearest) > LP_ACCURACY * np.abs(points).max(axis=0)


def _intervals(parameters: list[Symbol]) -> Array:
    domains = {id(_domain(parameter)): parameter for parameter in parameters}
    intervals = {key: _interval(parameter) for key, parameter in domains.items()}
    return np.array([intervals[id(_domain(each))] for each in parameters], float).T


def _points_within(stated: StatedSet, parameters: list[Symbol]) -> StatedSet:
    """Drop the listed scenarios that break a domain, with a note that says so."""
    assert stated.points is not None
    nearest, outside = nearest_in_domains(stated.points, parameters)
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


def _ignored_bounds(stated: StatedSet, parameters: list[Symbol]) -> tuple[str, ...]:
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
