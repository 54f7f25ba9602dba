"""This module holds the paper's LP-PDB, and its Algorithms 1 and 2."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices
from ...lp.packing import UnitPacking
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from ..presolve.packing_form import PairedPacking
from ..problem import Pair

_MAX_ALTERNATIONS = 50
_LEAST_GAIN = 1e-7  # relative, from one alternation
_GAPS_IN_A_GAIN = 10  # a gain must be that many times the LPs' own gap


@dataclass(frozen=True, eq=False)
class PairedRelaxation:
    """LP-PDB is max worth @ omega, P omega <= 1, Q omega <= 1, where omega stands for x * y.

    With linear terms, x = omega + x' and y = omega + y', where the extra x' and y' earn only
    their linear terms; those that earn nothing are left out. The columns are (omega, x', y').
    """

    packing: UnitPacking
    cost: Array
    x_extra: Indices
    y_extra: Indices

    def levels(self, point: Array) -> Pair:
        """Return the x and y of a solution."""
        size = len(point) - len(self.x_extra) - len(self.y_extra)
        x, y = point[:size].copy(), point[:size].copy()
        x[self.x_extra] += point[size : size + len(self.x_extra)]
        y[self.y_extra] += point[size + len(self.x_extra) :]
        return x, y


def paired_relaxation(problem: PairedPacking) -> PairedRelaxation:
    size = problem.size
    extras = [np.flatnonzero(cost > 0) for cost in (problem.x_cost, problem.y_cost)]
    bands, upper_bounds = [problem.x.matrix, problem.y.matrix], []
    if len(extras[0]) or len(extras[1]):
        for k, extra in enumerate(extras):
            blocks = [arrays.zeros(size, len(other)) for other in extras]
            blocks[k] = arrays.selector(extra, size).T
            level = arrays.hstack([arrays.identity(size), *blocks])
            bands[k] = bands[k] @ level
            upper_bounds.append(level[extra])
    cost = np.r_[problem.worth, problem.x_cost[extras[0]], problem.y_cost[extras[1]]]
    return PairedRelaxation(UnitPacking(arrays.vstack(bands + upper_bounds)), cost, *extras)


def trial_count(epsilon: float) -> int:
    """Return the paper's number of draws for that probability of failure."""
    return 8 * math.ceil(math.log(1 / epsilon))


def draws(
    packings: tuple[UnitPacking, UnitPacking], levels: Pair, trials: int, rng: np.random.Generator
) -> Iterator[Pair]:
    """Yield near-integral points: a random subset at full reach, shrunk until it fits."""
    for _ in range(trials):
        luck = rng.random(len(levels[0]))
        x, y = (
            shrunk_to_fit(side, luck < level) for side, level in zip(packings, levels, strict=True)
        )
        yield x, y


def shrunk_to_fit(packing: UnitPacking, chosen: Array) -> Array:
    point = chosen.astype(float)
    return point / (packing.fast @ point).max(initial=1.0)


def round_randomly(
    problem: PairedPacking, levels: Pair, epsilon: float, rng: np.random.Generator
) -> Pair:
    """Return the best of the random draws (Algorithm 1)."""
    candidates = draws((problem.x, problem.y), levels, trial_count(epsilon), rng)
    return max(candidates, key=lambda point: problem.value(*point))


def alternate(problem: PairedPacking, start: Pair, control: Control) -> Pair:
    """Let each side respond to the other until a round gains next to nothing (Algorithm 2)."""
    x, y = start
    value = problem.value(x, y)
    for _ in range(_MAX_ALTERNATIONS):
        new_y = problem.y.maximize(problem.weights * x + problem.y_cost, control, rough=True)
        new_x = problem.x.maximize(
            problem.weights * new_y.point + problem.x_cost, control, rough=True
        )
        gain = problem.value(new_x.point, new_y.point) - value
        if gain > 0:
            x, y, value = new_x.point, new_y.point, value + gain
        # Gains below the accuracy of the LPs themselves are not worth another round.
        negligible = max(_LEAST_GAIN, _GAPS_IN_A_GAIN * max(new_x.gap, new_y.gap))
        negligible *= abs(value - problem.constant)
        if gain <= negligible or control.expired:
            break
    return x, y


def shrink_factor(rows: int) -> float | None:
    """Return the paper's zeta*, eta or beta for that many rows, which needs at least three."""
    return 3 * math.log(rows) / math.log(math.log(rows)) + 2 if rows >= 3 else None


def a_priori_factor(problem: PairedPacking) -> float | None:
    """Return the paper's 2 zeta*_1 zeta*_2 for exactly its class. Unimplied bounds are rows."""
    if not problem.is_pure or problem.constant:
        return None
    first, second = (shrink_factor(_row_count(side)) for side in (problem.x, problem.y))
    return 2 * first * second if first and second else None


def _row_count(side: UnitPacking) -> int:
    unimplied_bounds = arrays.row_max(side.by_column) < 1 - LP_ACCURACY
    return int(side.matrix.shape[0] + unimplied_bounds.sum())
