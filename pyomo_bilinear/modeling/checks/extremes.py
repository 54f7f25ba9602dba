"""Where linear forms are largest over a set as the user stated it."""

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

_BISECTIONS = 60  # of a budget's price


class Extremes:
    def __init__(self, stated: StatedSet) -> None:
        self._points, self._size = stated.points, stated.size
        self._cones, self._integer = stated.shape.cones, stated.shape.integer
        self._ellipsoids = self._cones.ellipsoids
        self._region = ranges.propagated(stated.tightened.region)

    @cached_property
    def sizes(self) -> Array:
        """How large each parameter gets, where that is evident."""
        ends = np.abs([self._region.lower, self._region.upper])[:, : self._size]
        return np.where(np.isfinite(ends), ends, 1.0).max(axis=0)

    def limits(self, forms: Sparse, enough: Array) -> Array:
        """Quick upper limits, from the box, a price on each budget, and the ellipsoids.

        They are exact where no two of those share a variable, except the `enough` sooner.
        """
        if self._points is not None:
            return (forms @ self._points.T).max(axis=1)
        forms = arrays.widened(forms, self._region.size)
        limits = self._polyhedral_limits(forms, enough)
        if not self._ellipsoids.inside.any():
            return limits
        curved, others = (
            self._ellipsoids.maxima(forms),
            arrays.scaled(forms, columns=1.0 * ~self._ellipsoids.inside),
        )
        return np.minimum(limits, curved + self._polyhedral_limits(others, enough - curved))

    def _polyhedral_limits(self, forms: Sparse, enough: Array) -> Array:
        region = self._region
        limits = arrays.row_ranges(forms, region.lower, region.upper)[1]
        doubtful = (limits > enough) & (limits < np.inf)
        if doubtful.any() and region.is_bounded_box:
            limits[doubtful] -= self._saved_by_budgets(forms[doubtful])
        return limits

    def maximizing_point(self, form: Array) -> Array | None:
        if self._points is not None:
            return self._points[np.argmax(self._points @ form)]
        form = np.pad(form, (0, self._region.size - self._size))
        if self._ellipsoids.inside.all() and self._ellipsoids.chosen.all():
            point = self._ellipsoids.maximizing_point(form)
            if self._region.violation(point) <= CANCELLED and not self._integer.any():
                return point[: self._size]
        shape, origin, unit = self._scaled
        found = None if len(self._cones) else self._lp.maximize(form * unit).point
        if found is None or (found != np.round(found))[self._integer].any():
            found = shape.maximize(form * unit, Control()).point
        return None if found is None else (origin + unit * found)[: self._size]

    @cached_property
    def _scaled(self) -> tuple[MixedConicSet, Array, Array]:
        """The set in v, where its own variables are origin + unit * v."""
        region, origin = self._region, np.zeros(self._region.size)
        unit, width = units_beside_integers(region, self._integer), region.upper - region.lower
        curved = (arrays.column_sizes(self._cones.matrix) > 0) & (width > 0) & (width < np.inf)
        origin[curved], unit[curved] = region.lower[curved], width[curved]
        unit[self._integer] = 1.0
        origin[self._integer] = np.round(origin[self._integer])
        shape = MixedConicSet(region, self._cones, self._integer).rescaled(origin, unit)
        region = big_m.with_big_rows_scaled(shape.region.rows_scaled(), self._integer)
        return replace(shape, region=region), origin, unit

    @cached_property
    def _lp(self) -> PersistentModel:
        region = self._scaled[0].region
        return PersistentModel(region, Control(), solver="simplex", simplex_strategy=PRIMAL_SIMPLEX)

    @cached_property
    def _budgets(self) -> tuple[Array, Array, Array]:
        """For rows that share no variable: each variable's row and weight, and each row's room."""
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
        """Weak duality: any price on a budget gives a limit, and bisection finds the best."""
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
            price = (low + high) / 2
            overdrawn = np.bincount(group, load * (rate > price[group])) > room
            low, high = np.where(overdrawn, price, low), np.where(overdrawn, high, price)
        saved = np.bincount(group, load * np.minimum(rate, high[group])) - high * room
        return np.bincount(pairs // len(self._budgets[2]), np.maximum(saved, 0.0), forms.shape[0])
