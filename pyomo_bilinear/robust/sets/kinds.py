"""This module brings a mixed-integer conic set to normal form, and picks its class."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import StructureError
from ...lp import arrays, ranges
from ...lp.arrays import Array, Mask
from ...lp.cones import Cones
from ...lp.integrality import rounded_inwards, with_integral_rhs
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


def lifted_set(conic: MixedConicSet, parameters: int, label: str) -> UncertaintySet:
    """Return the uncertainty set over all variables, of which the first are the parameters.

    Any big-M coefficients must have been tightened already. `projected` then hides the variables
    that are not parameters.
    """
    if conic.integer.any():
        conic = replace(conic, region=with_integral_rhs(conic.region, conic.integer))
    conic = replace(conic, region=_without_residual_ranges(conic.region))
    ellipsoids = conic.cones.ellipsoids
    origin = np.where(conic.integer, np.round(ellipsoids.centre), ellipsoids.centre)
    conic = conic.rescaled(origin, np.ones(len(origin)))
    unit, is_parameter = _natural_units(conic), np.arange(conic.region.size) < parameters
    conic = conic.rescaled(0 * unit, unit)
    conic = replace(conic, region=conic.region.rows_scaled())
    try:
        conic = _with_bounds(conic, is_parameter)
    except Infeasible:
        raise StructureError(f"{label} is empty: no scenario meets all its conditions.") from None
    region = conic.region
    if (unbounded := (is_parameter | conic.integer) & np.isinf(region.upper - region.lower)).any():
        raise StructureError(
            f"{label} is unbounded in '{region.names[np.argmax(unbounded)]}'. Give it a bound, "
            "or add a row that bounds it."
        )
    if not is_parameter.all() and len(conic.cones) == 0:
        loose = ~is_parameter & ~conic.integer
        conic = replace(conic, region=_without_idle_bounds(region, loose))
    uncertainty = _normalized(conic, origin, unit, region.size)
    if len(uncertainty.cones) and _depth(uncertainty.mixed_conic) < _LEAST_DEPTH:
        raise StructureError(
            f"{label} only touches the surface of one of its quadratic constraints, so no solver "
            "can tell what it holds. Widen it a little, or state that point with equalities."
        )
    return uncertainty


def projected(lifted: UncertaintySet, parameters: int) -> UncertaintySet:
    """Return the set in which all but the first `parameters` variables are auxiliary."""
    scaling = lifted.scaling
    own = (part[:parameters] for part in (scaling.origin, scaling.unit, scaling.kept))
    return replace(lifted, scaling=Substitution(*own))


def part_of(parent: UncertaintySet, lower: Array, upper: Array) -> UncertaintySet | None:
    """Return the intersection of a set with a box in its coordinates, or None if it is empty.

    The part has a normal form of its own, and its `scaling` leads to the coordinates of `parent`.
    """
    conic, unit = parent.mixed_conic_within(lower, upper), arrays.reciprocal(parent.steps)
    if (conic.region.lower > conic.region.upper).any() or conic.is_empty(Control()):
        return None
    region = ranges.propagated(conic.region)
    conic = replace(conic, region=rounded_inwards(region, conic.integer))
    if (conic.region.lower > conic.region.upper).any():
        return None
    return _normalized(conic, 0 * unit, unit, parent.size)


def _normalized(
    conic: MixedConicSet, origin: Array, unit: Array, parameters: int
) -> UncertaintySet:
    """Scale a set onto the unit box. The caller's variables are origin + unit * the set's."""
    scaling = Substitution.onto_unit_box(conic.region)
    parts = origin + unit * scaling.origin, unit * scaling.unit, scaling.kept
    own = Substitution(*(part[:parameters] for part in parts))
    region, steps = scaling.applied(conic.region), (scaling.unit * conic.integer)[scaling.kept]
    cones = _scaled(conic.rescaled(scaling.origin, scaling.unit).cones.columns(scaling.kept))
    return of_kind(region, own, cones, steps)


def of_kind(
    region: Polyhedron, scaling: Substitution, cones: Cones, steps: Array
) -> UncertaintySet:
    """Return a set of the class that suits these components, which are in normal form."""
    if steps.any():
        return IntegerSet(region, scaling, cones, steps)
    return ConicSet(region, scaling, cones) if len(cones) else UncertaintySet(region, scaling)


def _scaled(cones: Cones) -> Cones:
    """Drop the cones that hold no variable, and scale each other one's largest number to 1."""
    cones = cones.take(arrays.row_sizes(cones.pattern) > 0)
    sizes = np.maximum(arrays.row_max(abs(cones.matrix)), np.abs(cones.offset) * ~cones.in_tail)
    factors = arrays.reciprocal(arrays.row_max(arrays.scaled(cones.members, columns=sizes)))
    factors = factors[cones.owner]
    return Cones(arrays.scaled(cones.matrix, factors), cones.offset * factors, cones.heads)


