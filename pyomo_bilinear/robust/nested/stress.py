"""The worst case of a given plan, where that need not be at a vertex."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...lp.arrays import Array
from ...runtime.control import Control
from ..master.scenarios import first_scenario
from ..problem import TwoStageProblem
from .cells import Cell, Cells
from .proofs import Proof
from .worst_case import WorstCase

_STARTS = 12  # random ones in the search


class NestedStress:
    def __init__(self, problem: TwoStageProblem, first: Array, control: Control) -> None:
        self._problem, self._control = problem, control
        self.search = WorstCase(problem, first, problem.uncertainty.adversary(control), control)

    def seek(self, seed: int) -> None:
        start = first_scenario(self._problem, self._control)
        self.search.search([start], np.random.default_rng(seed), _STARTS)

    def seek_beside(self, scenario: Array, free: Array) -> None:
        """Hold a scenario's other parameters, and seek the worst values of the `free` ones."""
        uncertainty = self._problem.uncertainty
        lower, upper = uncertainty.region.lower.copy(), uncertainty.region.upper.copy()
        held = np.flatnonzero(~free)
        lower[held] = upper[held] = scenario[held]
        if (cell := Cell.within(uncertainty, lower, upper)) is not None:
            Cells(self.search).ruled(cell)

    def prove(self, slack: float, work: float, publish: Callable[[float], bool]) -> None:
        """`publish` takes each bound, and returns whether to go on."""
        proof = Proof(self.search)
        proof.advance(slack, work, lambda: publish(proof.bound))
        publish(proof.bound)
