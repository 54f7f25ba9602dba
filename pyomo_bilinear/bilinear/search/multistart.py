"""Local search on any disjoint bilinear program. Effort is counted in simplex work."""

from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control, Stopped
from ..problem import BilinearProblem
from .gibbs import annealed_choices
from .response import Climber, Peak, best_peak

_WORK_A_START, _WORK_A_KICK = 3e7, 1e7  # what each may cost on average before fewer are made
_SWEEPS_A_START = 10  # of the annealing
_TEMPERATURE, _SMALL_SETBACK = 0.3, 0.25  # a share of that quantile of the recent losses
_RECENT_LOSSES = 100
_AIMED_STARTS = 0.6  # the share that favour one large product
_MEAN_PRODUCT_RANK, _MEAN_MOVE_RANK = 30, 6.0  # of the product that a start or a kick chooses
_TIE_BREAKING = 1e-3  # the weight of the other variables in an aimed start
_MOST_MOVES = 3  # in one kick
_RISING_MOVES = 0.6  # their share
_LEAST_MOVE = 1e-6


@dataclass(frozen=True)
class Effort:
    seed: tuple[int, ...]
    starts: int
    kicks: int
    guess: Array | None = None  # a point of y to climb from first


def explore(problem: BilinearProblem, effort: Effort, control: Control) -> Peak | None:
    """Climb from many starts, then kick the best peak about. Keeps its best when time runs out."""
    rng = np.random.default_rng(effort.seed)
    climber = Climber(problem, control)
    best = None
    try:
        guesses = [] if effort.guess is None else [effort.guess]
        for guess in guesses + annealed_choices(
            problem, _SWEEPS_A_START * effort.starts, rng, control
        ):
            best = best_peak([best, climber.climb_from_guess(1, guess)])
        for _ in range(effort.starts):
            best = best_peak([best, _fresh_start(climber, rng)])
            if climber.work > effort.starts * _WORK_A_START:
                break
        current, budget = best, climber.work + effort.kicks * _WORK_A_KICK
        losses: list[float] = []
        for _ in range(effort.kicks):
            if current is None or climber.work > budget:
                break
            peak = _kicked(climber, current, rng)
            if peak is None:
                continue
            best, loss = best_peak([best, peak]), current.value - peak.value
            if loss > LP_ACCURACY * abs(current.value):
                losses.append(loss)
            # Metropolis acceptance, at a temperature set by the smaller of the setbacks seen.
            if not losses or loss < _temperature(losses) * rng.exponential():
                current = peak
    except Stopped:
        pass
    return best


def _temperature(losses: list[float]) -> float:
    return _TEMPERATURE * float(np.quantile(losses[-_RECENT_LOSSES:], _SMALL_SETBACK))


def _fresh_start(climber: Climber, rng: np.random.Generator) -> Peak | None:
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


def _kicked(climber: Climber, peak: Peak, rng: np.random.Generator) -> Peak | None:
    """Pretend that a few variables of one side moved, and climb from the other side's answer.

    A product is a good one to move if sending both of its variables to their far bounds gains
    more in the product than it loses in reduced costs.
    """
    side = int(rng.integers(2))
    view = climber.problem.swapped if side else climber.problem
    if view.products.nnz == 0:
        return None
    rows, columns = arrays.entry_rows(view.products), view.products.indices
    own, other = peak.point[side], peak.point[1 - side]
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
        gain += peak.reduced[side][rows] * own_move + peak.reduced[1 - side][columns] * other_move
        movable = np.flatnonzero(np.abs(own_move) > _LEAST_MOVE)
        if len(movable):
            rank = int(rng.exponential(_MEAN_MOVE_RANK)) % len(movable)
            entry = movable[np.argpartition(-gain[movable], rank)[rank]]
            guess[rows[entry]] = own[rows[entry]] + own_move[entry]
    return climber.climb_from_guess(side, guess)
