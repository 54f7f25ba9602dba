"""An LP for many right sides, against SciPy on the rows as they were written."""

import numpy as np
from hypothesis import given
from scipy.optimize import linprog

from pyomo_bilinear.lp import arrays
from pyomo_bilinear.lp.polyhedron import Polyhedron
from pyomo_bilinear.lp.program import Status
from pyomo_bilinear.lp.warm_start import ParametricLp
from pyomo_bilinear.runtime.control import Control

from ..generators import seeds
from ..helpers import close


@given(seeds)
def test_each_optimum_comes_with_prices_that_prove_it(seed):
    rng, size = np.random.default_rng(seed), 4
    singles = np.eye(size)[rng.integers(0, size, 6)] * rng.choice([-2, -1, 1], (6, 1))
    matrix, cost = np.vstack([rng.integers(-1, 4, (3, size)), singles]), rng.integers(-3, 5, size)
    box = Polyhedron.box(np.zeros(size), np.full(size, 5.0))
    lp = ParametricLp(box.with_rows(arrays.csr(matrix), 0.0), cost * 1.0, Control())
    for _ in range(6):
        right = matrix @ rng.integers(0, 4, size) - rng.choice([0.0, 0, 1, 3, -1], len(matrix))
        expected = linprog(cost, -matrix, -right, bounds=(0, 5))
        quickly, found = lp.least_cost(right), lp.minimize(right, rng.standard_normal(len(right)))
        if expected.status == 2:
            assert (quickly, found.status) == (None, Status.INFEASIBLE)
            continue
        assert found.value == close(expected.fun)
        assert quickly is None or quickly == close(expected.fun)
        assert found.duals.min() >= -1e-9
        reduced = cost - found.duals @ matrix
        assert found.duals @ right + 5 * np.minimum(reduced, 0).sum() == close(expected.fun)


def test_the_price_of_a_tie_goes_to_the_row_that_is_about_to_tighten():
    twice = Polyhedron.box(np.zeros(1), np.full(1, np.inf)).with_rows(-np.ones((2, 1)), 0.0)
    lp = ParametricLp(twice, -np.ones(1), Control())
    for lean in np.eye(2):
        assert lp.minimize(-np.ones(2), lean).duals == close(lean)
