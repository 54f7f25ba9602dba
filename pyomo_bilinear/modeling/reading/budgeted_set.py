"""This module defines the budgeted uncertainty set (Bertsimas and Sim, 2004)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ...errors import SHOWN, StructureError
from ...lp import arrays
from ...lp.arrays import Array, Mask
from ...lp.mixed_conic import MixedConicSet
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import DATA_ROUNDING, LP_ACCURACY
from .scenario_input import labels_of, order_by_labels, order_by_rows, user_level
from .tables import read_table

_PARTS = "nominal", "deviation", "deviation"


class BudgetedSet:
    """Each parameter moves by a share of its deviation, and the shares sum to at most a budget.

    A Series is matched to the uncertain parameters by label, and any other vector by position.

    Args:
        nominal: the value of each parameter when it does not move, or one number for all.
        deviation: the largest move of each parameter in either direction, or one number for all.
            A tuple `(down, up)` gives the two directions apart. No deviation may be negative.
        budget: the largest sum of the shares. 0 leaves only the nominal scenario, and the number
            of parameters allows the whole box.

    Example:
        >>> demand = BudgetedSet([100, 80], deviation=([0, 0], [20, 10]), budget=1.5)
        >>> demand.contains([[120, 85], [120, 90]]).tolist()
        [True, False]
    """

    __module__ = "pyomo_bilinear"

    def __init__(self, nominal: Any, deviation: Any, budget: float) -> None:
        if isinstance(deviation, tuple) and len(deviation) != 2:
            raise StructureError(
                "BudgetedSet reads a tuple as the deviations (down, up), but got one of length "
                f"{len(deviation)}. Pass a list to give each parameter one deviation."
            )
        parts = nominal, *(deviation if isinstance(deviation, tuple) else (deviation, deviation))
        self._labels = [labels_of(part, "index") for part in parts]
        self._vectors = list(map(_vector, parts, _PARTS))
        if len({len(vector) for vector in self._vectors if vector.ndim}) > 1:
            sizes = " and ".join(str(vector.size) for vector in self._vectors if vector.ndim)
            raise StructureError(f"BudgetedSet's nominal and deviations have {sizes} entries.")
        for vector, labels in zip(self._vectors[1:], self._labels[1:], strict=True):
            for k in np.flatnonzero(vector < 0)[:1].tolist():
                raise StructureError(
                    f"BudgetedSet's deviation of {k if labels is None else labels[k]!r} is "
                    f"{vector.flat[k]:g}. Give both directions as numbers that are not negative."
                )
        if isinstance(budget, bool) or not (isinstance(budget, Real) and float(budget) >= 0):
            raise StructureError(f"BudgetedSet's budget must be a number >= 0, not {budget!r}.")
        self.budget: float = float(budget)

    def contains(self, data: Any) -> Mask:
        """Return a Boolean for each row of a table, which tells whether it lies in the set."""
        sizes = {len(vector) for vector in self._vectors if vector.ndim}
        table = read_table(data, "The data", vector_is_row=sizes != {1})
        if sizes - {table.values.shape[1]}:
            raise StructureError(
                f"The data has {table.values.shape[1]} columns, but the set has {min(sizes)}."
            )
        columns = table.columns or next(filter(None, self._labels), None)
        nominal, down, up = self._in_order(
            [
                order_by_rows(labels, columns, "The set", "the data's columns")
                if labels and columns
                else slice(None)
                for labels in self._labels
            ]
        )
        return gauge(shares(table.values, nominal, down, up), self.budget) <= 1 + LP_ACCURACY

    def _region(self, parameters: Names) -> MixedConicSet:
        vectors, orders = (
            [],
            [
                order_by_labels(labels, parameters, f"BudgetedSet's {part}")
                for labels, part in zip(self._labels, _PARTS, strict=True)
            ],
        )
        for vector, part in zip(self._in_order(orders), _PARTS, strict=True):
            if vector.ndim and len(vector) != len(parameters):
                raise StructureError(
                    f"BudgetedSet's {part} has {len(vector)} entries, but uncertain_params has "
                    f"{len(parameters)}, from '{parameters[0]}' on."
                )
            vectors.append(np.broadcast_to(vector, len(parameters)))
        return MixedConicSet.of(budget_region(vectors[0], vectors[1], vectors[2], self.budget))

    def _in_order(self, orders: list[Any]) -> list[Array]:
        """Reorder each vector, and warn if one without labels may have been meant to follow."""
        parts = list(zip(self._vectors, self._labels, orders, _PARTS, strict=True))
        for vector, labels, _, part in parts:
            if vector.ndim and labels is None and any((vector[k] != vector).any() for k in orders):
                warnings.warn(
                    f"BudgetedSet's {part} has no labels, so it is read by position, and not in "
                    "the order of the Series beside it. Make it a Series too.",
                    stacklevel=user_level(),
                )
                break
        return [vector[order] if vector.ndim else vector for vector, _, order, _ in parts]

    def __repr__(self) -> str:
        nominal, down, up = map(_shown, self._vectors)
        deviation = down if down == up else f"({down}, {up})"
        return f"BudgetedSet(nominal={nominal}, deviation={deviation}, budget={self.budget:g})"


def shares(points: Array, centre: Array, down: Array, up: Array) -> Array:
    """Return each move as a share of its deviation, which is infinite where that is 0."""
    moves = np.maximum(np.abs(points - centre) - DATA_ROUNDING * np.abs(centre), 0.0)
    largest = np.where(points > centre, up, down)
    return np.divide(moves, largest, out=np.where(moves > 0, np.inf, 0.0), where=largest > 0)


def gauge(of_shares: Array, budget: float) -> Array:
    """Return the factor by which the set must be stretched to hold each row of shares."""
    largest, total = of_shares.max(axis=1, initial=0.0), of_shares.sum(axis=1)
    if budget >= of_shares.shape[1]:
        return largest
    return np.maximum(largest, total / budget if budget else np.where(total > 0, np.inf, 0.0))


def budget_region(centre: Array, down: Array, up: Array, budget: float) -> Polyhedron:
    """Write the set with an auxiliary share for each parameter that can move both ways."""
    if budget == 0:
        return Polyhedron.box(1.0 * centre, 1.0 * centre)
    box = Polyhedron.box(centre - down, centre + up)
    if budget >= np.count_nonzero(down + up):
        return box
    is_two_sided = (down > 0) & (up > 0)
    both, size = np.flatnonzero(is_two_sided), box.size + int(is_two_sided.sum())
    region = box.with_columns(np.zeros(len(both)), np.ones(len(both)))
    share = arrays.selector(np.arange(box.size, size), size)
    for rate in (1 / up[both], -1 / down[both]) if len(both) else ():
        rows = arrays.selector(both, size, rate) - share
        region = region.with_rows(rows, upper=rate * centre[both])
    rates = (arrays.reciprocal(up, 0.0) - arrays.reciprocal(down, 0.0)) * ~is_two_sided
    return region.with_rows(np.r_[rates, np.ones(len(both))][None], upper=budget + rates @ centre)


def _vector(given: Any, part: str) -> Array:
    what = f"BudgetedSet's {part}"
    if np.ndim(given) > 1:
        raise StructureError(f"{what} must be a vector, but has the shape {np.shape(given)}.")
    is_number = np.ndim(given) == 0 and not isinstance(given, Mapping)
    values = read_table([given] if is_number else given, what).values
    return values.reshape(() if is_number else -1)


def _shown(vector: Array) -> str:
    entries = [f"{value:.6g}" for value in vector.ravel()[:SHOWN]] + ["..."] * (vector.size > SHOWN)
    return f"[{', '.join(entries)}]" if vector.ndim else entries[0]
