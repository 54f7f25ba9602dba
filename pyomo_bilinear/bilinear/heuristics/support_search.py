"""This module searches the supports of a paired packing, with an effort set by its size alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...lp.arrays import Array
from ...runtime.control import Control
from ...runtime.parallel import ParallelMap
from ..presolve.packing_form import PairedPacking
from ..problem import Pair
from .evolution import evolve
from .flow import Flow, Population
from .rounding import alternate
from .tabu import good_subsets

_LARGEST_DENSE = 2e7  # entries a side; the tabu search keeps two dense copies
# Starts, by the most entries of the two sides. From about n = 160, single ones often miss.
_DENSE_STARTS = (5e4, 4), (2.5e5, 6), (np.inf, 2)
_SPARSE_STARTS = (2e5 - 1, 2), (np.inf, 1)
_FULL_EFFORT_PAIRS, _EFFORT_POWER = 60, 1.5  # a smaller problem gets that power of its share
_FULL_EFFORT_ENTRIES, _LEAST_EFFORT = 1.6e6, 0.2  # a larger one gets less, down to that
_THREADED_ENTRIES = 8e5  # from which a start spends most of its time outside Python
_BRIEF_PART = 3  # a brief search has one start, with the effort over this

# Each count of steps is the first number, and the second times the effort.
_ANNEALING_STEPS = 0, 500
_SMALL_TABU_STEPS, _LARGE_TABU_STEPS = (20, 600), (20, 300)
_GENERATIONS, _POLISHED = (1, 20), (2, 4)

_ANNEALED_CELLS, _MOST_ANNEALED = 4_000, 16  # pairs times points, and points
_SMALL_CELLS = 5_000  # of the two sides, below which a step's cost is its overhead
_WALKER_CELLS = 1e7  # cells times walkers
_FEWEST_WALKERS, _MOST_WALKERS_IF_SMALL, _MOST_WALKERS = 5, 32, 12
_SUBSETS_A_WALKER = 8
_LEAST_LEVEL = 1e-4  # of a pair that is polished


@dataclass(frozen=True)
class _Start:
    seed: tuple[int, int]
    levels: Array  # of the relaxation, to draw first subsets from
    effort: float  # 1 is a full start
    walks: bool
    evolves: bool

    def count(self, steps: tuple[int, int]) -> int:
        return int(steps[0] + steps[1] * self.effort)


def search(
    problem: PairedPacking,
    levels: Array,
    seed: int,
    parallel: ParallelMap,
    is_brief: bool = False,
    uses: Callable[[str], bool] = bool,
) -> Iterator[Pair]:
    """Yield the best point of each of several independent starts, or of one short start."""
    task, count, effort = _plan(problem)
    if is_brief:
        count, effort = min(count, 1), effort / _BRIEF_PART
    parts = uses("tabu search"), uses("evolution")
    starts = [_Start((seed, k), levels, effort, *parts) for k in range(count)]
    on_cores = problem.x.matrix.nnz + problem.y.matrix.nnz >= _THREADED_ENTRIES
    for batch in [starts] if parallel.is_parallel(on_cores) else [[start] for start in starts]:
        parallel.control.check()
        yield from parallel.map(task, problem, batch, on_cores)


def _plan(
    problem: PairedPacking,
) -> tuple[Callable[[PairedPacking, _Start, Control], Pair], int, float]:
    """Return what a start does, how many there are, and the effort of each."""
    if not problem.weights.any():
        return _annealed, 0, 0.0
    entries = 1 + problem.x.matrix.nnz + problem.y.matrix.nnz
    layouts = problem.x.fast, problem.y.fast
    if not all(isinstance(m, np.ndarray) and m.size <= _LARGEST_DENSE for m in layouts):
        return _annealed, next(count for most, count in _SPARSE_STARTS if entries <= most), 1.0
    count = next(count for most, count in _DENSE_STARTS if entries <= most)
    if_small = (problem.size / _FULL_EFFORT_PAIRS) ** _EFFORT_POWER
    if_large = max(_LEAST_EFFORT, _FULL_EFFORT_ENTRIES / entries)
    return _evolved, count, min(1.0, if_small, if_large)


def _annealed(problem: PairedPacking, start: _Start, control: Control) -> Pair:
    flow, rng = Flow.of(problem), np.random.default_rng(start.seed)
    points = int(np.clip(_ANNEALED_CELLS // problem.size, 1, _MOST_ANNEALED))
    population = flow.anneal(points, start.count(_ANNEALING_STEPS), rng, control)
    return _polished(problem, population, int(np.argmax(flow.values(population))), control)


def _evolved(problem: PairedPacking, start: _Start, control: Control) -> Pair:
    """Tabu search finds supports of even levels, and evolution refines them."""
    flow, rng = Flow.of(problem), np.random.default_rng(start.seed)
    population = flow.population(_walked(problem, start, rng, control))
    elite = evolve(flow, population, start.count(_GENERATIONS) * start.evolves, rng, control)
    count = min(start.count(_POLISHED), elite.levels[0].shape[1])
    candidates = (_polished(problem, elite, member, control) for member in range(count))
    return max(candidates, key=lambda point: problem.value(*point))


def _walked(
    problem: PairedPacking, start: _Start, rng: np.random.Generator, control: Control
) -> Array:
    cells = 1 + problem.x.fast.size + problem.y.fast.size
    is_small = cells < _SMALL_CELLS
    most = _MOST_WALKERS_IF_SMALL if is_small else _MOST_WALKERS
    walkers = int(np.clip(_WALKER_CELLS // cells, _FEWEST_WALKERS, most))
    steps = start.count(_SMALL_TABU_STEPS if is_small else _LARGE_TABU_STEPS)
    subsets = rng.random((walkers, problem.size)) < start.levels
    if not start.walks:
        return 1.0 * subsets.T
    return good_subsets(problem, subsets, steps, _SUBSETS_A_WALKER * walkers, rng, control)


def _polished(
    problem: PairedPacking, population: Population, member: int, control: Control
) -> Pair:
    levels = (side[:, member] for side in population.levels)
    x, y = (np.where(level > _LEAST_LEVEL, level, 0).astype(float) for level in levels)
    return alternate(problem, (problem.x.shrunk(x), problem.y.shrunk(y)), control)
