"""This module tells the user about a solve: its log, and a report's conflicts and scenarios."""

from __future__ import annotations

import math
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import abridged
from ..lp.arrays import Array
from ..lp.tolerances import DATA_ROUNDING
from ..modeling.checks import conflicts
from ..modeling.reading.bilinear_model import BilinearModel
from ..modeling.reading.components import names_of
from ..modeling.reading.two_stage_model import TwoStageModel
from ..modeling.results.report import Report, report_of
from ..robust.solutions import TwoStageSolution
from ..runtime.control import Control
from ..runtime.progress import Facts, Progress, relative_gap

_CUT_SHORT = (
    "The solve stopped before any first stage had a proven worst case. Allow more time, or give "
    "the second stage a way to meet every scenario, such as a penalized shortfall."
)
_HAS_CANDIDATE = " report.candidate holds an unproven first stage, which pb.worst_case can test."
_WIDE_GAP = 0.01  # relative
_GAP_OF_RULE = (
    "The gap is mostly the rule's: with the second stage solved anew in each scenario, this first "
    "stage has a proven worst case of {proven:.8g}. Run bilinear_exact for a policy that does so."
)
_GAP_LIKELY_OF_RULE = (
    "The gap seems mostly the rule's: with the second stage solved anew, the worst scenario found "
    "gives {found:.8g}. Run pb.worst_case for a proof of that, or bilinear_exact."
)
_GAP_OF_PROOF = (
    "The gap seems mostly the proof's: the worst scenario found gives {found:.8g}. Run "
    "pb.worst_case to prove more of this first stage, or bilinear_exact."
)
_GAP_OF_BOUND = (
    "The gap is mostly the bound's, unless a better first stage exists: even with the best second "
    "stage, a scenario gives {found:.8g}. Run bilinear_exact, which improves both."
)
_GAP_UNEXAMINED = (
    "The solve stopped before it could tell whether the gap is the rule's or the bound's. Allow "
    "more time, or run pb.worst_case on this first stage."
)
_LONGEST_SILENCE = 3.0  # seconds
_LARGEST_SHOWN_GAP = 99  # beyond which the column is too narrow


def explain_rows(reading: BilinearModel, progress: Progress[Any], control: Control) -> None:
    """Name the conflicting constraints of a bilinear model, if it was found infeasible."""
    if progress.status != "infeasible" or reading.stated is None:
        return
    if found := conflicts.of_rows(reading.stated, reading.integer, control):
        progress.facts.violated = found.names
        progress.notes.append(f"These cannot hold together: {found.listing}.")


def explain_scenarios(reading: TwoStageModel, progress: Progress[Any], control: Control) -> None:
    """Name the conflicting constraints and scenarios of an infeasible two-stage model."""
    facts = progress.facts
    if progress.status != "infeasible" or reading.stated is None or not facts.scenarios:
        return
    scenarios = np.array(list(map(reading.problem.user_scenario, facts.scenarios)))
    if found := conflicts.of_scenarios(
        reading.stated, reading.problem.first.size, scenarios, control
    ):
        facts.scenarios = [facts.scenarios[k] for k in found.scenarios]
        facts.scenario, facts.violated = facts.scenarios[-1], found.names
        progress.notes.append(f"There these cannot hold together: {found.listing}.")


def explain_first_stage(
    reading: TwoStageModel, first: Array, progress: Progress[Array], control: Control
) -> None:
    """Name the constraints that a first stage cannot meet in its worst scenario, if any.

    A first stage that breaks its own constraints has them all named already.
    """
    if progress.status != "infeasible" or not progress.facts.breaks_second_stage:
        return
    assert reading.stated is not None and progress.incumbent is not None
    scenario = reading.problem.user_scenario(progress.incumbent)
    if found := conflicts.of_scenarios(reading.stated, len(first), scenario[None], control, first):
        progress.facts.violated = found.names
        progress.notes[-1] = f"In this scenario the first stage cannot meet: {found.listing}."


def two_stage_report(
    reading: TwoStageModel, progress: Progress[TwoStageSolution], stop: str | None
) -> Report:
    """Return the report of a two-stage solve. `stop` names the limit that ended it, if one did."""
    report = with_scenarios(report_of(progress, stop), progress.facts, reading)
    if progress.incumbent is not None:
        if (outcomes := progress.incumbent.outcomes) is not None:
            report = replace(report, distribution=reading.user_distribution(outcomes))
        return with_protection(report, reading, progress.incumbent.first)
    notes, candidate = report.notes, None
    if progress.facts.candidate is not None and progress.status is None:
        values = reading.user_first_stage(progress.facts.candidate)[: len(reading.first)]
        candidate = dict(zip(names_of(reading.first, reading.root), values.tolist(), strict=True))
    if report.status in ("maxTimeLimit", "userInterrupt"):
        notes += (_CUT_SHORT + _HAS_CANDIDATE * (candidate is not None),)
    # No policy was found, so the method names none.
    method = "column-and-constraint generation"
    return replace(report, method=method, notes=notes, candidate=candidate)


def reoptimized_objective(progress: Progress[TwoStageSolution]) -> float:
    """Return the incumbent's best proven cost with the second stage solved in each scenario."""
    value, incumbent = progress.best
    if incumbent is not None and progress.facts.reoptimized is not None:
        first, bound = progress.facts.reoptimized
        value = min(value, bound) if first is incumbent.first else value
    return progress.unit * value + 0.0


