"""An operator splitting for conic programs whose main variable is a matrix.

The program is to minimize c z over a matrix W and a short vector z, subject to

    C W F + sum of z[j] T[j] = R,    each row of W in a cone,    lower <= G z <= upper.

Written out, C W F is a Kronecker product with millions of entries. Here the projection onto those
equations needs only a solve with C C' and a product with the inverse of F' F. The iteration is
Peaceman-Rachford splitting with Halpern's anchor and restarts (Chen, Sun, Yuan, Zhang and Zhao,
2024, "HPR-LP"). It only proposes points, which the caller has to check.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import splu

from ..runtime.control import Control
from ..runtime.work import charge
from . import arrays
from .arrays import Array, Indices, Mask, Sparse
from .polyhedron import Polyhedron

_CHECK_PERIOD = 10  # iterations between two tests for a restart
# A restart comes once the residual has fallen to the first share, or to the second and then
# rises, or once the third share of all iterations has passed (Applegate et al., 2021).
_SUFFICIENT, _NECESSARY, _ARTIFICIAL = 0.2, 0.8, 0.25
_FIRST_STEP = 0.3
_STEP_POWER = 0.5  # of its imbalance, by which the step moves at a restart
_FIRST_RESCALING, _RESCALING_GROWTH = 100, 1.3  # in iterations
# A row's scale moves by this power of its imbalance, and stays within this factor of 1.
_RESCALING_POWER, _WIDEST_SCALE = 0.25, 10.0
_IDLE_MOVE = 0.1  # of the mean; it is added to each move, so that an idle row keeps its scale
_FREE_WEIGHT = 1e-6  # with which an entry of z that has no bound is held near its last value
_REGULARIZATION = 1e-13  # relative, which lets equations be redundant
_LARGEST_INVERSE = 700  # rows of C, beyond which its sparse factors are quicker than an inverse
_OVERRELAXATION = 1.6  # of the steps that restore feasibility
_RESTORED = 1e-11  # the largest violation at which they stop
_CELL_WORK, _FLOP_WORK, _ITERATION_WORK = 1.6, 0.024, 7e4  # in the units of `runtime.work`


@dataclass(frozen=True, eq=False)
class MatrixProgram:
    """Each entry of W is at least 0, unless its row is `free` or its column belongs to a cone.

    `terms` has a column for each z[j], which holds T[j] row by row. The second-order cones take the
    last columns of W, and each begins with its head at one of `heads`.
    """

    left: Sparse  # C
    right: Array  # F
    terms: Sparse
    rhs: Array  # R
    region: Polyhedron  # of z
    cost: Array
    free: Mask
    heads: Indices
    subspace: Array | None = None  # orthonormal columns, to which each row of W must be orthogonal
    reward: Array | float = 0.0  # for each entry of W's last row, which comes off the cost

    @property
    def work(self) -> float:
        excluded = 0 if self.subspace is None else self.subspace.shape[1]
        return iteration_work(self.left.shape, self.left.nnz, self.right.shape, excluded)


def iteration_work(
    left: tuple[int, int], nonzeros: float, right: tuple[int, int], excluded: int = 0
) -> float:
    """Estimate the work of one iteration from the shapes of C and F, and the subspace's size."""
    (equations, rows), (columns, width) = left, right
    flops = equations * width * (min(equations, _LARGEST_INVERSE) + 2 * columns)
    flops += 2 * rows * columns * excluded
    return _ITERATION_WORK + _CELL_WORK * (rows + nonzeros / 4) * columns + _FLOP_WORK * flops


