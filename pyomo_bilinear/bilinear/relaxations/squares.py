"""This module bounds a paired packing by w x y <= w (a x**2 + y**2 / a) / 2, for any a > 0.

Each side's sum of squares is then bounded alone. Its Y = (1, x)(1, x)^T is semidefinite and not
negative, and meets x_i (1 - (P x)_r) >= 0 for the row r that limits x_i most. Rows that limit no
variable much add their slacks to Y instead. That is a quarter of the joint relaxation's order.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.packing import UnitPacking
from ...runtime.control import Control
from ..presolve.packing_form import PairedPacking
from .admm import Projection, box_bound, stride

_PENALTY, _RELAXATION = 6.0, 1.6  # for weights of about 1
_LIMITING = 0.5  # entry from which a row is a variable's own
_PAIRS_A_SLACK = 4  # for each of which one slack is kept, of the heaviest rows
_SLACK_NORM, _SHRINK = 1.2, 0.5  # as in `dnn`; a side without slacks is not shrunk
_NEWTON_STEPS = 2  # for the multipliers of the rows, in each step
_FIRST_STEPS = 6  # after which the sides are balanced
_MOST_DENSE_PAIRS, _MOST_SPARSE_PAIRS = 2_000, 600  # a sparse packing's search is brief
_ROUNDS = (400, [20, 20]), (700, [20]), (2_000, [14])  # steps between bounds, by the most pairs


def quick_bounds(packing: PairedPacking, control: Control) -> Iterator[float]:
    """Yield the bounds that take about as long as the search. A large packing has none."""
    entries = packing.x.matrix.nnz + packing.y.matrix.nnz
    most = _MOST_DENSE_PAIRS if 4 * entries > packing.size**2 else _MOST_SPARSE_PAIRS
    if packing.size <= most and packing.weights.any():
        rounds = next(rounds for pairs, rounds in _ROUNDS if packing.size <= pairs)
        yield from square_bounds(packing, rounds, control)


def square_bounds(problem: PairedPacking, rounds: list[int], control: Control) -> Iterator[float]:
    """Yield a proven bound after each of those numbers of steps."""
    unit = float(problem.weights[problem.weights > 0].mean())
    weights, balance = problem.weights / unit, 1.0
    sides = control.cores.map(_Side, (problem.x, problem.y))

    def advanced(task: tuple[_Side, Array, int, bool]) -> float:
        side, linear, steps, is_proven = task
        side.advance(weights, linear, steps, control)
        return side.bound(weights, linear) if is_proven else np.inf

    for number, steps in enumerate([_FIRST_STEPS, rounds[0] - _FIRST_STEPS, *rounds[1:]]):
        costs = 2 * problem.x_cost / unit / balance, 2 * problem.y_cost / unit * balance
        tasks = [(side, cost, steps, number > 0) for side, cost in zip(sides, costs, strict=True)]
        x_bound, y_bound = control.cores.map(advanced, tasks)
        if problem.is_pure and 0 < min(x_bound, y_bound) <= max(x_bound, y_bound) < np.inf:
            balance = float(np.sqrt(y_bound / x_bound))
        if number:
            yield unit * (balance * x_bound + y_bound / balance) / 2 + problem.constant
        x_squares, y_squares = (weights @ side.squares for side in sides)
        if min(x_squares, y_squares) > 0:
            balance = float(np.sqrt(y_squares / x_squares))


class _Side:
    """This bounds weights @ x**2 + linear @ x by Douglas-Rachford (Lions and Mercier, 1979)."""

    def __init__(self, packing: UnitPacking) -> None:
        size, table = packing.size, packing.by_column
        own, has_own = arrays.row_argmax(table), arrays.row_max(table) >= _LIMITING
        others = np.setdiff1d(np.arange(packing.matrix.shape[0]), own[has_own])
        heaviest = np.argsort(-(packing.matrix @ np.ones(size))[others], kind="stable")
        kept = others[heaviest[: size // _PAIRS_A_SLACK]]
        slacks = np.c_[np.ones(len(kept)), -packing.matrix[kept].toarray()]
        slacks *= _SLACK_NORM / np.linalg.norm(slacks, axis=1, keepdims=True)

        self._shrink = _SHRINK if len(kept) else 1.0
        self._penalty, self._variables = _PENALTY / self._shrink**2, np.arange(1, 1 + size)
        self._factors = np.vstack([np.eye(1 + size), slacks]) if len(kept) else None
        basis = None
        if self._factors is not None:
            self._factors[1:] *= self._shrink
            basis = np.linalg.qr(self._factors)[0].astype(np.float32)
        self._projection, order = Projection(basis), 1 + size + len(kept)

        limits = np.eye(size)
        limits[has_own] = packing.matrix[own[has_own]].toarray()
        limits = np.c_[np.full(size, self._shrink), -limits]
        limits /= np.linalg.norm(limits, axis=1, keepdims=True)
        self._rows = np.pad(limits, [(1, len(kept)), (0, len(kept))])  # each times Y's own is >= 0
        self._multipliers: Array = np.zeros(order, np.float32)
        start: Array = np.zeros((3, order, order), np.float32)
        self._state, self._moments, self._multiplier = start
        self._age = self._next_exact = 0

    @property
    def squares(self) -> Array:
        return self._moments.diagonal()[self._variables] / self._shrink**2

    def advance(self, weights: Array, linear: Array, steps: int, control: Control) -> None:
        pull = (self._objective(weights, linear) / self._penalty).astype(np.float32)
        rows = self._rows.astype(np.float32)
        squared_rows, state, moments = rows**2, self._state, self._moments
        for _ in range(steps):
            control.check()
            allowed = self._allowed(state + pull, rows, squared_rows)
            mirrored = allowed - state / 2
            mirrored = mirrored + mirrored.T
            self._multiplier = mirrored.copy()
            if self._age == self._next_exact:
                self._projection.exact(mirrored, moments)
                self._next_exact += stride(self._age)
            else:
                self._projection.linearized(mirrored, moments)
            self._multiplier -= moments
            allowed -= moments
            allowed *= _RELAXATION
            state -= allowed
            self._age += 1

    def bound(self, weights: Array, linear: Array) -> float:
        """Return a valid bound like `admm.proven_bound`, with the rows' multipliers added."""
        weighted = self._penalty / 2 * self._multipliers[:, None] * self._rows
        raised = self._objective(weights, linear) + weighted + weighted.T
        raised = np.maximum(raised, self._penalty * self._multiplier)
        raised = np.maximum(raised, raised.T)
        raised[0, 0] = 0.0
        size, factors = float(np.linalg.norm(raised)), self._factors
        return box_bound(raised if factors is None else factors.T @ raised @ factors, None, size)

    def _allowed(self, target: Array, rows: Array, squared_rows: Array) -> Array:
        """Project nearly onto Y >= 0 and the rows, by Newton's method on their multipliers.

        A row implies the sign of its first entry. Left free, that makes each equation concave.
        """
        allowed, first = np.empty_like(target), self._variables
        for step in range(_NEWTON_STEPS + 1):
            np.multiply(self._multipliers[:, None], rows, out=allowed)
            means = np.add(allowed, target, out=allowed)[first, 0]
            np.maximum(allowed, 0, out=allowed)[first, 0] = means
            if step < _NEWTON_STEPS:
                slack = np.einsum("ij,ij->i", allowed, rows)
                np.sign(allowed, out=allowed)[:, 0] = 1
                curvature = np.einsum("ij,ij->i", allowed, squared_rows)
                self._multipliers[first] -= slack[first] / curvature[first]
                np.maximum(self._multipliers, 0, out=self._multipliers)
        allowed[0, 0] = 1
        return allowed

    def _objective(self, weights: Array, linear: Array) -> Array:
        objective, variables = np.zeros(self._state.shape), self._variables
        objective[variables, variables] = weights / self._shrink**2
        objective[0, variables] = objective[variables, 0] = linear / (2 * self._shrink)
        return objective
