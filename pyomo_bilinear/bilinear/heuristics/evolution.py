"""This module evolves a population of supports, as a memetic algorithm does (Moscato, 1989).

A child adds and drops a pair or two, and the gradient flow then settles its levels.
"""

import numpy as np

from ...lp.arrays import Array, Indices, Mask
from ...runtime.control import Control
from .flow import Flow, Population

ELITE = 24  # points that are kept
CHILDREN = 64  # in a generation
SETTLING_STEPS = 50
_NEARLY_BINDING = 0.8  # load from which a row is kept while points settle
_FEW_ROWS = 200  # up to which all are kept
_FADED_MULTIPLIER = 1e-6
# Products from which a pair tells supports apart, and can be dropped.
_IN_SUPPORT, _IN_USE = 0.01, 1e-3
_ELITISM = 1.5  # above 1, the better parents have more children
_MOST_CHANGES = 2  # pairs that a child adds, and that it drops
_MEAN_RANK = 6.0  # of the pair that is added or dropped
_LEAST_ENTRY = 0.2  # level at which a new pair starts


def evolve(
    flow: Flow, population: Population, generations: int, rng: np.random.Generator, control: Control
) -> Population:
    """Return the best points of distinct supports, best first. The flow must be dense."""
    _settle(flow, population, np.zeros_like(population.levels[0]), 2 * SETTLING_STEPS, control)
    elite = _fittest(flow, population)
    for _ in range(generations):
        if control.expired:
            break
        children, push = _mutated(flow, elite, rng)
        # The parents go on settling too, or a value that was too high would stay on top.
        population = children + elite
        push = np.hstack([push, np.zeros_like(elite.levels[0])])
        _settle(flow, population, push, SETTLING_STEPS, control)
        elite = _fittest(flow, population)
    return elite


def _settle(flow: Flow, population: Population, push: Array, steps: int, control: Control) -> None:
    """Settle on the pairs that some point uses or that earn alone, and the rows that may bind."""
    earning = (flow.costs[0] > 0) | (flow.costs[1] > 0)
    pairs = np.flatnonzero((population.levels[0] + population.levels[1] + earning).any(axis=1))
    rows = [
        _rows_that_may_bind(matrix, level, multipliers)
        for matrix, level, multipliers in zip(
            flow.matrices, population.levels, population.multipliers, strict=True
        )
    ]
    small = Population(
        [v[pairs] for v in population.levels], [population.multipliers[k][rows[k]] for k in (0, 1)]
    )
    flow.restricted(pairs, rows).settle(small, push[pairs], steps, control)
    for k in (0, 1):
        population.levels[k][pairs], population.multipliers[k][rows[k]] = (
            small.levels[k],
            small.multipliers[k],
        )
        # Prices fade only geometrically, and subnormal numbers are very slow.
        population.multipliers[k][population.multipliers[k] < _FADED_MULTIPLIER] = 0


def _rows_that_may_bind(matrix: Array, level: Array, multipliers: Array) -> Indices:
    loaded = (matrix @ level > _NEARLY_BINDING) | (multipliers > 0)
    return np.flatnonzero(loaded.any(axis=1) | (len(matrix) <= _FEW_ROWS))


def _fittest(flow: Flow, population: Population) -> Population:
    supports = (population.levels[0] * population.levels[1] > _IN_SUPPORT).T
    best: dict[bytes, int] = {}
    for k in np.argsort(-flow.values(population), kind="stable"):
        best.setdefault(supports[k].tobytes(), k)
    return population.take(np.array(list(best.values())[:ELITE]))


def _mutated(flow: Flow, elite: Population, rng: np.random.Generator) -> tuple[Population, Array]:
    """Return children of the elite, and a push that holds their new pairs up for a while."""
    inside = elite.levels[0] * elite.levels[1] > _IN_USE
    entry, gain = _prospects(flow, elite, inside)
    to_add = np.argsort(np.where(inside, np.inf, -gain), axis=0, kind="stable")
    to_drop = np.argsort(np.where(inside, gain, np.inf), axis=0, kind="stable")
    parent = (rng.random(CHILDREN) ** _ELITISM * inside.shape[1]).astype(int)
    children = elite.take(parent)
    push = np.zeros_like(children.levels[0])
    members = inside.sum(axis=0)[parent]
    additions = rng.integers(0, _MOST_CHANGES + 1, CHILDREN)
    removals = np.clip(additions + rng.integers(-1, 2, CHILDREN), additions == 0, _MOST_CHANGES)

    def pick(ranking: Array, choices: Array, child: Array) -> Array:
        rank = rng.exponential(_MEAN_RANK, len(child)).astype(int) % np.maximum(choices[child], 1)
        return ranking[rank, parent[child]]

    for turn in range(_MOST_CHANGES):
        child = np.flatnonzero(additions > turn)
        pair = pick(to_add, len(inside) - members, child)
        for level, start in zip(children.levels, entry, strict=True):
            level[pair, child] = start[pair, parent[child]]
        push[pair, child] = 0.5 * flow.weights[pair, 0] * children.levels[0][pair, child]
        child = np.flatnonzero(removals > turn)
        pair = pick(to_drop, members, child)
        for level in children.levels:
            level[pair, child] = 0
    return children, push


def _prospects(flow: Flow, population: Population, inside: Mask) -> tuple[list[Array], Array]:
    """Estimate each pair's levels if it were in the support, and its profit at today's multipliers.

    A pair's level is what its heaviest row has left, and it does not pay that row's multiplier.
    """
    entry, gain = [], np.zeros(inside.shape, np.float32)
    for matrix, cost, level, multipliers in zip(
        flow.matrices, flow.costs, population.levels, population.multipliers, strict=True
    ):
        room, charge = np.ones_like(level), np.zeros_like(level)
        if len(matrix):
            heaviest, entries = matrix.argmax(axis=0), matrix.max(axis=0)[:, None]
            room = np.clip(1 - entries * (matrix @ level)[heaviest], _LEAST_ENTRY, 1)
            charge = matrix.T @ multipliers - entries**2 * multipliers[heaviest]
        entry.append(np.where(inside, level, room))
        gain += entry[-1] * (cost - charge)
    return entry, gain + flow.weights * entry[0] * entry[1]
