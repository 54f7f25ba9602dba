"""This module carries out the entries of the strategy for models that are MILPs, or nearly so."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..lp import arrays
from ..lp.program import LinearProgram
from ..reformulation import Kind, Reformulation
from .exact import cycles, direct, secants
from .integer_products.linearization import Linearized
from .integer_products.shift import annealed_points
from .presolve.sides import Split
from .problem import Pair, with_same_variables
from .run import Run
from .solver import State


def linear_program(split: Split | None, nodes: float, state: State) -> None:
    """A solve that this leaves without a point, or an exact one with a gap, goes on."""
    progress, start = state.progress, None
    if split is not None and progress.incumbent is not None:
        start = split.parted(progress.incumbent)[0]
    direct.solve_linear(state.run, nodes, start)
    state.is_over = nodes < np.inf and progress.incumbent is not None


def with_ranges_of_squares(state: State) -> Iterator[Run]:
    if (run := secants.with_ranges(state.presolved)) is not None:
        yield run


def secant_milps(rounds: float, nodes: float, state: State) -> None:
    secants.refine(state.run, rounds, nodes)
    state.is_over = rounds < np.inf and state.progress.incumbent is not None


def shift_diagonal(linearized: Linearized, state: State) -> None:
    """Let the phases that follow work on two copies of the model, in which it is convex."""
    copies = linearized.shifted
    assert copies is not None

    def primal(point: Pair) -> Pair:
        return linearized.parted(copies.joined(point))

    state.presolve(Reformulation("shifted diagonal", copies.problem, Kind.EQUIVALENT, primal, None))


def anneal_copies(state: State) -> None:
    for point in annealed_points(state.run.problem, state.strategy.seed, state.control):
        state.run.submit((point, point))


def as_linearized(state: State) -> Iterator[Run]:
    """Return from any copies to the problem that the solve began with."""
    state.presolved = state.original
    yield state.original


def odd_cycle_cuts(linearized: Linearized, state: State) -> None:
    """Add the inequalities that the root of the MILP needs, among the products of two binaries."""
    problem, size = state.run.problem, state.run.problem.x.size
    products = linearized.binary_pairs
    first, second = np.sort([products.binary, products.factor], axis=0)
    differs = arrays.selector(first, size) + arrays.selector(second, size)
    differs = arrays.csr(differs - arrays.selector(products.product, size, 2.0))
    program = LinearProgram(problem.x, problem.x_cost, True, linearized.integer, problem.constant)
    # The graph holds only the binaries in these products, since paths are found from each node.
    first, second = np.unique([first, second], return_inverse=True)[1].reshape(2, -1)
    update_bound = state.progress.update_bound
    region = cycles.with_cuts(program, first, second, differs, update_bound, state.control)
    # The cuts may leave fractional vertices where the rows alone had none.
    steps = 1.0 * linearized.integer, np.zeros(0)
    state.presolve(with_same_variables("odd-cycle cuts", replace(problem, x=region, steps=steps)))
