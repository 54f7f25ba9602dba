"""This module reads every kind of uncertainty set that users pass into one form."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from ...errors import StructureError
from ...lp.mixed_conic import MixedConicSet
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from .block_set import read_block
from .components import Symbol, names_of
from .domains import ignored_bounds, with_domains
from .packing_set import PackingSet, packing_region
from .pyros_sets import is_pyros_set, listed_scenarios, read_pyros_set
from .stated_set import StatedSet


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
        return with_domains(stated, parameters), auxiliary
    stated = with_domains(_given_set(given, names), parameters)
    return replace(stated, notes=stated.notes + ignored_bounds(stated, parameters)), []


def _given_set(given: Any, names: Names) -> StatedSet:
    label = f"The uncertainty set ({type(given).__name__})"
    if not (isinstance(given, PackingSet) or is_pyros_set(given)):
        raise StructureError(
            "uncertainty_set must be a PackingSet, a PyROS set or a Block of constraints, not "
            f"{type(given).__name__}."
        )
    dimension = given.R.shape[1] if isinstance(given, PackingSet) else given.dim
    if dimension != len(names):
        raise StructureError(
            f"{label} has dimension {dimension}, but uncertain_params has {len(names)} entries, "
            f"from '{names[0]}' to '{names[len(names) - 1]}'."
        )
    if isinstance(given, PackingSet):
        mixed_conic = MixedConicSet.of(packing_region(given, names))
    elif (scenarios := listed_scenarios(given)) is not None:
        box = Polyhedron.box(scenarios.min(axis=0), scenarios.max(axis=0), names)
        return StatedSet(MixedConicSet.of(box), len(names), label, scenarios)
    else:
        mixed_conic = read_pyros_set(given)
    region, cones = mixed_conic.region, mixed_conic.cones
    bounds = np.r_[region.row_lower, region.row_upper, region.lower, region.upper]
    entries = np.r_[region.matrix.data, cones.matrix.data, cones.offset]
    if np.isnan(bounds).any() or not np.isfinite(entries).all():
        raise StructureError(f"{label} has NaN or infinite data.")
    extra = Names(region.size - len(names), "auxiliary {}".format)
    rows = Names(region.row_count, "set row {}".format)
    named = replace(region, names=names + extra, row_names=rows)
    return StatedSet(replace(mixed_conic, region=named), len(names), label)
