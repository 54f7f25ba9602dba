"""The phases that a warm start adds before and after the usual ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ...runtime.progress import relative_gap
from ...runtime.strategy import Entry, listed, log_turn
from ...runtime.work import SECOND_OF_WORK
from ..heuristics import warm_start
from ..heuristics.warm_start import WarmStart
from ..problem import TwoStageProblem
from ..reduced.search import is_large_network
from ..solver import Phase, Strategy, alone
from ..state import State
from .request import Request

_WARM_TIME = 0.6  # of the remaining time, after which an old first stage gets its own proof
_WORSE_GAP, _MORE_WORK = 1.5, 2.0  # times those of the last solve
_SLIGHT_GAP = 0.002  # relative
_LEAST_WORK, _PROOF_WORK = 0.15 * SECOND_OF_WORK, 45 * SECOND_OF_WORK


def with_warm_start(
    problem: TwoStageProblem,
    request: Request,
    phases: list[Phase],
    cold: Callable[[TwoStageProblem], Strategy],
    has_time_limit: bool,
) -> list[Phase]:
    """The old first stage gets a proof of its own only if the gap stays open without one."""
    assert request.start is not None
    start = request.start.for_policy(request.policy)
    solves_recourse = request.exact and problem.information is None
    opening = [alone("known solutions", partial(warm_start.submit_known, start))]
    if not (problem.static_is_optimal or is_large_network(problem)):
        climbs = solves_recourse and start.first is not None
        resume = warm_start.resume if climbs else warm_start.add_old_scenarios
        opening.append(alone("old scenarios", partial(resume, start)))
        if (
            start.decisive_steps
            and problem.information is None
            and listed(Entry("decisive steps", None))
        ):
            opening += _decisive_phases(start, phases)
            phases = [_after_decisive(start, request.exact, phase) for phase in phases]
    is_needed = partial(warm_start.may_beat_incumbent, start)
    if solves_recourse:
        proof = alone("old first stage", partial(warm_start.certify, start))
        proof = replace(proof, work=lambda _: _PROOF_WORK, is_needed=is_needed)
        if not has_time_limit:
            return [*opening, *phases, proof]
        return [*opening, *phases[:-1], replace(phases[-1], time=_WARM_TIME), proof, phases[-1]]
    own = alone("old first stage", partial(warm_start.adapt, start, cold))
    return [*opening, *phases, replace(own, is_needed=is_needed)]


def _after_decisive(start: WarmStart, exact: bool, phase: Phase) -> Phase:
    """The quick solver needs its other steps only if it has done worse than the last time."""

    def is_needed(state: State) -> bool:
        gap = relative_gap(state.progress.value, state.progress.bound)
        is_worse = not gap <= _WORSE_GAP * start.gap + _SLIGHT_GAP
        is_worse |= not state.has_rule_as_incumbent or state.has_static_incumbent
        return phase.is_needed(state) and (exact or is_worse)

    return replace(phase, is_needed=is_needed)


def _decisive_phases(start: WarmStart, phases: list[Phase]) -> list[Phase]:
    """Return the phases with only the steps that gave the last solve its result."""
    log_turn("decisive steps")
    names = start.decisive_steps | {"linear relaxation", "fixed integers"}

    def work(phase: Phase, state: State) -> float:
        return min(phase.work(state), _MORE_WORK * start.work + _LEAST_WORK)

    return [
        replace(
            phase,
            entries=tuple(entry for entry in phase.entries if entry.name in names),
            work=partial(work, phase),
            time=min(phase.time, _WARM_TIME),
        )
        for phase in phases
    ]
