"""This module reads a warm start from a two-stage model's values and from its last solve."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from ..._version import __version__
from ...errors import StructureError
from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...robust.heuristics.warm_start import WarmStart
from ...robust.solutions import DecisionRule, TwoStageSolution
from ...robust.stress import broken_by_first_stage, rounded_integers
from ...runtime.progress import Progress, relative_gap
from .components import stored
from .two_stage_model import TwoStageModel

_MOST_SCENARIOS = 50  # that are kept


def memory_of(reading: TwoStageModel, progress: Progress[TwoStageSolution]) -> dict[str, Any]:
    """Return what a later solve can start from, as plain data for the model to keep."""
    used = progress.facts.used_scenarios[-_MOST_SCENARIOS:]
    memory = {
        "parameters": reading.parameters,
        "scenarios": list(map(reading.problem.user_scenario, used)),
    }
    if progress.incumbent is None:
        return memory
    first = reading.user_first_stage(progress.incumbent.first)[: len(reading.first)]
    return memory | {
        "problem": _digest(reading, first),
        "cost": progress.value,
        "steps": list(progress.facts.decisive_steps.values()),
        "work": progress.facts.work,
        "gap": relative_gap(progress.value, progress.bound),
    }


def read_warm_start(reading: TwoStageModel) -> tuple[WarmStart, tuple[str, ...]]:
    """Return the start, and a note if the model's first stage cannot be part of it."""
    problem, memory = reading.problem, stored(reading.root).get("last_solve", {})
    is_same = list(map(id, memory.get("parameters", ()))) == list(map(id, reading.parameters))
    scenarios = tuple(map(problem.own_scenario, memory.get("scenarios", ()) if is_same else ()))
    try:
        given = reading.first_stage_in_model()
    except StructureError:
        return WarmStart(None, scenarios=scenarios), ()
    first = rounded_integers(problem, given / problem.units.first)
    if broken := broken_by_first_stage(problem, first):
        note = f"The first stage in the model breaks {broken[0]}, so it was no warm start."
        return WarmStart(None, scenarios=scenarios), (note,)
    is_proven = memory.get("problem") == _digest(reading, given[: len(reading.first)])
    cost = memory["cost"] if is_proven else np.inf
    lessons = frozenset(memory.get("steps", ())), memory.get("work", 0.0), memory.get("gap", 0.0)
    return WarmStart(problem.first.clip(first), _rules(reading), scenarios, cost, *lessons), ()


def _rules(reading: TwoStageModel) -> tuple[DecisionRule, ...]:
    """Return the second stage in the model as a static rule, and the last policy's rule."""
    if len(reading.is_free) > len(reading.second):  # no rule is known for the auxiliaries
        return ()
    values = np.array([variable.value for variable in reading.second], float)
    rules = [(values, arrays.zeros(len(values), len(reading.parameters)))]
    policy = stored(reading.root).get("policy")
    if policy is not None and "slopes" in vars(policy) and policy._binding is not None:
        ours, theirs = (
            reading.second + reading.parameters,
            [*policy._binding[2], *policy._binding[3]],
        )
        if list(map(id, ours)) == list(map(id, theirs)):
            rules.append((policy.intercept, policy.slopes))
    scaled = (
        _scaled(reading, level[reading.is_free], slopes[reading.is_free]) for level, slopes in rules
    )
    return tuple(rule for rule in scaled if rule is not None)


def _scaled(reading: TwoStageModel, intercept: Array, slopes: Sparse) -> DecisionRule | None:
    """Return a rule in the solver's units, unless it lacks a value or sees what it may not."""
    problem, units = reading.problem, reading.problem.units
    scaling = problem.uncertainty.scaling
    slopes = slopes if problem.mixing is None else slopes @ problem.mixing.back
    intercept = (intercept + slopes @ scaling.origin - units.origin) / units.second
    slopes = arrays.csr(
        arrays.scaled(arrays.csr(slopes), 1 / units.second, scaling.unit)[:, scaling.kept]
    )
    is_blind = problem.information is not None and not problem.information[slopes.nonzero()].all()
    return None if is_blind or not np.isfinite(intercept).all() else DecisionRule(intercept, slopes)


def _digest(reading: TwoStageModel, first: Array) -> str:
    """Return a hash of all that a first stage's proven worst case depends on."""
    stated, problem = reading.stated, reading.problem
    assert stated is not None
    program, conic = stated.program, stated.uncertainty.mixed_conic
    parts: list[Any] = [first, program.cost, program.constant, program.factors, stated.integer]
    parts += [stated.nominal, stated.uncertainty.points, problem.information, problem.units.cost]
    parts += [conic.integer, conic.cones.offset, conic.cones.heads, problem.first.size]
    parts += vars(problem.risk).values()
    for region in (program.region, conic.region):
        parts += [region.lower, region.upper, region.row_lower, region.row_upper]
    for matrix in (program.region.matrix, conic.region.matrix, conic.cones.matrix):
        parts += [matrix.data, matrix.indices, matrix.indptr]
    digest = hashlib.sha256(__version__.encode())
    for part in parts:
        digest.update(b"|" if part is None else np.asarray(part).tobytes() + b"|")
    return digest.hexdigest()
