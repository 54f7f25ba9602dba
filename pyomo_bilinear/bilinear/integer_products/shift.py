"""This module makes a quadratic in binaries convex by a shift of its diagonal.

The term (z - lower) (z - upper) is 0 at both values of a binary, so any multiple of it may be added
(Hammer and Rubin, 1970). The convex maximization is then a bilinear program in two copies.
"""

from __future__ import annotations

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.polyhedron import Polyhedron
from ...runtime.control import Control
from ..heuristics.annealing import annealed_choices
from ..presolve.sides import MOST_FACTORED, Copies
from ..problem import BilinearProblem

_KEPT_SHIFT, _SWEEPS = 0.25, 1_000  # in annealing
_SAFETY = 1e-6  # added to a scaled eigenvalue, against its rounding error


def with_shifted_diagonal(
    region: Polyhedron, products: Sparse, cost: Array, constant: float
) -> Copies:
    """Return the copies for max z @ products @ z + cost @ z + constant, with binary factors."""
    diagonal = products.diagonal()
    form = arrays.csr((products + products.T) / 2 - _diagonal(diagonal))
    sizes = abs(form) @ np.ones(region.size)
    used = np.flatnonzero(sizes)
    share = 1.0  # which makes the diagonal dominant
    if 0 < len(used) <= MOST_FACTORED:
        unit = 1 / np.sqrt(sizes[used])
        scaled = arrays.scaled(form[used][:, used], unit, unit)
        share = _SAFETY - np.linalg.eigvalsh(scaled.toarray())[0]
    problem = BilinearProblem(
        region, region, arrays.csr((products + products.T) / 2), cost / 2, cost / 2, constant
    )
    return Copies(_shifted(problem, share * sizes - diagonal), np.ones(region.size, bool))


def _shifted(problem: BilinearProblem, shift: Array) -> BilinearProblem:
    """Add shift * (z - lower) (z - upper) to a problem in two copies."""
    lower, upper = np.where(shift != 0, [problem.x.lower, problem.x.upper], 0.0)
    cost = problem.x_cost - shift * (lower + upper) / 2
    products = arrays.csr(problem.products + _diagonal(shift))
    constant = problem.constant + shift @ (lower * upper)
    return BilinearProblem(problem.x, problem.y, products, cost, cost, constant, problem.steps)


def annealed_points(copies: BilinearProblem, seed: int, control: Control) -> list[Array]:
    """Anneal copies that are made of choices, with only a part of the shift.

    The whole shift would hold each copy to the other, and so freeze both. Any copy is a point of
    the model, so a search needs no convexity.
    """
    loosened = _shifted(copies, (_KEPT_SHIFT - 1) * copies.products.diagonal())
    return annealed_choices(loosened, _SWEEPS, np.random.default_rng(seed), control)


def _diagonal(entries: Array) -> Sparse:
    return arrays.selector(np.arange(len(entries)), len(entries), entries)
