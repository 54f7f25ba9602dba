"""How a two-stage solve ends: its verdict, and the notes that say why."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..lp.program import Status
from ..lp.tolerances import USER_TOLERANCE
from ..runtime.progress import Progress, Tolerance
from .job import Job
from .problem import Plan
from .reductions.recession import recession_problem

_NO_AFFINE_POLICY = (
    "No affine policy was found, so results.policy solves the second stage in each scenario."
)
_BEYOND_RULES = (
    "results.policy solves the second stage in each scenario, which beats any rule found."
)
_BADLY_SCALED = "Lower any big M or penalty that is far above the other data."
_RESTRICTIONS = {
    "lp_ar": "LP-AR",
    "affine": "The affine restriction",
    "static": "The static restriction",
}


def note_kind_of_policy(job: Job[Any]) -> None:
    answer = job.progress.answer
    if answer is not None and answer.rule is None and not job.settings.exact:
        had_rule = job.offers.has_rule
        job.progress.notes.append(_BEYOND_RULES if had_rule else _NO_AFFINE_POLICY)


def block_descent(job: Job[Any]) -> bool:
    """For an unbounded master with products: add the scenarios that end its descent, if any do.

    The master stays unbounded only if one direction is proven to pay in every scenario.
    """
    generation = job.generation
    rays: Progress[Plan] = Progress(False, Tolerance(absolute=USER_TOLERANCE / 100))
    settings = replace(job.settings, exact=True, policy="auto", bounds_the_rules=False)
    scenarios = job.solver(recession_problem(job.problem), settings, rays, job.spread)
    # Directions of integers that a parameter multiplies may have no common whole multiple.
    is_free = job.problem.visible is None and not job.problem.integer_recourse.any()
    if rays.value < -USER_TOLERANCE and is_free:
        return False
    generation.status = Status.UNFINISHED
    return sum(map(generation.add, scenarios)) > 0


def conclude(job: Job[Any]) -> None:
    progress, generation = job.progress, job.generation
    if progress.verdict is not None:
        return
    if generation.status is Status.UNBOUNDED:
        _settle_unbounded_master(job)
    elif progress.answer is not None:
        job.offers.examine_answer()
        if job.settings.exact and not progress.closed:
            progress.notes.append(_why_open(job))
    elif generation.status is Status.INFEASIBLE:
        scenarios = generation.conflicting_scenarios
        progress.verdict = "infeasible"
        progress.facts.scenarios, progress.facts.scenario = scenarios, scenarios[-1]
        progress.notes.append("No first stage can meet all scenarios in report.scenarios.")
    else:
        progress.verdict = "noSolution"
        progress.notes.append(_no_plan_message(job))


def _settle_unbounded_master(job: Job[Any]) -> None:
    """The directions of descent are the same in all scenarios, so only feasibility is open."""
    progress = job.progress
    if progress.answer is None:
        costless: Progress[Plan] = Progress(False)
        settings = replace(job.settings, policy="auto", bounds_the_rules=False)
        job.solver(job.problem.without_costs(), settings, costless, job.spread)
        if costless.answer is None:
            progress.verdict = costless.verdict
            progress.facts = costless.facts
            progress.notes.append(costless.notes[-1])
            return
    progress.verdict, progress.best = "unbounded", (np.inf, None)


def _why_open(job: Job[Any]) -> str:
    if job.why_open is not None:
        return job.why_open
    if job.offers.refusal is not None:
        return f"A plan failed its last check at {job.offers.refusal}. {_BADLY_SCALED}"
    return f"The gap is beyond the precision of the linear programs. {_BADLY_SCALED}"


def _no_plan_message(job: Job[Any]) -> str:
    asked, limited = job.settings.policy, job.problem.visible is not None
    policy = "affine" if asked == "auto" else asked
    if job.settings.exact or job.offers.refusal is not None:
        return _why_open(job)
    if policy not in job.restrictions.infeasible_classes:
        advice = 'policy="affine"' if limited else "bilinear_exact"
        return f"No plan could be proven feasible with the work allowed. Try {advice}."
    advice = "bilinear_exact" if policy == "affine" else 'policy="affine" or bilinear_exact'
    finding = f"{_RESTRICTIONS[policy]} is infeasible"
    if limited:
        return f"{finding}. Loosen depends_on, or drop it and try {advice}."
    return f"{finding}, but the model may be feasible. Try {advice}."
