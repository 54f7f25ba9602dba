"""This module holds the array types, and the sparse operations that SciPy does not have."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from .tolerances import CANCELLED

Array: TypeAlias = NDArray[Any]  # of values
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer[Any]]
Sparse: TypeAlias = Any  # a csr_array; SciPy ships no types
Matrix: TypeAlias = Any  # a csr_array or a two-dimensional ndarray
CELLS_AT_ONCE = 4_000_000  # of a dense table that is built all at once
_TINY_TABLE = 20_000  # cells up to which a dense product is quicker whatever the fill
_THINNING = 23  # one entry in that many is tried first, when components are labelled
_DENSE_FILL = 5  # cells for each entry, up to which a matrix counts as dense


def csr(matrix: Any) -> Sparse:
    """Return `matrix` as a float CSR array without stored zeros."""
    ready = isinstance(matrix, sparse.csr_array) and matrix.dtype == float
    result = matrix if ready else sparse.csr_array(matrix, dtype=float)
    if not result.data.all():
        result = result.copy()
        result.eliminate_zeros()
    return result


def zeros(rows: int, columns: int) -> Sparse:
    return sparse.csr_array((rows, columns))


def from_dense(table: Array) -> Sparse:
    """Return a dense table as a CSR array, several times quicker than `csr` if it is small."""
    rows, columns = np.nonzero(table)
    starts = np.searchsorted(rows, np.arange(len(table) + 1))
    return sparse.csr_array((table[rows, columns], columns, starts), shape=table.shape)


def from_entries(values: Any, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Sparse:
    """Assemble a matrix; repeated positions add up."""
    values = np.broadcast_to(np.asarray(values, dtype=float), np.shape(rows))
    return csr(sparse.coo_array((values, (rows, columns)), shape=shape))


def weighted_graph(weights: Array, tails: Indices, heads: Indices, size: int) -> Sparse:
    """Assemble a graph with 32-bit indices, which SciPy 1.13's paths and spanning trees need."""
    graph = from_entries(weights, tails, heads, (size, size))
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    return graph


def from_blocks(placed: list[tuple[Matrix, int, int]], shape: tuple[int, int]) -> Sparse:
    """Assemble a matrix from blocks, each with the row and the column at which it starts."""
    values, rows, columns = [np.zeros(0)], [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
    for block, top, left in placed:
        entries = csr(block)
        own_rows = np.arange(top, top + entries.shape[0], dtype=np.int32)
        values.append(entries.data)
        rows.append(np.repeat(own_rows, row_sizes(entries)))
        columns.append((entries.indices + left).astype(np.int32))
    return from_entries(
        np.concatenate(values), np.concatenate(rows), np.concatenate(columns), shape
    )


def selector(chosen: Indices, size: int, values: Any = 1.0) -> Sparse:
    """Return the matrix whose row k has `values[k]` in column `chosen[k]`."""
    count = len(chosen)
    parts = np.full(count, values, float), np.array(chosen, int), np.arange(count + 1)
    return csr(sparse.csr_array(parts, shape=(count, size)))


def identity(size: int) -> Sparse:
    return selector(np.arange(size), size)


def vstack(blocks: list[Any]) -> Sparse:
    parts = [csr(block) for block in blocks]
    if len({part.shape[1] for part in parts}) != 1:
        raise ValueError("The blocks differ in width.")
    starts = np.concatenate([[0], *map(row_sizes, parts)]).cumsum()
    index = np.int32 if starts[-1] < np.iinfo(np.int32).max else np.int64
    data = np.concatenate([part.data for part in parts])
    indices = np.concatenate([part.indices for part in parts], dtype=index, casting="same_kind")
    shape = len(starts) - 1, parts[0].shape[1]
    return sparse.csr_array((data, indices, starts.astype(index)), shape=shape)


def hstack(blocks: list[Any]) -> Sparse:
    return csr(sparse.hstack([csr(block) for block in blocks], format="csr"))


def side_by_side(*parts: Array) -> Array:
    """Join vectors and tables along their last axis. Beside a table, a vector is in every row."""
    rows = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(part, (*rows, part.shape[-1])) for part in parts], -1)


def without_residue(matrix: Sparse, errors: Sparse) -> Sparse:
    """Drop the entries that are no larger than their `errors`, as where terms have cancelled."""
    matrix = csr(matrix)
    return csr(matrix.multiply(abs(matrix) > errors))


def net(left: Sparse, right: Sparse) -> Sparse:
    """Return the sum, without the entries that are only what is left of terms that cancel."""
    return without_residue(left + right, CANCELLED * (abs(left) + abs(right)))


def kron(left: Any, right: Any) -> Sparse:
    # Without a format SciPy stores the zeros of a fairly dense right factor.
    return csr(sparse.kron(csr(left), csr(right), format="csr"))


def widened(matrix: Sparse, columns: int) -> Sparse:
    """Return the matrix with empty columns added on its right."""
    parts = matrix.data, matrix.indices, matrix.indptr
    shape = matrix.shape[0], columns
    return sparse.csr_array(parts, shape=shape, copy=not matrix.has_canonical_format)


