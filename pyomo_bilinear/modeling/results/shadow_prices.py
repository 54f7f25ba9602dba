"""This module finds the rate at which the objective changes with each constraint's right side.

The rows have the orientation that Pyomo gives them, so the rates have Pyomo's sign.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices
from ...lp.big_m import without_fixed_integers
from ...lp.program import LinearProgram
from ...lp.scaling import balance
from ...lp.solve import solve
from ...lp.tolerances import USER_TOLERANCE
from ...robust.normalization import FlatProgram, two_stage_problem
from ...robust.prices import Pricing
from ...robust.problem import TwoStageProblem
from ...robust.solutions import TwoStageSolution
from ...runtime.control import Control
from ...runtime.parallel import ParallelMap
from ...runtime.progress import Progress
from ..reading.bilinear_model import BilinearModel
from ..reading.two_stage_model import TwoStageModel, in_mixed_parameters


@dataclass(frozen=True, eq=False)
class ShadowPrices:
    """They `match` if the program that they come from has the objective's value."""

    constraints: list[Any]
    values: list[float]
    match: bool


def of_two_stage(
    reading: TwoStageModel, progress: Progress[TwoStageSolution], sources: tuple[str, ...]
) -> ShadowPrices | None:
    """Give each right side a first-stage variable that is fixed at 0, and take its reduced cost."""
    assert progress.incumbent is not None and reading.sources is not None
    size, count = reading.problem.first.size, int(reading.sources.max(initial=-1)) + 1
    problem = _with_shifted_sides(reading, reading.sources, count)
    first = np.pad(reading.user_first_stage(progress.incumbent.first), (0, count))
    facts, unit = progress.facts, reading.problem.units.cost / problem.units.cost
    pricing = Pricing(problem, first / problem.units.first, facts, ParallelMap(Control()))
    value, tolerance = unit * progress.value, unit * progress.allowed_gap
    if (rates := pricing.rates(sources, value, tolerance)) is None:
        return None
    prices = reading.sign * problem.units.cost * (rates.reduced_costs / problem.units.first)[size:]
    match = abs(rates.value - value) <= tolerance
    return ShadowPrices(reading.replaced[:count], (prices + 0.0).tolist(), match)


def _with_shifted_sides(reading: TwoStageModel, sources: Indices, count: int) -> TwoStageProblem:
    assert reading.stated is not None
    problem, program = reading.problem, reading.stated.program
    split, region, rows = problem.first.size, program.region, np.flatnonzero(sources >= 0)
    if problem.mixing is not None:
        program = in_mixed_parameters(program, problem.mixing, problem.decisions)
    shifts = arrays.from_entries(-1.0, rows, sources[rows], (region.row_count, count))
    wide = region.with_columns(np.zeros(count), np.zeros(count))
    wide = replace(wide, matrix=arrays.hstack([program.region.matrix, shifts]))
    order = np.insert(np.arange(region.size), split, region.size + np.arange(count))
    cost, factors = np.pad(program.cost, (0, count))[order], np.argsort(order)[program.factors]
    shifted = FlatProgram(wide.columns(order), cost, program.constant, factors)
    integer = np.pad(problem.integer, (0, count)), problem.integer_recourse
    priced = two_stage_problem(shifted, integer, problem.uncertainty, None)
    return replace(priced, information=problem.information, risk=problem.risk)


def of_bilinear(reading: BilinearModel, point: Array) -> ShadowPrices | None:
    """Return the multipliers of the model linearized at a point, which are its KKT multipliers."""
    stated, sources = reading.stated, reading.sources
    assert stated is not None and sources is not None
    region, size = stated.region, len(point)
    rows, shift = region.matrix.tolil(), np.zeros(region.row_count)
    for row, products in stated.row_products.items():
        rows[[row]] += arrays.csr(((products + products.T) @ point)[None])
        shift[row] = point @ (products @ point)
    region = replace(region, matrix=arrays.csr(rows)).fixed(stated.integer, point)
    region = region.with_limits(
        row_lower=region.row_lower + shift, row_upper=region.row_upper + shift
    )
    region = without_fixed_integers(region, stated.integer)
    gradient = stated.cost + (stated.products + stated.products.T) @ point
    sides, no_integers = [region.row_lower, region.row_upper], np.zeros(size, bool)
    factors, unit = balance(region.matrix, sides, [point], no_integers, no_integers)
    cost = gradient * unit * ~stated.integer
    cost_unit = arrays.largest(cost) or 1.0
    region = region.substituted(0 * unit, unit).rows_scaled(factors)
    program = LinearProgram(region, cost / cost_unit, reading.sign > 0, no_integers)
    found = solve(program, Control())
    if found.duals is None:
        return None
    terms = program.cost * point / unit
    match = abs(found.value - terms.sum()) <= USER_TOLERANCE * max(np.abs(terms).sum(), 1.0)
    prices = np.bincount(sources + 1, cost_unit * factors * found.duals)[1:]
    return ShadowPrices(reading.replaced[: len(prices)], (prices + 0.0).tolist(), bool(match))
