"""This module holds the terms that multiply an uncertain parameter by a variable."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..lp import arrays
from ..lp.arrays import Array, Indices, Mask, Sparse


@dataclass(frozen=True, eq=False)
class Products:
    """Product p is u[parameter[p]] * z[variable[p]]. `matrix` and `cost` have a column for each."""

    parameter: Indices
    variable: Indices
    matrix: Sparse
    cost: Array

    @staticmethod
    def none(rows: int) -> Products:
        return Products(np.zeros(0, int), np.zeros(0, int), arrays.zeros(rows, 0), np.zeros(0))

    def __len__(self) -> int:
        return len(self.parameter)

    def take(self, chosen: Mask) -> Products:
        """Return the chosen products."""
        parts = self.parameter[chosen], self.variable[chosen], self.matrix[:, chosen]
        return Products(*parts, self.cost[chosen])

    def rows(self, chosen: Mask | Indices) -> Products:
        return replace(self, matrix=self.matrix[chosen])

    def in_scenario(self, u: Array, variables: int) -> tuple[Sparse, Array]:
        """Return what the products add to the variables' coefficients, in the rows and the cost."""
        lift = arrays.selector(self.variable, variables, u[self.parameter])
        return arrays.csr(self.matrix @ lift), self.cost @ lift

    def at_decision(self, z: Array, parameters: int) -> tuple[Sparse, Array]:
        """Return the products' terms in the parameters' coefficients, in the rows and the cost."""
        lift = arrays.selector(self.parameter, parameters, z[self.variable])
        return arrays.csr(self.matrix @ lift), self.cost @ lift

    def values(self, z: Array, u: Array) -> Array:
        return u[self.parameter] * z[self.variable]

    def multiplied(self, variables: int) -> Mask:
        return np.bincount(self.variable, minlength=variables) > 0
