"""This module adds odd-cycle inequalities (Padberg, 1989) for sparse products over [0, 1].

Let d = x + y - 2 x y measure how much the two ends of a product differ. At a 0/1 point an even
number of a cycle's edges differ. So for each odd subset F of a cycle, the sum of 1 - d over F
and of d over the rest is at least 1. Being multilinear, this holds on all of the box.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.highs import PersistentModel
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...lp.program import Builder, LinearProgram
from ...runtime.control import Control
from ..problem import BilinearProblem

_MAX_NODES = 3_000  # variables, from each of which shortest paths are found
_ROUNDS = 40  # of cuts at the root
_MOST_PRODUCTS_EACH = 8  # for each variable
_WORTHWHILE_GAIN = 2e-3  # relative, from one round
_NEARLY_TIGHT = 1e-6  # slack up to which a cut is kept for the MILP
_EDGE_TOLL = 1e-3  # on each edge, which favours short cycles and clearly violated ones


def suits(problem: BilinearProblem) -> bool:
    """Tell whether the products are sparse, and y is nearly the unit box."""
    y = problem.y
    is_box = not y.lower.any() and bool((y.upper <= 1).all()) and y.matrix.nnz <= y.size
    return is_box and problem.is_bounded and is_sparse(problem.products.nnz, problem.size)


def is_sparse(products: int, variables: int) -> bool:
    return products <= _MOST_PRODUCTS_EACH * variables and variables <= _MAX_NODES


def product_milp(
    problem: BilinearProblem, update_bound: Callable[[float], None], control: Control
) -> LinearProgram:
    """Return the MILP with a column for each product, and the cycles that its root needs."""
    first, second = arrays.entry_rows(problem.products), problem.products.indices
    count = len(first)
    x, y, each = (
        arrays.selector(first, problem.x.size),
        arrays.selector(second, problem.y.size),
        arrays.identity(count),
    )
    builder = Builder(maximize=True)
    builder.polyhedron("x", problem.x, problem.x_cost, problem.in_product | (problem.x_steps > 0))
    builder.polyhedron("y", problem.y, problem.y_cost, problem.y_steps > 0)
    builder.columns("product", Names(count), 0.0, 1.0, problem.products.data)
    builder.rows("below_x", Names(count), {"product": each, "x": -x}, upper=0.0)
    builder.rows("below_y", Names(count), {"product": each, "y": -y}, upper=0.0)
    builder.rows("above", Names(count), {"product": each, "x": -x, "y": -y}, lower=-1.0)
    program = builder.build(problem.constant)
    differs = arrays.hstack([x, y, -2 * each])
    region = with_cuts(program, first, second + problem.x.size, differs, update_bound, control)
    return replace(program, region=region)


def with_cuts(
    program: LinearProgram,
    first: Array,
    second: Array,
    differs: Sparse,
    update_bound: Callable[[float], None],
    control: Control,
) -> Polyhedron:
    """Add the cycles that the program's LP needs. Edge k joins the nodes first[k] < second[k].

    Row k of `differs` gives that edge's d in the program's columns.
    """
    model = PersistentModel(program.region, control, solver="simplex", simplex_scale_strategy=0)
    bound = np.inf
    found = model.maximize(program.cost)
    for _ in range(_ROUNDS):
        if found.point is None or found.bound >= bound - _WORTHWHILE_GAIN * abs(found.bound):
            break
        bound = found.bound
        update_bound(bound + program.offset)
        signs, odd = _violated_cycles(first, second, differs @ found.point)
        if len(odd) == 0:
            break
        model.add_rows(arrays.csr(signs @ differs), 1.0 - odd, np.full(len(odd), np.inf))
        found = model.maximize(program.cost)
    if found.point is None:
        return program.region
    near = model.region.matrix @ found.point - model.region.row_lower < _NEARLY_TIGHT
    near[: program.region.row_count] = True
    return model.region.rows(near)


def _violated_cycles(first: Array, second: Array, differs: Array) -> tuple[Sparse, Array]:
    """Return each violated inequality's signs on d, and the size of its F.

    In a graph of two layers, staying in a layer costs d and changing costs 1 - d. A path shorter
    than 1 from a node to its twin is a violated inequality.
    """
    size = int(second.max(initial=-1)) + 1
    differs = np.clip(differs, 0, 1)
    tails = np.r_[first, first + size, first, first + size]
    heads = np.r_[second, second + size, second + size, second]
    lengths = np.r_[differs, differs, 1 - differs, 1 - differs] + _EDGE_TOLL
    graph = arrays.weighted_graph(lengths, tails, heads, 2 * size)
    distance, previous = csgraph.dijkstra(
        graph, False, np.arange(size), return_predecessors=True, limit=1.0
    )
    edges = {pair: k for k, pair in enumerate(zip(first.tolist(), second.tolist(), strict=True))}
    cycles = set()
    for start in np.flatnonzero(distance[np.arange(size), size + np.arange(size)] < 1 - _EDGE_TOLL):
        node, steps = start + size, []
        while node != start:
            before = previous[start, node]
            ends = sorted((before % size, node % size))
            steps.append((edges[ends[0], ends[1]], -1.0 if before // size != node // size else 1.0))
            node = before
        cycles.add(tuple(sorted(steps)))
    ordered = sorted(cycles)
    entries = np.array(
        [(row, *step) for row, steps in enumerate(ordered) for step in steps]
    ).reshape(-1, 3)
    rows, columns = entries[:, 0].astype(int), entries[:, 1].astype(int)
    odd = np.bincount(rows, entries[:, 2] < 0, len(ordered))
    return arrays.from_entries(entries[:, 2], rows, columns, (len(ordered), len(first))), odd
