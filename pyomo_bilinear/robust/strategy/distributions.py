"""The strategy under a distribution."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import StructureError
from ...runtime.strategy import Entry, listed
from ...runtime.work import SECOND_OF_WORK
from ..distributions import steps
from ..distributions.l_shaped import LShaped
from ..distributions.measure import WorstExpectation
from ..periods import finite
from ..problem import TwoStageProblem
from ..solver import Entries, Phase, Strategy, StrategyMaker, alone
from ..state import Settings
from .request import Request

_QUICK_NODES = 2_000
_QUICK_WORK, _WORK_WITHOUT_INCUMBENT = 10 * SECOND_OF_WORK, 60 * SECOND_OF_WORK


def distribution_strategy(
    problem: TwoStageProblem, request: Request, settings: Settings, for_subproblem: StrategyMaker
) -> Strategy:
    """Both solvers take the same steps, and the quick one stops after a fixed amount of work."""
    entries: Entries = listed(
        Entry("L-shaped", LShaped),
        Entry("sample copies", steps.ExtensiveMaster),
        Entry("event proofs", steps.EventProofs),
    )
    phases = [Phase("samples", entries, lambda _: np.inf if request.exact else _QUICK_WORK)]
    if request.start is not None and request.start.first is not None:
        phases.insert(0, alone("old first stage", partial(steps.start_from, request.start.first)))
    if not request.exact:
        phases += [
            alone("last proof", steps.prove_the_best),
            Phase(
                "any first stage",
                entries,
                lambda _: _WORK_WITHOUT_INCUMBENT,
                ends_at_incumbent=True,
                is_needed=lambda state: state.progress.incumbent is None,
            ),
        ]
    if request.policy != "auto" or problem.information is not None:
        settings = replace(settings, keeps_rules=True)
        phases = _with_rules(problem, request)
    components = tuple(entry.name for entry in listed(Entry("box MILP", None)))
    settings = replace(settings, components=components)
    policy = None if request.policy == "auto" else request.policy
    return Strategy(tuple(phases), settings, steps.METHOD, (), policy, for_subproblem)


def _with_rules(problem: TwoStageProblem, request: Request) -> list[Phase]:
    """A rule is fitted to the listed scenarios. An order of time alone gets their tree."""
    assert isinstance(problem.risk, WorstExpectation)
    if problem.risk.is_ball:
        cause = "an order of time" if request.policy == "auto" else f'policy="{request.policy}"'
        raise StructureError(
            f"A Wasserstein ball cannot be combined with {cause}, because its proofs let the "
            "second stage see the whole scenario. Use pb.Scenarios, or the worst case over the set."
        )
    if request.policy == "lp_ar":
        raise StructureError('policy="lp_ar" guards the worst case, and takes no distribution.')
    nodes, is_free = np.inf if request.exact else _QUICK_NODES, request.policy == "auto"
    rule = (
        [] if is_free else [alone("fitted rule", partial(finite.fit_rule, request.policy, nodes))]
    )
    if (start := request.start) is not None and start.first is not None:
        known = partial(finite.start_from, start.first, start.for_policy(request.policy).rules)
        rule.insert(0, alone("known solutions", known))
    # Beside a rule the tree is only a bound, for which the quick solver takes its root.
    tree_nodes = nodes if is_free or request.exact else 1
    return [*rule, alone("whole tree", partial(finite.solve_tree, tree_nodes, is_free))]
