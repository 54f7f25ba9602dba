"""This module defines the distributions and the risk measure that a declaration can name."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np

from ...errors import StructureError
from ...lp.arrays import Array
from ...lp.tolerances import USER_TOLERANCE
from .scenario_input import labels_of, order_by_rows
from .tables import Table, read_table


class Scenarios:
    """These are finitely many scenarios with probabilities, which may themselves be uncertain.

    The plan must meet every scenario, also one whose probability is 0. No `uncertainty_set` is
    needed, but one that is given must hold all the scenarios.

    Args:
        data: a DataFrame or a matrix with one scenario a row. A row may be repeated.
        probabilities: one for each row, with the sum 1. By default all rows are equally likely.
        total_shift: by how much the probabilities may differ from those in all, in the 1-norm.
        largest_shift: by how much any one of them may differ.

    Example:
        >>> Scenarios([[10, 20], [30, 5]], probabilities=[0.7, 0.3], total_shift=0.2)
        Scenarios(2 rows of 2 parameters, total_shift=0.2)
    """

    __module__ = "pyomo_bilinear"

    def __init__(
        self,
        data: Any,
        probabilities: Any = None,
        total_shift: float | None = None,
        largest_shift: float | None = None,
    ) -> None:
        table = read_table(data, "The data of Scenarios")
        self._data = table.values, table.columns, table.rows
        self.probabilities = _probabilities(probabilities, table)
        self.total_shift, self.largest_shift = (
            None if shift is None else _number(shift, name, 0, math.inf)
            for shift, name in ((total_shift, "total_shift"), (largest_shift, "largest_shift"))
        )

    def __repr__(self) -> str:
        shifts = {"total_shift": self.total_shift, "largest_shift": self.largest_shift}
        more = "".join(f", {name}={value:g}" for name, value in shifts.items() if value is not None)
        return f"Scenarios({_size(self._data[0])}{more})"


class Wasserstein:
    """These are the distributions on the `uncertainty_set` near some equally likely samples.

    With `order=1` a little mass can go anywhere, so the plan must meet every scenario of the set.
    With a radius of 0 it need only meet the samples.

    Args:
        data: a DataFrame or a matrix with one sample a row. All must lie in the set.
        radius: how far the mass may move. With `order=1` it limits the mean distance, which is the
            sum of the parameters' changes. With `order=math.inf` it limits every change.
        order: 1 or `math.inf`.
        scale: the change of each parameter that counts as a distance of 1; by default 1.

    Example:
        >>> Wasserstein([[10, 20], [30, 5]], radius=2.5)
        Wasserstein(2 rows of 2 parameters, radius=2.5, order=1)
    """

    __module__ = "pyomo_bilinear"

    def __init__(self, data: Any, radius: float, order: float = 1, scale: Any = None) -> None:
        table = read_table(data, "The data of Wasserstein")
        self._data = table.values, table.columns, table.rows
        self.radius = _number(radius, "radius", 0, math.inf)
        if self.radius == math.inf:
            raise StructureError("radius must be finite. For the worst case, leave the ball out.")
        if not (isinstance(order, Real) and order in (1, math.inf)):
            raise StructureError(f"order must be 1 or math.inf, not {order!r}.")
        self.order: float = float(order)
        count = table.values.shape[1]
        scale = 1.0 if scale is None else scale
        scales = read_table(np.full(count, scale) if np.ndim(scale) == 0 else scale, "scale")
        if scales.values.shape != (count, 1):
            raise StructureError(
                f"scale has {scales.values.size} entries, but the data has {count} columns."
            )
        for k in np.flatnonzero(scales.values <= 0)[:1].tolist():
            raise StructureError(
                f"scale must be positive, but is {scales.values[k, 0]:g} in {scales.row_name(k)}."
            )
        # Plain numbers go with the data's columns.
        self._scale: tuple[Array, Any] = scales.values.T, scales.rows or table.columns

    def __repr__(self) -> str:
        return f"Wasserstein({_size(self._data[0])}, radius={self.radius:g}, order={self.order:g})"


class CVaR:
    """This is the conditional value at risk: the mean of the worst outcomes.

    When the objective is maximized, the worst outcomes are the lowest.

    Args:
        level: the share of the outcomes that is left out. 0.9 gives the mean of the worst tenth.
        weight: the objective is this times that mean, plus the rest times the mean of all outcomes.

    Example:
        >>> CVaR(0.9, weight=0.5)
        CVaR(level=0.9, weight=0.5)
    """

    __module__ = "pyomo_bilinear"

    def __init__(self, level: float, weight: float = 1.0) -> None:
        self.level, self.weight = _number(level, "level", 0, 1), _number(weight, "weight", 0, 1)
        if self.level == 1:
            raise StructureError(
                "level must be below 1. For the worst case, leave the distribution out."
            )

    def __repr__(self) -> str:
        return f"CVaR(level={self.level:g}, weight={self.weight:g})"


def _size(values: Array) -> str:
    return f"{len(values):,} rows of {values.shape[1]:,} parameters"


def _number(given: Any, name: str, least: float, most: float) -> float:
    if isinstance(given, bool) or not (isinstance(given, Real) and least <= float(given) <= most):
        allowed = f">= {least}" if most == math.inf else f"from {least} to {most}"
        raise StructureError(f"{name} must be a number {allowed}, not {given!r}.")
    return float(given)


def _probabilities(given: Any, data: Table) -> Array:
    count = len(data.values)
    if given is None:
        return np.full(count, 1 / count)
    values, labels = read_table(given, "probabilities").values, labels_of(given, "index")
    if values.shape != (count, 1):
        raise StructureError(
            f"probabilities has {values.size} entries, but the data has {count} rows."
        )
    values = values[:, 0]
    if labels and data.rows:
        values = values[order_by_rows(labels, data.rows, "probabilities", "the data's rows")]
    for k in np.flatnonzero(values < 0)[:1].tolist():
        raise StructureError(f"The probability of {data.row_name(k)} is negative: {values[k]:g}.")
    if abs(values.sum() - 1) > USER_TOLERANCE:
        raise StructureError(
            f"probabilities must sum to 1, but those of {data.row_name(0)} to "
            f"{data.row_name(count - 1)} sum to {values.sum():.8g}. Divide them by their sum."
        )
    return values / values.sum()
