"""A convex quadratic to maximize, as a disjoint bilinear program in two copies of its variables.

For a semidefinite Q, x Q y is at most the mean of x Q x and y Q y, so the better copy is as good
as the pair. Any point is also a pair, so bounds hold whatever Q is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import LP_ACCURACY
from ..problem import BilinearProblem, Pair
from .sides import Split

_MOST_FACTORED = 4_000  # variables that products link, beyond which a dominant diagonal is asked


@dataclass(frozen=True, eq=False)
class Copies(Split):
    def joined(self, point: Pair) -> Array:
        return max(point, key=lambda copy: self.problem.value(copy, copy)).copy()

    def parted(self, values: Array) -> Pair:
        return values, values


def in_two_copies(
    region: Polyhedron, products: Sparse, cost: Array, constant: float
) -> Copies | None:
    """None unless z @ products @ z is convex."""
    form = arrays.csr(products + products.T) / 2
    if not _is_semidefinite(form):
        return None
    problem = BilinearProblem(region, region, form, cost / 2, cost / 2, constant)
    return Copies(problem, np.ones(region.size, bool))


def _is_semidefinite(form: Sparse) -> bool:
    diagonal, sizes = form.diagonal(), abs(form) @ np.ones(form.shape[0])
    if (diagonal[sizes > 0] <= 0).any():
        return False
    unit = arrays.reciprocal(np.sqrt(diagonal))
    form, piece = arrays.scaled(form, unit, unit), arrays.components(form)[1]
    for label in np.unique(piece[2 * diagonal < sizes]):
        members = np.flatnonzero(piece == label)
        if len(members) > _MOST_FACTORED:
            return False
        eigenvalues = np.linalg.eigvalsh(form[members][:, members].toarray())
        if eigenvalues[0] < -LP_ACCURACY * eigenvalues[-1]:
            return False
    return True
