"""Rows made stronger by the binaries that switch their variables off.

In `output <= top * on`, the binary holds a variable at its lower bound. Any other row that is then
slack can give that slack up: `output - earlier <= ramp` becomes `output - earlier <= ramp * on`.
No integer first stage is cut off or changes its cost, but the master's LP relaxation rises.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import Array, Indices, Sparse
from ...lp.names import Names
from ...lp.normal import LOOSE
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import SUM_ROUNDING
from ..problem import TwoStageProblem

_CHAIN_LENGTH = 3  # of implications such as closed site, no capacity, no shipment
_LEAST_GAIN = 1e-6  # of a row's scaled slack, below which it is not worth a coefficient


def strengthened(problem: TwoStageProblem) -> TwoStageProblem:
    """Return a problem with the same worst cost for every integer first stage."""
    first = problem.first
    binaries = np.flatnonzero(problem.integer & (first.lower == 0) & (first.upper == 1))
    if len(binaries) == 0:
        return problem
    joint = _joint(problem)
    direct, held = _held_at_lower_bounds(joint, binaries)
    if held.nnz == 0:
        return problem
    problem = _with_upper_bounds_as_rows(problem, joint, held - direct)
    return _with_slack_given_up(problem, binaries, held)


def _joint(problem: TwoStageProblem) -> Polyhedron:
    """Stack the recourse's rows on the first stage's, over x, y, u and the products."""
    first, recourse, parameters = problem.first, problem.recourse, problem.uncertainty.size
    products = problem.products
    lower, upper = np.r_[first.lower, recourse.lower], np.r_[first.upper, recourse.upper]
    coupled = arrays.hstack(
        [problem.technology, recourse.matrix, -problem.rhs_uncertainty, products.matrix]
    )
    matrix = arrays.vstack([coupled, arrays.widened(first.matrix, coupled.shape[1])])
    return Polyhedron(
        matrix,
        np.r_[recourse.row_lower, first.row_lower],
        np.r_[recourse.row_upper, first.row_upper],
        np.r_[lower, np.zeros(parameters), np.minimum(lower[products.variable], 0.0)],
        np.r_[upper, np.ones(parameters), np.maximum(upper[products.variable], 0.0)],
        Names(matrix.shape[0]),
        Names(matrix.shape[1]),
    )


def _held_at_lower_bounds(joint: Polyhedron, binaries: Indices) -> tuple[Sparse, Sparse]:
    """Mark the variables that each literal holds at their lower bounds, directly and at all.

    The literals are each binary at 0, and then each binary at 1. A direct row has two variables.
    """
    sided = joint.one_sided()[0]
    matrix, is_binary = sided.matrix, np.isin(np.arange(joint.size), binaries)
    pushing = arrays.csr(arrays.with_data(matrix, (matrix.data > 0) * 1.0))
    easing = arrays.csr(arrays.with_data(matrix, (matrix.data < 0) * 1.0))
    easers, room = arrays.row_sizes(easing), sided.row_upper - matrix @ joint.lower
    pair = (arrays.row_sizes(matrix) == 2) * 1.0

    # With no room at the lower bounds, only a row's one easing variable lets the others rise.
    forcing = ((easers == 1) & (room <= 0) & np.isfinite(room)) * 1.0
    opens = arrays.scaled(easing, forcing).T
    # A binary at 1 may use up all the room of a row that nothing eases.
    rows = arrays.entry_rows(matrix)
    fills = (easers == 0)[rows] & is_binary[matrix.indices] & np.isfinite(room)[rows]
    fills &= matrix.data >= room[rows] * (1 - SUM_ROUNDING)
    closes = arrays.csr(arrays.with_data(matrix, fills * 1.0)).T
    literals = arrays.vstack([arrays.csr(opens)[binaries], arrays.csr(closes)[binaries]])
    continuous = arrays.scaled(pushing, columns=(~is_binary) * 1.0)
    held = literals @ continuous
    for _ in range(_CHAIN_LENGTH - 1):
        held = held + held @ opens @ continuous
    direct = literals @ arrays.scaled(continuous, pair)
    return arrays.csr(direct > 0), arrays.csr(held > 0)


def _with_upper_bounds_as_rows(
    problem: TwoStageProblem, joint: Polyhedron, indirect: Sparse
) -> TwoStageProblem:
    """State the upper bound of each y that is switched off but has no row of its own for it."""
    second = slice(problem.first.size, problem.first.size + problem.recourse.size)
    upper = ranges.propagated(joint).upper[second]
    switched = arrays.column_sizes(arrays.csr(indirect))[second] > 0
    chosen = np.flatnonzero(switched & (upper < LOOSE))
    limits = arrays.selector(chosen, problem.recourse.size, -1.0)
    rows = Polyhedron.box(problem.recourse.lower, problem.recourse.upper)
    return problem.with_certain_rows(rows.with_rows(limits, -upper[chosen]))


def _with_slack_given_up(
    problem: TwoStageProblem, binaries: Indices, held: Sparse
) -> TwoStageProblem:
    """Give each recourse inequality to the literal that leaves it the most slack."""
    joint, recourse = _joint(problem), problem.recourse
    matrix = joint.matrix[: recourse.row_count]
    lowering = (matrix.data < 0) * 1.0
    ends = np.where(matrix.data < 0, joint.upper[matrix.indices], joint.lower[matrix.indices])
    endless = np.isinf(ends) | (np.abs(ends) > LOOSE)
    terms = matrix.data * np.where(endless, 0.0, ends)
    at_lower = matrix.data * np.where(lowering, joint.lower[matrix.indices], 0.0)

    def under_literals(values: Array) -> Sparse:
        return arrays.csr(arrays.with_data(matrix, np.where(lowering, values, 0.0)) @ held.T)

    pairs = under_literals(lowering)
    row, literal = arrays.entry_rows(pairs), pairs.indices
    if len(row) == 0:
        return problem
    entry_rows, count = arrays.entry_rows(matrix), recourse.row_count
    unknown = np.bincount(entry_rows, endless, count)[row] - under_literals(endless)[row, literal]
    least = np.bincount(entry_rows, terms, count)[row]
    least += under_literals(at_lower - terms)[row, literal]
    slack = np.where(unknown == 0, least - recourse.row_lower[row], 0.0)
    slack *= (slack > _LEAST_GAIN) & (slack < LOOSE) & ~problem.equalities[row]
    slacks = arrays.csr(arrays.with_data(pairs, slack))

    chosen = np.flatnonzero(arrays.row_sizes(slacks) > 0)
    gain = arrays.row_max(slacks)[chosen]
    at_one, binary = np.divmod(arrays.row_argmax(slacks)[chosen], len(binaries))
    coefficients = np.where(at_one, -gain, gain)
    added = arrays.from_entries(coefficients, chosen, binaries[binary], problem.technology.shape)
    right = recourse.row_lower + np.bincount(chosen, gain * (1 - at_one), count)
    return replace(
        problem,
        recourse=recourse.with_limits(row_lower=right),
        technology=arrays.csr(problem.technology + added),
    )
