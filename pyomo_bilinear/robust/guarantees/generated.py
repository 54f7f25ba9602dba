"""Guarantees from generated affine policies: for which plans, and for how long."""

from __future__ import annotations

import numpy as np

from ...lp.highs import SECOND_OF_WORK
from ...lp.program import Status
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from ..master.generation import MASTER_SLACK, Candidate, Generation
from ..policies import whole
from ..policies.branch_and_price import PolicyTree
from ..policies.frame import Frame
from ..policies.generated import PolicyGeneration, Start
from ..problem import Plan
from .offers import Offers
from .restrictions import Restrictions

_UNHURRIED_WORK = 0.25 * SECOND_OF_WORK  # up to which a policy is improved however little it gains
_UNHURRIED_WORK_A_NONZERO = 1e5  # a large model's first pricings often gain nothing
_WORTHWHILE_GAIN = 3e-3  # of the cost, from the later half of a policy's work
_WORTHWHILE_NARROWING = 0.3  # of the open gap, likewise
_LARGEST_OPTIONAL_LP = 500_000  # nonzeros of a policy's LP, once some plan adapts
_CRITICAL_SCENARIOS = 6  # of a policy, which are climbed from


class GeneratedPolicies:
    def __init__(
        self, offers: Offers[Generation], restrictions: Restrictions, control: Control
    ) -> None:
        self._offers, self._restrictions, self._control = offers, restrictions, control
        self._generation, self._progress = offers.generation, offers.progress
        self._problem = offers.generation.problem
        self._last_policy: tuple[Frame, Start] | None = None
        self._of_answer: tuple[Plan, Frame, Start] | None = None
        self._tried: set[bytes] = set()  # the integers for which a policy has been generated
        self._unfinished: dict[bytes, PolicyGeneration] = {}  # the last one, if it ran out of work
        self._excess = 0.0  # of the last policy's cost over its candidate's estimate
        self.work = 0.0

    def is_promising(self) -> bool:
        """Whether a policy with the best candidate's integers might be the best plan so far."""
        candidate, progress = self._generation.best, self._progress
        if candidate is None or self._restrictions.affine_is_settled:
            return False
        if self._integers(candidate) in self._tried:
            return self._integers(candidate) in self._unfinished
        if self._restrictions.lp_ar_rule is not None and whole.is_dense(self._problem):
            return False  # every limit would become robust, in LPs nearly as large as AFF
        if not self._problem.integer.any() or not self._offers.has_adaptive_plan:
            return True
        # A policy may move the continuous variables, and so mend a candidate that looks bad.
        least = candidate.estimate if self._tried else candidate.value
        return least + self._excess / 2 < progress.value - progress.slack

    def accounts_for_most_of_the_gap(self) -> bool:
        """Whether the best candidate has an unfinished policy, and lies in the gap's lower half."""
        candidate, progress = self._generation.best, self._progress
        if candidate is None or self._integers(candidate) not in self._unfinished:
            return False
        return candidate.estimate < (progress.value + progress.bound) / 2

    def generate(self, work: float) -> None:
        """Generate a policy with the best candidate's integers.

        `work` counts only once some plan adapts. A policy that gains little stops sooner, and
        one that runs out of work is taken up again by the next call.
        """
        candidate = self._generation.best
        assert candidate is not None
        integers = self._integers(candidate)
        self._tried.add(integers)
        policy = self._unfinished.get(integers) or self._new_policy(candidate)
        self._unfinished, before = {integers: policy}, policy.work
        try:
            if self._improve(policy, candidate, before + work):
                self._unfinished = {}
        finally:
            self.work += policy.work - before
            self._last_policy = policy.frame, policy.start
            if policy.plan is not None and policy.plan is self._progress.answer:
                self._of_answer = policy.plan, *self._last_policy
        if policy.cost < np.inf:
            self._excess = max(policy.cost - candidate.estimate, 0.0)
        if not self._problem.integer.any() and policy.status is Status.INFEASIBLE:
            self._restrictions.infeasible_classes.add("affine")
        if not self._problem.integer.any():
            self._restrictions.affine_is_settled = policy.status in (
                Status.SOLVED,
                Status.INFEASIBLE,
            )
        if not self._progress.closed:
            self._learn_from(policy, candidate)

    def optimize(self, work: float, until_one: bool = False) -> None:
        """Optimize over all affine policies, integers and all; or only `until_one` is found."""
        restrictions, progress, master = self._restrictions, self._progress, self._generation.master
        if restrictions.affine_is_settled:
            return
        may_solve_whole = work == np.inf and restrictions.affine_fits
        # With many integers, HiGHS's cuts matter more than the size of its LPs.
        if may_solve_whole and (master.has_many_integers or master.has_big_m):
            restrictions.solve_whole_affine()
            return
        tree = self._tree()
        while tree.is_open and tree.work < work and not progress.closed:
            if until_one and progress.answer is not None:
                return
            tree.step(progress.value, restrictions.gap, self._offers.offer)
        if tree.is_infeasible and progress.answer is None:
            restrictions.infeasible_classes.add("affine")
        if tree.has_failed and may_solve_whole:
            restrictions.solve_whole_affine()

    def start_for(self, plan: Plan) -> tuple[Frame, Start] | None:
        """A start whose slopes allow the plan's rule, if that is generated, static or LP-AR's."""
        assert plan.rule is not None
        if self._of_answer is not None and self._of_answer[0] is plan:
            return self._of_answer[1:]
        is_lp_ar = plan.rule is self._restrictions.lp_ar_rule
        if whole.is_dense(self._problem) or not (is_lp_ar or plan.rule.slopes.nnz == 0):
            return None
        fixed = self._problem.without_integers(plan.first)
        frame = Frame.of(fixed, plan.rule.intercept[None], self._control)
        return frame, Start(frame.catalogue.keys_of(plan.rule.slopes, frame.slacks))

    def _tree(self) -> PolicyTree:
        if self._last_policy is not None and not self._problem.integer.any():
            return PolicyTree(*self._last_policy)
        master = self._generation.master
        return PolicyTree(Frame.of(master.problem, master.second_stages, self._control), Start())

    def _new_policy(self, candidate: Candidate) -> PolicyGeneration:
        fixed = self._problem.without_integers(candidate.first)
        frame = Frame.of(fixed, self._generation.master.second_stages, self._control)
        if self._restrictions.lp_ar_rule is None:
            return PolicyGeneration(frame, Start())
        keys = frame.catalogue.keys_of(self._restrictions.lp_ar_rule.slopes, frame.slacks)
        return PolicyGeneration(frame, Start(keys))

    def _improve(self, policy: PolicyGeneration, candidate: Candidate, work: float) -> bool:
        """Take steps until the policy's work is `work`; return whether it ended before that."""
        progress = self._progress
        seed_cost = np.inf if self._restrictions.lp_ar_rule is None else progress.value
        unhurried = max(_UNHURRIED_WORK, _UNHURRIED_WORK_A_NONZERO * self._problem.nonzeros)
        history, pricings = [(0.0, min(policy.cost, seed_cost))], policy.pricings
        # With its integers fixed, no policy costs less than the candidate does in the master.
        least = candidate.value if self._problem.integer.any() else progress.bound
        while policy.status is None and not progress.closed:
            spare = work - policy.work if self._offers.has_adaptive_plan else np.inf
            too_large = self._offers.has_adaptive_plan and policy.nonzeros() > _LARGEST_OPTIONAL_LP
            reached = policy.cost <= least + MASTER_SLACK * progress.slack_at(least)
            if too_large or reached:
                return True
            has_stalled = history[-1][0] > unhurried and _gains_little(history, progress.bound)
            if has_stalled and not self._may_close(policy, candidate):
                return True
            if spare <= 0:
                return False
            policy.step(spare)
            if policy.plan is not None:
                self._offers.offer(policy.cost, policy.plan)
            if policy.pricings > pricings:  # between pricings a rule is seldom a guarantee
                pricings = policy.pricings
                history.append((policy.work, min(policy.cost, seed_cost)))
        return True

    def _may_close(self, policy: PolicyGeneration, candidate: Candidate) -> bool:
        """A policy this near to a candidate that meets the bound usually reaches it."""
        bound = self._progress.bound
        meets_bound = candidate.estimate - bound <= self._progress.slack_at(bound)
        return meets_bound and policy.cost - bound <= _WORTHWHILE_GAIN * abs(bound)

    def _learn_from(self, policy: PolicyGeneration, candidate: Candidate) -> None:
        """The scenarios that bind a policy are often ones that the search has missed."""
        separation, uncertainty = candidate.separation, self._problem.uncertainty
        for scenario in policy.scenarios()[:_CRITICAL_SCENARIOS]:
            separation.climb(separation.adversary(scenario - 0.5))
            if uncertainty.admits(scenario, LP_ACCURACY):
                separation.climb(scenario)
        slack = MASTER_SLACK * self._progress.slack_at(candidate.value)
        self._generation.learn(separation, candidate.value + slack)

    def _integers(self, candidate: Candidate) -> bytes:
        return (candidate.first[self._problem.integer] + 0.0).tobytes()


def _gains_little(history: list[tuple[float, float]], bound: float) -> bool:
    """`history` has the work and the best cost at each pricing."""
    work, cost = history[-1]
    halfway = min(earlier for spent, earlier in history if spent <= work / 2)
    worthwhile = min(_WORTHWHILE_GAIN * abs(cost), _WORTHWHILE_NARROWING * (cost - bound))
    return halfway - cost <= worthwhile
