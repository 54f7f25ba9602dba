"""This module derives a bound from multipliers by weak duality, whatever solver made them."""

import numpy as np

from .arrays import Array
from .polyhedron import Polyhedron
from .tolerances import CANCELLED, ZERO_REDUCED_COST


def upper_bound(region: Polyhedron, cost: Array, duals: Array, near: Array) -> float:
    """Bound max cost @ x by splitting it as duals @ (A x) + (cost - A.T @ duals) @ x.

    Each term is bounded by a right-hand side or a variable's bound, so any `duals` serve (Neumaier
    and Shcherbina, 2004). In floating point a reduced cost is never exactly zero: where the bound
    it needs is infinite, one below the tolerance is charged at the point `near`, and a larger one
    makes the result infinite.
    """
    rhs = np.where(duals > 0, region.row_upper, region.row_lower)
    usable = np.isfinite(rhs)
    duals, rhs = np.where(usable, duals, 0.0), np.where(usable, rhs, 0.0)
    reduced = cost - region.transposed @ duals
    ends = np.where(reduced > 0, region.upper, region.lower)
    unbounded = ~np.isfinite(ends)
    if unbounded.any():
        doubtful = unbounded & (np.abs(reduced) > ZERO_REDUCED_COST)
        if doubtful.any():
            terms = np.abs(cost) + region.magnitudes.T @ np.abs(duals)
            if (np.abs(reduced) > ZERO_REDUCED_COST * terms)[doubtful].any():
                return np.inf
        ends = np.where(unbounded, np.sign(reduced) * np.abs(near), ends)
    summed = np.abs(duals) @ np.abs(rhs) + np.abs(reduced) @ np.abs(ends)
    bound = float(duals @ rhs + reduced @ ends + CANCELLED * (summed + np.abs(cost) @ np.abs(near)))
    return np.inf if np.isnan(bound) else bound
