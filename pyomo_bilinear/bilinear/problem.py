"""This module defines the disjoint bilinear program."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..lp import arrays
from ..lp.arrays import Array, Mask, Matrix, Sparse
from ..lp.polyhedron import Polyhedron
from ..reformulation import Kind, Reformulation

Pair: TypeAlias = tuple[Array, Array]  # a point (x, y)


@dataclass(frozen=True, eq=False)
class BilinearProblem:
    """Maximize x @ products @ y + x_cost @ x + y_cost @ y + constant over two polyhedra.

    With `steps`, each variable times its step must be an integer. A step of 0 asks nothing.
    """

    x: Polyhedron
    y: Polyhedron
    products: Sparse
    x_cost: Array
    y_cost: Array
    constant: float = 0.0
    steps: Pair | None = None

    @cached_property
    def fast(self) -> Matrix:
        return arrays.fastest_layout(self.products)

    @cached_property
    def swapped(self) -> BilinearProblem:
        """This is the same problem with the sides exchanged."""
        products = arrays.csr(self.products.T)
        costs, steps = (self.y_cost, self.x_cost), self.steps and self.steps[::-1]
        return BilinearProblem(self.y, self.x, products, *costs, self.constant, steps)

    @property
    def size(self) -> int:
        return self.x.size + self.y.size

    @property
    def x_steps(self) -> Array:
        return np.zeros(self.x.size) if self.steps is None else self.steps[0]

    @property
    def y_steps(self) -> Array:
        return np.zeros(self.y.size) if self.steps is None else self.steps[1]

    @cached_property
    def magnitude(self) -> float:
        """This is the largest coefficient of the objective."""
        return max(map(arrays.largest, (self.products.data, self.x_cost, self.y_cost))) or 1.0

    @property
    def is_bounded(self) -> bool:
        """Tell whether every variable has both of its bounds."""
        return self.x.is_bounded_box and self.y.is_bounded_box

    @property
    def is_over_boxes(self) -> bool:
        return self.x.row_count + self.y.row_count == 0

    @property
    def in_product(self) -> Mask:
        """This marks the entries of x that multiply some entry of y."""
        return arrays.row_sizes(self.products) > 0

    def violation(self, x: Array, y: Array) -> float:
        missed = max(self.x.violation(x), self.y.violation(y))
        if self.steps is None:
            return missed
        counts = np.r_[x * self.x_steps, y * self.y_steps]
        return max(missed, arrays.largest(counts - np.round(counts)))

    def gradient(self, y: Array) -> Array:
        """Return the objective's gradient in x."""
        return self.fast @ y + self.x_cost

    def value(self, x: Array, y: Array) -> float:
        return float(x @ self.gradient(y) + self.y_cost @ y + self.constant)


# No method has multipliers for a bilinear problem, so only points map back.
BilinearReformulation: TypeAlias = Reformulation[BilinearProblem, Pair, Pair]


def with_same_variables(name: str, problem: BilinearProblem) -> BilinearReformulation:
    """Wrap a problem that has narrower bounds, but keeps an optimum if one beats the incumbent."""
    return Reformulation(name, problem, Kind.EQUIVALENT, lambda point: point, None)
