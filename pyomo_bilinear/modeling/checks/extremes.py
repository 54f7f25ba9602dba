"""This module maximizes linear forms over an uncertainty set as the user stated it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...lp import arrays, big_m, ranges
from ...lp.arrays import Array, Sparse
from ...lp.highs import PRIMAL_SIMPLEX, PersistentModel
from ...lp.mixed_conic import MixedConicSet
from ...lp.normal import units_beside_integers
from ...lp.tolerances import CANCELLED
from ...runtime.control import Control
from ..reading.stated_set import StatedSet

_BISECTIONS = 60  # of a budget's multiplier


class Extremes:
    """This is the checker's own support function and linear maximization oracle of a set."""

    def __init__(self, stated: StatedSet) -> None:
        self._points, self._size = stated.points, stated.size
        self._cones, self._integer = stated.mixed_conic.cones, stated.mixed_conic.integer
        self._ellipsoids = self._cones.ellipsoids
        self._region = ranges.propagated(stated.tightened.region)

    @property
    def box(self) -> Array:
        """Return a row of lower bounds on the parameters, and one of upper bounds."""
        return np.array([self._region.lower, self._region.upper])[:, : self._size]

    @cached_property
    def sizes(self) -> Array:
        """Return the largest magnitude of each parameter, or 1 where no bound shows it."""
        ends = np.abs(self.box)
        return np.where(np.isfinite(ends), ends, 1.0).max(axis=0)

    def upper_bounds(self, forms: Sparse, enough: Array) -> Array:
        """Bound each form from above, by the box, a multiplier on each budget, and the ellipsoids.

        The bounds are exact where no two budgets or ellipsoids share a variable. A bound that is at
        most `enough` is not tightened further.
        """
        if self._points is not None:
            return (forms @ self._points.T).max(axis=1)
        forms = arrays.widened(forms, self._region.size)
        upper_bounds = self._polyhedral_bounds(forms, enough)
        if not self._ellipsoids.inside.any():
            return upper_bounds
        curved = self._ellipsoids.maxima(forms)
        others = arrays.scaled(forms, columns=1.0 * ~self._ellipsoids.inside)
        return np.minimum(upper_bounds, curved + self._polyhedral_bounds(others, enough - curved))

    def _polyhedral_bounds(self, forms: Sparse, enough: Array) -> Array:
        region = self._region
        upper_bounds = arrays.row_ranges(forms, region.lower, region.upper)[1]
        doubtful = (upper_bounds > enough) & (upper_bounds < np.inf)
        if doubtful.any() and region.is_bounded_box:
            upper_bounds[doubtful] -= self._saved_by_budgets(forms[doubtful])
        return upper_bounds

    def maximizing_point(self, form: Array) -> Array | None:
        if self._points is not None:
            return self._points[np.argmax(self._points @ form)]
        form = np.pad(form, (0, self._region.size - self._size))
        if self._ellipsoids.inside.all() and self._ellipsoids.chosen.all():
            point = self._ellipsoids.maximizing_point(form)
            if self._region.violation(point) <= CANCELLED and not self._integer.any():
                return point[: self._size]
        mixed_conic, origin, unit = self._scaled
        found = None if len(self._cones) else self._lp.maximize(form * unit).point
        if found is None or (found != np.round(found))[self._integer].any():
            found = mixed_conic.maximize(form * unit, Control()).point
        return None if found is None else (origin + unit * found)[: self._size]

    @cached_property
    def _scaled(self) -> tuple[MixedConicSet, Array, Array]:
        """Return the set in v, and the origin and unit in its variables origin + unit * v."""
        region, origin = self._region, np.zeros(self._region.size)
        unit, width = units_beside_integers(region, self._integer), region.upper - region.lower
        curved = (arrays.column_sizes(self._cones.matrix) > 0) & (width > 0) & (width < np.inf)
        origin[curved], unit[curved] = region.lower[curved], width[curved]
        unit[self._integer] = 1.0
        origin[self._integer] = np.round(origin[self._integer])
        mixed_conic = MixedConicSet(region, self._cones, self._integer).rescaled(origin, unit)
        region = big_m.with_big_rows_scaled(mixed_conic.region.rows_scaled(), self._integer)
        return replace(mixed_conic, region=region), origin, unit

    @cached_property
    def _lp(self) -> PersistentModel:
        region = self._scaled[0].region
        return PersistentModel(region, Control(), solver="simplex", simplex_strategy=PRIMAL_SIMPLEX)

    @cached_property
    def _budgets(self) -> tuple[Array, Array, Array]:
        """Choose rows that share no variable.

        Return each variable's row and coefficient, and each row's slack at its least activity.
        """
        region = self._region
        sided = region.one_sided()[0]
        row_of, weight = np.full(region.size, -1), np.zeros(region.size)
        for row in np.argsort(-arrays.row_sizes(sided.matrix), kind="stable").tolist():
            span = slice(*sided.matrix.indptr[row : row + 2])
            if (row_of[members := sided.matrix.indices[span]] < 0).all():
                row_of[members], weight[members] = row, sided.matrix.data[span]
        least = arrays.row_ranges(sided.matrix, region.lower, region.upper)[0]
        return row_of, weight, np.maximum(sided.row_upper - least, 0.0)

    def _saved_by_budgets(self, forms: Sparse) -> Array:
        """Return how much the budgets take off each form's maximum over the box.

        By weak duality any multiplier on a budget gives a bound, and bisection finds the best.
        """
        row_of, weight, room = self._budgets
        contested = forms.data * weight[forms.indices] > 0
        variable, form = forms.indices[contested], arrays.entry_rows(forms)[contested]
        if len(variable) == 0:
            return np.zeros(forms.shape[0])
        pairs, group = np.unique(
            form.astype(np.int64) * len(room) + row_of[variable], return_inverse=True
        )
        load = np.abs(weight[variable]) * (self._region.upper - self._region.lower)[variable]
        rate, room = forms.data[contested] / weight[variable], room[pairs % len(room)]
        low, high = np.zeros((2, len(pairs)))
        np.maximum.at(high, group, rate)
        for _ in range(_BISECTIONS):
            multiplier = (low + high) / 2
            overdrawn = np.bincount(group, load * (rate > multiplier[group])) > room
            low, high = np.where(overdrawn, multiplier, low), np.where(overdrawn, high, multiplier)
        saved = np.bincount(group, load * np.minimum(rate, high[group])) - high * room
        return np.bincount(pairs // len(self._budgets[2]), np.maximum(saved, 0.0), forms.shape[0])
