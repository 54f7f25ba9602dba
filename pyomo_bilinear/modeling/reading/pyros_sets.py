"""PyROS's uncertainty sets. The common ones are read from their arrays, which is far quicker."""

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
from ...lp.arrays import Array, Indices
from ...lp.cones import Cones
from ...lp.polyhedron import Polyhedron
from ...lp.shape import Shape
from ...robust.sets.integer import MOST_POINTS
from .block_set import block_shape
from .packing_set import budgets_from

_MODULE = "pyomo.contrib.pyros.uncertainty_sets"


def is_pyros_set(given: Any) -> bool:
    # PyROS is slow to import, and whoever holds one of its sets has imported it already.
    return _MODULE in sys.modules and isinstance(given, sys.modules[_MODULE].UncertaintySet)


def _kind(given: Any) -> str | None:
    """The name of its class, if that is PyROS's own."""
    return type(given).__name__ if type(given).__module__ == _MODULE else None


def listed_scenarios(given: Any) -> Array | None:
    """The points of a finite set, unless they are a product of too many."""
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
        scenarios = [h for h in min(finite, key=len) if given.point_in_set(h.tolist())]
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


def pyros_shape(given: Any) -> Shape:
    size, kind = given.dim, _kind(given)

    def field(name: str) -> Array:
        return np.array(getattr(given, name), float)

    if kind == "CartesianProductSet":
        return _product([(pyros_shape(part), part.dim) for part in given._all_sets])
    if (scenarios := listed_scenarios(given)) is not None:
        return _choice(scenarios)
    if kind == "IntersectionSet":
        return _joined([(pyros_shape(part), np.arange(size)) for part in given.all_sets], size)
    if kind == "BoxSet":
        return Shape.of(Polyhedron.box(*field("bounds").T))
    if kind == "BudgetSet":
        budgets = field("budget_membership_mat"), field("budget_rhs_vec")
        return Shape.of(budgets_from(field("origin"), *budgets, np.inf))
    if kind == "CardinalitySet":
        falls = (
            field("negative_deviation") if hasattr(given, "negative_deviation") else np.zeros(size)
        )
        return Shape.of(
            _cardinality(field("origin"), field("positive_deviation"), falls, given.gamma)
        )
    if kind == "PolyhedralSet":
        return Shape.of(
            _everywhere(size).with_rows(field("coefficients_mat"), upper=field("rhs_vec"))
        )
    if kind == "AxisAlignedEllipsoidalSet":
        lengths = field("half_lengths")
        varying = np.flatnonzero(lengths)
        return _ellipsoid(field("center"), arrays.selector(varying, size, 1 / lengths[varying]))
    if kind == "EllipsoidalSet":
        return _ellipsoid(field("center"), _inverse_root(field("shape_matrix"), given.scale))
    return _from_constraints(given)


def _everywhere(size: int) -> Polyhedron:
    return Polyhedron.box(np.full(size, -np.inf), np.full(size, np.inf))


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


def _ellipsoid(centre: Array, matrix: arrays.Matrix) -> Shape:
    """|matrix @ (h - centre)| <= 1. A parameter without a column stays at the centre."""
    matrix = arrays.csr(matrix)
    reach = np.where(arrays.column_sizes(matrix) > 0, np.inf, 0.0)
    shape = Shape.of(Polyhedron.box(centre - reach, centre + reach))
    if matrix.nnz == 0:
        return shape
    entries = arrays.vstack([arrays.zeros(1, len(centre)), matrix])
    return replace(shape, cones=Cones.one(entries, np.r_[1.0, -(matrix @ centre)]))


def _choice(scenarios: Array) -> Shape:
    """A binary for each scenario."""
    count, size = scenarios.shape
    least = scenarios.min(axis=0)
    region = Polyhedron.box(
        np.r_[least, np.zeros(count)], np.r_[scenarios.max(axis=0), np.ones(count)]
    )
    region = region.with_rows(
        arrays.hstack([arrays.identity(size), (least - scenarios).T]), least, least
    )
    is_choice = np.arange(size + count) >= size
    return replace(Shape.of(region.with_rows(1.0 * is_choice[None], 1.0, 1.0)), integer=is_choice)


def _from_constraints(given: Any) -> Shape:
    scratch = pyo.ConcreteModel(name=type(given).__name__)
    try:
        quantified = given.set_as_constraint(block=scratch)
    except NotImplementedError:
        raise StructureError(
            f"The uncertainty set ({scratch.name}) cannot be written as constraints. Give it a "
            "set_as_constraint method, or pass a Block."
        ) from None
    shape, _ = block_shape(scratch, list(quantified.uncertain_param_vars))
    # PyROS's own sets state all their limits as rows, and some need a solver for their bounds.
    return shape if _kind(given) else replace(shape, region=_within_own_bounds(shape.region, given))


def _within_own_bounds(region: Polyhedron, given: Any) -> Polyhedron:
    """A user's own set may leave some of its limits to `parameter_bounds`, as PyROS allows."""
    ends = np.array(given.parameter_bounds or [(None, None)] * given.dim, float).reshape(-1, 2)
    if len(ends) != given.dim:
        raise StructureError(
            f"The uncertainty set ({type(given).__name__}) has {len(ends)} parameter_bounds, "
            f"but the dimension {given.dim}."
        )
    lower, upper = np.pad(ends, ((0, region.size - given.dim), (0, 0)), constant_values=np.nan).T
    return region.with_limits(
        lower=np.fmax(region.lower, lower), upper=np.fmin(region.upper, upper)
    )


def _product(parts: list[tuple[Shape, int]]) -> Shape:
    """Put shapes side by side; each comes with its number of parameters."""
    ends = np.cumsum([own for _, own in parts])
    placed = [
        (shape, np.arange(end - own, end)) for (shape, own), end in zip(parts, ends, strict=True)
    ]
    return _joined(placed, int(ends[-1]))


def _joined(parts: list[tuple[Shape, Indices]], size: int) -> Shape:
    """Intersect shapes, each over some of the `size` parameters and auxiliaries of its own."""
    total = size + sum(shape.region.size - len(parameters) for shape, parameters in parts)
    whole, integer, cones, start = _everywhere(total), np.zeros(total, bool), [], size
    lower, upper = whole.lower.copy(), whole.upper.copy()
    for shape, parameters in parts:
        region, auxiliaries = shape.region, shape.region.size - len(parameters)
        places, start = np.r_[parameters, start + np.arange(auxiliaries)], start + auxiliaries
        lower[places] = np.maximum(lower[places], region.lower)
        upper[places] = np.minimum(upper[places], region.upper)
        integer[places] |= shape.integer
        lift = arrays.selector(places, total)
        whole = whole.with_rows(region.matrix @ lift, region.row_lower, region.row_upper)
        cones.append(shape.cones.substituted(np.zeros(region.size), lift))
    return Shape(whole.with_limits(lower=lower, upper=upper), Cones.joined(cones, total), integer)
