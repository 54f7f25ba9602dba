"""The phases for a large network, which come before the usual ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...runtime.progress import relative_gap
from ...runtime.strategy import Entry, listed
from ...runtime.work import SECOND_OF_WORK
from ..interfaces import Step
from ..problem import TwoStageProblem
from ..reduced.search import NetworkSearch, is_large_network, network_step, scenario_lp_work
from ..solver import Once, Phase
from ..state import State

_AFFORDABLE_LP = 5 * SECOND_OF_WORK  # of one scenario of a network, with its states
_WORK_BEYOND_NETWORK = 10 * SECOND_OF_WORK  # of each later phase of the quick solver
_NARROW_GAP, _WIDE_GAP = 0.002, 0.02  # relative
_QUICK_NETWORK_WORK = 7 * SECOND_OF_WORK


def is_huge_network(problem: TwoStageProblem) -> bool:
    """Tell whether solving the second stage in each scenario would take minutes."""
    return is_large_network(problem) and scenario_lp_work(problem) > _AFFORDABLE_LP


def after_network(problem: TwoStageProblem, exact: bool, phases: list[Phase]) -> list[Phase]:
    """Put the steps without the states first. The quick solver goes on only for good reason."""
    is_huge = is_huge_network(problem)

    def step(name: str, action: Callable[[NetworkSearch], None]) -> Entry[Callable[[State], Step]]:
        return Entry(name, partial(Once, partial(network_step, action)))

    def goes_on(is_needed: Callable[[State], bool], state: State) -> bool:
        lower, _, upper = state.levels
        is_wide = not is_huge and relative_gap(upper, lower) > _WIDE_GAP
        return is_needed(state) and (exact or is_wide or upper == np.inf)

    def allowed(work: Callable[[State], float], state: State) -> float:
        is_bonus = not exact and state.progress.incumbent is not None
        return min(work(state), _WORK_BEYOND_NETWORK) if is_bonus else work(state)

    entries = listed(
        step("reduced relaxation", NetworkSearch.relax),
        step("block rule", NetworkSearch.round_up),
        step("scenario ascent", NetworkSearch.raise_bound),
        step("rule dive", NetworkSearch.dive),
    )
    extras = [
        Phase(entry.name, (entry,), is_needed=lambda state: exact or is_worth_more(state))
        for entry in listed(
            step("reduced MILP", NetworkSearch.branch),
            step("second dive", NetworkSearch.dive_again),
        )
    ]
    handover = Phase("handover", listed(not is_huge and step("handover", NetworkSearch.hand_over)))
    later = [handover, *(phase for phase in phases if phase.name != "static rule")]
    guarded = [
        replace(each, work=partial(allowed, each.work), is_needed=partial(goes_on, each.is_needed))
        for each in later
    ]
    return [Phase("network", entries), *extras, *guarded]


def is_worth_more(state: State) -> bool:
    """Tell whether a network's gap is wide, or else is not tiny and has taken little work."""
    gap = relative_gap(state.progress.value, state.progress.bound)
    is_early = state.work < _QUICK_NETWORK_WORK
    return not gap <= (_NARROW_GAP if is_early else _WIDE_GAP)
