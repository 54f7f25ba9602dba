"""This module writes the reformulation-linearization technique (Sherali and Alameddine, 1992).

A factor is an affine function that is non-negative, or zero, on its side. The product of two
factors is linear in Z = (1, x)(1, y)^T, whose entries but the first are the LP's columns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import check_size
from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...lp.program import Builder, LinearProgram
from ..problem import BilinearProblem


@dataclass(frozen=True, eq=False)
class Factors:
    """Factors are affine functions, held as rows that multiply (1, x)."""

    matrix: Sparse
    names: Names

    @staticmethod
    def slacks(rows: Polyhedron) -> Factors:
        return Factors(arrays.hstack([rows.row_upper[:, None], -rows.matrix]), rows.row_names)

    @staticmethod
    def variables(side: Polyhedron) -> Factors:
        return Factors(arrays.identity(side.size + 1)[1:], side.names)

    @staticmethod
    def bounds(side: Polyhedron, lower: bool = True, upper: bool = True) -> Factors:
        """Return the finite ones among x - lower and upper - x."""
        rows = Polyhedron.box(side.lower, side.upper).with_rows(
            arrays.identity(side.size),
            side.lower if lower else -np.inf,
            side.upper if upper else np.inf,
        )
        slacks = Factors.slacks(rows.one_sided()[0])
        above = np.isfinite(side.upper) & upper & (side.lower != side.upper)
        below = np.isfinite(side.lower) & lower & (side.lower != side.upper)
        names = side.names.take(above).suffixed(".ub") + side.names.take(below).suffixed(".lb")
        return Factors(slacks.matrix, names)

    def __len__(self) -> int:
        return len(self.names)


def product_rows(left: Sparse, right: Sparse) -> tuple[dict[str, Sparse], Array]:
    """Linearize every product of a factor of x with one of y, as blocks and constants."""
    constant_x, constant_y, slope_x, slope_y = left[:, :1], right[:, :1], left[:, 1:], right[:, 1:]
    blocks = {
        "x": arrays.kron(slope_x, constant_y),
        "y": arrays.kron(constant_x, slope_y),
        "product": arrays.kron(slope_x, slope_y),
    }
    return blocks, np.outer(constant_x.toarray(), constant_y.toarray()).ravel()


def lifted_builder(problem: BilinearProblem) -> Builder:
    """Build the columns x, y and `product`, the sides, and the products of their equalities."""
    x, y = problem.x, problem.y
    builder = Builder(maximize=True)
    builder.polyhedron("x", x, problem.x_cost)
    builder.polyhedron("y", y, problem.y_cost)
    with np.errstate(invalid="ignore"):
        corners = np.array(
            [np.outer(a, b).ravel() for a in (x.lower, x.upper) for b in (y.lower, y.upper)]
        )
    corners[np.isnan(corners)] = 0.0
    cost = problem.products.toarray().ravel()
    builder.columns("product", x.names.cross(y.names), corners.min(0), corners.max(0), cost)
    x_equal, y_equal = (Factors.slacks(side.one_sided()[1]) for side in (x, y))
    _multiply(builder, "x_equalities", x_equal, Factors.variables(y), equal=True)
    _multiply(builder, "y_equalities", Factors.variables(x), y_equal, equal=True)
    return builder


def _multiply(
    builder: Builder, group: str, left: Factors, right: Factors, equal: bool = False
) -> None:
    if len(left) and len(right):
        blocks, constant = product_rows(left.matrix, right.matrix)
        builder.rows(
            group, left.names.cross(right.names), blocks, -constant, -constant if equal else np.inf
        )


def check_level_one_size(problem: BilinearProblem, name: str, limit: float, reduced: bool) -> None:
    """Refuse from the sizes alone, before any bound is derived."""
    x, y = problem.x, problem.y
    rows = y.size * (x.matrix.nnz + x.row_count) + x.size * (y.matrix.nnz + y.row_count)
    nonzeros = rows + 4.0 * x.size * y.size if reduced else 3 * rows + 7.0 * x.size * y.size
    check_size(
        name, nonzeros, limit, "bilinear.lp_pdb (for packing models) or the bilinear_round solver"
    )


def level_one(problem: BilinearProblem, reduced: bool = False) -> LinearProgram:
    """Write FL-RLT, which multiplies each side's rows and bounds by the other side's bounds.

    With `reduced` it is RLT-PDB, which uses only lower bounds. The problem must be in normal form,
    where lower bounds are 0 and their products with each other are the columns' own bounds.
    """
    x, y = problem.x, problem.y
    x_rows, y_rows = (Factors.slacks(side.one_sided()[0]) for side in (x, y))
    x_ends, y_ends = (Factors.bounds(side, upper=not reduced) for side in (x, y))
    builder = lifted_builder(problem)
    _multiply(builder, "x_rows_by_y", x_rows, y_ends)
    _multiply(builder, "y_rows_by_x", x_ends, y_rows)
    _multiply(builder, "x_upper_by_y", Factors.bounds(x, lower=False), y_ends)
    _multiply(
        builder, "y_upper_by_x", Factors.bounds(x, upper=False), Factors.bounds(y, lower=False)
    )
    return builder.build(problem.constant)
