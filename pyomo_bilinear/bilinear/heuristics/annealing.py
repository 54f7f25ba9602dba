"""This module runs simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983).

It applies where both sides only make choices, so that a side is sampled without an LP.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.polyhedron import Polyhedron
from ...runtime.control import Control
from ..problem import BilinearProblem, Pair
from .mountain_climbing import choice_groups

_CELLS_A_SWEEP, _MOST_CHAINS = 1e4, 32  # variables times chains, and chains
_FEWEST_CHAINS = 4  # that share a product; SciPy multiplies fewer sooner one by one
_HOTTEST, _COLDEST, _FROZEN = 0.14, 0.05, 1e-4  # as shares of a typical slope
_FROZEN_SWEEPS = 5  # at the end, so that chains are compared without their noise
_LONGER_IF_BOXES = 3, 20  # times the sweeps, at the least and at the most: a coin is cheap
_BOXES_A_SQUARE = 50  # between those, the factor is the root of the variables over this
_KEPT_CHAINS = 4
_SPARE_NOISE = 100_000  # draws beyond one sweep's; each sweep reads from a random place

_Sampler = Callable[[Array, Array], Array]  # from the scores and the last sample


def is_made_of_choices(problem: BilinearProblem) -> bool:
    sides = problem.x, problem.y
    return problem.products.nnz > 0 and all(choice_groups(side) is not None for side in sides)


def annealed_choices(
    problem: BilinearProblem, sweeps: int, rng: np.random.Generator, control: Control
) -> list[Array]:
    """Return the best few y of some Markov chains, for a problem that is made of choices."""
    chains = int(np.clip(_CELLS_A_SWEEP // (problem.size), 1, _MOST_CHAINS))
    if chains < _FEWEST_CHAINS:
        chains, sweeps = 1, chains * sweeps
    if problem.is_over_boxes:
        factor = np.sqrt((problem.size) / _BOXES_A_SQUARE)
        sweeps = int(sweeps * np.clip(factor, *_LONGER_IF_BOXES))
    typical = np.sqrt((problem.products.data**2).sum() / min(problem.x.size, problem.y.size))
    views = problem, problem.swapped
    slopes = [(view.fast / typical).astype(np.float32) for view in views]
    costs = [(view.x_cost[:, None] / typical).astype(np.float32) for view in views]
    samplers = [_sampler(view.x, chains, rng) for view in views]
    points = [rng.random((view.x.size, chains), np.float32) for view in views]
    temperatures = np.r_[np.linspace(_HOTTEST, _COLDEST, sweeps), [_FROZEN] * _FROZEN_SWEEPS]
    for coldness in (1 / temperatures).tolist():
        for own in (0, 1):
            scores = slopes[own] @ points[1 - own]
            scores += costs[own]
            scores *= coldness
            points[own] = samplers[own](scores, points[own])
        if control.expired:
            break
    pairs = [
        (x.astype(float), y.astype(float)) for x, y in zip(points[0].T, points[1].T, strict=True)
    ]
    pairs.sort(key=lambda pair: -problem.value(*pair))
    return [y for _, y in [recombined(problem, pairs), *pairs[1:_KEPT_CHAINS]]]


def recombined(problem: BilinearProblem, points: list[Pair]) -> Pair:
    """Apply partition crossover (Whitley, Hains and Howe, 2009) to the best point and each other.

    Where two points differ in parts that share no product and no row, the better of each is taken.
    Over boxes, a point's mirror image is tried too, since for a cut it is just as good.
    """
    points = sorted(points, key=lambda pair: -problem.value(*pair))
    best, others = points[0], points[1:]
    if problem.is_over_boxes:
        others = [each for x, y in others for each in ((x, y), (1 - x, 1 - y))]
    for other in others:
        best = _crossed(problem, best, other)
    return best


def _crossed(problem: BilinearProblem, base: Pair, other: Pair) -> Pair:
    moves = other[0] - base[0], other[1] - base[1]
    joint = arrays.scaled(problem.products, *moves)
    rows, columns, size = arrays.entry_rows(joint), joint.indices, problem.x.size
    ends = np.r_[rows, size + columns]
    links = arrays.from_entries(
        1.0, np.tile(np.arange(joint.nnz), 2), ends, (joint.nnz, size + problem.y.size)
    )
    x_rows, y_rows = (
        arrays.scaled(side.matrix, columns=move)
        for side, move in zip((problem.x, problem.y), moves, strict=True)
    )
    blocks = [(links, 0, 0), (x_rows, joint.nnz, 0), (y_rows, joint.nnz + x_rows.shape[0], size)]
    shape = joint.nnz + x_rows.shape[0] + y_rows.shape[0], links.shape[1]
    part = arrays.components(arrays.from_blocks(blocks, shape))[1]
    x_gains = moves[0] * problem.gradient(other[1])
    y_gains = moves[1] * problem.swapped.gradient(base[0])
    is_taken = (np.bincount(part, np.r_[x_gains, y_gains]) > 0)[part]
    return np.where(is_taken[:size], other[0], base[0]), np.where(
        is_taken[size:], other[1], base[1]
    )


def _sampler(region: Polyhedron, chains: int, rng: np.random.Generator) -> _Sampler:
    """Return a function that samples each choice in proportion to exp(score)."""
    if region.row_count:
        groups = choice_groups(region)
        assert groups is not None
        return _Chooser(region, groups, rng)
    cells = region.size * chains
    setbacks = 2 * rng.standard_exponential(cells + _SPARE_NOISE, np.float32)

    def flipped(scores: Array, last: Array) -> Array:
        """Flip each variable unless that loses more than a random amount (Metropolis's rule)."""
        start = rng.integers(_SPARE_NOISE)
        thresholds = last - 0.5
        thresholds *= setbacks[start : start + cells].reshape(scores.shape)
        return np.greater(scores, thresholds, out=scores)

    return flipped


class _Chooser:
    """This samples one choice for each group, by the Gumbel-max trick."""

    def __init__(self, region: Polyhedron, groups: Array, rng: np.random.Generator) -> None:
        alone, self._rng = groups < 0, rng
        self._groups = np.where(alone, region.row_count + np.cumsum(alone) - 1, groups)
        shape = (region.row_count + int(alone.sum()), region.size)
        self._members = arrays.from_entries(1.0, self._groups, np.arange(region.size), shape)
        self._optional = np.r_[region.row_lower != region.row_upper, np.ones(alone.sum(), bool)]

    def __call__(self, scores: Array, last: Array) -> Array:
        scores = scores - np.log(self._rng.standard_exponential(scores.shape))
        best = np.maximum.reduceat(scores[self._members.indices], self._members.indptr[:-1])
        abstaining = -np.log(self._rng.standard_exponential(best.shape))
        best = np.where(self._optional[:, None], np.maximum(best, abstaining), best)
        return (scores == best[self._groups]).astype(np.float32)
