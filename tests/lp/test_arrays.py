import numpy as np
import pytest
from scipy import sparse

from pyomo_bilinear.lp import arrays


@pytest.mark.parametrize(
    "derived",
    [
        lambda matrix: arrays.with_data(matrix, 2 * matrix.data),
        lambda matrix: arrays.scaled(matrix),
        lambda matrix: arrays.with_data(arrays.widened(matrix, 3), 2 * matrix.data),
    ],
)
def test_sorting_a_derived_matrix_leaves_the_original_alone(derived):
    untidy = sparse.csr_array(([1.0, -1.0], [1, 0], [0, 2]), shape=(1, 2))
    derived(untidy).sort_indices()
    assert np.array_equal(untidy.toarray(), [[-1, 1]])


@pytest.mark.parametrize("is_joined", [False, True])
def test_one_entry_joins_two_dense_blocks(is_joined):
    table = np.kron(np.eye(2), np.ones((300, 300)))
    table[7, 444] = is_joined
    rows, columns = arrays.components(arrays.csr(table))
    assert rows.tolist() == columns.tolist() == [0] * 300 + [1 - is_joined] * 300
