"""This module factors a square block-diagonal matrix, once for all blocks that are alike.

Blocks are alike if they differ only by the scales of their rows and columns, as the hours of a
network do after each has been scaled to its own loads.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from . import arrays
from .arrays import CELLS_AT_ONCE, Array, Indices, Sparse

_ALIKE = 1e-12  # by which the logarithms of two blocks' scaled entries may differ
_RESIDUE = 1e-13  # of a solution's largest entry, below which an entry is rounding error
_SMALL_BLOCK = 30  # rows; smaller blocks are factored together, to save calls


@dataclass(frozen=True, eq=False)
class _Block:
    """The block is diag(row_scale) @ factored @ diag(column_scale)."""

    rows: Indices
    columns: Indices
    factors: Any
    row_scale: Array
    column_scale: Array

    def solve(self, right: Array) -> Array:
        return self.factors.solve(right / self.row_scale[:, None]) / self.column_scale[:, None]

    def solve_transposed(self, right: Array) -> Array:
        solved = self.factors.solve(right / self.column_scale[:, None], trans="T")
        return solved / self.row_scale[:, None]


class BlockFactors:
    """Making it raises `ArithmeticError` if the matrix is singular."""

    def __init__(self, matrix: Sparse) -> None:
        self.matrix, self._blocks = matrix, list[_Block]()
        row_label, column_label = arrays.components(matrix)
        is_small = np.bincount(row_label, minlength=column_label.max(initial=0) + 1) < _SMALL_BLOCK
        row_label, column_label = (
            np.where(is_small[label], -1, label) for label in (row_label, column_label)
        )
        models: dict[bytes, list[_Model]] = {}
        for label in np.unique(np.r_[row_label, column_label]).tolist():
            rows, columns = (
                np.flatnonzero(row_label == label),
                np.flatnonzero(column_label == label),
            )
            block = arrays.csr(matrix[rows][:, columns])
            alike = models.setdefault(pattern_of(block) + (block.data > 0).tobytes(), [])
            matches = ((each, each.scales_of(block)) for each in alike)
            model, scales = next((each for each in matches if each[1]), (None, None))
            if model is None or scales is None:
                alike.append(model := _Model(block))
                scales = np.ones(len(rows)), np.ones(len(columns))
            self._blocks.append(_Block(rows, columns, model.factors, *scales))
        self.factorizations = sum(map(len, models.values()))

    def solve(self, right: Array) -> Array:
        """Return X with matrix @ X = right, for a vector or for columns."""
        columns = right.reshape(len(right), -1)
        solved = np.zeros(columns.shape)
        for block in self._blocks:
            if (own := columns[block.rows]).any():
                solved[block.columns] = block.solve(own)
        return solved.reshape(right.shape)

    def parts(self, right: Sparse) -> Iterator[tuple[Indices, Indices, Array]]:
        """Yield the X of `solve` in dense parts of limited size, each with its rows and columns."""
        for block in self._blocks:
            for used, table in _dense_parts(right[block.rows]):
                yield block.columns, used, block.solve(table)

    def solve_sparse(self, right: Sparse) -> Sparse:
        return _assembled(self.parts(right), right.shape)

    def between(self, rows: Sparse, right: Sparse | None = None) -> Sparse:
        """Return rows @ inverse(matrix) @ right, by one transposed solve for each row and block."""
        columns = arrays.csr(rows.T)
        right = arrays.identity(len(columns.indptr) - 1) if right is None else right

        def parts() -> Iterator[tuple[Indices, Indices, Array]]:
            for block in self._blocks:
                if (wanted := columns[block.columns]).nnz:
                    own = right[block.rows]
                    reached = np.unique(own.indices)
                    for used, table in _dense_parts(wanted):
                        yield reached, used, own[:, reached].T @ block.solve_transposed(table)

        return arrays.csr(_assembled(parts(), (right.shape[1], rows.shape[0])).T)

    def with_columns_scaled(self, factors: Array) -> BlockFactors:
        scaled = copy(self)
        scaled.matrix = arrays.scaled(self.matrix, columns=factors)
        scaled._blocks = [
            replace(block, column_scale=block.column_scale * factors[block.columns])
            for block in self._blocks
        ]
        return scaled

    def solution_size(self, right: Sparse) -> int:
        """Return at most how many entries `solve_sparse` would give."""
        used = (np.unique(right[block.rows].indices) for block in self._blocks)
        return sum(
            len(each) * len(block.rows) for each, block in zip(used, self._blocks, strict=True)
        )


def pattern_of(block: Sparse) -> bytes:
    """Return a key that two matrices share if they have entries in the same places."""
    block.sort_indices()
    return np.r_[block.shape, block.indptr, block.indices].astype(np.int64).tobytes()


class _Model:
    """A factored block, to which others of its pattern and signs are compared."""

    def __init__(self, block: Sparse) -> None:
        try:
            self.factors = splu(block.tocsc())
        except (RuntimeError, ValueError) as error:
            raise ArithmeticError("The equalities do not determine their variables.") from error
        self._block = block

    def scales_of(self, other: Sparse) -> tuple[Array, Array] | None:
        """Find the scales along a spanning tree of the entries, and test them on all the rest."""
        size, rows = other.shape[0], arrays.entry_rows(other)
        ratios, columns = np.log(other.data / self._block.data), size + other.indices
        graph = arrays.weighted_graph(1.0 + np.arange(other.nnz), rows, columns, 2 * size)
        edges = csgraph.minimum_spanning_tree(graph).data.astype(int) - 1
        if len(edges) != 2 * size - 1:
            return None
        equations = arrays.selector(np.r_[rows[edges], 0], 2 * size)
        equations += arrays.selector(np.r_[columns[edges], 0], 2 * size)
        logs = splu(equations.tocsc()).solve(np.r_[ratios[edges], 0.0])
        if arrays.largest(logs[rows] + logs[columns] - ratios) > _ALIKE:
            return None
        return np.exp(logs[:size]), np.exp(logs[size:])


def _dense_parts(right: Sparse) -> Iterator[tuple[Indices, Array]]:
    used, batch = np.unique(right.indices), max(1, CELLS_AT_ONCE // max(right.shape[0], 1))
    for start in range(0, len(used), batch):
        chosen = used[start : start + batch]
        yield chosen, right[:, chosen].toarray(order="F")


def _assembled(parts: Iterator[tuple[Indices, Indices, Array]], shape: tuple[int, int]) -> Sparse:
    entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    for rows, columns, table in parts:
        sizes = np.abs(table)
        row, column = np.nonzero(sizes > _RESIDUE * sizes.max(axis=0, initial=0.0))
        entries.append((table[row, column], rows[row], columns[column]))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return arrays.from_entries(values, rows, columns, shape)
