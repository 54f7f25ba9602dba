"""This module fits an uncertainty set to past observations (Hong, Huang and Lam, 2021).

One part of the history gives the set its shape. The other part never influences that, so its
observations are exchangeable with a new one, and their rank says how large the set must be. That is
split conformal prediction (Lei, G'Sell, Rinaldo, Tibshirani and Wasserman, 2018).
"""

from __future__ import annotations

import math
import warnings
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import linalg

from ...errors import StructureError
from ...lp import arrays
from ...lp.arrays import Array, Mask
from ...lp.mixed_conic import MixedConicSet
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import DATA_ROUNDING, LP_ACCURACY
from ...lp.warm_start import ParametricLp
from ...runtime.control import Control
from ...runtime.failures import guarded
from ...runtime.threads import run_solver
from .budgeted_set import budget_region, gauge, shares
from .pyros_sets import ellipsoid
from .scenario_input import order_by_labels, order_by_rows
from .tables import read_table

_SHAPES = "box", "budget", "ellipsoid"
_FEWEST_SHAPING_ROWS = 2
_LEAST_RESIDUAL = 1e-2  # of a column's standard deviation, beside its factors
_LEAST_SHRINKAGE = 1e-4  # which keeps an ellipsoid of collinear columns well conditioned


def fit_set(
    history: Any,
    shape: str = "budget",
    coverage: float = 0.9,
    *,
    factors: int | None = None,
    seed: int = 0,
) -> _FittedSet:
    """Return an uncertainty set that holds a new observation with the probability `coverage`.

    A random half of the rows shapes the set, and the other half sizes it. The probability is an
    average over histories and new observations, and holds if all come independently from one
    distribution. A column that is constant stays constant.

    Args:
        history: a DataFrame or a matrix, with a row for each observation. Its columns are matched
            to the uncertain parameters by label, or else by position.
        shape: "box" limits each parameter alone, "budget" also limits how many move at once, and
            "ellipsoid" follows their correlations.
        coverage: a probability between 0 and 1. The history needs 1 / (1 - coverage) + 1 rows.
        factors: a number of principal components. The parameters then move together along those,
            and each also moves alone by what they leave unexplained.
        seed: chooses which rows do what.

    Returns:
        A set for `uncertainty_set=`. Its `contains(data)` gives a Boolean for each row of a table.

    Example:
        >>> days = np.random.default_rng(0).normal(100, 10, size=(400, 3))
        >>> fitted = fit_set(days[:200], "budget", coverage=0.9)
        >>> bool(0.8 < fitted.contains(days[200:]).mean() < 1)
        True
    """
    table = read_table(history, "The history")
    _check_arguments(shape, coverage, factors, seed, table.values.shape[1])
    count = len(table.values)
    fewest_sizing = math.ceil(coverage / (1 - coverage) - LP_ACCURACY)
    if count < fewest_sizing + _FEWEST_SHAPING_ROWS:
        raise StructureError(
            f"A coverage of {coverage:g} needs at least {fewest_sizing + _FEWEST_SHAPING_ROWS} "
            f"rows, but the history has {count}. Add rows, or lower the coverage."
        )
    shuffled = table.values[np.random.default_rng(seed).permutation(count)]
    split = max(min(count // 2, count - fewest_sizing), _FEWEST_SHAPING_ROWS)
    shaping, sizing = shuffled[:split], shuffled[split:]
    rank = max(math.ceil((len(sizing) + 1) * coverage - LP_ACCURACY), 1)
    with guarded("Fitting a set to the history"):
        fitted = _FittedSet(shaping, shape, coverage, factors, table.columns)
        size = np.sort(fitted._gauge(sizing))[rank - 1]
        if size == np.inf:
            column = table.column_name(int(np.argmax(fitted._is_out_of_reach(sizing).any(axis=0))))
            warnings.warn(
                f"The history's {column} moves too rarely for half of the rows to show how. So all "
                "rows shape the set, and its coverage of new days may be lower than asked for.",
                stacklevel=2,
            )
            fitted = _FittedSet(shuffled, shape, coverage, factors, table.columns)
            size = np.sort(fitted._gauge(sizing))[rank - 1]
    fitted._size, fitted._observations = float(size), count
    return fitted


class _FittedSet:
    """This is an uncertainty set that `fit_set` made from past observations."""

    __module__ = "pyomo_bilinear"

    def __init__(
        self, rows: Array, shape: str, coverage: float, factors: int | None, labels: Any
    ) -> None:
        """Shape the set in the standardized columns that vary. It still has the size 1."""
        self.shape, self.coverage, self._labels = shape, float(coverage), labels
        self._size, self._observations = 1.0, len(rows)
        self._varies = np.ptp(rows, axis=0) > DATA_ROUNDING * np.abs(rows).max(axis=0)
        self._centre = np.where(self._varies, rows.mean(axis=0), rows[0])
        self._spread = rows[:, self._varies].std(axis=0)
        standard = self._standardized(rows)
        self._loadings, coordinates = _principal_components(standard, factors or 0)
        self._floor = np.full(rows.shape[1], -np.inf)
        if shape == "ellipsoid":
            self._root = np.linalg.cholesky(_covariance(standard, self._loadings, factors))
            return
        self._down = self._up = np.ones(coordinates.shape[1])
        if not factors:
            self._floor[(rows >= 0).all(axis=0)] = 0.0
            self._down, self._up = (
                np.sqrt(2 * (np.maximum(sign * standard, 0.0) ** 2).mean(axis=0))
                for sign in (-1, 1)
            )
        moves = shares(coordinates, np.zeros(len(self._up)), self._down, self._up)
        largest, total = (
            np.quantile(norm, coverage)
            for norm in (moves.max(axis=1, initial=0), moves.sum(axis=1))
        )
        self._budget = float(total / largest) if shape == "budget" and largest > 0 else np.inf

    def contains(self, data: Any) -> Mask:
        """Return a Boolean for each row of a table, which tells whether it lies in the set."""
        table = read_table(data, "The data", vector_is_row=len(self._centre) > 1)
        values = table.values
        if values.shape[1] != len(self._centre):
            raise StructureError(
                f"The data has {values.shape[1]} columns, but the history had {len(self._centre)}."
            )
        if table.columns and self._labels:
            order = order_by_rows(table.columns, self._labels, "The data", "the history's columns")
            values = values[:, order]
        with guarded("Comparing the data with the set"):
            return self._gauge(values) <= self._size + LP_ACCURACY * max(self._size, 1.0)

    def _standardized(self, rows: Array) -> Array:
        return (rows - self._centre)[:, self._varies] / self._spread

    def _is_out_of_reach(self, rows: Array) -> Mask:
        """Mark the values that the set does not hold at any size."""
        moves = np.abs(rows - self._centre) > DATA_ROUNDING * np.abs(self._centre)
        return (moves & ~self._varies) | (rows < self._floor - DATA_ROUNDING * np.abs(self._centre))

    def _gauge(self, rows: Array) -> Array:
        """Return the least size at which the set holds each row."""
        standard = self._standardized(rows)
        if not self._varies.any():
            sizes = np.zeros(len(rows))
        elif self.shape == "ellipsoid":
            whitened = linalg.solve_triangular(self._root, standard.T, lower=True)
            sizes = np.linalg.norm(whitened, axis=0)
        elif self._has_factors:
            sizes = _least_gauges(standard, self._loadings, self._budget)
        else:
            sizes = gauge(shares(standard, 0 * self._up, self._down, self._up), self._budget)
        return np.where(self._is_out_of_reach(rows).any(axis=1), np.inf, sizes)

    @property
    def _has_factors(self) -> bool:
        return self._loadings.shape[1] > len(self._spread)

    def _region(self, parameters: Names) -> MixedConicSet:
        order = np.arange(len(self._centre))[
            order_by_labels(self._labels, parameters, "The fitted set")
        ]
        if len(order) != len(parameters):
            raise StructureError(
                f"The set was fitted to {len(order)} columns, but uncertain_params has "
                f"{len(parameters)} entries, from '{parameters[0]}' on."
            )
        own = self._in_own_order()
        order = np.r_[order, np.arange(len(order), own.region.size)]
        return MixedConicSet(own.region.columns(order), own.cones.columns(order), own.integer)

    def _in_own_order(self) -> MixedConicSet:
        centre, varying = self._centre, np.flatnonzero(self._varies)
        if self._size == 0 or len(varying) == 0:
            return MixedConicSet.of(Polyhedron.box(centre, centre))
        unit = self._size * self._spread
        to_user = arrays.selector(varying, len(centre), unit).T
        if self.shape == "ellipsoid":
            inverse = linalg.solve_triangular(self._root, np.eye(len(varying)), lower=True)
            return ellipsoid(centre, inverse @ arrays.selector(varying, len(centre), 1 / unit))
        if not self._has_factors:
            region = budget_region(centre, to_user @ self._down, to_user @ self._up, self._budget)
            floor = np.pad(self._floor, (0, region.size - len(centre)), constant_values=-np.inf)
            return MixedConicSet.of(region.within(floor, region.upper))
        moves = budget_region(0 * self._up, self._down, self._up, self._budget)
        lift = arrays.widened(arrays.csr(to_user @ self._loadings), moves.size)
        reach = abs(lift) @ np.ones(moves.size)
        region = Polyhedron.box(centre - reach, centre + reach)
        region = region.with_columns(moves.lower, moves.upper)
        rows = arrays.hstack([arrays.zeros(moves.row_count, len(centre)), moves.matrix])
        region = region.with_rows(rows, moves.row_lower, moves.row_upper)
        links = arrays.hstack([arrays.identity(len(centre)), -lift])[varying]
        return MixedConicSet.of(region.with_rows(links, centre[varying], centre[varying]))

    def __repr__(self) -> str:
        parts = [f"{len(self._centre)} parameters"]
        if constant := int((~self._varies).sum()):
            parts.append(f"{constant} of them constant")
        if self._has_factors:
            count = self._loadings.shape[1] - len(self._spread)
            parts.append(f"{count} factor{'s' * (count > 1)}")
        parts.append(f"moves of up to {self._size:.3g} standard deviations")
        if self.shape == "budget":
            parts.append(f"a budget of {self._budget:.3g} such moves")
        return (
            f"Fitted {self.shape} set with a coverage of {100 * self.coverage:g}%, from "
            f"{self._observations} observations: {', '.join(parts)}"
        )


def _check_arguments(shape: Any, coverage: Any, factors: Any, seed: Any, columns: int) -> None:
    if not isinstance(shape, str) or shape not in _SHAPES:
        raise StructureError(f"shape must be 'box', 'budget' or 'ellipsoid', not {shape!r}.")
    if not (isinstance(coverage, Real) and 0 < float(coverage) < 1):
        raise StructureError(f"coverage must be strictly between 0 and 1, not {coverage!r}.")
    if factors is not None and not (isinstance(factors, Integral) and 0 < int(factors) <= columns):
        raise StructureError(
            f"factors must be a whole number from 1 to the history's {columns} columns, not "
            f"{factors!r}."
        )
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise StructureError(f"seed must be an integer >= 0, not {seed!r}.")


def _principal_components(standard: Array, factors: int) -> tuple[Array, Array]:
    """Return loadings and coordinates of unit variance with standard = coordinates @ loadings.T.

    The factors come first, and then one residual for each column. Some variance is always left to
    the residuals, since factors that explain all of a few rows would not explain a new one.
    """
    if factors == 0 or standard.shape[1] == 0:
        return np.zeros((standard.shape[1], 0)), standard
    count = len(standard)
    scores, lengths, axes = np.linalg.svd(standard, full_matrices=False)
    kept = min(factors, max(count - 2, 1), int((lengths > LP_ACCURACY * lengths[0]).sum()))
    scores, loadings = scores[:, :kept] * count**0.5, axes[:kept].T * lengths[:kept] / count**0.5
    residuals = standard - scores @ loadings.T
    spread = np.maximum(residuals.std(axis=0), _LEAST_RESIDUAL)
    return np.c_[loadings, np.diag(spread)], np.c_[scores, residuals / spread]


def _covariance(standard: Array, loadings: Array, factors: int | None) -> Array:
    """Without factors, shrink the correlations (Chen, Wiesel, Eldar and Hero, 2010).

    That makes the matrix positive definite even with more columns than rows.
    """
    if factors:
        return loadings @ loadings.T
    count, size = standard.shape
    correlations = standard.T @ standard / count
    squares = (correlations**2).sum()
    share = (squares + size**2) / max((count + 1) * (squares - size), LP_ACCURACY)
    share = np.clip(share, _LEAST_SHRINKAGE, 1.0)
    return (1 - share) * correlations + share * np.eye(size)


def _least_gauges(standard: Array, loadings: Array, budget: float) -> Array:
    """Split each row into factors and residuals so that their gauge is least, by one LP a row.

    The LP's columns are the rises, the falls, and the gauge.
    """
    count = loadings.shape[1]
    limits = np.r_[np.eye(count), np.full((1, count), 1 / budget)]
    region = Polyhedron.box(np.zeros(2 * count + 1), np.full(2 * count + 1, np.inf))
    region = region.with_rows(np.c_[loadings, -loadings, np.zeros(len(loadings))], 0.0, 0.0)
    region = region.with_rows(np.c_[-limits, -limits, np.ones(count + 1)], 0.0)
    lp = ParametricLp(region, np.r_[np.zeros(2 * count), 1.0], Control())
    sides = np.pad(standard, ((0, 0), (0, count + 1)))
    sizes = run_solver(lambda: np.array([lp.minimize(side, 0 * side).value for side in sides]))
    if np.isnan(sizes).any():
        raise ArithmeticError("HiGHS could not split a row into factors")
    return sizes
