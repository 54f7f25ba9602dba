"""The extensive form under a distribution, with a copy of the second stage for each point."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lp.arrays import Array, Indices
from ...lp.program import LinearProgram
from ...lp.solve import solve
from ...runtime.control import Control
from ..master.scenarios import scenario_relaxation
from ..problem import TwoStageProblem
from .assessment import Assessor
from .measure import Multipliers, WorstExpectation

_UNMET_A_ROUND = 3
_MOST_ROUNDS, _RISE = 40, 1e-8  # the second is relative


class Copies:
    """It begins with the samples. `owners` has the event of each point."""

    def __init__(self, problem: TwoStageProblem) -> None:
        assert isinstance(problem.risk, WorstExpectation)
        self._problem, self._measure = problem, problem.risk
        self.points, self.owners = (
            list(problem.risk.samples),
            list(range(len(problem.risk.samples))),
        )
        self._known: set[tuple[int, bytes]] = set()
        self._unmet_count = 0

    def program(self) -> LinearProgram:
        risk = replace(self._measure, owners=np.array(self.owners))
        return scenario_relaxation(replace(self._problem, risk=risk), self.points).target

    def parts(self, program: LinearProgram, point: Array) -> tuple[Array, Multipliers]:
        threshold, price = point[program.columns["multipliers"]][:2].tolist()
        return point[: self._problem.first.size], Multipliers(threshold, price)

    def extend(self, assessor: Assessor, first: Array, at: Multipliers) -> bool:
        """Add each event's best point and a few that were unmet. Tell whether any was new."""
        count, unmet = len(self.points), assessor.table.unmet_points
        self._add(*assessor.leading_points(first, at))
        if self._measure.is_ball and len(unmet) > self._unmet_count:
            points = np.unique(unmet[self._unmet_count :], axis=0)[-_UNMET_A_ROUND:]
            self._add(np.array(list(map(self._measure.event_of, points))), points)
        self._unmet_count = len(unmet)
        return len(self.points) > count

    def _add(self, events: Indices, points: Array) -> None:
        for event, point in zip(events.tolist(), points, strict=True):
            if (key := (event, point.tobytes())) not in self._known:
                self._known.add(key)
                self.points.append(point)
                self.owners.append(event)


def settled_program(
    assessor: Assessor,
    problem: TwoStageProblem,
    tried: tuple[Indices, Array] | None,
    control: Control,
) -> LinearProgram:
    """Return an extensive form to which local search can add no point that raises its value.

    Nor can any that a solve has `tried`, some of which only its proofs may have found.
    """
    copies = Copies(problem)
    for _ in range(_MOST_ROUNDS * assessor.measure.is_ball):
        program = copies.program()
        if (found := solve(program, control)).point is None:
            break
        first, at = copies.parts(program, found.point)
        assessor.at_samples(first)
        is_met = tried is None or assessor.retry(first, *tried)
        is_right = assessor.assess(first, at).estimate <= found.value + _RISE * abs(found.value)
        if (is_met and is_right) or not copies.extend(assessor, first, at):
            break
    return copies.program()


def of_few_samples(problem: TwoStageProblem, count: int) -> LinearProgram:
    """Return the linear relaxation for some samples alone, whose first stage is a fair guess."""
    assert isinstance(problem.risk, WorstExpectation)
    measure = problem.risk
    chosen = np.unique(np.linspace(0, len(measure.samples) - 1, count).astype(int))
    few = WorstExpectation(measure.samples[chosen], np.full(len(chosen), 1 / len(chosen)))
    few = replace(few, level=measure.level, tail_weight=measure.tail_weight)
    program = scenario_relaxation(replace(problem, risk=few), list(few.samples)).target
    return replace(program, integer=program.integer & False)
