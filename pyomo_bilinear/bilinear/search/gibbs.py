"""Simulated annealing where both sides only make choices, so that a response needs no LP."""

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.polyhedron import Polyhedron
from ...runtime.control import Control
from ..problem import BilinearProblem
from .response import choice_groups

_CELLS_A_SWEEP, _MOST_CHAINS = 1e4, 32  # variables times chains, and chains
_HOTTEST, _COLDEST = 0.3, 0.02  # as shares of a typical slope
_KEPT_CHAINS = 4


def annealed_choices(
    problem: BilinearProblem, sweeps: int, rng: np.random.Generator, control: Control
) -> list[Array]:
    """Return the best few y of a Gibbs sampler; none unless both sides are made of choices."""
    x_groups, y_groups = choice_groups(problem.x), choice_groups(problem.y)
    if x_groups is None or y_groups is None or problem.products.nnz == 0 or sweeps == 0:
        return []
    choose_x, choose_y = _Chooser(problem.x, x_groups), _Chooser(problem.y, y_groups)
    chains = int(np.clip(_CELLS_A_SWEEP // (problem.x.size + problem.y.size), 1, _MOST_CHAINS))
    typical = np.sqrt((problem.products.data**2).sum() / min(problem.x.size, problem.y.size))
    x, y = np.zeros((problem.x.size, chains)), rng.random((problem.y.size, chains))
    for temperature in typical * np.geomspace(_HOTTEST, _COLDEST, sweeps):
        if control.expired:
            break
        x = choose_x((problem.fast @ y + problem.x_cost[:, None]) / temperature, rng)
        y = choose_y((problem.swapped.fast @ x + problem.y_cost[:, None]) / temperature, rng)
    values = np.array([problem.value(x[:, k], y[:, k]) for k in range(chains)])
    return [y[:, k] for k in np.argsort(-values)[:_KEPT_CHAINS]]


class _Chooser:
    """Samples each group's choice in proportion to exp(score), by the Gumbel trick."""

    def __init__(self, region: Polyhedron, groups: Array) -> None:
        alone = groups < 0
        self._groups = np.where(alone, region.row_count + np.cumsum(alone) - 1, groups)
        shape = (region.row_count + int(alone.sum()), region.size)
        self._members = arrays.from_entries(1.0, self._groups, np.arange(region.size), shape)
        self._optional = np.r_[region.row_lower != region.row_upper, np.ones(alone.sum(), bool)]

    def __call__(self, scores: Array, rng: np.random.Generator) -> Array:
        scores = scores - np.log(rng.standard_exponential(scores.shape))
        best = np.maximum.reduceat(scores[self._members.indices], self._members.indptr[:-1])
        abstaining = -np.log(rng.standard_exponential(best.shape))
        best = np.where(self._optional[:, None], np.maximum(best, abstaining), best)
        return (scores == best[self._groups]).astype(float)
