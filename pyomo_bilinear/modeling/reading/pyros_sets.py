"""This module reads PyROS's uncertainty sets, the common ones from their arrays for speed."""

from __future__ import annotations

import itertools
import math
import sys
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import linalg

from ...errors import StructureError
from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask
from ...lp.cones import Cones
from ...lp.mixed_conic import MixedConicSet
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import DATA_ROUNDING, SUM_ROUNDING, USER_TOLERANCE
from ...robust.sets.integer import MOST_POINTS
from .block_set import read_block
from .packing_set import budgets_from

# PyROS allows this in a coordinate, a share or a radius. Here it shrinks with tiny coordinates.
_PYROS_TOLERANCE = 1e-8
_MODULE = "pyomo.contrib.pyros.uncertainty_sets"


def is_pyros_set(given: Any) -> bool:
    # PyROS is slow to import, and whoever holds one of its sets has imported it already.
    return _MODULE in sys.modules and isinstance(given, sys.modules[_MODULE].UncertaintySet)


def _kind(given: Any) -> str | None:
    """Return the name of a set's class if that is PyROS's own, and else None."""
    return type(given).__name__ if type(given).__module__ == _MODULE else None


def listed_scenarios(given: Any) -> Array | None:
    """Return the points of a finite set, unless they are a product of too many."""
    if _kind(given) == "CartesianProductSet":
        lists = list(map(listed_scenarios, given._all_sets))
        finite = [points for points in lists if points is not None]
        if len(finite) < len(lists) or math.prod(map(len, finite)) > MOST_POINTS:
            return None
        return np.array([np.concatenate(parts) for parts in itertools.product(*finite)])
    if _kind(given) == "IntersectionSet":
        finite = [points for points in map(listed_scenarios, given.all_sets) if points is not None]
        if not finite:
            return None
        shortest = min(finite, key=len)
        scenarios = shortest[_contains(given, shortest)]
    elif given.geometry == sys.modules[_MODULE].Geometry.DISCRETE_SCENARIOS:
        scenarios = given.scenarios
    else:
        return None
    points = np.array(scenarios, float).reshape(-1, given.dim)
    if len(points) == 0 or not np.isfinite(points).all():
        raise StructureError(
            f"The uncertainty set ({type(given).__name__}) is empty, or has NaN or infinite data."
        )
    return points


def _contains(given: Any, points: Array) -> Mask:
    """Mark the points, one a row, that lie in the set.

    Only a user's own class is asked by `point_in_set`. In PyROS's classes that method loses points
    to rounding, and admits points that the factors of a FactorModelSet cannot reach.
    """
    methods = type(given).point_in_set, type(given).set_as_constraint
    kind = next(each.__name__ for each in type(given).__mro__ if each.__module__ == _MODULE)
    if any(method.__module__ != _MODULE for method in methods):
        return np.array([given.point_in_set(h.tolist()) for h in points], bool)
    if kind == "IntersectionSet":
        return np.all([_contains(part, points) for part in given.all_sets], axis=0)
    if kind == "CartesianProductSet":
        ends = np.cumsum([part.dim for part in given._all_sets])
        return np.all(list(map(_contains, given._all_sets, np.hsplit(points, ends[:-1]))), axis=0)
    if kind == "DiscreteScenarioSet":
        return _in_list(points, np.array(given.scenarios, float))
    if kind == "CardinalitySet":
        return _in_cardinality_set(points, *_cardinality_data(given))
    if kind == "FactorModelSet":
        origin, loadings = np.array(given.origin, float), np.array(given.psi_mat, float)
        return _in_factor_set(points, origin, loadings, given.beta)
    mixed_conic = read_pyros_set(given)
    if mixed_conic.region.size > given.dim:
        return np.array([given.point_in_set(h.tolist()) for h in points], bool)
    return in_conic_set(points, mixed_conic)


def read_pyros_set(given: Any) -> MixedConicSet:
    size, kind = given.dim, _kind(given)

    def field(name: str) -> Array:
        return np.array(getattr(given, name), float)

    if kind == "CartesianProductSet":
        return _product([(read_pyros_set(part), part.dim) for part in given._all_sets])
    if (scenarios := listed_scenarios(given)) is not None:
        return _choice(scenarios)
    if kind == "IntersectionSet":
        return _joined([(read_pyros_set(part), np.arange(size)) for part in given.all_sets], size)
    if kind == "BoxSet":
        return MixedConicSet.of(Polyhedron.box(*field("bounds").T))
    if kind == "BudgetSet":
        budgets = field("budget_membership_mat"), field("budget_rhs_vec")
        return MixedConicSet.of(budgets_from(field("origin"), *budgets, np.inf))
    if kind == "CardinalitySet":
        return MixedConicSet.of(_cardinality(*_cardinality_data(given)))
    if kind == "PolyhedralSet":
        return MixedConicSet.of(
            _everywhere(size).with_rows(field("coefficients_mat"), upper=field("rhs_vec"))
        )
    if kind == "AxisAlignedEllipsoidalSet":
        lengths = field("half_lengths")
        varying = np.flatnonzero(lengths)
        return ellipsoid(field("center"), arrays.selector(varying, size, 1 / lengths[varying]))
    if kind == "EllipsoidalSet":
        return ellipsoid(field("center"), _inverse_root(field("shape_matrix"), given.scale))
    return _from_constraints(given)


