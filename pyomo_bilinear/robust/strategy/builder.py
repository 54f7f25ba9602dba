"""The phases for the worst case, from the options and the structure of the problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...runtime.control import Control
from ...runtime.strategy import Entry, listed
from ...runtime.work import SECOND_OF_WORK
from .. import ccg
from ..convex_hull.tree import HullTree
from ..decision_rules.affine import affine_nonzeros, check_affine_size
from ..decision_rules.covering import Covering, NotCovering, covering_form
from ..decision_rules.restrictions import (
    equalities_determine_recourse,
    is_dense,
    is_quick_to_write_out,
    required_cover,
)
from ..distributions.measure import WorstExpectation
from ..heuristics.adaptive_partition import AdaptivePartition
from ..heuristics.branch_and_price import BranchAndPrice
from ..heuristics.early_guarantee import EarlyGuarantee
from ..heuristics.further_search import FurtherSearch
from ..heuristics.polishing import polish
from ..heuristics.reoptimization import Reoptimization
from ..heuristics.repair import Repair, easing_directions
from ..heuristics.restrictions import METHODS, Effort, solve_affine, solve_lp_ar, solve_static
from ..heuristics.rule_methods import ByConeProgram, ByGeneration, BySplitting, RuleMethod
from ..heuristics.rule_search import RuleSearch
from ..interfaces import Step
from ..periods.piecewise import solve_piecewise
from ..problem import TwoStageProblem
from ..reduced.search import is_large_network
from ..reformulations import with_costs_dualized
from ..schedule import Patience
from ..solver import Entries, Once, Phase, Strategy, alone, solve_reformulation
from ..state import Settings, State
from . import periods
from .distributions import distribution_strategy
from .networks import after_network, is_huge_network, is_worth_more
from .request import Request
from .steps import masters_for, oracles, rule_oracles
from .warm_starts import with_warm_start

_STATIC_TIME, _AFFINE_TIME, _POLISHING_TIME = 0.2, 0.6, 0.5  # shares of the remaining time
_QUICK_NODES, _QUICK_GAP = 200, 1e-3  # of a restriction's MILP that is only a first step
_ONE_STAGE_NODES = 5_000  # of the quick solver's MILP, where that is all there is to solve
_LARGEST_AFFINE = 1_000_000  # nonzeros that are written out where no rule can be generated
_LARGEST_BOUNDING_AFFINE = 300_000  # the same where that is done for the restriction's own bound
_SMALL_AFFINE_MILP = 5_000  # nonzeros, above which masters find integer recourse sooner
_BRIEF_WORK = 0.15 * SECOND_OF_WORK  # the least for a bound on a policy that was asked for
_LEAST_REOPTIMIZATION_WORK, _REOPTIMIZATION_SHARE = 0.3 * SECOND_OF_WORK, 0.15  # of earlier work
_WORTH_REOPTIMIZING = 0.01  # relative, of a rule's cost over its first stage's estimate
_PATIENCE = Patience(1.0 * SECOND_OF_WORK, 0.1, 2.5 * SECOND_OF_WORK)  # of the quick solver
_MOST_RULE_WORK = 30 * SECOND_OF_WORK  # of the quick solver, however much its rules still gain
_WORK_BEYOND_RULES = 2 * SECOND_OF_WORK  # of the quick solver, where rules cannot adapt fully
_WORK_WITHOUT_INCUMBENT = 30 * SECOND_OF_WORK
_WORK_BEYOND_STATIC = 10 * SECOND_OF_WORK
_ENDLESS_WORK = 45 * SECOND_OF_WORK  # of partitioning a continuous set, without a time limit
_COMPONENTS = "secant search", "mixing rows", "capped rows", "first-order method"
_NONADJUSTABLE = (
    "'{}' is integer or multiplied by a parameter, so an affine policy holds it constant, like any "
    "other such variable."
)


def build_strategy(problem: TwoStageProblem, request: Request, control: Control) -> Strategy:
    builder = _Builder(problem, request, control)
    if isinstance(problem.risk, WorstExpectation):
        settings = Settings(oracles(), request.seed, False, True, rule_oracles())
        return distribution_strategy(problem, request, settings, builder.for_subproblem)
    return builder.strategy()


class _Builder:
    def __init__(self, problem: TwoStageProblem, request: Request, control: Control) -> None:
        self._problem, self._request, self._control = problem, request, control
        self._notes: list[str] = []
        self._searches = request.improve == "search"

    def strategy(self) -> Strategy:
        request, cover = self._request, self._cover()
        is_the_papers = cover is not None and not (request.exact or self._searches)
        policy = "lp_ar" if request.policy == "auto" and is_the_papers else request.policy
        phases = self._phases(policy, cover)
        if policy == "auto" and self._searches and is_large_network(self._problem):
            phases = after_network(self._problem, request.exact, phases)
        if request.start is not None:
            cold = partial(
                build_strategy, request=replace(request, start=None), control=self._control
            )
            is_timed = self._control.remaining < np.inf
            phases = with_warm_start(
                self._problem, replace(request, policy=policy), phases, cold, is_timed
            )
        phases += [self._polishing(policy), self._reoptimization()]
        parts = listed(*(Entry(name, None) for name in _COMPONENTS))
        is_ordered = self._problem.information is not None
        keeps_rules = not request.exact or is_ordered or is_huge_network(self._problem)
        # Scenarios from a solve of nearly the same model are better starts than random ones.
        knows_scenarios = request.start is not None and bool(request.start.decisive_steps)
        draws = self._searches and (request.exact or not knows_scenarios)
        settings = Settings(oracles(), request.seed, keeps_rules, draws, rule_oracles())
        return Strategy(
            tuple(phase for phase in phases if phase.entries),
            replace(settings, components=tuple(part.name for part in parts)),
            ccg.METHOD if request.exact else METHODS.get(policy, METHODS["affine"]),
            tuple(self._notes),
            None if request.exact else request.policy.replace("auto", "affine"),
            self.for_subproblem,
        )

    def _phases(self, policy: str, cover: Covering | None) -> list[Phase]:
        problem, request = self._problem, self._request
        if problem.information is None or problem.static_is_optimal:
            return (
                self._free_policy(cover) if policy == "auto" else self._given_policy(policy, cover)
            )
        if request.exact:
            quick = _Builder(problem, replace(request, exact=False), self._control)._free_policy(
                None
            )
            parts = self._static_start(), quick, masters_for(self._problem), self._for_best_rule
            return periods.exact_phases(problem, *parts, self._control.remaining < np.inf)
        phases = self._free_policy(cover) if policy == "auto" else self._given_policy(policy, cover)
        return [*phases, periods.tree_bound(problem)]

    def _for_best_rule(self, problem: TwoStageProblem) -> Strategy:
        """Return the strategy that seeks the best affine rule of a problem, and no bound."""
        request = replace(
            self._request, exact=False, policy="affine", bounds_the_rules=True, start=None
        )
        strategy = build_strategy(problem, request, self._control)
        bounding = "bound", "tree", "whole tree", "reoptimization"
        return replace(strategy, phases=tuple(p for p in strategy.phases if p.name not in bounding))

    def for_subproblem(self, problem: TwoStageProblem, exact: bool = False) -> Strategy:
        exact |= self._request.exact
        request = replace(
            self._request, exact=exact, policy="auto", bounds_the_rules=False, start=None
        )
        strategy = build_strategy(problem, request, self._control)
        finishing = "polishing", "reoptimization"
        phases = tuple(phase for phase in strategy.phases if phase.name not in finishing)
        return replace(strategy, phases=phases, notes=())

    def _cover(self) -> Covering | None:
        problem, request = self._problem, self._request
        if request.policy == "lp_ar":
            return required_cover(problem, 'policy="lp_ar"', self._control)
        if request.policy != "auto" or not problem.has_worst_vertex or problem.recourse.size == 0:
            return None
        if problem.static_is_optimal and self._searches:
            return None
        try:
            cover = covering_form(problem, self._control)
        except NotCovering as reason:
            if not (request.exact or self._searches):  # only then would LP-AR be the answer
                self._notes.append(
                    f'{reason}, so LP-AR does not apply: policy="auto" chose "affine".'
                )
            return None
        if not request.exact:
            sequel = " as its start" if self._searches else ""
            self._notes.append(f'The model has covering form: policy="auto" chose "lp_ar"{sequel}.')
        return cover

    def _given_policy(self, policy: str, cover: Covering | None) -> list[Phase]:
        """Find the best policy of one class, and then bound it in about the same time."""
        problem, request = self._problem, self._request
        held = problem.nonadjustable_in_any_rule & problem.sees_parameters
        is_complete = request.bounds_the_rules and not held.any()
        may_adapt = (problem.sees_parameters & ~held).any()
        if cover is not None:
            phases = [alone("LP-AR", partial(solve_lp_ar, cover, Effort()))]
        elif problem.static_is_optimal or (is_complete and not may_adapt):
            phases = [alone("static rule", partial(solve_static, Effort(is_optimal=True)))]
        elif policy == "static":
            phases = [alone("static rule", partial(solve_static, Effort()))]
        elif policy == "piecewise":
            phases = [
                self._static_start(),
                alone("piecewise rule", partial(solve_piecewise, self._for_best_rule)),
            ]
        elif self._generates_best_affine_rule():
            tree = Entry("branch and price", partial(BranchAndPrice, request.max_nonzeros))
            rules = Phase(
                "rules", masters_for(self._problem) + self._rule_searches(None), patience=_PATIENCE
            )
            phases = [self._static_start(), rules, Phase("best affine rule", listed(tree))]
        else:
            check_affine_size(problem, request.max_nonzeros)
            if held.any() and problem.information is None:  # an order of time has its own note
                self._notes.append(_NONADJUSTABLE.format(problem.recourse.names[np.argmax(held)]))
            effort = Effort(is_optimal=is_complete or equalities_determine_recourse(problem))
            phases = [alone("affine rule", partial(solve_affine, request.max_nonzeros, effort))]
        return [
            *phases,
            Phase("bound", masters_for(self._problem), work=_brief_work, patience=_PATIENCE),
        ]

    def _generates_best_affine_rule(self) -> bool:
        problem, request = self._problem, self._request
        if not problem.has_worst_vertex or problem.risk.cost_scenario is not None:
            return False
        if request.bounds_the_rules and affine_nonzeros(problem) <= _LARGEST_BOUNDING_AFFINE:
            return False
        return not (is_quick_to_write_out(problem, request.max_nonzeros) or is_dense(problem))

    def _free_policy(self, cover: Covering | None) -> list[Phase]:
        problem, request = self._problem, self._request
        phases, masters, rule = (
            self._restrictions(cover),
            masters_for(self._problem),
            self._rule_searches(cover),
        )
        beyond = self._beyond_rules()
        if beyond and (dualized := with_costs_dualized(problem)) is not None:
            solve = partial(solve_reformulation, dualized, self.for_subproblem)
            phases.append(alone("dualized costs", solve))
        if request.exact:
            is_endless = self._control.remaining == np.inf and not _ends_in_finite_steps(problem)
            work = _ENDLESS_WORK if is_endless else np.inf
            return [*phases, Phase("generation", masters + rule + beyond, work=lambda _: work)]
        early = listed(bool(rule and beyond) and Entry("early guarantee", EarlyGuarantee))
        entries = masters + rule + early + self._further_search()
        phases.append(Phase("rules", entries, lambda _: _MOST_RULE_WORK, patience=_PATIENCE))
        if self._may_generate_rule and problem.uncertainty.is_hull:
            tree = listed(Entry("branch and price", partial(BranchAndPrice, 0.0)))
            phases.append(_until_incumbent("any affine rule", tree, _is_rule_in_reach))
        if rule:
            phases.append(_beyond_static_rule())
        if beyond:
            phases.append(_until_incumbent("any first stage", masters + beyond, _lacks_guarantee))
        gains = not problem.has_convex_recourse and problem.risk.cost_scenario is None
        if beyond and self._searches and gains:
            phases.append(Phase("generation", masters + beyond, work=lambda _: _WORK_BEYOND_RULES))
        return phases

    def _restrictions(self, cover: Covering | None) -> list[Phase]:
        """Return the restrictions that are quick enough to write out before the loop begins."""
        problem, request = self._problem, self._request
        nodes = np.inf if request.exact else _ONE_STAGE_NODES
        optimal = Effort(nodes, request.tolerance.relative / 2, is_optimal=True)
        if problem.static_is_optimal:
            return [alone("static rule", partial(solve_static, optimal))]
        is_affine_written = self._fits_affine_rule() and not self._defers_cone_program
        if is_affine_written and self._is_affine_optimal:
            return [alone("affine rule", partial(solve_affine, request.max_nonzeros, optimal))]
        phases = []
        if cover is not None:
            effort = Effort(_QUICK_NODES if request.exact else np.inf)
            phases.append(alone("LP-AR", partial(solve_lp_ar, cover, effort)))
        elif not (is_affine_written and problem.has_worst_vertex):
            phases.append(self._static_start())
        if is_affine_written:
            if is_dense(problem):  # the wait is long, so a bound comes first
                phases.append(
                    Phase("first bound", masters_for(self._problem)[:1], work=lambda _: 0.0)
                )
            solve = partial(solve_affine, request.max_nonzeros, Effort(_QUICK_NODES))
            phases.append(alone("affine rule", solve, _AFFINE_TIME))
        return phases

    def _static_start(self) -> Phase:
        problem = self._problem
        nodes = 1 if problem.has_worst_vertex else _QUICK_NODES
        effort = Effort(nodes, 0.0 if problem.nonadjustable.all() else _QUICK_GAP)
        return alone("static rule", partial(solve_static, effort), _STATIC_TIME)

    @cached_property
    def _is_affine_optimal(self) -> bool:
        problem = self._problem
        return not problem.has_worst_vertex and equalities_determine_recourse(problem)

    @cached_property
    def _defers_cone_program(self) -> bool:
        """Tell whether the affine rule over a curved set is so large that the loop comes first."""
        problem, uncertainty = self._problem, self._problem.uncertainty
        is_curved = uncertainty.is_convex and not uncertainty.is_hull
        if not (is_curved and self._may_generate_rule and problem.information is None):
            return False
        is_large = not is_quick_to_write_out(problem, self._request.max_nonzeros)
        return is_large and self._fits_affine_rule() and not self._is_affine_optimal

    def _fits_affine_rule(self) -> bool:
        problem, most = self._problem, self._request.max_nonzeros
        if problem.has_worst_vertex and problem.risk.cost_scenario is None:
            return is_quick_to_write_out(problem, most)
        held = problem.nonadjustable if self._beyond_rules() else problem.nonadjustable_in_any_rule
        if not (problem.sees_parameters & ~held).any():
            return False
        if self._request.exact and not problem.has_convex_recourse:  # a partition starts so too
            return is_quick_to_write_out(problem, most)
        may_use_masters = self._beyond_rules() and self._searches and _ends_in_finite_steps(problem)
        is_slow = problem.integer_recourse.any() and may_use_masters
        return affine_nonzeros(problem) <= min(
            _SMALL_AFFINE_MILP if is_slow else _LARGEST_AFFINE, most
        )

    @property
    def _may_generate_rule(self) -> bool:
        problem = self._problem
        is_worst_case = problem.risk.cost_scenario is None
        return problem.has_convex_recourse and is_worst_case and problem.recourse.size > 0

    def _rule_searches(self, cover: Covering | None) -> Entries:
        """The exact solver needs a rule only as a proof, so it works in the set's coordinates."""
        problem, exact = self._problem, self._request.exact
        if not self._may_generate_rule:
            return ()
        sees_all, uncertainty = problem.information is None, problem.uncertainty
        is_lifted = exact and sees_all and not uncertainty.is_packing
        # In a dense covering model every row would become robust, in LPs as large as AFF.
        may_generate = cover is None or not is_dense(problem)
        may_split = sees_all and uncertainty.lifting.region.is_bounded_box

        def search(name: str, method: RuleMethod) -> Entry[Callable[[State], Step]]:
            return Entry(name, partial(RuleSearch, method, exact))

        return listed(
            may_generate and search("generated rule", ByGeneration(is_lifted, cover is not None)),
            may_split and search("rule by splitting", BySplitting(is_lifted, exact)),
            self._defers_cone_program and search("conic rule", ByConeProgram(is_lifted)),
        )

    def _beyond_rules(self) -> Entries:
        """Return the steps whose second stage sees the scenario in full, if it may."""
        problem = self._problem
        if problem.information is not None:
            return ()
        if _has_uncertain_costs_alone(problem) and problem.integer_recourse.any():
            hull = Entry("hull tree", HullTree)
            return listed(hull, Entry("exact separation", ccg.ExactSeparation))
        is_list = problem.uncertainty.points is not None
        partitions = problem.first.size > 0 and not (problem.has_worst_vertex or is_list)
        if partitions and problem.has_convex_recourse and problem.uncertainty.is_convex:
            # Cells in the parameters would each repeat the equalities that tie those to factors.
            partitions = not problem.uncertainty.lifting.has_fewer_factors
        may_rise, may_fall = easing_directions(problem)
        repairs = problem.has_convex_recourse and bool((may_rise != may_fall).any())
        return self._further_search() + listed(
            repairs and Entry("repair", Repair),
            Entry("exact separation", ccg.ExactSeparation),
            partitions and Entry("adaptive partition", AdaptivePartition),
        )

    def _further_search(self) -> Entries:
        applies = self._problem.has_convex_recourse and self._searches
        return listed(applies and Entry("further search", FurtherSearch))

    def _polishing(self, policy: str) -> Phase:
        problem = self._problem
        is_static = policy == "static" or bool(problem.nonadjustable.all())
        has_choice = problem.uncertainty.size > 0 and (not is_static or problem.products.cost.any())
        is_wanted = self._searches and policy != "lp_ar" and not self._request.exact
        applies = bool(is_wanted and has_choice and problem.risk.cost_scenario is None)
        entry = Entry("polishing", partial(Once, partial(polish, is_static)))
        return Phase(
            "polishing", listed(applies and entry), time=_POLISHING_TIME, follows_optimum=True
        )

    def _reoptimization(self) -> Phase:
        applies = self._searches and not self._request.exact and self._problem.information is None
        applies = applies and not is_huge_network(self._problem)

        def is_needed(state: State) -> bool:
            is_worthwhile = state.network is None or is_worth_more(state)
            return state.has_rule_as_incumbent and is_worthwhile

        return Phase(
            "reoptimization",
            listed(applies and Entry("reoptimization", Reoptimization)),
            _reoptimization_work,
            _POLISHING_TIME,
            is_needed=is_needed,
        )


