"""This module defines the package's own uncertainty set: budgets on deviations from an origin."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...errors import StructureError
from ...lp import arrays
from ...lp.arrays import Array
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from .scenario_input import labels_of, order_by_labels, order_by_rows


class PackingSet:
    """This is the uncertainty set {origin + u : 0 <= u <= upper, R u <= r}.

    Args:
        R: a non-negative matrix, dense or sparse, with a column for each uncertain parameter.
        r: the budget of each row of R, or one number for all.
        upper: the largest deviation of each parameter, or one number for all; by default none.
        origin: the scenario without any deviation, or one number for all; by default zero.

    A Series or DataFrame is matched by label, if its labels are the parameters' names or indices.
    Labels that name no parameter mean declared order, with a warning.
    """

    __module__ = "pyomo_bilinear"
    _labels: tuple[list[Any] | None, ...] = (None, None, None)  # of R's columns, upper and origin

    def __init__(self, R: Any, r: Any, upper: Any = None, origin: Any = None) -> None:
        self._labels = labels_of(R), labels_of(upper, "index"), labels_of(origin, "index")
        budgets, limited = labels_of(R, "index"), labels_of(r, "index")
        if budgets and limited and hasattr(R, "columns"):
            r = r.to_numpy()[order_by_rows(limited, budgets, "PackingSet's r", "the rows of R")]
        try:
            self.R = arrays.csr(
                R if sparse.issparse(R) else np.atleast_2d(np.array(R, float))
            ).copy()
        except (TypeError, ValueError) as error:
            raise StructureError(f"PackingSet's R must be a matrix of numbers ({error}).") from None
        self.R.sum_duplicates()
        rows, size = self.R.shape
        self.r = _vector("r", r, rows, "rows")
        self.upper = _vector("upper", np.inf if upper is None else upper, size, "columns")
        self.origin = _vector("origin", 0.0 if origin is None else origin, size, "columns")
        for name, values in (("R", self.R.data), ("r", self.r), ("origin", self.origin)):
            if not np.isfinite(values).all():
                raise StructureError(f"PackingSet's {name} has a NaN or infinite entry.")
        if (self.R.data < 0).any():
            entry = np.argmax(self.R.data < 0)
            position = arrays.entry_rows(self.R)[entry], self.R.indices[entry]
            raise StructureError(
                f"PackingSet's R[{position[0]}, {position[1]}] is negative. For a general "
                "polyhedron, pass a Block of constraints or a PyROS PolyhedralSet."
            )
        for name, values in (("r", self.r), ("upper", self.upper)):
            if not (values >= 0).all():
                k = np.argmin(values >= 0)
                raise StructureError(
                    f"PackingSet's {name}[{k}] is {values[k]}, so the set is empty."
                )

    def __repr__(self) -> str:
        return f"PackingSet({self.R.shape[0]} rows, {self.R.shape[1]} parameters)"


def _vector(name: str, values: Any, size: int, counted: str) -> Array:
    try:
        vector = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise StructureError(f"PackingSet's {name} must hold numbers ({error}).") from None
    if vector.shape not in ((), (size,), (size, 1)):
        raise StructureError(
            f"PackingSet's {name} has shape {vector.shape}, but R has {size} {counted}."
        )
    return np.broadcast_to(vector.ravel(), size).copy()


def packing_region(given: PackingSet, names: Names) -> Polyhedron:
    columns, upper, origin = (
        order_by_labels(labels, names, f"PackingSet's {part}")
        for labels, part in zip(given._labels, ("R", "upper", "origin"), strict=True)
    )
    return budgets_from(given.origin[origin], given.R[:, columns], given.r, given.upper[upper])


def budgets_from(origin: Array, matrix: Any, right: Array, upper: Array | float) -> Polyhedron:
    return Polyhedron.box(origin, origin + upper).with_rows(matrix, upper=right + matrix @ origin)
