"""The linear algebra and the LP methods for large networks, against dense solves and HiGHS."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from pyomo_bilinear.lp import arrays
from pyomo_bilinear.lp.block_factors import BlockFactors
from pyomo_bilinear.lp.implied_slopes import ImpliedSlopes
from pyomo_bilinear.lp.lazy import LazyLp
from pyomo_bilinear.lp.polyhedron import Polyhedron
from pyomo_bilinear.runtime.control import Control

from ..helpers import close
from ..mixed_integer import minimum


def hours(rng):
    """Three blocks of one pattern, of which two differ only by scales, and one small block."""
    block = sparse.random(40, 40, 0.1, random_state=rng).toarray() + 3 * np.eye(40)
    block += np.eye(40, k=1)
    rescaled = rng.uniform(0.1, 9, (40, 1)) * block * rng.uniform(0.1, 9, 40)
    return block_diag(block, rescaled, block * rng.uniform(1, 1.1, block.shape), [[2.0]])


def test_blocks_that_differ_only_by_scales_share_their_factors():
    matrix = hours(rng := np.random.default_rng(0))
    factors, right = BlockFactors(arrays.csr(matrix)), rng.normal(size=(121, 3))
    assert factors.factorizations == 3
    assert factors.solve(right) == close(np.linalg.solve(matrix, right))
    between = factors.between(arrays.csr(right.T)).toarray()
    assert between == close(right.T @ np.linalg.inv(matrix))


def test_a_singular_matrix_is_refused():
    with pytest.raises(ArithmeticError):
        BlockFactors(arrays.csr(np.ones((2, 2))))


def test_implied_slopes_enclose_each_form_over_a_box():
    matrix = hours(rng := np.random.default_rng(1))
    right = sparse.random(121, 6, 0.2, random_state=rng).toarray()
    implied = ImpliedSlopes(
        121, np.arange(121), BlockFactors(arrays.csr(matrix)), arrays.csr(right)
    )
    slopes, added = np.linalg.solve(matrix, right), rng.normal(size=(121, 6))
    assert implied.written_out().toarray() == close(slopes)
    low, high = implied.ranges(arrays.identity(121), arrays.csr(added), np.zeros(6), np.ones(6))
    assert (low <= np.minimum(slopes + added, 0).sum(axis=1) + 1e-9).all()
    assert (high >= np.maximum(slopes + added, 0).sum(axis=1) - 1e-9).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_lazy_lp_has_the_value_of_the_whole_one(seed):
    rng = np.random.default_rng(seed)
    matrix = np.c_[rng.uniform(-0.3, 1, (60, 12)), np.eye(60)]
    right, cost = rng.uniform(1, 5, 60), np.r_[rng.uniform(1, 2, 12), np.full(60, 3.0)]
    box = Polyhedron.box(np.zeros(72), np.r_[np.ones(12), np.full(60, np.inf)])
    optimum = minimum(cost, matrix, right, np.inf, box.lower, box.upper)

    def lazy_lp():
        is_new = np.arange(60) > 0

        def broken(point, tolerance):
            rows = np.flatnonzero(is_new & (matrix @ point < right - tolerance))[:10]
            is_new[rows] = False
            return box.with_rows(arrays.csr(matrix[rows]), right[rows]) if len(rows) else None

        region = box.with_rows(arrays.csr(matrix[:1]), right[:1])
        return LazyLp(region, cost, np.arange(72) >= 12, broken, Control())

    found, bounds = (lp := lazy_lp()).solve(), []
    assert (found.value, found.bound) == (close(optimum), close(optimum))
    assert lp.missing.any()
    lazy_lp().solve_roughly(bounds.append)
    assert 0.99 * optimum < max(bounds) <= optimum * (1 + 1e-9)