class _Projection:
    """The nearest point of the equations, for a scale of W's rows and in one precision."""

    def __init__(self, program: MatrixProgram, scale: Array, precision: type) -> None:
        self._program, self._precision = program, precision
        left = arrays.scaled(program.left, columns=scale)
        unit = arrays.reciprocal(np.sqrt(left.multiply(left).sum(axis=1)), 0.0)
        left = arrays.scaled(left, rows=unit)
        self._left, self._left_t = left.astype(precision), arrays.csr(left.T).astype(precision)
        self._solve = _gram_solver(left)
        inverse = linalg.pinvh(program.right.T @ program.right)
        self._right: Array = program.right.astype(precision)
        self._inverse, self._back = inverse, (inverse @ program.right.T).astype(precision)
        self._rhs, self._reward = program.rhs * unit[:, None], program.reward * scale[-1]
        subspace = program.subspace
        self._subspace: Array | None = None if subspace is None else subspace.astype(precision)

        width, region = program.rhs.shape[1], program.region
        self._terms = arrays.scaled(program.terms, rows=np.repeat(unit, width))
        self._terms_t = arrays.csr(self._terms.T)
        self._limits = arrays.vstack([arrays.identity(region.size), region.rows_scaled().matrix])
        is_bounded = np.isfinite(region.lower) | np.isfinite(region.upper)
        weights = np.r_[np.where(is_bounded, 1.0, _FREE_WEIGHT), np.ones(region.row_count)]
        self._limits_t = arrays.csr(arrays.scaled(self._limits, weights).T)
        gram = self._terms_gram(inverse) + (self._limits_t @ self._limits).toarray()
        self._z_inverse = linalg.inv(gram)

    def _terms_gram(self, inverse: Array) -> Array:
        """Return the inner products of the T[j], in the metric that the projection induces."""
        equations, width = self._rhs.shape
        used = np.flatnonzero(arrays.row_sizes(self._terms))
        equation, column = np.divmod(used, width)
        distinct, position = np.unique(equation, return_inverse=True)
        solved = self._solve(arrays.selector(distinct, equations).T.toarray())[distinct]
        metric = solved[np.ix_(position, position)] * inverse[np.ix_(column, column)]
        return self._terms[used].T @ (self._terms[used].T @ metric).T

    def apply(self, weights: Array, activities: Array, step: float) -> Array:
        """Overwrite W and G z with their projection, after a step against the cost. Return z."""
        weights[-1] += step * self._reward
        if self._subspace is not None:
            weights -= (weights @ self._subspace) @ self._subspace.T
        missing = self._rhs - (self._left @ weights) @ self._right
        solved = self._solve(missing)
        pull = self._terms_t @ (solved @ self._inverse).ravel() + self._limits_t @ activities
        z = self._z_inverse @ (pull - step * self._program.cost)
        moved = (self._terms @ z).reshape(missing.shape)
        used = np.flatnonzero(moved.any(axis=0))
        solved[:, used] -= self._solve(moved[:, used])
        weights += self._left_t @ (solved.astype(self._precision) @ self._back)
        activities[:] = self._limits @ z
        return z


def _gram_solver(matrix: Sparse) -> Callable[[Array], Array]:
    count = matrix.shape[0]
    gram = matrix @ matrix.T + _REGULARIZATION * arrays.identity(count)
    gram += arrays.selector(np.arange(count), count, 1.0 * (arrays.row_sizes(matrix) == 0))
    options: dict[str, Any] = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
    factors = splu(gram.tocsc(), options={"SymmetricMode": True}, **options)
    if count > _LARGEST_INVERSE:
        return lambda right: factors.solve(np.asfortranarray(right))
    inverse = factors.solve(np.eye(count))
    return lambda right: inverse @ right


