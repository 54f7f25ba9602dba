"""The order of work: rules for the whole set, a bound, and then plans and proofs in turn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lp.highs import SECOND_OF_WORK
from ...runtime.progress import Progress
from ...runtime.spread import Spread
from ..guarantees.offers import METHODS, Offers
from ..guarantees.referee import Referee
from ..guarantees.restrictions import Restrictions
from ..job import Job, Settings, Solver
from ..policies.affine import affine_nonzeros
from ..policies.determined import equalities_determine_recourse
from ..problem import Plan, TwoStageProblem
from ..reductions.delegation import Reduction, delegate
from ..reductions.nominal import with_nominal_copy
from ..reductions.swap import with_costs_dualized
from .generation import NestedGeneration
from .proofs import NestedProofs, ends_in_finite_steps

_STATIC_SHARE, _AFFINE_SHARE = 0.3, 0.6  # of the remaining time
_QUICK_NODES = 200  # of a MILP that is only a step on the way
_ONE_STAGE_NODES = 5_000  # of the quick solver's MILP, where that is all there is to solve
_QUICK_GAP = 1e-3  # relative, of a static rule that a better one will follow
_LARGEST_AFFINE = 1_000_000  # nonzeros; above it the rule is generated for the set's region
_SMALL_AFFINE_MILP = 5_000  # nonzeros
_BOUND_ROUNDS, _BRIEF_ROUNDS = 30, 3  # of masters that bound a rule, with and without a search
_BOUND_WORK = 0.3 * SECOND_OF_WORK  # of those masters
_WORK_A_RULE_NONZERO = 1e-6 * SECOND_OF_WORK  # and no more, where a class of rule was asked for
_CRITICAL_SCENARIOS = 8  # of a rule, which start the masters
_FIRST_PROOF_WORK = 0.25 * SECOND_OF_WORK
_PROOF_SHARE = 0.3  # of all work so far, for the next proof
_QUICK_WORK = 2 * SECOND_OF_WORK  # of the quick solver's plans beyond the rules
_WORK_WITHOUT_A_PLAN = 30 * SECOND_OF_WORK
_ENDLESS_WORK = 45 * SECOND_OF_WORK  # of splitting a continuous set, without a time limit
_RIGID = (
    "'{}' is integer or multiplied by a parameter, so an affine policy holds it constant, like any "
    "other such variable."
)
_STILL_SPLITTING = (
    "Splitting the set has not closed the gap with the work allowed. With a time_limit it goes on."
)


class NestedJob(Job[NestedGeneration]):
    def __init__(
        self,
        problem: TwoStageProblem,
        settings: Settings,
        progress: Progress[Plan],
        spread: Spread,
        referee: Referee | None,
        solver: Solver,
    ) -> None:
        generation = NestedGeneration(problem, progress, spread.control, settings.seed)
        offers = Offers(generation, progress, referee, keeps_rules=not settings.exact)
        restrictions = Restrictions(offers, spread.control, settings.max_nonzeros)
        super().__init__(settings, spread, offers, restrictions, solver)
        self.proofs = NestedProofs(offers)

    @property
    def work(self) -> float:
        return self.generation.work + self.proofs.work


def solve_nested(job: NestedJob) -> None:
    settings, problem = job.settings, job.problem
    job.offers.names_the_method = True
    job.progress.method = METHODS["static" if settings.policy == "static" else "affine"]
    _solve_rules(job)
    if job.is_over:
        return
    may_leave_rules = settings.policy == "auto" and problem.visible is None
    if problem.nominal is not None:
        takes_plans = may_leave_rules and (settings.exact or job.progress.answer is None)
        delegate(job, with_nominal_copy(problem), takes_plans, takes_verdict=True)
        return
    if may_leave_rules and (swapped := with_costs_dualized(problem)) is not None:
        delegate(job, swapped, takes_plans=True)
    _bound_rules(job)
    if not may_leave_rules or job.is_over:
        return
    if settings.exact:
        _solve_exactly(job)
    elif job.lacks_a_plan:
        _close_gap(job, _WORK_WITHOUT_A_PLAN, until_one=True)
    if not settings.exact and not problem.has_convex_recourse and settings.improve == "search":
        _close_gap(job, _QUICK_WORK)


def _solve_rules(job: NestedJob) -> None:
    settings, problem, restrictions = job.settings, job.problem, job.restrictions
    is_quick = settings.policy == "auto" and not settings.exact
    usual_gap = job.progress.tolerance.relative / 2 if settings.policy == "auto" else 0.0
    last_nodes = _ONE_STAGE_NODES if is_quick else np.inf
    rigid = problem.rigid_in_any_rule if settings.policy == "affine" else problem.rigid
    may_adapt = ~rigid & problem.is_informed
    is_complete = settings.bounds_the_rules and not (rigid & problem.is_informed).any()
    if problem.waiting_gains_nothing or (is_complete and not may_adapt.any()):
        restrictions.solve_static(last_nodes, usual_gap, is_optimal=True)
    elif settings.policy == "static":
        restrictions.solve_static()
    elif settings.policy == "affine":
        if (held := rigid & problem.is_informed).any():
            job.progress.notes.append(_RIGID.format(problem.recourse.names[np.argmax(held)]))
        is_optimal = is_complete or equalities_determine_recourse(problem)
        restrictions.solve_whole_affine(is_optimal=is_optimal)
    elif affine_nonzeros(problem) > min(_LARGEST_AFFINE, settings.max_nonzeros):
        _solve_static_first(job)
        _solve_for_region(job)
    elif equalities_determine_recourse(problem):
        restrictions.solve_whole_affine(last_nodes, usual_gap, is_optimal=True)
    else:
        _solve_static_first(job)
        if may_adapt.any() and not (job.is_over or _is_quicker_without_rule(job)):
            with job.control.share(_AFFINE_SHARE if job.progress.answer else 1.0):
                restrictions.solve_whole_affine(_QUICK_NODES)


def _is_quicker_without_rule(job: NestedJob) -> bool:
    """Over a discrete set, masters find better integers than a large affine MILP, and sooner."""
    problem = job.problem
    may_generate = problem.visible is None and problem.nominal is None
    may_generate &= job.settings.improve == "search" and ends_in_finite_steps(problem)
    is_slow = problem.integer_recourse.any() and affine_nonzeros(problem) > _SMALL_AFFINE_MILP
    return bool(may_generate and is_slow)


def _solve_static_first(job: NestedJob) -> None:
    gap = 0.0 if job.problem.rigid.all() else _QUICK_GAP
    with job.control.share(_STATIC_SHARE):
        job.restrictions.solve_static(_QUICK_NODES, gap)


def _solve_for_region(job: NestedJob) -> None:
    """A policy for the polytope around the set is one for the set, and can be generated."""
    problem = job.problem
    if problem.has_convex_recourse and problem.nominal is None and not job.is_over:
        wider = Reduction(replace(problem, uncertainty=problem.uncertainty.outer), is_exact=False)
        with job.control.share(_AFFINE_SHARE):
            delegate(job, wider, takes_plans=True)


def _bound_rules(job: NestedJob) -> None:
    """Run masters from the scenarios that bind the rule, for about as long as that took."""
    generation = job.generation
    if job.is_over:
        return
    is_brief = job.settings.policy != "auto" and job.progress.answer is not None
    work = _BOUND_WORK
    if is_brief:
        work = min(work, _WORK_A_RULE_NONZERO * affine_nonzeros(job.problem))
    if (search := job.offers.examine_answer()) is not None:
        for scenario in job.restrictions.critical_scenarios()[-_CRITICAL_SCENARIOS:]:
            if is_brief and search.work > work:
                break
            search.climb(scenario, search.adversary)
        generation.learn(search, -np.inf)
    if is_brief and generation.work > work:
        generation.propose(_QUICK_NODES)
        return
    stop = generation.work + work
    for _ in range(_BOUND_ROUNDS if job.settings.improve == "search" else _BRIEF_ROUNDS):
        if job.is_over or generation.exhausted or (generation.work > stop and job.progress.nodes):
            return
        generation.advance(_QUICK_NODES)


def _solve_exactly(job: NestedJob) -> None:
    job.generation.exhausted = False  # masters so far had few nodes
    if ends_in_finite_steps(job.problem) or job.control.remaining < np.inf:
        _close_gap(job, np.inf)
    elif not _close_gap(job, _ENDLESS_WORK):
        job.why_open = _STILL_SPLITTING


def _close_gap(job: NestedJob, work: float, until_one: bool = False) -> bool:
    """A plan is proven when the search cannot refute it, or else as the masters' work doubles.

    Returns whether it ended before the work did.
    """
    generation, stop, checkpoint = job.generation, job.work + work, 0.0
    nodes = np.inf if job.settings.exact else _QUICK_NODES
    has_untried_plan = generation.best is not None and generation.best.estimate < np.inf
    while not job.is_over and not (until_one and job.progress.answer is not None):
        if job.work >= stop:
            return False
        is_refuted = not (generation.exhausted or has_untried_plan) and generation.advance(nodes)
        has_untried_plan = False
        if job.is_over or (is_refuted and generation.work < checkpoint):
            continue
        checkpoint = 2 * generation.work
        allowance = min(_FIRST_PROOF_WORK + _PROOF_SHARE * job.work, stop - job.work)
        has_more = job.proofs.advance(max(allowance, _FIRST_PROOF_WORK))
        if generation.exhausted and not has_more:
            break
    return True
