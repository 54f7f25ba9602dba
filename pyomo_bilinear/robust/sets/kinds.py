"""A shape becomes a set of the kind that it is, in normal form."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import StructureError
from ...lp import arrays, ranges
from ...lp.arrays import Array, Mask
from ...lp.cones import Cones
from ...lp.integrality import rounded_inwards, with_whole_sides
from ...lp.mixed_conic import MixedConicSet
from ...lp.normal import Infeasible, Substitution, with_derived_bounds
from ...lp.polyhedron import Polyhedron
from ...lp.program import Status
from ...lp.scaling import balance
from ...lp.tolerances import LP_ACCURACY, SUM_ROUNDING, USER_TOLERANCE
from ...runtime.control import Control
from .conic import ConicSet
from .integer import IntegerSet
from .uncertainty import UncertaintySet

_LEAST_DEPTH = 10 * LP_ACCURACY  # inside the scaled cones, that Clarabel can tell from none
_WIDE_AUXILIARY = 100.0  # range, in the units that its rows suggest


def lifted_set(shape: MixedConicSet, parameters: int, label: str) -> UncertaintySet:
    """The set over all of a shape's variables, of which the first are the parameters.

    The shape's big Ms must have been lowered already. `projected` hides the other variables.
    """
    if shape.integer.any():
        shape = replace(shape, region=with_whole_sides(shape.region, shape.integer))
    shape = replace(shape, region=_without_residual_ranges(shape.region))
    ellipsoids = shape.cones.ellipsoids
    origin = np.where(shape.integer, np.round(ellipsoids.centre), ellipsoids.centre)
    shape = shape.rescaled(origin, np.ones(len(origin)))
    unit, is_parameter = _natural_units(shape), np.arange(shape.region.size) < parameters
    shape = shape.rescaled(0 * unit, unit)
    shape = replace(shape, region=shape.region.rows_scaled())
    try:
        shape = _with_bounds(shape, is_parameter)
    except Infeasible:
        raise StructureError(f"{label} is empty: no scenario meets all its conditions.") from None
    region = shape.region
    if (endless := (is_parameter | shape.integer) & np.isinf(region.upper - region.lower)).any():
        raise StructureError(
            f"{label} is unbounded in '{region.names[np.argmax(endless)]}'. Give it a bound, or "
            "add a row that limits it."
        )
    if not is_parameter.all() and len(shape.cones) == 0:
        loose = ~is_parameter & ~shape.integer
        shape = replace(shape, region=_without_idle_bounds(region, loose))
    uncertainty = _normalized(shape, origin, unit, region.size)
    if len(uncertainty.cones) and _depth(uncertainty.shape) < _LEAST_DEPTH:
        raise StructureError(
            f"{label} only touches the surface of one of its quadratic constraints, so no solver "
            "can tell what it holds. Widen it a little, or state that point with equalities."
        )
    return uncertainty


def projected(lifted: UncertaintySet, parameters: int) -> UncertaintySet:
    """The same set, with all but the first variables as auxiliaries."""
    scaling = lifted.scaling
    own = (part[:parameters] for part in (scaling.origin, scaling.unit, scaling.kept))
    return replace(lifted, scaling=Substitution(*own))


def part_of(whole: UncertaintySet, lower: Array, upper: Array) -> UncertaintySet | None:
    """The scenarios within a box in the region's coordinates; None if there are none.

    The part has a normal form of its own, and its `way` leads back to the whole set's.
    """
    shape, unit = whole.shape_within(lower, upper), arrays.reciprocal(whole.steps)
    if (shape.region.lower > shape.region.upper).any() or shape.is_empty(Control()):
        return None
    region = ranges.propagated(shape.region)
    shape = replace(shape, region=rounded_inwards(region, shape.integer))
    if (shape.region.lower > shape.region.upper).any():
        return None
    return _normalized(shape, 0 * unit, unit, whole.size)


def _normalized(
    shape: MixedConicSet, origin: Array, unit: Array, parameters: int
) -> UncertaintySet:
    """The caller's variables are origin + unit times the shape's."""
    scaling = Substitution.onto_unit_box(shape.region)
    parts = origin + unit * scaling.origin, unit * scaling.unit, scaling.kept
    own = Substitution(*(part[:parameters] for part in parts))
    region, steps = scaling.applied(shape.region), (scaling.unit * shape.integer)[scaling.kept]
    cones = _scaled(shape.rescaled(scaling.origin, scaling.unit).cones.columns(scaling.kept))
    return of_kind(region, own, cones, steps)


def of_kind(
    region: Polyhedron, scaling: Substitution, cones: Cones, steps: Array
) -> UncertaintySet:
    """For parts that are in normal form already."""
    if steps.any():
        return IntegerSet(region, scaling, cones, steps)
    return ConicSet(region, scaling, cones) if len(cones) else UncertaintySet(region, scaling)


def _scaled(cones: Cones) -> Cones:
    """Without the cones that hold no variable, and with each one's largest number at 1."""
    cones = cones.take(arrays.row_sizes(cones.pattern) > 0)
    sizes = np.maximum(arrays.row_max(abs(cones.matrix)), np.abs(cones.offset) * ~cones.in_tail)
    factors = arrays.reciprocal(arrays.row_max(arrays.scaled(cones.members, columns=sizes)))
    factors = factors[cones.owner]
    return Cones(arrays.scaled(cones.matrix, factors), cones.offset * factors, cones.heads)


