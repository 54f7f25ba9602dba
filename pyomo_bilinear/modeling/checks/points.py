"""This module checks a point of a bilinear program in the user's own constraints."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.normal import units_beside_integers
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import CANCELLED, FEASIBILITY, NOISE, SUM_ROUNDING, USER_TOLERANCE
from ..reading.reader import Flat

_OF_USUAL_SIZE = 1e-8  # ten times the LPs' accuracy


@dataclass(frozen=True, eq=False)
class StatedRows:
    """This is a bilinear model's constraints and objective, before any reformulation."""

    region: Polyhedron
    row_products: dict[int, Sparse]
    cost: Array
    products: Sparse
    constant: float
    integer: Mask

    @staticmethod
    def of(flat: Flat, defined: list[int]) -> StatedRows:
        """Take a model's rows without the bounds on the `defined` variables.

        Those bounds are enforced after the solve.
        """
        region, is_defined = flat.region, np.isin(np.arange(flat.region.size), defined)
        if defined:
            is_bound = (arrays.row_sizes(region.matrix) == 1) & (region.magnitudes @ is_defined > 0)
            is_bound[list(flat.row_products)] = False
            region = region.with_limits(
                lower=np.where(is_defined, -np.inf, region.lower),
                upper=np.where(is_defined, np.inf, region.upper),
                row_lower=np.where(is_bound, -np.inf, region.row_lower),
                row_upper=np.where(is_bound, np.inf, region.row_upper),
            )
        objective = flat.cost, flat.products, flat.constant
        return StatedRows(region, flat.row_products, *objective, flat.integer)

    def objective_at(self, point: Array) -> float:
        return float(point @ (self.products @ point) + self.cost @ point + self.constant)

    def hold_at(self, point: Array) -> bool:
        """Tell whether a point meets every bound and row to within its tolerance.

        A right-hand side and the integers count as one term, since a big M may be cancelled
        exactly.
        """
        region, sizes = self.region, np.abs(point)
        if not (np.abs(point - region.clip(point)) <= CANCELLED * sizes).all():
            return False
        integral, rest = point * self.integer, point * ~self.integer
        activity, terms = region.matrix @ rest, region.magnitudes @ np.abs(rest)
        rows, first, second, coefficients = self._row_terms
        products = coefficients * point[first] * point[second]
        is_integral = self.integer[first] & self.integer[second]
        activity = activity + np.bincount(rows, products, region.row_count)
        terms = terms + np.bincount(rows, np.abs(products) * ~is_integral, region.row_count)
        shift = region.matrix @ integral
        rounding = region.magnitudes @ np.abs(integral)
        rounding = SUM_ROUNDING * (rounding + np.bincount(rows, np.abs(products), region.row_count))
        lower, upper = region.row_lower - shift, region.row_upper - shift
        missed = np.maximum(lower - activity, activity - upper) - USER_TOLERANCE * terms - rounding
        if (missed <= 0).all():
            return True
        # A row with a side other than 0 shows its own scale, and needs no absolute tolerance.
        is_homogeneous = np.minimum(np.abs(lower), np.abs(upper)) <= rounding
        return bool((missed <= self._absolute_tolerances * is_homogeneous).all())

    @cached_property
    def _row_terms(self) -> tuple[Indices, Indices, Indices, Array]:
        """These are the row, the two factors and the coefficient of each product in a row."""
        parts = [(np.zeros(0, int),) * 3 + (np.zeros(0),)]
        for row, products in self.row_products.items():
            first = arrays.entry_rows(products)
            parts.append((np.full(len(first), row), first, products.indices, products.data))
        rows, first, second, coefficients = map(np.concatenate, zip(*parts, strict=True))
        return rows, first, second, coefficients

    @cached_property
    def _absolute_tolerances(self) -> Array:
        """A product with an integer counts like a term in its other factor."""
        rows, first, second, coefficients = self._row_terms
        weights = coefficients / 2 * (self.integer[first] != self.integer[second])
        columns, shape = np.where(self.integer[first], second, first), self.region.matrix.shape
        added = arrays.from_entries(weights, rows, columns, shape)
        region = replace(self.region, matrix=arrays.csr(self.region.matrix + added))
        usual = units_beside_integers(region, self.integer) * ~self.integer
        return absolute_tolerance(region.magnitudes @ usual)


def absolute_tolerance(usual: Array) -> Array:
    """Return the violation allowed in rows whose terms are all near 0, given their usual size.

    That is the usual absolute tolerance, but less in tiny units and more in huge ones.
    """
    return np.minimum(FEASIBILITY, _OF_USUAL_SIZE * usual) + NOISE * usual
