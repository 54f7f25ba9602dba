"""What the steps of one two-stage solve share, and the only doors to its incumbent and bound."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..lp.arrays import Array
from ..lp.milp import Milp
from ..lp.program import LinearProgram, Solution, Status
from ..lp.solve import MILP_OPTIONS, solve
from ..lp.tolerances import LP_ACCURACY
from ..runtime.parallel import ParallelMap
from ..runtime.progress import Progress
from ..runtime.strategy import Entry, log_turn
from ..runtime.work import spent
from .interfaces import MasterSolution, Oracle
from .master.extensive_form import ExtensiveForm
from .master.scenarios import first_scenario
from .problem import TwoStageProblem
from .separation.local_search import Separation
from .separation.secants import exchange
from .solutions import DecisionRule, TwoStageSolution

if TYPE_CHECKING:
    from .decision_rules.generation import RuleGeneration
    from .distributions.steps import Samples
    from .reduced.search import NetworkSearch

MASTER_SHARE = 0.3  # of the allowed gap, which a master may leave open; the rest is the oracles'
_USABLE_SHARE = 0.95  # of the allowed gap, for both together
_LEAST_IMPROVEMENT = 1e-10  # relative; at a tie the earlier rule stays, which is the simpler
_ORACLE_ERROR = 0.1  # of the allowed gap, by which a scenario may exceed an oracle's bound
_KEPT_CANDIDATES = 3
_WORTH_STARTING_OVER = 0.3  # of what is left to gain on the present first stage
_SHORT_DELAY = 1.4  # by which the work may grow
_SECANT_SHARE = 0.1  # of the work so far, for a first stage that seems to be the best
_BINDING_SCENARIOS = 6  # of a decision rule, from which the local search starts


@dataclass(frozen=True, eq=False)
class CheckResult:
    """The worst cost that the checker saw. It is infinite if the row `broken` fails."""

    cost: float
    broken: str | None = None
    scenario: Array | None = None


class Checker(Protocol):
    """Knows the model as the user wrote it."""

    def __call__(self, solution: TwoStageSolution, scenarios: list[Array]) -> CheckResult:
        """Test a decision rule over the whole set, or a first stage alone in these scenarios."""


@dataclass(frozen=True)
class Settings:
    """What a strategy fixes for all of its steps."""

    oracles: tuple[Entry[type[Oracle]], ...]
    seed: int
    keeps_rules: bool  # whether the user gets an incumbent's decision rule, or only its first stage
    uses_random_starts: bool = True
    rule_oracles: tuple[Entry[type[Oracle]], ...] = ()  # which in the loop would repeat a heuristic
    components: tuple[str, ...] = ()  # the optional parts of the local search


@dataclass(eq=False)
class Candidate:
    """A feasible first stage, its cost in the master that chose it, and its separation problem."""

    first: Array
    value: float
    separation: Separation
    is_settled: bool = False  # whether the oracles have done all that they can for it

    @property
    def estimate(self) -> float:
        """The highest cost that has been seen. The true worst case may be higher."""
        return max(self.value, self.separation.worst.cost)


class State:
    """Without a `checker`, the solve is a step of another one, which checks its results."""

    def __init__(
        self,
        problem: TwoStageProblem,
        settings: Settings,
        progress: Progress[TwoStageSolution],
        parallel: ParallelMap,
        checker: Checker | None = None,
    ) -> None:
        self.problem, self.settings, self.progress = problem, settings, progress
        self.parallel, self.control, self._checker = parallel, parallel.control, checker
        self._started, self.work_limit = spent(), np.inf
        self.maximizer = problem.uncertainty.maximizer(self.control)
        self.extensive_form = ExtensiveForm(problem, self.control)
        self.extensive_form.add(first_scenario(problem, self.control))
        self.master_status = Status.UNFINISHED
        self.masters_are_idle = False
        self.candidates: list[Candidate] = []  # the latest one comes last
        self.best_rule: DecisionRule | None = None  # also where the incumbent is kept without it
        self.infeasible_policies: set[str] = set()  # by the names that the option `policy` takes
        self.best_affine_is_known = False
        self.integers_with_best_rule: set[bytes] = set()  # or with none at all
        self.rule_generation: RuleGeneration | None = None  # which produced that rule
        self.network: NetworkSearch | None = None  # once a step has eliminated the states
        self.samples: Samples | None = None  # under a distribution
        self.tree_scenarios: list[Array] = []  # under an order of time, those of the last tree
        self.has_network_failed = False
        self.reserve: tuple[float, Candidate] | None = None  # a guarantee without a rule
        self.refused_row: str | None = None  # at which a solution last failed the check
        self._checked: tuple[TwoStageSolution, CheckResult] | None = None
        self._reported: Array | None = None  # the first stage of the reported scenario
        self._searches, self._static_cost = 0, np.inf
        progress.recheck = self._survives_recheck

    @property
    def work(self) -> float:
        return spent() - self._started

    @property
    def is_out_of_work(self) -> bool:
        return self.work >= self.work_limit

    @property
    def is_over(self) -> bool:
        has_no_optimum = self.master_status in (Status.INFEASIBLE, Status.UNBOUNDED)
        return self.progress.closed or self.progress.status is not None or has_no_optimum

    @property
    def best(self) -> Candidate | None:
        return min(self.candidates[::-1], key=lambda each: each.estimate, default=None)

    @property
    def best_unsettled(self) -> Candidate | None:
        """The best candidate that the oracles could still make the incumbent, or improve."""
        upper = self.progress.value
        hopeful = (each for each in self.candidates[::-1] if each.estimate < upper)
        unsettled = (each for each in hopeful if not each.is_settled)
        return min(unsettled, key=lambda each: each.estimate, default=None)

    @property
    def best_is_certified(self) -> bool:
        _, estimate, upper = self.levels
        return bool(self.candidates) and upper <= estimate + self.progress.allowed_gap < np.inf

    @property
    def may_have_better_first_stage(self) -> bool:
        """Whether the masters still have their share of the gap to close."""
        lower, estimate, _ = self.levels
        is_open = not estimate - lower <= MASTER_SHARE * self.allowed_gap(estimate)
        return is_open or len(self.extensive_form.second_stages) == 0

    @property
    def has_adjustable_incumbent(self) -> bool:
        return self.progress.value < self._static_cost

    @property
    def has_rule_as_incumbent(self) -> bool:
        incumbent = self.progress.incumbent
        return incumbent is not None and incumbent.any_rule is not None

    @property
    def has_static_incumbent(self) -> bool:
        """Whether the incumbent is a decision rule that gains nothing on the static one."""
        value = self.progress.value
        return self.has_rule_as_incumbent and value >= self._static_cost - self.allowed_gap(value)

    @property
    def levels(self) -> tuple[float, float, float]:
        """The lower bound, the best first stage's estimated cost, and the upper bound."""
        lower, upper, best = self.progress.bound, self.progress.value, self.best
        return lower, upper if best is None else max(lower, min(best.estimate, upper)), upper

    def allowed_gap(self, value: float) -> float:
        return self.progress.allowed_gap_at(value)

    def certification_tolerance(self, candidate: Candidate) -> float:
        """Return the part of the allowed gap that the masters leave to the oracles.

        The masters keep their own gap, and ignore scenarios that cut off too little.
        """
        allowed = self.allowed_gap(candidate.estimate)
        ignored = max(candidate.estimate, candidate.value + MASTER_SHARE * allowed)
        masters = np.clip(ignored - self.progress.bound, 0.0, 1.5 * MASTER_SHARE * allowed)
        return float(_USABLE_SHARE * allowed - masters)

    def supersedes(self, new: Candidate, old: Candidate, upper: float, since: float) -> bool:
        """Return whether to give up bounding `old`, which has reached `upper`, in favour of `new`.

        Starting over each time that the work has doubled wastes at most a constant share of it.
        """
        if new.estimate >= old.estimate:
            return False
        if self.work > 2 * since or old.estimate >= self.progress.value:
            return True
        if self.masters_are_idle:  # then only a far better guarantee is worth a short delay
            upper = self.progress.value if self.work < _SHORT_DELAY * since else old.estimate
        return old.estimate - new.estimate > _WORTH_STARTING_OVER * (upper - old.estimate)

    def local_search(self, first: Array, effort: float = 0.0) -> Separation:
        """Seek bad scenarios for a first stage, with about `effort` of work if that is much."""
        recourse = self.problem.risk.separation_problem(self.problem.after(first), self.control)
        separation = Separation(recourse, self.parallel, self.maximizer)
        self._searches += 1
        started, seed = spent(), (self.settings.seed, self._searches)
        separation.climb_from_known(self.extensive_form.scenarios, seed)
        if self.settings.uses_random_starts:
            # A first stage that is already beaten needs only as much search as its master costs.
            best, climbing = self.best, spent() - started
            to_beat = np.inf if best is None else best.estimate
            is_beaten = separation.worst.cost > to_beat
            separation.multistart(seed, separation.affordable_starts(effort, climbing, is_beaten))
            if separation.worst.cost < to_beat and "secant search" in self.settings.components:
                log_turn("secant search")
                work = max(effort, _SECANT_SHARE * self.work)
                exchange(separation, np.random.default_rng(seed), work)
        return separation

    def scenarios_above(self, value: float, separation: Separation) -> list[Array]:
        """Return the local optima that cost notably more than `value`, the worst first."""
        level = value + MASTER_SHARE * self.allowed_gap(value)
        return [each.scenario for each in separation.local_optima() if each.cost > level]

    def add_scenarios(self, scenarios: list[Array]) -> None:
        self.reprice(self.extensive_form.add_worst(scenarios))

    def reprice(self, scenarios: list[Array]) -> None:
        """Try scenarios that hurt some other first stage on the best one."""
        if (best := self.best) is not None:
            for scenario in scenarios:
                best.separation.evaluate(scenario)

    def propose(self, candidate: Candidate) -> None:
        self.progress.facts.candidate = candidate.first
        others = [
            each for each in self.candidates if not np.array_equal(each.first, candidate.first)
        ]
        if len(others) < len(self.candidates):  # the known one may be partly certified already
            known = next(each for each in self.candidates if each not in others)
            # A master repeats itself if it has dropped a scenario that only the oracles found.
            self.add_scenarios(self.scenarios_above(candidate.estimate, known.separation))
            known.separation.evaluate(candidate.separation.worst.scenario)
            known.value, candidate = max(known.value, candidate.value), known
        others.sort(key=lambda each: each.estimate)
        self.candidates = [*others[:_KEPT_CANDIDATES][::-1], candidate]

    def examine(
        self, first: Array, binding: Iterable[Array] = (), separation: Separation | None = None
    ) -> None:
        """Make a heuristic's first stage a candidate, and give the masters its worst scenarios.

        The scenarios that bind its decision rule are often ones that the local search has missed.
        """
        if self.is_over:
            return
        separation = separation or self.local_search(first)
        if self.settings.uses_random_starts:
            for scenario in list(binding)[:_BINDING_SCENARIOS]:
                separation.climb(self.maximizer(scenario - 0.5))
                if self.problem.uncertainty.admits(scenario, LP_ACCURACY):
                    separation.climb(scenario)
        scenarios = self.scenarios_above(self.progress.bound, separation)
        self.extensive_form.forget_guess(scenarios)
        self.add_scenarios(scenarios[:1])
        self.report_scenario(first, separation)
        if separation.worst.cost > -np.inf:
            self.propose(
                Candidate(first, min(separation.worst.cost, self.progress.value), separation)
            )

    def solve_master(
        self, program: LinearProgram, nodes: float, is_relaxation: bool = True
    ) -> Solution:
        """Solve a master that is written out. A relaxation passes its bounds on as it goes."""
        progress = self.progress
        if not program.integer.any():
            return solve(program, self.control)

        def closes(negated: float) -> bool:
            progress.update_bound(-negated if is_relaxation else -np.inf)
            return progress.closed

        options = MILP_OPTIONS | {"mip_rel_gap": MASTER_SHARE * progress.tolerance.relative}
        options |= {"mip_max_nodes": int(nodes)} if nodes < np.inf else {}
        region = program.region.with_columns(np.ones(1), np.ones(1))  # which carries the offset
        milp = Milp(region, self.control, np.r_[program.integer, False], False, **options)
        milp.watch(closes)
        return milp.minimize(np.r_[program.cost, program.offset])

    def update_lower_bound(self, solution: MasterSolution) -> None:
        progress, form = self.progress, self.extensive_form
        progress.nodes += 1
        self.master_status = solution.status
        if solution.status is Status.INFEASIBLE and progress.incumbent is not None:
            progress.update_bound(np.inf)  # one of the two is wrong, and is now withdrawn
            if progress.incumbent is not None and not form.distrusts_milp_bounds:
                self.master_status = Status.UNFINISHED
        elif solution.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            progress.update_bound(solution.bound)

    def submit(
        self,
        cost: float,
        solution: TwoStageSolution,
        method: str,
        separation: Separation | None = None,
    ) -> bool:
        """Make a solution the incumbent if its proven `cost` is the best, and it passes the check.

        Returns False if it would have been the best, but failed.
        """
        progress, rule = self.progress, solution.rule
        least = 0.0 if rule is None else _LEAST_IMPROVEMENT * abs(cost)
        if cost + least < progress.value:
            cost = self.checked_cost(cost, solution)
            is_kept = self.settings.keeps_rules or rule is None
            if progress.update_incumbent(
                cost, solution if is_kept else replace(solution, rule=None)
            ):
                progress.facts.scenario, self._reported = self._likely_worst, None
                progress.facts.scenario_cost = None
                if self.settings.keeps_rules:
                    progress.method = method
        if rule is not None and rule.slopes.nnz == 0 and rule.implied is None:
            self._static_cost = min(self._static_cost, cost)
        if separation is not None:
            self.report_scenario(solution.first, separation)
        if (
            rule is not None
            and cost < np.inf
            and (self.best_rule is None or cost == progress.value)
        ):
            self.best_rule = rule
        return cost < np.inf

    def keep_in_reserve(self, cost: float, candidate: Candidate) -> None:
        """Keep a first stage with a proven `cost`, in case the solve ends without a rule."""
        least = np.inf if self.reserve is None else self.reserve[0]
        if cost < least:
            cost = self.checked_cost(cost, TwoStageSolution(candidate.first))
        if cost < least:
            self.reserve = cost, candidate
            self.progress.reserve = cost, TwoStageSolution(candidate.first)

    def adopt_reserve(self, method: str) -> None:
        if self.reserve is None or self.has_rule_as_incumbent or self.progress.status is not None:
            return
        cost, candidate = self.reserve
        if self.progress.update_incumbent(cost, TwoStageSolution(candidate.first)):
            self.progress.method = method
            self.report_scenario(candidate.first, candidate.separation)

    def checked_cost(self, cost: float, solution: TwoStageSolution) -> float:
        """Return the cost that may be promised for a solution; infinity if it fails the check."""
        if self._checker is None:
            return cost
        if self._checked is None or self._checked[0] is not solution:
            self._checked = solution, self._checker(solution, [self._likely_worst])
        result = self._checked[1]
        if (solution.any_rule is not None and result.broken is None) or self._confirms(
            cost, result
        ):
            return max(cost, result.cost)
        self._refuse(result)
        return np.inf

    def report_worst_scenario(self) -> None:
        """Seek the incumbent's worst scenario for the report, unless that has been done."""
        incumbent = self.progress.incumbent
        if incumbent is not None and incumbent.first is not self._reported:
            self.report_scenario(incumbent.first, self.local_search(incumbent.first))

    def report_scenario(self, first: Array, separation: Separation) -> None:
        """Put the separation's worst scenario in the report, if `first` is the incumbent's."""
        self.report(first, separation.worst.scenario, separation.worst.cost)

    def report(self, first: Array, scenario: Array, cost: float | None) -> None:
        """Report a bad scenario of the incumbent, with its best second stage's cost if known."""
        incumbent, nominal = self.progress.incumbent, self.problem.risk.cost_scenario
        if incumbent is not None and incumbent.first is first:
            self.progress.facts.scenario = scenario if nominal is None else nominal
            self.progress.facts.scenario_cost, self._reported = cost, first

    @property
    def _likely_worst(self) -> Array:
        if (nominal := self.problem.risk.cost_scenario) is not None:
            return nominal
        best = self.best
        return self.extensive_form.pool[-1] if best is None else best.separation.worst.scenario

    def _survives_recheck(self, cost: float, solution: TwoStageSolution) -> bool:
        """Decide between an incumbent and a lower bound that contradict each other.

        A first stage that keeps its cost in all known scenarios is feasible in every master, so
        then the bound is wrong. Otherwise the incumbent is.
        """
        if self._checker is None:
            return True
        bare = TwoStageSolution(solution.first) if solution.outcomes is None else solution
        result = self._checker(bare, self.extensive_form.pool)
        if not (is_confirmed := self._confirms(cost, result)):
            self._refuse(result)
        return is_confirmed

    def _confirms(self, cost: float, result: CheckResult) -> bool:
        error = max(_ORACLE_ERROR * self.allowed_gap(cost), LP_ACCURACY * max(1.0, abs(cost)))
        return result.cost <= cost + error

    def _refuse(self, result: CheckResult) -> None:
        self.refused_row, scenario = result.broken or "the objective", result.scenario
        if scenario is not None and self.problem.uncertainty.admits(scenario, LP_ACCURACY):
            self.add_scenarios([np.clip(scenario, 0.0, 1.0)])
