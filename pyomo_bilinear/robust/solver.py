"""The order of work on a two-stage problem. The exact solver is the quick one, carried on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..lp.highs import SECOND_OF_WORK
from ..lp.program import Status
from ..runtime.progress import Progress
from ..runtime.spread import Spread
from . import stages
from .guarantees.offers import METHODS
from .guarantees.referee import Referee
from .job import Job, Settings
from .policies.affine import check_affine_size
from .policies.covering import Covering, NotCovering, covering_form
from .policies.whole import is_dense, required_cover
from .problem import Plan, TwoStageProblem

_WORK_WITHOUT_A_POLICY = 30 * SECOND_OF_WORK  # of the quick solver's search for any plan at all
_NO_AFFINE_POLICY = (
    "No affine policy was found, so results.policy solves the second stage in each scenario."
)
_BADLY_SCALED = "Lower any big M or penalty that is far above the other data."
_RESTRICTIONS = {
    "lp_ar": "LP-AR",
    "affine": "The affine restriction",
    "static": "The static restriction",
}


def solve_two_stage(
    problem: TwoStageProblem,
    settings: Settings,
    progress: Progress[Plan],
    spread: Spread,
    referee: Referee | None = None,
) -> None:
    """Publish plans, bounds and any verdict to `progress`."""
    job = Job(problem, settings, progress, spread, referee)
    if settings.exact:
        _solve_exactly(job)
    elif settings.policy == "auto":
        _solve_quickly(job)
    else:
        _solve_in_class(job, settings.policy)
    _conclude(job)


def _solve_exactly(job: Job) -> None:
    job.progress.method = METHODS["proof"]
    try:
        cover = covering_form(job.problem, job.control)
    except NotCovering:
        cover = None
    stages.first_guarantee(job, cover)
    stages.good_plan(job)
    stages.close_gap(job, np.inf)


def _solve_quickly(job: Job) -> None:
    cover = _announced_cover(job)
    if cover is not None and job.settings.improve != "search":
        _solve_in_class(job, "lp_ar")
        return
    job.progress.method = METHODS["affine" if cover is None else "lp_ar"]
    job.offers.names_the_method = True
    stages.first_guarantee(job, cover)
    stages.good_plan(job)
    if job.lacks_a_plan:
        job.policies.optimize(_WORK_WITHOUT_A_POLICY, until_one=True)
    if job.lacks_a_plan and job.problem.visible is None:
        try:
            stages.close_gap(job, _WORK_WITHOUT_A_POLICY)
        finally:
            if job.progress.answer is not None and job.progress.answer.rule is None:
                job.progress.notes.append(_NO_AFFINE_POLICY)


def _solve_in_class(job: Job, policy: str) -> None:
    job.progress.method = METHODS[policy]
    if policy == "lp_ar":
        job.restrictions.solve_lp_ar(required_cover(job.problem, 'policy="lp_ar"', job.control))
    elif policy == "static":
        job.restrictions.solve_static()
    elif job.restrictions.prefers_whole_affine or is_dense(job.problem):
        check_affine_size(job.problem, job.settings.max_nonzeros)
        job.restrictions.solve_whole_affine()
    else:
        stages.first_guarantee(job, None)
        stages.good_plan(job)
        if not job.is_over:
            job.policies.optimize(np.inf)
    stages.brief_bound(job)


def _announced_cover(job: Job) -> Covering | None:
    """Look for covering form, and say in a note what `policy="auto"` makes of the outcome."""
    try:
        cover = covering_form(job.problem, job.control)
    except NotCovering as reason:
        job.progress.notes.append(
            f'{reason}, so LP-AR does not apply: policy="auto" chose "affine".'
        )
        return None
    sequel = " as its start" if job.settings.improve == "search" else ""
    job.progress.notes.append(f'The model has covering form: policy="auto" chose "lp_ar"{sequel}.')
    return cover


def _conclude(job: Job) -> None:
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
        progress.notes.append(
            f"No first stage can meet the {len(scenarios)} scenario(s) in report.scenarios."
        )
    else:
        progress.verdict = "noSolution"
        progress.notes.append(_no_plan_message(job))


def _settle_unbounded_master(job: Job) -> None:
    """The directions of descent are the same in all scenarios, so only feasibility is open."""
    progress = job.progress
    if progress.answer is None:
        costless: Progress[Plan] = Progress(False)
        settings = replace(job.settings, policy="auto")
        solve_two_stage(job.problem.without_costs(), settings, costless, job.spread)
        if costless.answer is None:
            progress.verdict = costless.verdict
            progress.facts = costless.facts
            progress.notes.append(costless.notes[-1])
            return
    progress.verdict, progress.best = "unbounded", (np.inf, None)


def _why_open(job: Job) -> str:
    if job.offers.refusal is not None:
        return f"A plan failed its last check at {job.offers.refusal}. {_BADLY_SCALED}"
    return f"The gap is beyond the precision of the linear programs. {_BADLY_SCALED}"


def _no_plan_message(job: Job) -> str:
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
