"""This module finds the two sides of a bilinear program from its rows and products alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...errors import GLOBAL_SOLVER, SHOWN, StructureError
from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...lp.integrality import fractional_at_vertices, rounded_inwards, with_integral_rhs
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import LP_ACCURACY
from ..problem import BilinearProblem, Pair

_MOST_SUSPECTS = 20  # rows that are each tried as the one that joins the sides
MOST_FACTORED = 4_000  # variables that products link, beyond which a dominant diagonal is asked


@dataclass(frozen=True, eq=False)
class Split:
    """A split holds a problem, and marks the model's variables that make up its x."""

    problem: BilinearProblem
    on_x: Mask

    def joined(self, point: Pair) -> Array:
        values = np.empty(len(self.on_x))
        values[self.on_x], values[~self.on_x] = point
        return values

    def parted(self, values: Array) -> Pair:
        return values[self.on_x], values[~self.on_x]


def split_quadratic(
    region: Polyhedron, products: Sparse, cost: Array, constant: float, objective: str
) -> Split:
    """Split a maximized quadratic into two sides, or into two copies if it has squares."""
    squares = products.diagonal()
    if not squares.any():
        return split_sides(region, products, cost, constant)
    if copies := _in_two_copies(region, products, cost, constant):
        return copies
    raise StructureError(
        f"Objective '{objective}' has the square of {region.names[np.argmax(squares != 0)]}. "
        "Squares of continuous variables are accepted only in a convex objective that is "
        "maximized, or a concave one that is minimized. "
        f"Use a quadratic solver, or {GLOBAL_SOLVER}."
    )


def with_integers(split: Split, integer: Mask) -> Split:
    """Add the integrality that is needed.

    A variable that is integer at every vertex needs only its bounds rounded.
    """
    sides, steps = [], []
    for side, own in zip((split.problem.x, split.problem.y), split.parted(integer), strict=True):
        sides.append(with_integral_rhs(rounded_inwards(side, own), own))
        steps.append(1.0 * fractional_at_vertices(sides[-1], own))
    needed = (steps[0], steps[1]) if steps[0].any() or steps[1].any() else None
    return replace(split, problem=replace(split.problem, x=sides[0], y=sides[1], steps=needed))


def split_sides(region: Polyhedron, products: Sparse, cost: Array, constant: float) -> Split:
    """Split max z @ products @ z + cost @ z + constant, where `products` is strictly triangular.

    Rows tie variables into groups, and each product puts its two groups on opposite sides.
    """
    row_group, group = arrays.components(region.matrix)
    first, second = arrays.entry_rows(products), products.indices
    inside = np.flatnonzero(group[first] == group[second])
    if len(inside):
        raise StructureError(_joined_message(region, first, second, inside[0]))
    colour, _, odd = arrays.two_colouring(group[first], group[second], sum(region.matrix.shape))
    if odd[group[first]].any():
        k = int(np.argmax(odd[group[first]]))
        if arrays.two_colouring(first, second, region.size)[2].any():
            raise StructureError(
                f"The product {region.names[first[k]]} * {region.names[second[k]]} is linked to an "
                f"odd cycle of products, so the variables do not fall into two sides. "
                f"Use {GLOBAL_SOLVER}."
            )
        raise StructureError(_joined_message(region, first, second, k))
    on_x, rows_on_x = ~colour[group], ~colour[row_group]
    symmetric = arrays.csr(products + products.T)
    problem = BilinearProblem(
        region.rows(rows_on_x).columns(on_x),
        region.rows(~rows_on_x).columns(~on_x),
        symmetric[on_x][:, ~on_x],
        cost[on_x],
        cost[~on_x],
        constant,
    )
    return Split(problem, on_x)


def _joined_message(region: Polyhedron, first: Array, second: Array, product: int) -> str:
    rows = _joining_rows(region.matrix, first, second, product)
    listed = ", ".join(f"'{region.row_names[row]}'" for row in rows[:SHOWN])
    subject = f"Constraint {listed} joins" if len(rows) == 1 else f"Constraints {listed} join"
    return (
        f"{subject} the two sides of the product {region.names[first[product]]} * "
        f"{region.names[second[product]]}, so the model is not a disjoint bilinear program. "
        f"Use {GLOBAL_SOLVER}."
    )


def _joining_rows(matrix: Sparse, first: Array, second: Array, product: int) -> list[int]:
    """Return the rows that join the sides, preferring those without which they come apart."""
    size = matrix.shape[1]
    rows = arrays.entry_rows(matrix)

    def splits(kept: Mask) -> bool:
        # Treat a row as a node on the side opposite to all its variables.
        ends = np.r_[first, size + rows[kept]], np.r_[second, matrix.indices[kept]]
        return not arrays.two_colouring(*ends, sum(matrix.shape))[2].any()

    colour, piece, _ = arrays.two_colouring(first, second, size)
    shape = (matrix.shape[0], 2 * size)
    held = [
        arrays.from_entries(side[matrix.indices], rows, piece[matrix.indices], shape)
        for side in (colour, ~colour)
    ]
    holds_both = np.flatnonzero(held[0].multiply(held[1]).sum(axis=1)).tolist()
    if suspects := holds_both or _chain(matrix, first[product], second[product]):
        return [row for row in suspects[:_MOST_SUSPECTS] if splits(rows != row)] or suspects
    low, high = 0, matrix.shape[0]  # the rows before `low` split, those before `high` do not
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if splits(rows < middle) else (low, middle)
    return [low]


def _chain(matrix: Sparse, start: int, end: int) -> list[int]:
    """Return the rows on a shortest path between two variables; none if there is no path."""
    size = matrix.shape[1]
    graph = sparse.bmat([[None, abs(matrix).T], [abs(matrix), None]], format="csr")
    _, previous = csgraph.breadth_first_order(graph, start)
    path = []
    while end >= 0:
        path.append(end)
        end = previous[end]
    return sorted(int(node) - size for node in path if node >= size)


@dataclass(frozen=True, eq=False)
class Copies(Split):
    def joined(self, point: Pair) -> Array:
        return max(point, key=lambda copy: self.problem.value(copy, copy)).copy()

    def parted(self, values: Array) -> Pair:
        return values, values


def _in_two_copies(
    region: Polyhedron, products: Sparse, cost: Array, constant: float
) -> Copies | None:
    """Write a convex quadratic as a bilinear program in two copies (Konno, 1976), or return None.

    For a semidefinite Q, x Q y is at most the mean of x Q x and y Q y, so the better copy is as
    good as the pair. Any point is also a pair, so bounds hold whatever Q is.
    """
    form = arrays.csr(products + products.T) / 2
    if not _is_semidefinite(form):
        return None
    problem = BilinearProblem(region, region, form, cost / 2, cost / 2, constant)
    return Copies(problem, np.ones(region.size, bool))


def _is_semidefinite(form: Sparse) -> bool:
    diagonal, sizes = form.diagonal(), abs(form) @ np.ones(form.shape[0])
    if (diagonal[sizes > 0] <= 0).any():
        return False
    unit = arrays.reciprocal(np.sqrt(diagonal))
    form, piece = arrays.scaled(form, unit, unit), arrays.components(form)[1]
    for label in np.unique(piece[2 * diagonal < sizes]):
        members = np.flatnonzero(piece == label)
        if len(members) > MOST_FACTORED:
            return False
        eigenvalues = np.linalg.eigvalsh(form[members][:, members].toarray())
        if eigenvalues[0] < -LP_ACCURACY * eigenvalues[-1]:
            return False
    return True
