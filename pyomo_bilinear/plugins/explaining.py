"""After an infeasible verdict: the conflict goes into the facts, and a sentence into the notes."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..lp.arrays import Array
from ..modeling.checks import conflicts
from ..modeling.reading.bilinear_model import BilinearModel
from ..modeling.reading.two_stage_model import TwoStageModel
from ..runtime.control import Control
from ..runtime.progress import Progress


def explain_rows(reading: BilinearModel, progress: Progress[Any], control: Control) -> None:
    if progress.status != "infeasible" or reading.stated is None:
        return
    if found := conflicts.of_rows(reading.stated, reading.integer, control):
        progress.facts.violated = found.names
        progress.notes.append(f"These cannot hold together: {found.listing}.")


def explain_scenarios(reading: TwoStageModel, progress: Progress[Any], control: Control) -> None:
    facts = progress.facts
    if progress.status != "infeasible" or reading.stated is None or not facts.scenarios:
        return
    scenarios = np.array(list(map(reading.problem.user_scenario, facts.scenarios)))
    if found := conflicts.of_scenarios(reading.stated, len(reading.first), scenarios, control):
        facts.scenarios = [facts.scenarios[k] for k in found.scenarios]
        facts.scenario, facts.violated = facts.scenarios[-1], found.names
        progress.notes.append(f"There these cannot hold together: {found.listing}.")


def explain_plan(
    reading: TwoStageModel, plan: Array, progress: Progress[Array], control: Control
) -> None:
    """A plan that breaks its own rows has them all named already."""
    if progress.status != "infeasible" or not progress.facts.breaks_second_stage:
        return
    assert reading.stated is not None and progress.incumbent is not None
    scenario = reading.problem.user_scenario(progress.incumbent)
    if found := conflicts.of_scenarios(reading.stated, len(plan), scenario[None], control, plan):
        progress.facts.violated = found.names
        progress.notes[-1] = f"In this scenario the plan cannot meet: {found.listing}."
