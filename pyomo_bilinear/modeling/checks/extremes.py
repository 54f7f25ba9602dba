"""Where linear forms are largest over a set as the user stated it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import Array, Sparse
from ...lp.highs import PRIMAL_SIMPLEX, HotModel
from ...lp.normal import natural_units
from ...runtime.control import Control
from ..reading.stated_set import StatedSet

_BISECTIONS = 60  # of a budget's price


class Extremes:
    def __init__(self, stated: StatedSet) -> None:
        self._points, self._size = stated.points, stated.size
        self._region = ranges.propagated(stated.region.with_singletons_as_bounds())

    def limits(self, forms: Sparse, enough: Array) -> Array:
        """Quick upper limits, from the box and then from a price on each budget.

        They are exact where no two rows share a variable, except those that are `enough` sooner.
        """
        if self._points is not None:
            return (forms @ self._points.T).max(axis=1)
        region, forms = self._region, arrays.widened(forms, self._region.size)
        limits = arrays.row_ranges(forms, region.lower, region.upper)[1]
        doubtful = (limits > enough) & (limits < np.inf)
        if doubtful.any() and region.is_bounded_box:
            limits[doubtful] -= self._saved_by_budgets(forms[doubtful])
        return limits

    def farthest(self, form: Array) -> Array | None:
        if self._points is not None:
            return self._points[np.argmax(self._points @ form)]
        model, unit = self._lp
        point = model.maximize(np.pad(form, (0, len(unit) - self._size)) * unit).point
        return None if point is None else (point * unit)[: self._size]

    @cached_property
    def _lp(self) -> tuple[HotModel, Array]:
        unit = natural_units(self._region)
        region = self._region.substituted(0 * unit, unit).rows_scaled()
        return HotModel(region, Control(), solver="simplex", simplex_strategy=PRIMAL_SIMPLEX), unit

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
