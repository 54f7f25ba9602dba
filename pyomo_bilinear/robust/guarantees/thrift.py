"""Among the rules with the answer's guarantee, one that is cheapest at the centre of the set.

A rule that is optimal only for the worst case may cost as much in a mild scenario.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...lp.arrays import CELLS_AT_ONCE, Array
from ...lp.big_m import without_fixed_integers
from ...lp.highs import SECOND_OF_WORK
from ...lp.tolerances import LP_ACCURACY
from ..job import Job, VertexJob
from ..policies import affine, whole
from ..policies.thrifty import ThriftyGeneration
from ..problem import Plan, TwoStageProblem

_WHOLE_NONZEROS, _WHOLE_CONIC_NONZEROS = 25_000, 10_000  # of a restriction that is solved again
_LEAST_WORK, _WORK_SHARE = 0.4 * SECOND_OF_WORK, 0.15  # of a generated rule; the share is of all
_TIME_SHARE = 0.5  # of what is left
_GIVE, _CONIC_GIVE = 1e-10, 5e-8  # relative, by which the guarantee may rise for rounding


def cheapen(job: Job[Any]) -> None:
    problem, settings, plan = job.problem, job.settings, job.progress.answer
    is_the_papers = settings.policy == "lp_ar" or settings.improve != "search"
    if plan is None or plan.rule is None or is_the_papers or problem.nominal is not None:
        return
    is_static = settings.policy == "static" or bool(problem.rigid.all())
    if problem.uncertainty.size == 0 or (is_static and not problem.products.cost.any()):
        return
    is_conic = len(problem.uncertainty.cones) > 0
    size = problem.nonzeros if is_static else affine.affine_nonzeros(problem)
    ceiling = job.progress.value + (_CONIC_GIVE if is_conic else _GIVE) * abs(job.progress.value)
    with job.control.share(_TIME_SHARE):
        if size <= (_WHOLE_CONIC_NONZEROS if is_conic else _WHOLE_NONZEROS):
            _solve_whole(job, plan, ceiling, is_static)
        elif isinstance(job, VertexJob) and not is_static:
            _generate(job, plan, ceiling)


def _solve_whole(job: Job[Any], plan: Plan, ceiling: float, is_static: bool) -> None:
    problem, control = job.problem, job.control
    if not problem.uncertainty.has_small_dual:
        return
    assert plan.rule is not None
    own = affine.static(problem, control) if is_static else affine.affine(problem, np.inf, control)
    program, centre = own.program, problem.uncertainty.centre()
    values = np.r_[plan.first, plan.rule.intercept]
    values, region = np.pad(values, (0, len(program.cost) - len(values))), program.region
    lower, upper = (np.where(program.integer, values, end) for end in (region.lower, region.upper))
    region = without_fixed_integers(region.with_limits(lower=lower, upper=upper), program.integer)
    region = region.with_rows(program.cost[None], upper=ceiling - program.offset)
    program = replace(program, region=region, cost=own.cost_in(centre), integer=values < -np.inf)
    found = whole.solve_restriction(replace(own, program=program), control, solver="simplex")
    if found.point is not None:
        _exchange(job, *own.recover(found.point), centre)


def _generate(job: VertexJob, plan: Plan, ceiling: float) -> None:
    problem, source = job.problem, job.policies.start_for(plan)
    cells = np.count_nonzero(problem.recourse_cost) * problem.uncertainty.size
    if source is None or cells > CELLS_AT_ONCE:
        return
    centre = problem.uncertainty.centre()
    policy = ThriftyGeneration(*source, plan.first, ceiling, centre)
    work = max(_LEAST_WORK, _WORK_SHARE * job.work)
    while policy.status is None and policy.work < work:
        policy.step(work - policy.work)
    if policy.plan is not None:
        _exchange(job, policy.plan, policy.cost, centre)


def _exchange(job: Job[Any], plan: Plan, guarantee: float, centre: Array) -> None:
    old = job.progress.answer
    assert old is not None
    saving = _cost_in(job.problem, old, centre) - _cost_in(job.problem, plan, centre)
    if saving > LP_ACCURACY * max(1.0, abs(guarantee)):
        job.offers.exchange(guarantee, plan)


def _cost_in(problem: TwoStageProblem, plan: Plan, scenario: Array) -> float:
    assert plan.rule is not None
    second = plan.rule.intercept + plan.rule.slopes @ scenario
    rate = problem.products.at_decision(np.r_[plan.first, second], len(scenario))[1]
    return float(problem.first_cost @ plan.first + problem.recourse_cost @ second + rate @ scenario)
