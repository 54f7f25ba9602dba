"""The masters and the oracles that a strategy can list."""

from __future__ import annotations

from collections.abc import Callable

from ...lp import arrays
from ...runtime.strategy import Entry, listed
from .. import ccg
from ..interfaces import Master, Oracle, Step
from ..master import benders, extensive_masters
from ..master.in_out import InOut
from ..presolve import presolved
from ..problem import TwoStageProblem
from ..separation.oracles.bilinear_dual import BilinearDual, NetworkDual
from ..separation.oracles.enumeration import Enumeration
from ..separation.oracles.integer_cover import IntegerCover
from ..separation.oracles.minimax import Minimax
from ..separation.oracles.nested_ccg import CostCuts, DualCuts
from ..separation.oracles.outer_approximation import OuterApproximation
from ..separation.oracles.partition import Partition
from ..separation.oracles.rule_bound import RuleBound
from ..separation.oracles.simplex_bound import SimplexBound
from ..separation.oracles.splitting_bound import SplittingBound
from ..solver import Entries
from ..state import State

_MOST_BENDERS_INTEGERS = 120  # more would need too many cuts


def oracles() -> tuple[Entry[type[Oracle]], ...]:
    return listed(
        Entry("enumeration", Enumeration),
        Entry("minimax", Minimax),
        Entry("simplex bound", SimplexBound),
        Entry("rule bound", RuleBound),
        Entry("network dual", NetworkDual),
        Entry("bilinear dual", BilinearDual),
        Entry("cost cuts", CostCuts),
        Entry("outer approximation", OuterApproximation),
        Entry("dual cuts", DualCuts),
        Entry("integer cover", IntegerCover),
        Entry("partition", Partition),
    )


def rule_oracles() -> tuple[Entry[type[Oracle]], ...]:
    """Return the further oracles for a first stage that is given, and so has no rule search."""
    return listed(Entry("splitting bound", SplittingBound))


def masters_for(problem: TwoStageProblem) -> Entries:
    has_integers = bool(problem.integer.any() or problem.integer_recourse.any())
    is_linear = bool(problem.integer.any() and not problem.integer_recourse.any())
    is_linked = arrays.column_sizes(problem.technology) > 0
    is_linked |= problem.products.multiplied(problem.decisions)[: problem.first.size]
    moves = bool(is_linked[~problem.integer].any())
    first = presolved(problem).first
    is_open = first.lower < first.upper
    # Cuts close in slowly on a continuous variable that the second stage depends on.
    uses_cuts = is_linear and not moves and problem.has_convex_recourse
    uses_cuts &= (is_worst_case := problem.risk.cost_scenario is None)
    uses_cuts &= int((problem.integer & is_open).sum()) <= _MOST_BENDERS_INTEGERS
    return listed(
        _master("linear relaxation", extensive_masters.LinearRelaxation),
        is_linear and _master("diving", extensive_masters.Diving),
        is_linear and moves and _master("fixed integers", extensive_masters.FixedIntegers),
        moves and problem.has_convex_recourse and is_worst_case and _master("in-out", InOut),
        has_integers and _master("branch and cut", extensive_masters.BranchAndCut),
        is_linear and _master("heaviest scenario", extensive_masters.HeaviestScenario),
        uses_cuts and _master("Benders", benders.Benders),
        uses_cuts and _master("1-opt", benders.OneOpt),
    )


def _master(name: str, kind: Callable[[State], Master]) -> Entry[Callable[[State], Step]]:
    return Entry(name, lambda state: ccg.MasterRound(state, kind(state)))
