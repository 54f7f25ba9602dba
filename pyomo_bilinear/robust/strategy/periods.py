"""The phases for a model with an order of time."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import StructureError
from ...runtime.strategy import Entry, listed
from ...runtime.work import SECOND_OF_WORK
from ..decision_rules.affine import affine_nonzeros
from ..heuristics.restrictions import Effort, solve_affine
from ..periods import finite
from ..periods.growth import TreeGrowth
from ..periods.piecewise import solve_piecewise
from ..problem import TwoStageProblem
from ..solver import Entries, Phase, Strategy, alone
from ..state import State

_QUICK_TREE, _LARGEST_TREE = 100_000, 3_000_000  # nonzeros of a list's whole tree
_LARGEST_AFFINE = 300_000  # nonzeros that are written out
_QUICK_NODES = 200
_LEAST_WORK, _WORK_SHARE = 0.3 * SECOND_OF_WORK, 0.5  # of a first tree; the share is of all so far
_ENDLESS_WORK = 20 * SECOND_OF_WORK  # of the last tree, without a time limit
_AFFINE_TIME, _PIECEWISE_TIME = 0.4, 0.7  # shares of the remaining time


def tree_bound(problem: TwoStageProblem) -> Phase:
    """Return the phase that makes the quick solver's bound respect time."""
    if _has_whole_tree(problem, _QUICK_TREE):
        return alone("whole tree", partial(finite.solve_tree, _QUICK_NODES, False))
    return _growth(lambda state: max(_LEAST_WORK, _WORK_SHARE * state.work))


def exact_phases(
    problem: TwoStageProblem,
    start: Phase,
    quick: list[Phase],
    masters: Entries,
    rule_strategy: Callable[[TwoStageProblem], Strategy],
    has_time_limit: bool,
) -> list[Phase]:
    """A rule in rises and falls is sought only if a first tree leaves the affine one unproven."""
    if _has_whole_tree(problem, _LARGEST_TREE):
        return [start, alone("whole tree", partial(finite.solve_tree, np.inf, True))]
    if affine_nonzeros(problem) <= _LARGEST_AFFINE:
        solve = partial(solve_affine, np.inf, Effort(_QUICK_NODES))
        bound = Phase("bound", masters, lambda _: _LEAST_WORK)
        quick = [start, alone("affine rule", solve, _AFFINE_TIME), bound]

    def piecewise(state: State) -> None:
        with suppress(StructureError):  # the rule is too large to write out
            solve_piecewise(rule_strategy, state)

    rule = alone("piecewise rule", piecewise, _PIECEWISE_TIME)
    rule = replace(rule, is_needed=lambda _: problem.mixing is None)
    last = _growth(lambda _: np.inf if has_time_limit else _ENDLESS_WORK)
    return [*quick, tree_bound(problem), rule, last]


def _growth(work: Callable[[State], float]) -> Phase:
    return Phase("tree", listed(Entry("tree growth", TreeGrowth)), work)


def _has_whole_tree(problem: TwoStageProblem, nonzeros: float) -> bool:
    points = finite.listed_scenarios(problem)
    return points is not None and len(points) * problem.nonzeros <= nonzeros