def _until_incumbent(name: str, entries: Entries, is_needed: Callable[[State], bool]) -> Phase:
    work = _WORK_WITHOUT_INCUMBENT
    return Phase(name, entries, lambda _: work, ends_at_incumbent=True, is_needed=is_needed)


def _lacks_guarantee(state: State) -> bool:
    return state.progress.incumbent is None and state.reserve is None


def _is_rule_in_reach(state: State) -> bool:
    """Beside a guarantee, a tree is worth growing only if its nodes' rules can be finished."""
    has_finished_rule = bool(state.integers_with_best_rule)
    return _lacks_guarantee(state) or (state.progress.incumbent is None and has_finished_rule)


def _beyond_static_rule() -> Phase:
    """A generated rule's cost can stay at the static one's for many rounds, and then drop."""
    entry = Entry("persevering rule", partial(RuleSearch, ByGeneration(is_lifted=False), True))
    return Phase(
        "beyond the static rule",
        listed(entry),
        lambda _: _WORK_BEYOND_STATIC,
        is_needed=lambda state: state.has_static_incumbent,
    )


def _brief_work(state: State) -> float:
    return max(_BRIEF_WORK, state.work / 2)


def _reoptimization_work(state: State) -> float:
    _, estimate, upper = state.levels
    is_worthwhile = upper - estimate > _WORTH_REOPTIMIZING * abs(upper)
    return max(_LEAST_REOPTIMIZATION_WORK, is_worthwhile * _REOPTIMIZATION_SHARE * state.work)


def _has_uncertain_costs_alone(problem: TwoStageProblem) -> bool:
    is_worst_case = problem.risk.cost_scenario is None
    return is_worst_case and problem.uncertainty.is_convex and not problem.uncertain_rows.any()


def _ends_in_finite_steps(problem: TwoStageProblem) -> bool:
    uncertainty = problem.uncertainty
    if (
        problem.has_worst_vertex
        or uncertainty.points is not None
        or uncertainty.lattice is not None
    ):
        return True
    return problem.has_certain_recourse_rows and len(uncertainty.cones) == 0
