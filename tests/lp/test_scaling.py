import numpy as np
import pytest

from pyomo_bilinear.lp import arrays
from pyomo_bilinear.lp.scaling import balance


@pytest.mark.parametrize("place", [(0, 2), (1, 3), (2, 0)], ids=["entry", "side", "bound"])
def test_rounding_residue_is_scaled_as_zero_is(place):
    def factors(residue):
        table = np.array([[2.0, 30, 0, 5], [0.4, 1, 7, 0], [0, 9, 9, 0]])
        table[place] = residue
        return np.concatenate(balance(arrays.csr(table[:2, :3]), [table[:2, 3]], [table[2, :3]]))

    assert factors(0.1 + 0.2 - 0.3) == pytest.approx(factors(0.0))


def test_a_parameter_whose_whole_range_is_residue_sets_no_unit():
    table, pinned = np.array([[2.0, 3, 4e-17], [1, 5, 1e-17]]), np.array([False, False, True])
    units = balance(arrays.csr(table), [np.array([6.0, 4])], [], pinned)[1]
    assert 0.1 < units.min() <= units.max() < 10