def expanded_rows(matrix: Sparse, rows: Array) -> tuple[Array, Array, Array]:
    """List the entries of the given rows, repeats too: position in `rows`, column and value."""
    sizes = row_sizes(matrix)[rows]
    position = np.repeat(np.arange(len(rows)), sizes)
    entry = np.arange(len(position)) + (matrix.indptr[rows] - np.cumsum(sizes) + sizes)[position]
    return position, matrix.indices[entry], matrix.data[entry]


def row_sizes(matrix: Sparse) -> Array:
    return matrix.indptr[1:] - matrix.indptr[:-1]


def entry_rows(matrix: Sparse) -> Indices:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), row_sizes(matrix))


def with_data(matrix: Sparse, data: Array) -> Sparse:
    """Return a matrix of the same pattern with other values."""
    # SciPy sorts an untidy matrix in place, which would scramble any other with its indices.
    parts = data, matrix.indices, matrix.indptr
    return sparse.csr_array(parts, shape=matrix.shape, copy=not matrix.has_canonical_format)


def scaled(matrix: Sparse, rows: Array | None = None, columns: Array | None = None) -> Sparse:
    """Return diag(rows) @ matrix @ diag(columns)."""
    data = matrix.data
    if rows is not None:
        data = data * np.repeat(rows, row_sizes(matrix))
    if columns is not None:
        data = data * columns[matrix.indices]
    return csr(with_data(matrix, data))


def row_max(matrix: Sparse, values: Array | None = None, empty: float = 0.0) -> Array:
    """Return each row's largest stored entry, or the largest of `values` laid out like them."""
    result = np.full(matrix.shape[0], empty)
    filled = row_sizes(matrix) > 0
    if filled.any():
        data = matrix.data if values is None else values
        result[filled] = np.maximum.reduceat(data, matrix.indptr[:-1][filled])
    return result


def row_argmax(matrix: Sparse) -> Indices:
    """Return the column of each row's largest stored entry, or -1 for an empty row."""
    largest = np.flatnonzero(matrix.data == np.repeat(row_max(matrix), row_sizes(matrix)))[::-1]
    result = np.full(matrix.shape[0], -1)
    result[np.searchsorted(matrix.indptr, largest, side="right") - 1] = matrix.indices[largest]
    return result


def row_ranges(matrix: Sparse, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the least and greatest value of each row over a box, which may be unbounded."""
    if matrix.nnz == 0 or matrix.data.min() > 0:
        return matrix @ lower, matrix @ upper
    positive = csr(with_data(matrix, np.maximum(matrix.data, 0)))
    negative = csr(with_data(matrix, np.minimum(matrix.data, 0)))
    return positive @ lower + negative @ upper, positive @ upper + negative @ lower


def is_dense(matrix: Sparse) -> bool:
    return bool(matrix.shape[0] * matrix.shape[1] <= _DENSE_FILL * matrix.nnz)


def fastest_layout(matrix: Sparse) -> Matrix:
    """Return an ndarray where the matrix is tiny or mostly filled, else the matrix itself."""
    cells = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if cells <= _TINY_TABLE or is_dense(matrix) else matrix


def largest(values: Array) -> float:
    """Return the largest magnitude, or 0 for no values."""
    return float(np.abs(values).max(initial=0.0))


def reciprocal(values: Array, at_zero: float = 1.0) -> Array:
    return np.divide(1.0, values, out=np.full(values.shape, at_zero), where=values != 0)


def dense_row(matrix: Sparse, row: int) -> Array:
    result = np.zeros(matrix.shape[1])
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    result[matrix.indices[span]] = matrix.data[span]
    return result


def column_sizes(matrix: Sparse) -> Array:
    return np.bincount(matrix.indices, minlength=matrix.shape[1])


def components(matrix: Sparse) -> tuple[Array, Array]:
    """Label the rows and the columns so that entries join only equal labels."""
    if matrix.nnz > _THINNING**2 * sum(matrix.shape) / 4:
        # A few of a dense matrix's entries mostly join all that the others do.
        starts = -(-matrix.indptr // _THINNING)
        rows, columns = _components(matrix.indices[::_THINNING], starts, matrix.shape)
        if np.array_equal(columns[matrix.indices], np.repeat(rows, row_sizes(matrix))):
            return rows, columns
    return _components(matrix.indices, matrix.indptr, matrix.shape)


def _components(indices: Indices, starts: Indices, shape: tuple[int, int]) -> tuple[Array, Array]:
    rows, columns = shape
    links = np.ones(len(indices)), indices + rows, np.r_[starts, np.full(columns, len(indices))]
    graph = sparse.csr_array(links, shape=(rows + columns,) * 2)
    labels = csgraph.connected_components(graph, directed=False)[1]
    return labels[:rows], labels[rows:]


def two_colouring(first: Array, second: Array, size: int) -> tuple[Array, Array, Array]:
    """Colour nodes so that the edges (first[k], second[k]) join unlike colours.

    Returns each node's colour, its connected component, and whether that component has an odd
    cycle. In the double cover a node and its twin fall into one component exactly on odd cycles.
    """
    ends = np.r_[first, first + size], np.r_[second + size, second]
    cover = from_entries(1.0, *ends, (2 * size, 2 * size))
    labels = csgraph.connected_components(cover, directed=False)[1]
    own, twin = labels[:size], labels[size:]
    return own > twin, np.minimum(own, twin), own == twin
