"""The stages of a two-stage solve, and how much work each may take.

Limits count work rather than seconds, so that a solve without a time limit repeats exactly on one
machine. With a time limit, each long step also gets only a share of the time that is left.
"""

from __future__ import annotations

import numpy as np

from ..lp.highs import SECOND_OF_WORK
from .job import VertexJob
from .policies.covering import Covering
from .policies.whole import is_dense

# Shares of the remaining time.
_STATIC_SHARE, _RELAXATION_SHARE, _RESTRICTION_SHARE = 0.1, 0.2, 0.7
_DIVE_SHARE, _POLICY_SHARE = 0.3, 0.8

_QUICK_NODES = 200  # of a MILP before the last stage
_QUICK_GAP = 1e-3  # relative; a large MILP master is solved no closer before the last stage
_QUICK_ROUNDS = 30  # of masters before the last stage
_BRIEF_ROUNDS = 3  # of masters, where the user asks for no search
_GAP_NOT_WORTH_MINUTES = 0.02  # relative, at which a huge master's bound is good enough
_DIVES = 4  # each after the scenarios that the last one turned up
_RELAXED_ROUNDS = 6  # of masters with the integers relaxed
_ROUNDS_WORK = 0.15 * SECOND_OF_WORK  # of LP masters and their searches, between two policies
_MILP_ROUNDS_WORK = 1.5 * SECOND_OF_WORK  # the same with integers, which a policy cannot mend
_RELAXED_WORK = 10 * SECOND_OF_WORK  # of those masters together
_POLICY_WORK = 8 * SECOND_OF_WORK  # of one generated policy, once some plan adapts
_POLICY_EXTENSIONS = 4  # of that work each, for a policy that accounts for most of the gap
_LARGE_MASTER = 15_000  # nonzeros from which a dive finds good integers sooner than the MILP
_HUGE_MASTER = 60_000  # nonzeros from which the MILP's root alone takes minutes
_HUGE_MODEL = 200_000  # nonzeros from which one round is all that a quick bound gets
_PROOF_SHARE = 0.25  # of the masters' work, for proofs of plans that are still improving
_REFINING_GAP = 1e-4  # relative; the plan is what that MILP is for
# Of a huge master's MILP for one scenario; a time limit says how long the user will wait.
_SINGLE_NODES, _SINGLE_NODES_UNDER_A_LIMIT = 2_000, 10_000


def first_guarantee(job: VertexJob, cover: Covering | None) -> None:
    """Solve the restrictions that are quick to write out whole."""
    if cover is not None:
        job.restrictions.solve_lp_ar(cover, _QUICK_NODES if job.settings.exact else np.inf)
    elif not job.restrictions.prefers_whole_affine:
        with job.control.share(_STATIC_SHARE):
            job.restrictions.solve_static(nodes=1, gap=_QUICK_GAP)
    if job.restrictions.prefers_whole_affine and is_dense(job.problem) and not job.is_over:
        job.generation.propose(_QUICK_GAP, 1)  # a bound, for the long wait that follows
    if job.restrictions.prefers_whole_affine and not job.is_over:
        with job.control.share(_RESTRICTION_SHARE if job.progress.answer else 1.0):
            job.restrictions.solve_whole_affine(_QUICK_NODES)


def good_plan(job: VertexJob) -> None:
    """Let masters choose the integers, and a generated policy all the rest."""
    if job.problem.nonzeros > _HUGE_MODEL and job.progress.answer is not None:
        brief_bound(job)
        return
    _learn_from_answer(job)
    if job.problem.integer.any() and not job.is_over:
        _relax(job)
    if _has_slow_milp(job):
        _plan_by_diving(job)
    for _ in range(2):  # a policy's critical scenarios may change the master's mind
        if _is_huge_with_a_plan(job):
            return
        _quick_rounds(job, _QUICK_ROUNDS)
        _guarantee_best_candidate(job)
    if _has_slow_milp(job):
        _extend_policy(job)


def brief_bound(job: VertexJob) -> None:
    """Give the plan of a restriction a lower bound, in about the time that the plan took."""
    if job.is_over:
        return
    generation, rounds = job.generation, _QUICK_ROUNDS
    if job.progress.answer is not None and job.settings.improve != "search":
        generation.search_starts, rounds = 0, _BRIEF_ROUNDS
    is_huge = job.problem.nonzeros > _HUGE_MODEL
    if is_huge:
        generation.search_starts = 0
    _learn_from_answer(job)
    if not is_huge:
        _quick_rounds(job, rounds - 1)
    if not (job.is_over or generation.exhausted):
        generation.propose(_QUICK_GAP, _quick_nodes(job))


