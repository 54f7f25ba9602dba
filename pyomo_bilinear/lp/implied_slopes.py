"""This module holds the slopes of variables that a system of equalities determines."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from . import arrays
from .arrays import Array, Indices, Sparse
from .block_factors import BlockFactors


@dataclass(frozen=True, eq=False)
class ImpliedSlopes:
    """The variables `states`, out of `size`, have the slopes X with matrix @ X = right.

    Both matrices are sparse, but X is mostly dense within each block, and is seldom written out.
    """

    size: int
    states: Indices
    factors: BlockFactors  # of the matrix
    right: Sparse

    def renumbered(self, size: int, states: Indices) -> ImpliedSlopes:
        return replace(self, size=size, states=states)

    def scaled(self, units: Array, parameters: Sparse) -> ImpliedSlopes:
        """Return diag(units) @ slopes @ parameters, with a unit for each variable."""
        factors = self.factors.with_columns_scaled(1 / units[self.states])
        return replace(self, factors=factors, right=arrays.csr(self.right @ parameters))

    @property
    def count(self) -> int:
        """At most how many slopes there are."""
        return self.factors.solution_size(self.right)

    def moves(self, scenarios: Array) -> Array:
        """Return the slopes times a scenario, or times each row of several."""
        moves = np.zeros((*scenarios.shape[:-1], self.size))
        moves[..., self.states] = self.factors.solve(self.right @ scenarios.T).T
        return moves

    def of_forms(self, forms: Sparse) -> Sparse:
        """Return the slopes of some linear forms in the variables."""
        return self.factors.between(arrays.csr(forms[:, self.states]), self.right)

    def written_out(self) -> Sparse:
        spread = arrays.selector(self.states, self.size).T
        return arrays.csr(spread @ self.factors.solve_sparse(self.right))

    def ranges(
        self, forms: Sparse, added: Sparse, lower: Array, upper: Array
    ) -> tuple[Array, Array]:
        """Bound (the forms' slopes + added) @ u over a box, one part of the slopes at a time.

        Where several blocks share a parameter, a form that spans them gets wider bounds.
        """
        of_states, added = forms[:, self.states].tocsc(), added.tocsc()
        middle, radius = (lower + upper) / 2, (upper - lower) / 2
        level, reach = added @ middle, abs(added) @ radius
        is_unused = np.ones(len(middle), bool)  # a parameter's `added` may cancel only one part
        for states, parameters, table in self.factors.parts(self.right):
            own = arrays.csr(of_states[:, states])
            rows = np.flatnonzero(arrays.row_sizes(own))
            rates = own[rows] @ table
            level[rows] += rates @ middle[parameters]
            beside = arrays.csr(added[:, parameters])[rows].tocoo()
            values = beside.data * is_unused[parameters][beside.col]
            rates[beside.row, beside.col] += values
            reach[rows] += np.abs(rates, out=rates) @ radius[parameters]
            reach[rows] -= np.bincount(
                beside.row, np.abs(values) * radius[parameters][beside.col], len(rows)
            )
            is_unused[parameters] = False
        return level - reach, level + reach