def _everywhere(size: int) -> Polyhedron:
    return Polyhedron.box(np.full(size, -np.inf), np.full(size, np.inf))


def _cardinality_data(given: Any) -> tuple[Array, Array, Array, float]:
    """Return the origin, the largest rises and falls, and gamma. Pyomo 6.10 has no falls."""
    falls = getattr(given, "negative_deviation", np.zeros(given.dim))
    origin, rises, falls = np.array([given.origin, given.positive_deviation, falls], float)
    return origin, rises, falls, given.gamma


def _cardinality(origin: Array, rises: Array, falls: Array, gamma: float) -> Polyhedron:
    if not falls.any():
        return budgets_from(origin, arrays.reciprocal(rises, 0.0)[None], np.array([gamma]), rises)
    size, each = len(origin), np.arange(len(origin))
    region = Polyhedron.box(
        np.r_[origin - falls, np.zeros(2 * size)], np.r_[origin + rises, rises > 0, falls > 0]
    )
    moves = [arrays.selector(each, size, values) for values in (1.0, -rises, falls)]
    budget = np.r_[np.zeros(size), np.ones(2 * size)][None]
    return region.with_rows(arrays.hstack(moves), origin, origin).with_rows(budget, upper=gamma)


def _inverse_root(shape_matrix: Array, scale: float) -> arrays.Matrix:
    size = len(shape_matrix)
    if scale == 0:
        return arrays.zeros(0, size)
    try:
        root = np.linalg.cholesky(shape_matrix * scale)
        return linalg.solve_triangular(root, np.eye(size), lower=True)
    except (np.linalg.LinAlgError, ValueError):
        raise StructureError(
            "The uncertainty set (EllipsoidalSet) needs a positive definite shape_matrix, and a "
            "scale of at least 0."
        ) from None


def ellipsoid(centre: Array, matrix: arrays.Matrix) -> MixedConicSet:
    """Return the set |matrix @ (h - centre)| <= 1. A parameter without a column is constant."""
    matrix = arrays.csr(matrix)
    reach = np.where(arrays.column_sizes(matrix) > 0, np.inf, 0.0)
    mixed_conic = MixedConicSet.of(Polyhedron.box(centre - reach, centre + reach))
    if matrix.nnz == 0:
        return mixed_conic
    entries = arrays.vstack([arrays.zeros(1, len(centre)), matrix])
    return replace(mixed_conic, cones=Cones.one(entries, np.r_[1.0, -(matrix @ centre)]))


def _choice(scenarios: Array) -> MixedConicSet:
    """Return a finite set as a mixed-integer one, with a binary variable for each scenario."""
    count, size = scenarios.shape
    least = scenarios.min(axis=0)
    region = Polyhedron.box(
        np.r_[least, np.zeros(count)], np.r_[scenarios.max(axis=0), np.ones(count)]
    )
    region = region.with_rows(
        arrays.hstack([arrays.identity(size), (least - scenarios).T]), least, least
    )
    is_choice = np.arange(size + count) >= size
    return replace(
        MixedConicSet.of(region.with_rows(1.0 * is_choice[None], 1.0, 1.0)), integer=is_choice
    )


def _from_constraints(given: Any) -> MixedConicSet:
    scratch = pyo.ConcreteModel(name=type(given).__name__)
    try:
        quantified = given.set_as_constraint(block=scratch)
    except NotImplementedError:
        raise StructureError(
            f"The uncertainty set ({scratch.name}) cannot be written as constraints. Give it a "
            "set_as_constraint method, or pass a Block."
        ) from None
    mixed_conic, _ = read_block(scratch, list(quantified.uncertain_param_vars))
    # PyROS's own sets state all their constraints as rows, and some need a solver for their bounds.
    if _kind(given):
        return mixed_conic
    return replace(mixed_conic, region=_within_own_bounds(mixed_conic.region, given))


def _within_own_bounds(region: Polyhedron, given: Any) -> Polyhedron:
    """Add the `parameter_bounds` of a user's own set, which its rows need not imply."""
    ends = np.array(given.parameter_bounds or [(None, None)] * given.dim, float).reshape(-1, 2)
    if len(ends) != given.dim:
        raise StructureError(
            f"The uncertainty set ({type(given).__name__}) has {len(ends)} parameter_bounds, "
            f"but the dimension {given.dim}."
        )
    lower, upper = np.pad(ends, ((0, region.size - given.dim), (0, 0)), constant_values=np.nan).T
    return region.within(np.fmax(lower, -np.inf), np.fmin(upper, np.inf))


def _product(parts: list[tuple[MixedConicSet, int]]) -> MixedConicSet:
    """Return the Cartesian product of sets, each of which comes with its number of parameters."""
    ends = np.cumsum([own for _, own in parts])
    placed = [
        (mixed_conic, np.arange(end - own, end))
        for (mixed_conic, own), end in zip(parts, ends, strict=True)
    ]
    return _joined(placed, int(ends[-1]))


