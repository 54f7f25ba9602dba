"""The search behind `improve="search"` on paired packings. Its effort depends on sizes alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...lp.arrays import Array
from ...runtime.control import Control
from ...runtime.spread import Spread
from ..forms.packing_form import PairedPacking
from ..problem import Pair
from .evolution import ELITE, evolve
from .flow import Flow
from .rounding import alternate
from .tabu import good_subsets

_LARGEST_DENSE = 2e7  # entries a side; the tabu search keeps two dense copies


@dataclass(frozen=True)
class _Start:
    seed: tuple[int, int]
    levels: Array  # of the relaxation, to draw first subsets from
    effort: float  # 1 is a full start


def search(
    problem: PairedPacking, levels: Array, seed: int, spread: Spread, quick: bool = False
) -> Iterator[Pair]:
    """Yield the best point of each of several independent starts; with `quick`, of a short one."""
    if not problem.weights.any():
        return
    layouts = problem.x.fast, problem.y.fast
    entries = 1 + problem.x.matrix.nnz + problem.y.matrix.nnz
    if not all(isinstance(m, np.ndarray) and m.size <= _LARGEST_DENSE for m in layouts):
        task, count, effort = _annealed, (2 if entries < 2e5 else 1), 1.0
    else:
        task, count = _evolved, (4 if entries <= 2.5e5 else 2)
        count += 2 * (5e4 < entries <= 2.5e5)  # from about n = 160, single starts often miss
        effort = min(1.0, (problem.size / 60) ** 1.5, max(0.2, 1.6e6 / entries))
    if quick:
        count, effort = 1, effort / 3
    starts = [_Start((seed, k), levels, effort) for k in range(count)]
    for batch in [starts] if spread.parallel else [[start] for start in starts]:
        spread.control.check()
        yield from spread.map(task, problem, batch)


def _annealed(problem: PairedPacking, start: _Start, control: Control) -> Pair:
    flow = Flow.of(problem)
    count = int(np.clip(4_000 // problem.size, 1, 16))
    swarm = flow.anneal(count, int(500 * start.effort), np.random.default_rng(start.seed), control)
    best = np.argmax(flow.values(swarm))
    return _polished(problem, [level[:, best] for level in swarm.levels], control)


def _evolved(problem: PairedPacking, start: _Start, control: Control) -> Pair:
    """Tabu search suits supports of even levels, annealing the others; evolution refines both."""
    rng = np.random.default_rng(start.seed)
    flow = Flow.of(problem)
    cells = 1 + problem.x.fast.size + problem.y.fast.size
    walkers = int(np.clip(1e7 // cells, 5, 32 if cells < 5_000 else 12))
    steps = int(20 + (600 if cells < 5_000 else 300) * start.effort)
    subsets = rng.random((walkers, problem.size)) < start.levels
    swarm = flow.swarm(good_subsets(problem, subsets, steps, 8 * walkers, rng, control))
    if 10 * start.levels.sum() > problem.size:
        swarm += flow.anneal(ELITE // 2, int(50 + 350 * start.effort), rng, control)
    elite = evolve(flow, swarm, int(1 + 20 * start.effort), rng, control)
    polish = min(int(2 + 4 * start.effort), elite.levels[0].shape[1])
    candidates = (
        _polished(problem, [level[:, k] for level in elite.levels], control) for k in range(polish)
    )
    return max(candidates, key=lambda point: problem.value(*point))


def _polished(problem: PairedPacking, levels: list[Array], control: Control) -> Pair:
    x, y = (np.where(level > 1e-4, level, 0).astype(float) for level in levels)
    return alternate(problem, (problem.x.shrunk(x), problem.y.shrunk(y)), control)
