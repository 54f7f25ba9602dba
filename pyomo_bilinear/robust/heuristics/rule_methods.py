"""The three methods that find a decision rule, and the coordinates in which each one works.

A rule that `is_lifted` is affine in the set's own coordinates, and so is only a proof. Any other is
affine in the parameters, and can be given to the user.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

from ...lp.arrays import Array
from ...lp.program import Status
from ...reformulation import Kind
from ...runtime.work import SECOND_OF_WORK
from ..decision_rules import matrix_form
from ..decision_rules.affine import affine_nonzeros
from ..decision_rules.cone_program import RuleConeProgram
from ..decision_rules.generation import RuleGeneration, RuleSpace, Start
from ..decision_rules.restrictions import solving_work
from ..decision_rules.splitting import FEWEST_ROUNDS, FIRST_ROUND, RuleSplitting
from ..problem import TwoStageProblem
from ..reformulations import TwoStageReformulation, in_own_coordinates, unchanged
from ..solutions import TwoStageSolution
from ..state import MASTER_SHARE, State

_FIRST_WORK = 0.1 * SECOND_OF_WORK  # of a generation
_HEAD_START = 0.5 * SECOND_OF_WORK


class RuleSolver(Protocol):
    """Improves a rule in rounds. Its `status` is None for as long as it can go on."""

    status: Status | None
    solution: TwoStageSolution | None
    cost: float
    rounds: int

    @property
    def least_expected(self) -> float:
        """An unproven estimate from below of the best rule's cost, or minus infinity."""

    def step(self, work: float) -> None: ...

    def scenarios(self) -> Array: ...


class RuleMethod(Protocol):
    warm_up_rounds: ClassVar[int]  # before which its rule's cost says little

    @property
    def is_lifted(self) -> bool: ...

    def first_work(self, state: State) -> float: ...

    def begin(
        self, problem: TwoStageProblem, state: State
    ) -> tuple[RuleSolver, TwoStageReformulation]: ...


@dataclass(frozen=True)
class ByGeneration:
    is_lifted: bool
    starts_from_best_rule: bool = False
    warm_up_rounds: ClassVar[int] = 0

    def first_work(self, state: State) -> float:
        return _FIRST_WORK

    def begin(
        self, problem: TwoStageProblem, state: State
    ) -> tuple[RuleSolver, TwoStageReformulation]:
        if problem.uncertainty.is_hull:
            posed = _posed(problem, self.is_lifted)
        else:  # a rule for a polytope around a set is one for the set
            outer = replace(problem, uncertainty=problem.uncertainty.outer)
            posed = replace(_posed(outer, self.is_lifted), kind=Kind.RESTRICTION)
        space = RuleSpace.of(posed.target, state.extensive_form.second_stages, state.control)
        start = Start()
        if self.starts_from_best_rule and state.best_rule is not None:
            start = Start(space.catalogue.keys_of(state.best_rule.slopes, space.slacks))
        return RuleGeneration(space, start), posed


@dataclass(frozen=True)
class BySplitting:
    is_lifted: bool
    is_proof: bool
    warm_up_rounds: ClassVar[int] = FEWEST_ROUNDS

    def first_work(self, state: State) -> float:
        """Generation gets a head start for a policy, since its rules are sparse and exact."""
        work = FIRST_ROUND * matrix_form.estimated_work(state.problem)
        return work if self.is_proof else max(work, _HEAD_START)

    def begin(
        self, problem: TwoStageProblem, state: State
    ) -> tuple[RuleSolver, TwoStageReformulation]:
        posed = in_own_coordinates(problem, keeps_rules=not self.is_lifted)
        observed = None if self.is_proof else problem.uncertainty.lifting.lift
        tolerance = MASTER_SHARE * state.allowed_gap(state.levels[0])
        return RuleSplitting(posed.target, state.control, tolerance, observed), posed


@dataclass(frozen=True)
class ByConeProgram:
    is_lifted: bool
    warm_up_rounds: ClassVar[int] = 0

    def first_work(self, state: State) -> float:
        return solving_work(affine_nonzeros(_posed(state.problem, self.is_lifted).target))

    def begin(
        self, problem: TwoStageProblem, state: State
    ) -> tuple[RuleSolver, TwoStageReformulation]:
        posed = _posed(problem, self.is_lifted)
        return RuleConeProgram(posed.target, state.control), posed


def _posed(problem: TwoStageProblem, is_lifted: bool) -> TwoStageReformulation:
    """Where the parameters reveal fewer factors, a rule in those is a smaller one of the same."""
    uncertainty = problem.uncertainty
    if is_lifted:
        return in_own_coordinates(problem)
    if problem.information is None and uncertainty.lifting.has_fewer_factors:
        return in_own_coordinates(problem, keeps_rules=True)
    return unchanged(problem)
