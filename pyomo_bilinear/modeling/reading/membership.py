"""This module tells which listed points lie in a set, up to rounding in both.

Each function takes one point a row, and returns a mask of the rows.
"""

from __future__ import annotations

import numpy as np

from ...errors import StructureError
from ...lp import arrays
from ...lp.arrays import Array, Mask
from ...lp.mixed_conic import MixedConicSet
from ...lp.tolerances import DATA_ROUNDING, SUM_ROUNDING, USER_TOLERANCE

# PyROS allows this in a coordinate, a share or a radius. Here it shrinks with tiny coordinates.
_PYROS_TOLERANCE = 1e-8


def _tolerance(points: Array, *data: Array) -> Array:
    """Return how far each coordinate may be off, given the set's own data in that coordinate."""
    sizes = np.abs(np.vstack([points, *data]))
    size = np.where(np.isfinite(sizes), sizes, 0.0).max(axis=0)
    least = np.minimum(USER_TOLERANCE * size, _PYROS_TOLERANCE)
    return least + DATA_ROUNDING * np.abs(points)


def in_list(points: Array, scenarios: Array) -> Mask:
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


def in_cardinality_set(
    points: Array, origin: Array, rises: Array, falls: Array, gamma: float
) -> Mask:
    """Mark the points whose deviations, as shares of the largest, sum to at most gamma."""
    largest = np.where(points >= origin, rises, falls)
    tolerance = _tolerance(points, origin, rises, falls) + SUM_ROUNDING * np.abs(origin)
    deviations = np.maximum(np.abs(points - origin) - tolerance, 0.0)
    shares = deviations / np.where(largest > 0, largest, 1.0)
    is_within = (deviations <= (1 + _PYROS_TOLERANCE) * largest).all(axis=1)
    return is_within & (shares.sum(axis=1) <= gamma + _PYROS_TOLERANCE)


def in_factor_set(points: Array, origin: Array, loadings: Array, beta: float) -> Mask:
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