def _natural_units(conic: MixedConicSet) -> Array:
    """Return a scale factor for each variable. It is 1 for integers; a cone counts as a row."""
    region, cones = conic.region, conic.cones
    offsets = arrays.row_max(arrays.scaled(cones.members, columns=np.abs(cones.offset)))
    matrix = arrays.vstack([region.matrix, cones.pattern])
    rhs = [region.row_lower, region.row_upper]
    if (inside := cones.ellipsoids.inside).any():
        # A row through an ellipsoid's centre is left with that centre's error as right-hand side.
        box = ranges.propagated(region)
        error = USER_TOLERANCE * (region.magnitudes @ np.where(inside, box.upper - box.lower, 0.0))
        rhs = [np.where(np.abs(each) <= error, 0.0, each) for each in rhs]
    rhs = [np.r_[each, offsets] for each in rhs]
    return balance(matrix, rhs, [region.lower, region.upper], conic.integer)[1]


def _without_residual_ranges(region: Polyhedron) -> Polyhedron:
    """Fix each variable whose bounds differ by rounding alone."""
    is_fixed = np.isclose(region.lower, region.upper, rtol=SUM_ROUNDING, atol=0.0)
    return region.with_limits(upper=np.where(is_fixed, region.lower, region.upper))


def _with_bounds(conic: MixedConicSet, is_parameter: Mask) -> MixedConicSet:
    """Derive bounds from the rows, and then from any cones that are not ellipsoids."""
    region = with_derived_bounds(conic.region, is_parameter, Control())
    conic = replace(conic, region=rounded_inwards(region, conic.integer))
    if not (len(conic.cones) or conic.integer.any()):
        return conic
    if len(conic.cones) and _depth(conic) < -_LEAST_DEPTH:
        raise Infeasible
    if conic.integer.any() and conic.is_empty(Control()):
        raise Infeasible
    if conic.cones.ellipsoids.chosen.all():
        return conic
    relaxed, axes = replace(conic, integer=conic.integer & False), np.eye(region.size)
    lower, upper = ([sign * _reach(relaxed, sign * axis) for axis in axes] for sign in (-1, 1))
    return conic.within(np.array(lower), np.array(upper))


def _reach(conic: MixedConicSet, form: Array) -> float:
    found = conic.maximize(form, Control())
    if found.status is not Status.SOLVED:
        return np.inf
    return found.bound + USER_TOLERANCE * max(1.0, abs(found.bound))


def _depth(conic: MixedConicSet) -> float:
    """Return an upper bound on how far inside all cones a point of the relaxation can lie.

    The result is infinite if a point that is well inside them is evident.
    """
    cones = _scaled(conic.cones)
    for guess in (0.0, 1 / 2):  # the centres of most ellipsoids, before and in normal form
        point = conic.region.clip(np.full(conic.region.size, guess))
        entries = cones.matrix @ point + cones.offset
        is_inside = (entries[cones.heads] - cones.tail_lengths(entries) > _LEAST_DEPTH).all()
        if is_inside and conic.region.violation(point) == 0:
            return np.inf
    return replace(conic, cones=cones).depth(Control()).bound


def _without_idle_bounds(region: Polyhedron, auxiliary: Mask) -> Polyhedron:
    """Tighten the far bounds of auxiliary variables, or turn them into rows.

    Scaling a variable by bounds that it never nears would make the set look thin.
    """
    for _ in range(2):
        wide = auxiliary & (region.upper - region.lower > _WIDE_AUXILIARY)
        if not wide.any():
            return region
        region = ranges.pushed(ranges.tightened(region, wide, Control()), wide, wide)
    far_lower = wide & np.isfinite(region.lower) & (region.lower < -_WIDE_AUXILIARY)
    far_upper = wide & np.isfinite(region.upper) & (region.upper > _WIDE_AUXILIARY)
    return region.with_bounds_as_rows(far_lower, far_upper)