def _natural_units(shape: MixedConicSet) -> Array:
    """Integers keep theirs. A cone counts as one row."""
    region, cones = shape.region, shape.cones
    offsets = arrays.row_max(arrays.scaled(cones.members, columns=np.abs(cones.offset)))
    matrix = arrays.vstack([region.matrix, cones.pattern])
    sides = [region.row_lower, region.row_upper]
    if (inside := cones.ellipsoids.inside).any():
        # A row through an ellipsoid's centre is left with that centre's error as its side.
        box = ranges.propagated(region)
        error = USER_TOLERANCE * (region.magnitudes @ np.where(inside, box.upper - box.lower, 0.0))
        sides = [np.where(np.abs(side) <= error, 0.0, side) for side in sides]
    sides = [np.r_[side, offsets] for side in sides]
    return balance(matrix, sides, [region.lower, region.upper], shape.integer)[1]


def _without_residual_ranges(region: Polyhedron) -> Polyhedron:
    """Fix each variable whose bounds differ by rounding alone."""
    is_fixed = np.isclose(region.lower, region.upper, rtol=SUM_ROUNDING, atol=0.0)
    return region.with_limits(upper=np.where(is_fixed, region.lower, region.upper))


def _with_bounds(shape: MixedConicSet, is_parameter: Mask) -> MixedConicSet:
    """Derive bounds from the rows, and then from any cones that are not ellipsoids."""
    region = with_derived_bounds(shape.region, is_parameter, Control())
    shape = replace(shape, region=rounded_inwards(region, shape.integer))
    if not (len(shape.cones) or shape.integer.any()):
        return shape
    if len(shape.cones) and _depth(shape) < -_LEAST_DEPTH:
        raise Infeasible
    if shape.integer.any() and shape.is_empty(Control()):
        raise Infeasible
    if shape.cones.ellipsoids.chosen.all():
        return shape
    relaxed, axes = replace(shape, integer=shape.integer & False), np.eye(region.size)
    lower, upper = ([sign * _reach(relaxed, sign * axis) for axis in axes] for sign in (-1, 1))
    return shape.within(np.array(lower), np.array(upper))


def _reach(shape: MixedConicSet, form: Array) -> float:
    found = shape.maximize(form, Control())
    if found.status is not Status.SOLVED:
        return np.inf
    return found.bound + USER_TOLERANCE * max(1.0, abs(found.bound))


def _depth(shape: MixedConicSet) -> float:
    """An upper limit on how far inside all cones a point of the relaxation can lie, if little."""
    cones = _scaled(shape.cones)
    for guess in (0.0, 1 / 2):  # the centres of most ellipsoids, before and in normal form
        point = shape.region.clip(np.full(shape.region.size, guess))
        entries = cones.matrix @ point + cones.offset
        is_inside = (entries[cones.heads] - cones.tail_lengths(entries) > _LEAST_DEPTH).all()
        if is_inside and shape.region.violation(point) == 0:
            return np.inf
    return replace(shape, cones=cones).depth(Control()).bound


def _without_idle_bounds(region: Polyhedron, auxiliary: Mask) -> Polyhedron:
    """Scaling an auxiliary variable by bounds that it never nears would make the set look thin."""
    for _ in range(2):
        wide = auxiliary & (region.upper - region.lower > _WIDE_AUXILIARY)
        if not wide.any():
            return region
        region = ranges.pushed(ranges.tightened(region, wide, Control()), wide, wide)
    floors = wide & np.isfinite(region.lower) & (region.lower < -_WIDE_AUXILIARY)
    ceilings = wide & np.isfinite(region.upper) & (region.upper > _WIDE_AUXILIARY)
    return region.with_bounds_as_rows(floors, ceilings)