class Splitting:
    """Holds one vector, whose part inside the cones is the point and whose rest is the dual."""

    def __init__(self, program: MatrixProgram, control: Control) -> None:
        self._program, self._control = program, control
        self._shape = program.left.shape[1], len(program.right)
        self._cells = self._shape[0] * self._shape[1]
        region = program.region.rows_scaled()
        self._lower = np.r_[region.lower, region.row_lower]
        self._upper = np.r_[region.upper, region.row_upper]
        self._scale = np.ones(self._shape[0])
        self._projection = _Projection(program, self._scale, np.float32)
        self._state = np.zeros(self._cells + len(self._lower), np.float32)
        self._anchor = self._state.copy()
        self._restart_point, self._restart_dual = self._state.copy(), self._state.copy()
        self._step, self._since_restart, self._first_residual = _FIRST_STEP, 0, np.inf
        self._next_rescaling = float(_FIRST_RESCALING)
        self.iterations, self.residual, self.value = 0, np.inf, np.nan

    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            self._control.check()
            charge(self._program.work)
            move, z = self._move(self._state, self._projection, self._step)
            self.iterations, self._since_restart = self.iterations + 1, self._since_restart + 1
            self.value = float(self._program.cost @ z)
            if self._is_restart_due(move):
                self._state += move
                self._restart()
                continue
            move *= 2
            self._state += move
            self._state -= self._anchor
            self._state *= np.float32(self._since_restart / (self._since_restart + 1))
            self._state += self._anchor

    def restored(self, most_iterations: int) -> tuple[Array, Array, float]:
        """Seek a feasible point near the present one, without the cost and in double precision.

        Returns W and z, which meet the equations, and their largest distance from the cones.
        These are Douglas-Rachford steps (Lions and Mercier, 1979).
        """
        projection = _Projection(self._program, self._scale, np.float64)
        state = self._inside(self._state.astype(float))
        for _ in range(most_iterations):
            self._control.check()
            charge(2 * self._program.work)
            move, z = self._move(state, projection, 0.0)
            if (violation := float(max(move.max(), -move.min()))) <= _RESTORED:
                break
            move *= _OVERRELAXATION
            state += move
        point = self._inside(state)
        z = projection.apply(*self._parts(point), 0.0)
        return self._parts(point)[0] * self._scale[:, None], z, violation

    def _parts(self, vector: Array) -> tuple[Array, Array]:
        return vector[: self._cells].reshape(self._shape), vector[self._cells :]

    def _move(self, state: Array, projection: _Projection, step: float) -> tuple[Array, Array]:
        """Return the Douglas-Rachford step from `state`, and the z that goes with it."""
        point = self._inside(state)
        move = point - state
        move += point
        z = projection.apply(*self._parts(move), step)
        move -= point
        return move, z

    def _inside(self, state: Array) -> Array:
        point, program = np.maximum(state, 0), self._program
        (weights, activities), (given, given_activities) = self._parts(point), self._parts(state)
        if len(program.heads):
            weights[:, program.heads[0] :] = _in_cones(given[:, program.heads[0] :], program.heads)
        weights[program.free] = given[program.free]
        activities[:] = np.clip(given_activities, self._lower, self._upper)
        return point

    def _is_restart_due(self, move: Array) -> bool:
        if self._since_restart > 1 and self._since_restart % _CHECK_PERIOD:
            return False
        earlier, self.residual = self.residual, float(np.linalg.norm(move))
        if self._since_restart == 1:
            self._first_residual = self.residual
            return False
        share = self.residual / (self._first_residual or 1.0)
        has_turned = share < _NECESSARY and self.residual > earlier
        is_overdue = self._since_restart > _ARTIFICIAL * self.iterations
        return share < _SUFFICIENT or has_turned or is_overdue

    def _restart(self) -> None:
        """Balance the step between the distances that the point and the dual have lately moved."""
        point = self._inside(self._state)
        dual = (point - self._state) / np.float32(self._step)
        primal_move, dual_move = point - self._restart_point, dual - self._restart_dual
        moves = float(np.linalg.norm(primal_move)), float(np.linalg.norm(dual_move))
        if min(moves) > 0:
            self._step *= (moves[0] / moves[1] / self._step) ** _STEP_POWER
        if self.iterations >= self._next_rescaling:
            self._next_rescaling = _RESCALING_GROWTH * self.iterations
            factors = self._rescale(primal_move, dual_move)[:, None]
            self._parts(point)[0][:] /= factors
            self._parts(dual)[0][:] *= factors
        self._state = point - np.float32(self._step) * dual
        self._anchor, self._since_restart = self._state.copy(), 0
        self._restart_point, self._restart_dual = point, dual

    def _rescale(self, primal_move: Array, dual_move: Array) -> Array:
        """Balance the two moves in each row of W too, and return the change of each row's scale."""
        primal, dual = (
            _relative_lengths(self._parts(move)[0]) for move in (primal_move, dual_move)
        )
        imbalance, earlier = (primal + _IDLE_MOVE) / (dual + _IDLE_MOVE), self._scale
        self._scale = np.clip(
            earlier * imbalance**_RESCALING_POWER, 1 / _WIDEST_SCALE, _WIDEST_SCALE
        )
        self._projection = _Projection(self._program, self._scale, np.float32)
        return self._scale / earlier


def _relative_lengths(rows: Array) -> Array:
    squares = np.square(rows, dtype=float).sum(axis=1)
    return np.sqrt(squares / (squares.mean() or 1.0))


def _in_cones(entries: Array, heads: Indices) -> Array:
    """Project each row onto a product of second-order cones."""
    heads = heads - heads[0]
    sizes, head = np.diff(heads, append=entries.shape[1]), entries[:, heads]
    squares = entries**2
    squares[:, heads] = 0
    length = np.sqrt(np.add.reduceat(squares, heads, axis=1))
    new_length = np.clip((head + length) / 2, 0, length)
    projected = entries * np.repeat(new_length / np.where(length > 0, length, 1), sizes, axis=1)
    projected[:, heads] = np.maximum(head, new_length)
    return projected