def close_gap(job: VertexJob, work: float) -> None:
    """Take masters, policies and proofs in turn; a plan is vouched for as the work doubles."""
    generation = job.generation
    generation.begin_last_stage()
    stop = job.work + work
    checkpoint = generation.work + _ROUNDS_WORK
    while not job.is_over and (spare := stop - job.work) > 0:
        if not generation.is_spent:
            generation.advance(nodes=np.inf if work == np.inf else _QUICK_NODES)
        if not generation.is_spent and generation.work < checkpoint:
            continue
        checkpoint = max(checkpoint, 2 * generation.work)
        _guarantee_best_candidate(job)
        if job.is_over:
            return
        if not generation.is_spent:
            job.proofs.advance(_PROOF_SHARE * generation.work)
        elif not job.proofs.advance(spare) and generation.is_spent:
            return


def _learn_from_answer(job: VertexJob) -> None:
    """Start the masters from the worst scenarios of the plan in hand, if that adapts."""
    if job.offers.has_adaptive_plan and (separation := job.offers.examine_answer()) is not None:
        job.generation.restart_from(separation)


def _relax(job: VertexJob) -> None:
    with job.control.share(_RELAXATION_SHARE):
        job.generation.relax(_RELAXED_ROUNDS, _RELAXED_WORK)


def _plan_by_diving(job: VertexJob) -> None:
    """Dive again while that turns up scenarios, and then choose the doubtful integers anew."""
    generation = job.generation
    for dives_left in reversed(range(_DIVES)):
        known = len(generation.master.pool)
        if not job.is_over:
            with job.control.share(_DIVE_SHARE):
                generation.dive()
        if generation.master.nonzeros > _HUGE_MASTER:  # each dive takes as long as a policy
            _guarantee_best_candidate(job)
        if dives_left == 0 or len(generation.master.pool) == known or job.is_over:
            break
        _relax(job)
    if job.is_over:
        return
    if _is_huge_with_a_plan(job):
        nodes = _SINGLE_NODES if job.control.remaining == np.inf else _SINGLE_NODES_UNDER_A_LIMIT
        generation.bound_by_heaviest(_GAP_NOT_WORTH_MINUTES, nodes)
    else:
        generation.refine(_REFINING_GAP, _quick_nodes(job))
        _guarantee_best_candidate(job)


def _extend_policy(job: VertexJob) -> None:
    """Go on with a policy that ran out of work, while it has more to gain than any master."""
    for _ in range(_POLICY_EXTENSIONS):
        if job.is_over or not job.policies.accounts_for_most_of_the_gap():
            return
        with job.control.share(_POLICY_SHARE):
            job.policies.generate(_POLICY_WORK)


def _is_huge_with_a_plan(job: VertexJob) -> bool:
    is_huge = job.problem.integer.any() and job.generation.master.nonzeros > _HUGE_MASTER
    return bool(is_huge and job.offers.has_adaptive_plan)


def _quick_nodes(job: VertexJob) -> int:
    return 1 if job.generation.master.nonzeros > _HUGE_MASTER else _QUICK_NODES


def _has_slow_milp(job: VertexJob) -> bool:
    master = job.generation.master
    limit = _LARGE_MASTER if master.has_many_integers else _HUGE_MASTER
    return bool(job.problem.integer.any()) and master.nonzeros > limit


def _quick_rounds(job: VertexJob, rounds: int) -> None:
    generation = job.generation
    stop = generation.work + (_MILP_ROUNDS_WORK if job.problem.integer.any() else _ROUNDS_WORK)
    for _ in range(rounds):
        if job.is_over or generation.exhausted or generation.work > stop:
            return
        gap = _QUICK_GAP if _has_slow_milp(job) else 0.0
        generation.advance(gap, _quick_nodes(job))


def _guarantee_best_candidate(job: VertexJob) -> None:
    if not (job.is_over or job.generation.exhausted):
        job.generation.descend()
    if job.settings.exact and job.proofs.are_quick and not job.is_over:
        job.proofs.advance(np.inf)
    if job.policies.is_promising() and not job.is_over:
        with job.control.share(_POLICY_SHARE if job.offers.has_adaptive_plan else 1.0):
            job.policies.generate(_POLICY_WORK)