def _joined(parts: list[tuple[MixedConicSet, Indices]], size: int) -> MixedConicSet:
    """Intersect sets, each over some of the `size` parameters and auxiliaries of its own."""
    total = size + sum(
        mixed_conic.region.size - len(parameters) for mixed_conic, parameters in parts
    )
    joined, integer, cones, start = _everywhere(total), np.zeros(total, bool), [], size
    lower, upper = joined.lower.copy(), joined.upper.copy()
    for mixed_conic, parameters in parts:
        region, auxiliaries = mixed_conic.region, mixed_conic.region.size - len(parameters)
        places, start = np.r_[parameters, start + np.arange(auxiliaries)], start + auxiliaries
        lower[places] = np.maximum(lower[places], region.lower)
        upper[places] = np.minimum(upper[places], region.upper)
        integer[places] |= mixed_conic.integer
        lift = arrays.selector(places, total)
        joined = joined.with_rows(region.matrix @ lift, region.row_lower, region.row_upper)
        cones.append(mixed_conic.cones.substituted(np.zeros(region.size), lift))
    return MixedConicSet(
        joined.with_limits(lower=lower, upper=upper), Cones.joined(cones, total), integer
    )


def _tolerance(points: Array, *data: Array) -> Array:
    """Return how far each coordinate may be off, given the set's own data in that coordinate."""
    sizes = np.abs(np.vstack([points, *data]))
    size = np.where(np.isfinite(sizes), sizes, 0.0).max(axis=0)
    least = np.minimum(USER_TOLERANCE * size, _PYROS_TOLERANCE)
    return least + DATA_ROUNDING * np.abs(points)


def _in_list(points: Array, scenarios: Array) -> Mask:
    """Mark the points that equal one of the scenarios."""
    pairs = zip(points, _tolerance(points, scenarios), strict=True)
    return np.array(
        [(np.abs(scenarios - h) <= tolerance).all(axis=1).any() for h, tolerance in pairs]
    )


def in_conic_set(points: Array, mixed_conic: MixedConicSet) -> Mask:
    """Mark the points that meet the bounds, rows and cones of a set without auxiliary variables."""
    region, cones = mixed_conic.region, mixed_conic.cones
    tolerance = _tolerance(points, region.lower, region.upper)
    inside = ((region.lower - tolerance <= points) & (points <= region.upper + tolerance)).all(
        axis=1
    )
    rows, allowed = points @ region.transposed, tolerance @ region.magnitudes.T
    inside &= ((region.row_lower - allowed <= rows) & (rows <= region.row_upper + allowed)).all(1)
    for k in np.flatnonzero(inside) if len(cones) else ():
        entries = cones.matrix @ points[k] + cones.offset
        error = abs(cones.matrix) @ tolerance[k] + SUM_ROUNDING * np.abs(cones.offset)
        shrunk = np.maximum(np.abs(entries) - error, 0.0)
        radii = (1 + _PYROS_TOLERANCE) * (entries + error)[cones.heads]
        inside[k] = (cones.tail_lengths(shrunk) <= radii).all()
    return inside


def _in_cardinality_set(
    points: Array, origin: Array, rises: Array, falls: Array, gamma: float
) -> Mask:
    """Mark the points whose deviations, as shares of the largest, sum to at most gamma."""
    largest = np.where(points >= origin, rises, falls)
    tolerance = _tolerance(points, origin, rises, falls) + SUM_ROUNDING * np.abs(origin)
    deviations = np.maximum(np.abs(points - origin) - tolerance, 0.0)
    shares = deviations / np.where(largest > 0, largest, 1.0)
    is_within = (deviations <= (1 + _PYROS_TOLERANCE) * largest).all(axis=1)
    return is_within & (shares.sum(axis=1) <= gamma + _PYROS_TOLERANCE)


def _in_factor_set(points: Array, origin: Array, loadings: Array, beta: float) -> Mask:
    """Mark the points origin + loadings @ z with each |z| <= 1 and |mean(z)| <= beta."""
    reach = np.abs(loadings).sum(axis=1)
    weights = arrays.reciprocal(reach, 0.0)  # so that no parameter's unit decides the fit
    if np.linalg.matrix_rank(weights[:, None] * loadings) < loadings.shape[1]:
        raise StructureError(
            "The uncertainty set (FactorModelSet) needs a psi_mat of full column rank."
        )
    inverse = np.linalg.pinv(weights[:, None] * loadings) * weights
    tolerance = _tolerance(points, origin, reach) + DATA_ROUNDING * (np.abs(origin) + reach)
    factors, error = (points - origin) @ inverse.T, tolerance @ np.abs(inverse.T)
    misfit = np.abs(points - origin - factors @ loadings.T)
    return (
        (misfit <= tolerance + error @ np.abs(loadings.T)).all(axis=1)
        & (np.abs(factors) <= 1 + _PYROS_TOLERANCE + error).all(axis=1)
        & (np.abs(factors.mean(axis=1)) <= beta + _PYROS_TOLERANCE + error.mean(axis=1))
    )
