"""This module follows the gradient of a packing's augmented Lagrangian (Hestenes, 1969).

A step moves many points by a few matrix products, in single precision. The points are only nearly
feasible, so exact LPs polish them afterwards.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Matrix
from ...runtime.control import Control
from ..presolve.packing_form import PairedPacking

# The penalty must outweigh the objective's negative curvature, or the flow oscillates.
_STIFFNESS = 7.0
_STEP = 1.8  # over the curvature; 2 is the limit of stability
_MOMENTUM = 0.7
_MULTIPLIER_RATE = 0.08  # the share by which a row's multiplier nears its charge, in one step
_SMALL_ENTRY_POWER = 1.3  # rows of small entries get stiffer penalties
_TINY = np.float32(1e-12)  # keeps a divisor from 0
_PUSHED_PART = 3  # a push lasts for the first of that many parts
_HEATED_SHARE = 0.85  # of the annealing's steps
_NOISE_STEPS = 20  # between draws of the noise on the heat
_NOISE_FLOOR, _NOISE_RANGE = 0.8, np.float32(0.4)
_CURVATURE_STEPS = 8  # between estimates of the curvature
_NEARLY_TIGHT = 0.1  # slack up to which a row adds to it
_CURVATURE_MEMORY = np.float32(0.7)


@dataclass(eq=False)
class Population:
    """This holds each side's levels and row multipliers, with one column for each point."""

    levels: list[Array]
    multipliers: list[Array]

    def take(self, chosen: Array) -> Population:
        return Population(
            [v[:, chosen] for v in self.levels], [v[:, chosen] for v in self.multipliers]
        )

    def __add__(self, other: Population) -> Population:
        both = [
            np.hstack(parts)
            for parts in zip(
                self.levels + self.multipliers, other.levels + other.multipliers, strict=True
            )
        ]
        return Population(both[:2], both[2:])


@dataclass(frozen=True, eq=False)
class Flow:
    weights: Array
    costs: list[Array]
    matrices: list[Matrix]
    penalties: list[Array]

    @staticmethod
    def of(problem: PairedPacking) -> Flow:
        size = problem.weights + np.abs(problem.x_cost) + np.abs(problem.y_cost)
        unit = size.max()
        penalties = [
            _STIFFNESS
            * (side.matrix @ size / unit)
            * arrays.reciprocal(side.matrix @ np.ones(problem.size))
            * arrays.reciprocal(arrays.row_max(side.matrix)) ** _SMALL_ENTRY_POWER
            for side in (problem.x, problem.y)
        ]
        return Flow(
            _column(problem.weights / unit),
            [_column(problem.x_cost / unit), _column(problem.y_cost / unit)],
            [side.fast.astype(np.float32) for side in (problem.x, problem.y)],
            [_column(penalty) for penalty in penalties],
        )

    def restricted(self, pairs: Array, rows: list[Array]) -> Flow:
        return Flow(
            self.weights[pairs],
            [cost[pairs] for cost in self.costs],
            [matrix[kept][:, pairs] for matrix, kept in zip(self.matrices, rows, strict=True)],
            [penalty[kept] for penalty, kept in zip(self.penalties, rows, strict=True)],
        )

    def population(self, supports: Array) -> Population:
        """Start a point at each column of `supports`, shrunk to fit."""
        start = supports.astype(np.float32)
        return Population(
            [start / (matrix @ start).max(axis=0, initial=1.0) for matrix in self.matrices],
            [np.zeros((matrix.shape[0], start.shape[1]), np.float32) for matrix in self.matrices],
        )

    def values(self, population: Population) -> Array:
        """Return the augmented Lagrangian, which errs only to second order near an optimum."""
        total = (self.weights * population.levels[0] * population.levels[1]).sum(axis=0)
        for k in (0, 1):
            multipliers, penalty = population.multipliers[k], self.penalties[k] + _TINY
            excess = np.maximum(self.matrices[k] @ population.levels[k] - 1, -multipliers / penalty)
            charge = excess * (multipliers + penalty / 2 * excess)
            total += (self.costs[k] * population.levels[k]).sum(axis=0) - charge.sum(axis=0)
        return np.nan_to_num(total, nan=-np.inf)

    def settle(self, population: Population, push: Array, steps: int, control: Control) -> None:
        """Flow towards local optima; `push` adds to the gradient for the first third."""
        motion = _Motion(self, population)
        for step in range(steps):
            if control.expired:
                return
            motion.advance(push if _PUSHED_PART * step < steps else None)

    def anneal(
        self, count: int, steps: int, rng: np.random.Generator, control: Control
    ) -> Population:
        """Follow the optimum from a concave objective to the true one (Blake and Zisserman, 1987).

        Adding heat * s (1 - s), with s = (x + y) / 2, lowers the barrier that keeps a pair at 0.
        """
        population = self.population(np.zeros((len(self.weights), count)))
        motion = _Motion(self, population)
        for step in range(steps):
            if control.expired:
                break
            heat = np.float32(max(0.0, 1 - step / (_HEATED_SHARE * steps)))
            if step % _NOISE_STEPS == 0:
                noise = (
                    _NOISE_RANGE * rng.random(population.levels[0].shape, np.float32) + _NOISE_FLOOR
                )
            bend = noise - population.levels[0] - population.levels[1]
            motion.advance(heat / 2 * self.weights * bend if heat else None)
        return population


class _Motion:
    def __init__(self, flow: Flow, population: Population) -> None:
        self._flow, self._swarm, self._count = flow, population, 0
        self._transposed = [matrix.T for matrix in flow.matrices]
        size = flow.weights + np.abs(flow.costs[0]) + np.abs(flow.costs[1])
        self._floor = np.float32(_STIFFNESS) * size + _TINY
        self._linear = [cost.any() for cost in flow.costs]
        self._velocity = [np.zeros_like(level) for level in population.levels]
        self._steps, self._curvature = list(self._velocity), list(self._velocity)

    def advance(self, push: Array | None) -> None:
        flow, levels, multipliers = self._flow, self._swarm.levels, self._swarm.multipliers
        for k in (0, 1):
            matrix, transposed, penalty = flow.matrices[k], self._transposed[k], flow.penalties[k]
            excess = matrix @ levels[k] - 1
            charged = np.maximum(multipliers[k] + penalty * excess, 0)
            multipliers[k] += np.float32(_MULTIPLIER_RATE) * (charged - multipliers[k])
            if self._count % _CURVATURE_STEPS == 0:
                # The curvature of the tight rows on the support; from a cold start, of all rows.
                cold = self._count == 0 and not levels[k].any()
                support = ((levels[k] > 0) | cold).astype(np.float32)
                tight = (charged > 0) | (excess > -_NEARLY_TIGHT) | cold
                curvature = transposed @ (penalty * (matrix @ support) * tight)
                # Rows that have just gone slack may be hit again, so forget them slowly.
                self._curvature[k] = np.maximum(curvature, _CURVATURE_MEMORY * self._curvature[k])
                self._steps[k] = np.float32(_STEP) / (self._curvature[k] + self._floor)
            move = flow.weights * levels[1 - k] - transposed @ charged
            if self._linear[k]:
                move += flow.costs[k]
            if push is not None:
                move += push
            move *= self._steps[k]
            move += levels[k] + np.float32(_MOMENTUM) * self._velocity[k]
            np.minimum(np.maximum(move, 0, out=move), 1, out=move)
            self._velocity[k], levels[k] = move - levels[k], move
        self._count += 1


def _column(values: Array) -> Array:
    return values.astype(np.float32)[:, None]