def gap_notes(report: Report, progress: Progress[TwoStageSolution]) -> tuple[str, ...]:
    """Say which part of the quick solver's answer a wide gap is due to, and what to run next.

    A part is named if it accounts for most of the gap.
    """
    objective, incumbent = report.objective, progress.incumbent
    if objective is None or incumbent is None or progress.closed or report.gap <= _WIDE_GAP:
        return ()
    if incumbent.outcomes is not None:
        return ()
    proven = report.reoptimized_objective
    assert proven is not None
    if not math.isfinite(report.bound) or progress.facts.scenario_cost is None:
        return (_GAP_UNEXAMINED,)
    found = progress.unit * progress.facts.scenario_cost
    if abs(proven - report.bound) <= abs(objective - proven):
        note = _GAP_OF_RULE
    elif abs(found - report.bound) > abs(objective - found):
        note = _GAP_OF_BOUND
    else:
        note = _GAP_OF_PROOF if incumbent.any_rule is None else _GAP_LIKELY_OF_RULE
    return (note.format(proven=proven, found=found),)


def with_scenarios(report: Report, facts: Facts, reading: TwoStageModel) -> Report:
    """Add the scenarios to a report, in the user's parameters."""
    assert reading.stated is not None
    region, size = reading.stated.uncertainty.region, len(reading.parameters)
    lower, upper = region.lower[:size], region.upper[:size]
    rounding = DATA_ROUNDING * np.where(np.isfinite(upper - lower), upper - lower, 0.0)

    def restored(scenario: Array) -> Array:
        """Only rounding leaves a value outside a bound, or next to one."""
        values = reading.problem.user_scenario(scenario)
        values = np.where(values <= lower + rounding, lower, values)
        return np.where(values >= upper - rounding, upper, values)

    notes = [*reading.stated.uncertainty.notes, *report.notes]
    if rows := abridged([f"'{name}'" for name in reading.nominal_rows]):
        notes.append(f"A separation priority of None imposes {rows} in the nominal scenario only.")
    scenario = None if facts.scenario is None else restored(facts.scenario)
    scenarios = None if facts.scenarios is None else np.array(list(map(restored, facts.scenarios)))
    names = tuple(names_of(reading.parameters, reading.root))
    report = replace(report, notes=tuple(notes), parameter_names=names)
    return replace(report, scenario=scenario, scenarios=scenarios)


def with_protection(report: Report, reading: TwoStageModel, first: Array) -> Report:
    """Put the parameters that a first stage switches off at rest in the report's scenarios."""
    if (switches := reading.switches) is None:
        return report
    if report.distribution is not None:
        points, probabilities = report.distribution
        report = replace(report, distribution=(switches.applied(points, first), probabilities))
    if report.scenario is None:
        return report
    return replace(report, scenario=switches.applied(report.scenario, first))


def pyros_fields(report: Report, claims_optimum: bool, is_infeasible: bool) -> dict[str, Any]:
    """Return the fields of PyROS's results.

    As in PyROS, a solution is "robust_optimal" only if the call asks for a global worst case.
    """
    if report.status == "maxTimeLimit":
        condition = "time_out"
    elif report.objective is None:
        condition = "robust_infeasible" if is_infeasible else "subsolver_error"
    else:
        is_optimal = claims_optimum and report.status == "optimal"
        condition = "robust_optimal" if is_optimal else "robust_feasible"
    fields = {
        "final_objective_value": report.objective,
        "iterations": report.nodes,
        "time": report.seconds,
    }
    # Whoever compares with PyROS's conditions has imported them.
    pyros = sys.modules.get("pyomo.contrib.pyros.util")
    known = condition if pyros is None else pyros.pyrosTerminationCondition[condition]
    return fields | {"pyros_termination_condition": known}


class Log:
    """This writes the log of `tee` and `logfile`.

    It adds a line when the incumbent improves, and otherwise one every second or few.
    """

    def __init__(self, streams: list[Any], path: Path | None, title: str) -> None:
        self._path = path
        if path is not None:
            path.write_text("", encoding="utf-8")
        self._streams = streams
        self._last_time, self._last_value = -math.inf, math.nan
        self._write(f"{title}\n{'seconds':>9} {'nodes':>8} {'best':>16} {'bound':>16} {'gap':>9}")

    def __call__(self, progress: Progress[Any]) -> None:
        seconds, objective, bound = progress.history[-1]
        if objective != self._last_value or seconds >= self._last_time + 1:
            self._last_time, self._last_value = seconds, objective
            self._line(seconds, progress.nodes, objective, bound)

    def beat(self, progress: Progress[Any]) -> None:
        """Repeat the state of a solve that has long had nothing to say."""
        seconds = time.perf_counter() - progress.started
        if seconds >= max(self._last_time, 0.0) + _LONGEST_SILENCE:
            self._last_time, unit = seconds, progress.unit
            self._line(seconds, progress.nodes, unit * progress.value, unit * progress.bound)

    def close(self, report: Report) -> None:
        objective = math.inf if report.objective is None else report.objective
        self._line(report.seconds, report.nodes, objective, report.bound)
        self._write(str(report))

    def _line(self, seconds: float, nodes: int, objective: float, bound: float) -> None:
        gap = relative_gap(objective, bound) if math.isfinite(objective) else math.inf
        best, limit = (
            f"{value:.9g}" if math.isfinite(value) else "-" for value in (objective, bound)
        )
        percent = f"{100 * gap:.3f}%" if gap < _LARGEST_SHOWN_GAP else "-"
        self._write(f"{seconds:9.2f} {nodes:8d} {best:>16} {limit:>16} {percent:>9}")

    def _write(self, text: str) -> None:
        for stream in self._streams:
            print(text, file=stream, flush=True)
        if self._path is not None:
            with self._path.open("a", encoding="utf-8") as file:
                print(text, file=file)
