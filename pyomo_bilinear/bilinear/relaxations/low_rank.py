"""This module proves the basic semidefinite bound (Shor, 1987) of a large problem over a box.

With s = 2 z - 1 the objective is s Q s + q s + constant. For any d >= 0 that makes D - Q definite,
it is at most sum(d) + q (D - Q)^-1 q / 4 + constant. A good d comes from the same problem over unit
vectors of a few dimensions (Burer and Monteiro, 2003), and a Cholesky factor proves it valid.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.sparse import csgraph

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from ..problem import BilinearProblem

_RANK = 12
_MOST_SWEEPS, _FEWEST_SWEEPS, _SWEPT_ENTRIES = 150, 40, 1e7  # the last: sweeps times products
_MOMENTUM = 0.8
_RAISES = 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0  # of d, tried until one is definite
_MOST_FLOPS, _MOST_BAND_CELLS = 3e10, 5e7  # of one factorization


def low_rank_bound(problem: BilinearProblem, seed: int, control: Control) -> float:
    """Bound a problem in [0, 1] without its rows. Return inf if the factor would be too large."""
    unit, x_size = problem.magnitude, problem.x.size
    products, size = problem.products / (8 * unit), x_size + problem.y.size
    form = arrays.from_blocks([(products, 0, x_size), (products.T, x_size, 0)], (size, size))
    order = csgraph.reverse_cuthill_mckee(form, symmetric_mode=True)
    ordered = arrays.csr(form[order][:, order])
    width = int(np.abs(arrays.entry_rows(ordered) - ordered.indices).max(initial=0))
    if size * float(width) ** 2 > _MOST_FLOPS or size * width > _MOST_BAND_CELLS:
        return np.inf
    x_half, y_half = np.full(x_size, 1 / 2), np.full(problem.y.size, 1 / 2)
    linear = np.r_[problem.gradient(y_half), problem.swapped.gradient(x_half)] / (2 * unit)
    weights = _weights(products, linear, np.random.default_rng(seed), control)
    bound = _proven_bound(ordered, linear[order], weights[order], width, control)
    return unit * bound + problem.value(x_half, y_half)


def _weights(products: Sparse, linear: Array, rng: np.random.Generator, control: Control) -> Array:
    """Each side's vectors in turn line up with their pull. The first axis stands for 1."""
    sides = [arrays.csr(part).astype(np.float32) for part in (products, products.T)]
    halves = np.split(linear.astype(np.float32) / 2, [products.shape[0]])
    vectors = [rng.standard_normal((len(half), _RANK), np.float32) for half in halves]
    lengths = [np.zeros(0)] * 2
    for _ in range(int(np.clip(_SWEPT_ENTRIES / (1 + products.nnz), _FEWEST_SWEEPS, _MOST_SWEEPS))):
        control.check()
        for own in (0, 1):
            pull = sides[own] @ vectors[1 - own]
            pull[:, 0] += halves[own]
            lengths[own] = _lengths(pull)
            pull *= ((1 + _MOMENTUM) / lengths[own])[:, None]
            pull -= _MOMENTUM * vectors[own]
            vectors[own] = pull / _lengths(pull)[:, None]
    return np.concatenate(lengths).astype(float)


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors)) + np.float32(LP_ACCURACY)


def _proven_bound(
    form: Sparse, linear: Array, weights: Array, width: int, control: Control
) -> float:
    rows, columns = arrays.entry_rows(form), form.indices
    below = rows > columns
    band = np.zeros((width + 1, len(linear)), order="F")
    band[(rows - columns)[below], columns[below]] = -form.data[below]
    best = np.inf
    for share in _RAISES:
        control.check()
        band[0] = (1 + share) * weights
        try:
            factor = linalg.cholesky_banded(band, lower=True, check_finite=False)
        except linalg.LinAlgError:
            continue
        step = linalg.cho_solve_banded((factor, True), linear, check_finite=False)
        # Measured from this step, what is left of the linear term is bounded over the box.
        definite = band[0] * step - form @ step
        bound = band[0].sum() + step @ definite / 4 + np.abs(linear - definite).sum()
        bound += 4 * np.finfo(float).eps * (width + 2) ** 2 * (band[0].sum() + abs(bound))
        if bound > best or not linear.any():
            return min(best, float(bound))
        best = float(bound)
    return best
