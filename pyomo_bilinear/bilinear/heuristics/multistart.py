"""This module runs iterated local search (Lourenço, Martin and Stützle, 2003), also for rays.

Its effort is counted in simplex work, so that a seed fixes the result.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.tolerances import FEASIBILITY, LP_ACCURACY, RAY_ACCURACY
from ...runtime.control import Control, Stopped
from ..problem import BilinearProblem
from .annealing import annealed_choices
from .mountain_climbing import Climber, LocalOptimum, best_of

_WORK_A_START, _WORK_A_PERTURBATION = (
    3e7,
    1e7,
)  # on average, or fewer are made
_SWEEPS_A_START = 10  # of the annealing
_TEMPERATURE, _LOSS_QUANTILE = 0.3, 0.25  # a share of that quantile of the recent losses
_RECENT_LOSSES = 100
_AIMED_STARTS = 0.6  # the share that favour one large product
_MEAN_PRODUCT_RANK, _MEAN_MOVE_RANK = 30, 6.0  # of the product that a start or a move chooses
_TIE_BREAKING = 1e-3  # the weight of the other variables in an aimed start
_MOST_MOVES = 3  # in one perturbation
_RISING_MOVES = 0.6  # their share
_LEAST_MOVE = 1e-6
_CLIMBS = 20  # starts on each ray problem, and as many perturbations


@dataclass(frozen=True)
class Effort:
    seed: tuple[int, ...]
    starts: int
    perturbations: int
    anneals: bool = False
    guess: Array | None = None  # a point of y to climb from first
    enough: float = np.inf  # a value that meets a known bound, and ends the search


def explore(problem: BilinearProblem, effort: Effort, control: Control) -> LocalOptimum | None:
    """Climb from many starts, and then from perturbed optima. A time limit keeps the best."""
    rng = np.random.default_rng(effort.seed)
    climber = Climber(problem, control)
    best = None
    try:
        guesses = [] if effort.guess is None else [effort.guess]
        if effort.anneals:
            guesses += annealed_choices(problem, _SWEEPS_A_START * effort.starts, rng, control)
        for guess in guesses:
            best = best_of([best, climber.climb_from_guess(1, guess)])
        for _ in range(effort.starts):
            best = best_of([best, _fresh_start(climber, rng)])
            if climber.work > effort.starts * _WORK_A_START or _is_enough(best, effort):
                break
        current, budget = best, climber.work + effort.perturbations * _WORK_A_PERTURBATION
        losses: list[float] = []
        for _ in range(effort.perturbations):
            if current is None or climber.work > budget or _is_enough(best, effort):
                break
            optimum = _perturbed(climber, current, rng)
            if optimum is None:
                continue
            best, loss = best_of([best, optimum]), current.value - optimum.value
            if loss > LP_ACCURACY * abs(current.value):
                losses.append(loss)
            # Metropolis acceptance, at a temperature set by the smaller of the setbacks seen.
            if not losses or loss < _temperature(losses) * rng.exponential():
                current = optimum
    except Stopped:
        pass
    return best


def _is_enough(best: LocalOptimum | None, effort: Effort) -> bool:
    return best is not None and best.value >= effort.enough


def _temperature(losses: list[float]) -> float:
    return _TEMPERATURE * float(np.quantile(losses[-_RECENT_LOSSES:], _LOSS_QUANTILE))


def _fresh_start(climber: Climber, rng: np.random.Generator) -> LocalOptimum | None:
    """Start at a random vertex, or at the vertex that most favours one large product."""
    side = int(rng.integers(2))
    view = climber.problem.swapped if side else climber.problem
    direction = rng.standard_normal(view.x.size)
    if view.products.nnz and rng.random() < _AIMED_STARTS:
        rank = int(rng.exponential(min(_MEAN_PRODUCT_RANK, view.products.nnz))) % view.products.nnz
        entry = np.argpartition(-view.products.data, rank)[rank]
        direction *= _TIE_BREAKING
        direction[np.searchsorted(view.products.indptr, entry, side="right") - 1] = 1.0
    # Never head for an open end.
    direction = np.where(np.isinf(view.x.upper), -np.abs(direction), direction)
    direction = np.where(
        np.isinf(view.x.lower), np.isfinite(view.x.upper) * np.abs(direction), direction
    )
    start = climber.vertex(side, direction)
    return None if start is None else climber.climb(side, start)


def _perturbed(
    climber: Climber, optimum: LocalOptimum, rng: np.random.Generator
) -> LocalOptimum | None:
    """Pretend that a few variables of one side moved, and climb from the other's response.

    A product is a good one to move if sending both of its variables to their far bounds gains
    more in the product than it loses in reduced costs.
    """
    side = int(rng.integers(2))
    view = climber.problem.swapped if side else climber.problem
    if view.products.nnz == 0:
        return None
    rows, columns = arrays.entry_rows(view.products), view.products.indices
    own, other = optimum.point[side], optimum.point[1 - side]
    guess = own.copy()
    for _ in range(rng.integers(1, _MOST_MOVES + 1)):
        rising = rng.random() < _RISING_MOVES
        own_move = np.clip((view.x.upper if rising else view.x.lower) - own, -1, 1)[rows]
        other_move = np.where(
            (view.products.data > 0) == rising,
            np.minimum(view.y.upper - other, 1)[columns],
            np.maximum(view.y.lower - other, -1)[columns],
        )
        gain = view.products.data * own_move * other_move
        gain += (
            optimum.reduced[side][rows] * own_move + optimum.reduced[1 - side][columns] * other_move
        )
        movable = np.flatnonzero(np.abs(own_move) > _LEAST_MOVE)
        if len(movable):
            rank = int(rng.exponential(_MEAN_MOVE_RANK)) % len(movable)
            entry = movable[np.argpartition(-gain[movable], rank)[rank]]
            guess[rows[entry]] = own[rows[entry]] + own_move[entry]
    return climber.climb_from_guess(side, guess)


def ray_problems(problem: BilinearProblem) -> list[BilinearProblem]:
    """Return problems whose optimum is zero unless the objective is unbounded.

    It is unbounded exactly when a ray of one side gains against a point of the other, or two
    rays gain against each other.
    """
    found = [
        replace(
            view,
            x=view.x.unit_rays(),
            y_cost=0 * view.y_cost,
            constant=0.0,
            steps=view.steps and (0 * view.x_steps, view.y_steps),
        )
        for view in (problem, problem.swapped)
        if not view.x.is_bounded_box
    ]
    if len(found) == 2:
        both = replace(found[0], y=problem.y.unit_rays(), x_cost=0 * problem.x_cost, steps=None)
        found.insert(0, both)
    return found


def gains(rays: BilinearProblem, ray: Array, other: Array) -> bool:
    """Tell whether a point of a ray problem proves unboundedness, well clear of rounding error."""
    size = np.abs(ray) @ (abs(rays.products) @ np.abs(other) + np.abs(rays.x_cost))
    exact = rays.violation(ray, other) <= RAY_ACCURACY
    return exact and rays.value(ray, other) > FEASIBILITY * max(size, rays.magnitude)


def has_improving_ray(problem: BilinearProblem, seed: int, control: Control) -> bool:
    """Search the ray problems. Like any climb, this may also raise `Unbounded`."""
    for rays in ray_problems(problem):
        optimum = explore(rays, Effort((seed,), _CLIMBS, _CLIMBS), control)
        if optimum is not None and gains(rays, *optimum.point):
            return True
    return False
