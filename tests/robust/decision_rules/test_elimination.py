import numpy as np
from hypothesis import given

from pyomo_bilinear.lp import arrays
from pyomo_bilinear.robust.decision_rules.elimination import Elimination
from pyomo_bilinear.runtime.control import Control

from ...generators import seeds
from ...helpers import close


@given(seeds)
def test_the_leaders_directions_span_all_that_the_equalities_allow(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (3, 6)) * (rng.random((3, 6)) < 0.6) * 1.0
    matrix = np.vstack([matrix, matrix[0] - matrix[1]])
    elimination = Elimination(
        arrays.csr(matrix), np.ones(6, bool), rng.uniform(0.1, 9, 6), Control()
    )
    directions = elimination.directions(np.flatnonzero(elimination.nonbasics)).toarray()
    assert np.abs(matrix @ directions).max() < 1e-9
    assert np.linalg.matrix_rank(directions) == 6 - np.linalg.matrix_rank(matrix)
    demand, gradient = matrix @ rng.standard_normal((6, 2)), rng.standard_normal((6, 1))
    assert matrix @ elimination.response(arrays.csr(demand)) @ np.eye(2) == close(demand)
    assert elimination.reduced(gradient)[elimination.nonbasics] == close(directions.T @ gradient)
