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
from ..solver import Entries, Phase, Strategy, StrategyMaker, alone
from ..state import Settings
from .request import Request

_QUICK_WORK, _WORK_WITHOUT_INCUMBENT = 10 * SECOND_OF_WORK, 60 * SECOND_OF_WORK


def distribution_strategy(
    request: Request, settings: Settings, for_subproblem: StrategyMaker
) -> Strategy:
    """Both solvers take the same steps, and the quick one stops after a fixed amount of work."""
    if request.policy != "auto":
        raise StructureError(
            f'policy="{request.policy}" asks for a rule, but under a distribution the second '
            "stage is "
            "solved in each scenario. Leave policy and decision_rule_order out."
        )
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
    components = tuple(entry.name for entry in listed(Entry("box MILP", None)))
    settings = replace(settings, components=components)
    return Strategy(tuple(phases), settings, steps.METHOD, (), None, for_subproblem)
