"""This module carries out the entries of the strategy for the paper's class of packing models."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..lp.tolerances import DATA_ROUNDING
from ..reformulation import Kind, Reformulation
from .heuristics import rounding, support_search
from .methods import credited
from .presolve.packing_form import PackingSide, paired_form
from .relaxations import squares
from .run import Run
from .solver import State


class Packing:
    """These methods are for a paired packing, the paper's class. Each starts from the last."""

    def __init__(self, sides: tuple[PackingSide, PackingSide]) -> None:
        self._sides = sides

    def forms(self, state: State) -> Iterator[Run]:
        form = paired_form(state.presolved.problem, *self._sides)
        self._packing, problem = form.paired, form.paired.as_bilinear()
        self._levels = self._rounded = (np.zeros(problem.x.size),) * 2
        state.progress.method, state.progress.magnitude = state.strategy.method, problem.magnitude
        yield state.presolved.reformulated(
            Reformulation("paired packing", problem, Kind.EQUIVALENT, form.restored, None)
        )

    def round(self, epsilon: float, quotes_factor: bool, state: State) -> None:
        """Solve LP-PDB and round it (Algorithm 1). A trivial point and bound come first."""
        packing, progress = self._packing, state.progress
        relaxation = rounding.paired_relaxation(packing)
        state.run.submit(self._rounded)
        all_gains = np.maximum(relaxation.cost, 0).sum()
        progress.update_bound(all_gains * (1 + DATA_ROUNDING) + packing.constant)
        relaxed = relaxation.packing.maximize(relaxation.cost, state.control)
        progress.update_bound(relaxed.bound + packing.constant)
        self._levels = relaxation.levels(relaxed.point)
        rng = np.random.default_rng(state.strategy.seed)
        self._rounded = rounding.round_randomly(packing, self._levels, epsilon, rng)
        state.run.submit(self._rounded)
        state.control.check()
        if quotes_factor:
            progress.facts.a_priori_factor = rounding.a_priori_factor(packing)

    def alternate(self, state: State) -> None:
        state.run.submit(rounding.alternate(self._packing, self._rounded, state.control))

    def search(self, state: State) -> None:
        levels, seed, parallel = np.minimum(*self._levels), state.strategy.seed, state.run.parallel
        for point in support_search.search(self._packing, levels, seed, parallel, uses=state.uses):
            state.run.submit(point)

    def squares_bound(self, state: State) -> None:
        for bound in squares.quick_bounds(self._packing, state.control):
            with credited(state, "the sides' squares"):
                state.progress.update_bound(bound)
