"""The order of work on a two-stage problem. The exact solver is the quick one, carried on.

The stages here need every plan to be worst at a vertex. `nested.solver` has the others.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..lp.arrays import Array
from ..lp.highs import SECOND_OF_WORK
from ..lp.program import Status
from ..runtime.progress import Progress
from ..runtime.spread import Spread
from . import conclusion, stages
from .guarantees.offers import METHODS
from .guarantees.referee import Referee
from .guarantees.thrift import cheapen
from .job import Job, Settings, VertexJob
from .nested.solver import NestedJob, solve_nested
from .policies.affine import affine_nonzeros, check_affine_size
from .policies.covering import Covering, NotCovering, covering_form
from .policies.whole import is_dense, required_cover
from .problem import Plan, TwoStageProblem

_WORK_WITHOUT_A_POLICY = 30 * SECOND_OF_WORK  # of the quick solver's search for any plan at all
_LARGEST_BOUNDED_RULES = 300_000  # nonzeros of an AFF that is solved whole for its own bound


def solve_two_stage(
    problem: TwoStageProblem,
    settings: Settings,
    progress: Progress[Plan],
    spread: Spread,
    referee: Referee | None = None,
) -> list[Array]:
    """Publish plans, bounds and any verdict to `progress`. Returns the masters' scenarios."""
    parts = problem, settings, progress, spread, referee, solve_two_stage
    if _goes_by_vertices(problem, settings):
        return _run(VertexJob(*parts), _solve_by_vertices)
    return _run(NestedJob(*parts), solve_nested)


def _run(job: Any, order: Callable[[Any], None]) -> list[Array]:
    try:
        order(job)
        while _has_doubtful_descent(job) and conclusion.block_descent(job):
            order(job)
        if job.offers.has_referee:  # so the answer is the user's, and not a step on the way
            cheapen(job)
    finally:
        conclusion.note_kind_of_policy(job)
    conclusion.conclude(job)
    return job.generation.pool


def _goes_by_vertices(problem: TwoStageProblem, settings: Settings) -> bool:
    if settings.policy == "lp_ar":
        return True  # which refuses what is not in covering form
    if not problem.has_worst_vertex or problem.nominal is not None:
        return False
    if settings.bounds_the_rules:
        return affine_nonzeros(problem) > _LARGEST_BOUNDED_RULES
    asks_for_the_paper = settings.improve != "search" and problem.recourse.size > 0
    return asks_for_the_paper or not problem.waiting_gains_nothing


def _has_doubtful_descent(job: Job[Any]) -> bool:
    is_unbounded = job.generation.status is Status.UNBOUNDED and job.progress.verdict is None
    return is_unbounded and bool(job.problem.products)


def _solve_by_vertices(job: VertexJob) -> None:
    if job.settings.exact and job.settings.policy == "auto":
        _solve_exactly(job)
    elif job.settings.policy == "auto":
        _solve_quickly(job)
    else:
        _solve_in_class(job, job.settings.policy)


def _solve_exactly(job: VertexJob) -> None:
    job.progress.method = METHODS["proof"]
    try:
        cover = covering_form(job.problem, job.control)
    except NotCovering:
        cover = None
    stages.first_guarantee(job, cover)
    stages.good_plan(job)
    stages.close_gap(job, np.inf)


def _solve_quickly(job: VertexJob) -> None:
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
        stages.close_gap(job, _WORK_WITHOUT_A_POLICY)


def _solve_in_class(job: VertexJob, policy: str) -> None:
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


def _announced_cover(job: VertexJob) -> Covering | None:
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
