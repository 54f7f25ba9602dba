"""This module completes given slopes to a decision rule, with the best first stage and intercepts.

With the slopes held, each constraint's worst scenario no longer depends on any decision. The
constraint then holds on the whole set exactly if it holds at 0 with a margin, which is the set's
support function at the constraint's rates. What is left has the size of one scenario's problem.

The support function is convex, so a mixture of slopes needs at most the mixture of their margins.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.names import Names
from ...lp.solve import solve
from ...lp.tolerances import NOISE
from ...runtime.control import Control
from ...runtime.work import charge
from ..problem import TwoStageProblem, first_stage_builder
from ..solutions import DecisionRule, TwoStageSolution
from .constraints import VIOLATED, RobustConstraints

_RATE_WORK = 100.0  # of computing and sorting one rate, in the units of `runtime.work`


@dataclass(frozen=True, eq=False)
class CompletedRule:
    """`binding` has the rates of the constraints that bind, those whose margins cost most first."""

    solution: TwoStageSolution
    cost: float
    binding: Sparse


def completed(
    problem: TwoStageProblem, slopes: list[Sparse], first: Array, control: Control, **options: Any
) -> CompletedRule | None:
    """Return the best rule with a mixture of these slopes, or None if none is found.

    The first-stage variables that a parameter multiplies keep their values in `first`.
    """
    problem = _with_multiplied_held(problem, first)
    constraints = RobustConstraints.of(problem)
    rates = [_rates(constraints, each) for each in slopes]
    margins = np.transpose([problem.uncertainty.support(each, control) for each in rates])
    charge(_RATE_WORK * sum(each.nnz for each in rates))

    builder, count = first_stage_builder(problem), len(slopes)
    builder.columns("intercept", problem.recourse.names, -np.inf, np.inf, problem.recourse_cost)
    builder.columns("share", Names(count), 0.0, 1.0, margins[-1])
    builder.rows("mixture", Names(1), {"share": np.ones((1, count))}, 1.0, 1.0)
    blocks = {"first_stage": constraints.first, "intercept": constraints.second, "share": -margins}
    blocks = {group: block[:-1] for group, block in blocks.items()}  # the last row is the cost
    builder.rows("margins", Names(constraints.count - 1), blocks, lower=constraints.right[:-1])
    program = builder.build(problem.constant)
    found = solve(program, control, **options)
    if found.point is None or program.region.violation(found.point) > VIOLATED:
        return None

    x, intercept, shares = (found.point[columns] for columns in program.columns.values())
    mixed = arrays.csr(sum(share * each for share, each in zip(shares, slopes, strict=True)))
    duals = (
        np.zeros(len(margins) - 1) if found.duals is None else found.duals[program.rows["margins"]]
    )
    prices = np.r_[duals * np.abs(margins[:-1] @ shares), np.inf]
    binding = np.argsort(-prices, kind="stable")[: (prices > 0).sum()]
    solution = TwoStageSolution(x, DecisionRule(intercept, mixed))
    return CompletedRule(solution, found.value, _rates(constraints, mixed)[binding])


def _with_multiplied_held(problem: TwoStageProblem, first: Array) -> TwoStageProblem:
    own, is_held = problem.first, problem.products.multiplied(problem.first.size)
    first = np.where(problem.integer, np.ceil(first - VIOLATED) + 0.0, first)
    lower, upper = (np.where(is_held, first, end) for end in (own.lower, own.upper))
    return replace(problem.at(first), first=own.with_limits(lower=lower, upper=upper))


def _rates(constraints: RobustConstraints, slopes: Sparse) -> Sparse:
    """Return how fast each parameter uses up each constraint's slack."""
    rates = arrays.csr(constraints.rhs_uncertainty - constraints.second @ slopes)
    return arrays.csr(arrays.with_data(rates, rates.data * (np.abs(rates.data) > NOISE)))
