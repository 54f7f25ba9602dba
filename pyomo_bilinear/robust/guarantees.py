"""Where guarantees come from: whole restrictions, generated policies, and proofs."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ..lp.arrays import Array
from ..lp.highs import SECOND_OF_WORK
from ..lp.program import Solution, Status
from ..lp.solve import PROVING_OPTIONS
from ..lp.tolerances import LP_ACCURACY
from ..runtime.control import Control
from ..runtime.progress import Progress
from .formulation import Formulation
from .master.generation import MASTER_SLACK, Candidate, Generation
from .offers import Offers
from .policies import affine, lp_ar, whole
from .policies.branch_and_price import PolicyTree
from .policies.covering import Covering
from .policies.frame import Frame
from .policies.generated import PolicyGeneration, Start
from .problem import Plan, Rule
from .separation.methods import has_short_list
from .separation.proof import Proof
from .separation.search import Separation

_USABLE_SLACK = 0.95  # of the allowed gap, for a master and a proof together
_RESTRICTION_GAP = 1e-6  # relative, of a MILP whose optimum the user asked for
_UNHURRIED_WORK = 0.25 * SECOND_OF_WORK  # up to which a policy is improved however little it gains
_UNHURRIED_WORK_A_NONZERO = 1e5  # a large model's first pricings often gain nothing
_WORTHWHILE_GAIN = 3e-3  # of the cost, from the later half of a policy's work
_WORTHWHILE_NARROWING = 0.3  # of the open gap, likewise
_LARGEST_OPTIONAL_LP = 500_000  # nonzeros of a policy's LP, once some plan adapts
_CRITICAL_SCENARIOS = 6  # of a policy, which are climbed from
_MASTERS_MOST = 1.5 * MASTER_SLACK  # its own gap, and the scenarios too mild to be added


class Guarantees:
    def __init__(
        self,
        generation: Generation,
        offers: Offers,
        progress: Progress[Plan],
        control: Control,
        max_nonzeros: float,
    ) -> None:
        self._generation, self._problem, self._offers = generation, generation.problem, offers
        self._progress, self._control, self._max_nonzeros = progress, control, max_nonzeros
        self._seed_rule: Rule | None = None  # whose slopes a generated policy starts with
        self._last_policy: tuple[Frame, Start] | None = None
        self._tried: set[bytes] = set()  # the integers for which a policy has been generated
        self._unfinished: dict[bytes, PolicyGeneration] = {}  # the last one, if it ran out of work
        self._excess = 0.0  # of the last policy's cost over its candidate's estimate
        self._affine_is_settled = False  # whether no affine policy is better than the best plan
        self._proof: Proof | None = None
        self._examined: Array | None = None  # the plan that the reported scenario was sought for
        self.infeasible_classes: set[str] = set()  # by the names that `policy` takes
        self.work = 0.0

    @cached_property
    def prefers_whole_affine(self) -> bool:
        return whole.is_quicker_whole(self._problem, self._max_nonzeros)

    @cached_property
    def has_quick_proof(self) -> bool:
        return has_short_list(self._problem)

    def from_static(self, nodes: float = np.inf, gap: float = 0.0) -> None:
        self._from_restriction("static", affine.static(self._problem, self._control), nodes, gap)

    def from_lp_ar(self, cover: Covering, nodes: float = np.inf) -> None:
        problem = self._problem
        formulation = lp_ar.lp_ar(problem, cover)
        found = self._from_restriction("lp_ar", formulation, nodes)
        if found.status is Status.SOLVED and self._offers.keeps_rules:
            self._progress.facts.a_priori_factor = lp_ar.a_priori_factor(problem, cover)
        if found.duals is not None:
            levels = lp_ar.exposure(problem, cover, formulation, found.duals)
            if problem.uncertainty.admits(levels, LP_ACCURACY):
                self._generation.add(levels)

    def from_whole_affine(self, nodes: float = np.inf) -> None:
        formulation = affine.affine(self._problem, np.inf, self._control)
        found = self._from_restriction("affine", formulation, nodes)
        self._affine_is_settled = found.status is not Status.UNFINISHED and not self._offers.refusal

    def from_best_affine(self, work: float, until_one: bool = False) -> None:
        """Optimize over all affine policies, integers and all; or only `until_one` is found."""
        problem, progress = self._problem, self._progress
        if self._affine_is_settled:
            return
        fits = affine.affine_nonzeros(problem) <= self._max_nonzeros
        # With many integers, HiGHS's cuts matter more than the size of its LPs.
        master = self._generation.master
        if work == np.inf and fits and (master.has_many_integers or master.has_big_m):
            self.from_whole_affine()
            return
        if problem.integer.any() or self._last_policy is None:
            tree = PolicyTree(
                Frame.of(master.problem, master.second_stages, self._control), Start()
            )
        else:
            tree = PolicyTree(*self._last_policy)
        while tree.is_open and tree.work < work and not progress.closed:
            if until_one and progress.answer is not None:
                return
            tree.step(
                progress.value,
                min(_RESTRICTION_GAP, progress.tolerance.relative),
                self._offers.offer,
            )
        if tree.is_infeasible and progress.answer is None:
            self.infeasible_classes.add("affine")
        if tree.has_failed and fits and work == np.inf:
            self.from_whole_affine()

    def policy_is_promising(self) -> bool:
        """Whether a policy with the best candidate's integers might be the best plan so far."""
        candidate, progress = self._generation.best, self._progress
        if candidate is None or self._affine_is_settled:
            return False
        if self._integers(candidate) in self._tried:
            return self._integers(candidate) in self._unfinished
        if self._seed_rule is not None and whole.is_dense(self._problem):
            return False  # every limit would become robust, in LPs nearly as large as AFF
        if not self._problem.integer.any() or not self._offers.has_adaptive_plan:
            return True
        # A policy may move the continuous variables, and so mend a candidate that looks bad.
        least = candidate.estimate if self._tried else candidate.value
        return least + self._excess / 2 < progress.value - progress.slack

    def from_generated_policy(self, work: float) -> None:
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
        if policy.cost < np.inf:
            self._excess = max(policy.cost - candidate.estimate, 0.0)
        if not self._problem.integer.any() and policy.status is Status.INFEASIBLE:
            self.infeasible_classes.add("affine")
        if not self._problem.integer.any():
            self._affine_is_settled = policy.status in (Status.SOLVED, Status.INFEASIBLE)
        if not self._progress.closed:
            self._learn_from(policy, candidate)

    def from_proof(self, work: float) -> bool:
        """Advance the best candidate's proof until it ends, yields a scenario or has used `work`.

        Returns whether there is any more of it to do.
        """
        candidate, progress = self._generation.best, self._progress
        if candidate is None or candidate.estimate == np.inf:
            return False
        separation, slack = candidate.separation, progress.slack_at(candidate.estimate)
        refuting = candidate.estimate + MASTER_SLACK * slack
        if self._proof is None or self._proof.separation is not separation:
            publish = partial(self._offer_proven, Plan(candidate.first), candidate)
            by_master = min(candidate.estimate - progress.bound, _MASTERS_MOST * slack)
            self._proof = Proof(separation, _USABLE_SLACK * slack - max(by_master, 0.0), publish)
        proof, before = self._proof, self._proof.work
        while not (proof.finished or progress.closed or separation.worst.cost > refuting):
            if (spare := work - (proof.work - before)) <= 0:
                break
            proof.step(spare)
        self.work += proof.work - before
        self._generation.learn(separation, candidate.value + MASTER_SLACK * slack)
        return not proof.finished

    def learn_from_answer(self) -> None:
        """Start the masters from the worst scenarios of the plan in hand."""
        answer, generation = self._progress.answer, self._generation
        if (
            answer is not None
            and self._offers.has_adaptive_plan
            and answer.first is not self._examined
        ):
            generation.restart_from(self._searched(answer))

    def examine_answer(self) -> None:
        """Make the reported scenario one that was sought for the reported plan."""
        answer = self._progress.answer
        if answer is not None and answer.first is not self._examined:
            self._searched(answer)

    def _searched(self, answer: Plan) -> Separation:
        separation = self._generation.searched(answer.first)
        self._progress.facts.scenario = separation.worst.scenario
        self._examined = answer.first
        return separation

    def _from_restriction(
        self, policy: str, formulation: Formulation, nodes: float, gap: float = 0.0
    ) -> Solution:
        progress = self._progress
        options = {"mip_rel_gap": max(gap, min(_RESTRICTION_GAP, progress.tolerance.relative))}
        if nodes < np.inf:
            options |= PROVING_OPTIONS | options | {"mip_max_nodes": int(nodes)}
        found = whole.solve_restriction(formulation, self._control, **options)
        if found.status is Status.UNBOUNDED:
            progress.verdict, progress.best = "unbounded", (np.inf, None)
        elif found.status is Status.INFEASIBLE:
            self.infeasible_classes.add(policy)
        elif found.point is not None:
            plan, cost = formulation.recover(found.point)
            self._offers.offer(cost, plan, policy)
            if policy == "lp_ar":
                self._seed_rule = plan.rule
        self._control.check()
        return found

    def _new_policy(self, candidate: Candidate) -> PolicyGeneration:
        fixed = self._problem.without_integers(candidate.first)
        frame = Frame.of(fixed, self._generation.master.second_stages, self._control)
        if self._seed_rule is None:
            return PolicyGeneration(frame, Start())
        keys = frame.catalogue.keys_of(self._seed_rule.slopes, frame.slacks)
        return PolicyGeneration(frame, Start(keys))

    def _improve(self, policy: PolicyGeneration, candidate: Candidate, work: float) -> bool:
        """Take steps until the policy's work is `work`; return whether it ended before that."""
        progress = self._progress
        seed_cost = np.inf if self._seed_rule is None else progress.value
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
            separation.climb(separation.adversary.best(scenario - 0.5))
            if uncertainty.points is None and uncertainty.admits(scenario, LP_ACCURACY):
                separation.climb(scenario)
        slack = MASTER_SLACK * self._progress.slack_at(candidate.value)
        self._generation.learn(separation, candidate.value + slack)

    def _integers(self, candidate: Candidate) -> bytes:
        return (candidate.first[self._problem.integer] + 0.0).tobytes()

    def _offer_proven(self, plan: Plan, candidate: Candidate, cost: float) -> None:
        self._offers.offer(cost, plan, "proof")
        if self._progress.answer is plan:
            self._progress.facts.scenario = candidate.separation.worst.scenario
            self._examined = plan.first


def _gains_little(history: list[tuple[float, float]], bound: float) -> bool:
    """`history` has the work and the best cost at each pricing."""
    work, cost = history[-1]
    halfway = min(earlier for spent, earlier in history if spent <= work / 2)
    worthwhile = min(_WORTHWHILE_GAIN * abs(cost), _WORTHWHILE_NARROWING * (cost - bound))
    return halfway - cost <= worthwhile
