"""This module takes a policy's recourse problem from the model as the user stated it.

The solvers' problem will not do for this, since it drops whatever the set holds constant.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...lp.normal import LOOSE
from ...lp.polyhedron import Polyhedron
from ...lp.scaling import balance
from ...lp.tolerances import NOISE
from ...robust.normalization import FlatProgram, as_greater_equal
from ...robust.problem import Products
from ..reading.two_stage_model import TwoStageModel
from .second_stage import SecondStage


def stated_stage(reading: TwoStageModel, first: Array) -> SecondStage:
    """Return the recourse problem after a first stage, which is given in the user's units."""
    assert reading.stated is not None
    program, integer, units = reading.stated.program, reading.stated.integer, reading.problem.units
    centre, axes = _extent(reading)
    split, decisions, size = len(first), len(integer), len(centre)
    column = np.arange(program.region.size)
    is_second = (column >= split) & (column < decisions)
    region = program.region.rows(program.region.magnitudes @ (column >= split) > 0)
    region = region.with_singletons_as_bounds(region.magnitudes @ is_second > 0)
    is_certain = region.magnitudes @ _varying_or_second(program, axes, split) == 0

    program = replace(program, region=region)
    usual = np.r_[units.first, units.second, np.ones(size)]
    factors = _row_factors(program.substituted(np.r_[0 * integer, centre], usual), axes, integer)
    program = program.substituted(np.r_[first, units.origin, 0 * centre], usual)
    program = program.columns(np.arange(program.plain) >= split)
    later = decisions - split
    # Measuring from a constant of 1e12 would cost the digits of a scenario in which it is 0.3.
    anchor = centre * ((arrays.row_sizes(axes) > 0) | _cancelling(program.region, later, centre))
    program = program.substituted(np.pad(anchor, (later, 0)), np.ones(program.plain))

    rows, cost = program.region.rows_scaled(factors), program.cost / units.cost
    at_centre = rows.matrix[:, later : program.plain] @ (centre - anchor)
    rows = _in_standard_form(_forgiven(rows, at_centre, is_certain), later)
    places = arrays.csr(arrays.selector(np.flatnonzero(reading.is_free), len(reading.is_free)).T)
    places = places[: len(reading.second)]
    variable, parameter = program.factors.T
    return SecondStage(
        rows=rows.columns(np.arange(later)),
        cost=cost[:later],
        rhs_uncertainty=-rows.matrix[:, later : program.plain],
        to_mixed=arrays.identity(size),
        centre=anchor,
        origin=reading.fixed_values[: len(reading.second)] + places @ units.origin,
        to_user=arrays.scaled(places, columns=units.second),
        products=Products(
            parameter - later, variable, rows.matrix[:, program.plain :], cost[program.plain :]
        ),
        integer=integer[split:],
        lacking=np.zeros(size, bool),
    )


def _extent(reading: TwoStageModel) -> tuple[Array, Sparse]:
    """Return a centre and axes such that centre + axes @ u covers the set for u in [0, 1]."""
    scaling, mixing = reading.problem.uncertainty.scaling, reading.problem.mixing
    back = arrays.identity(len(scaling.kept)) if mixing is None else mixing.back
    return back @ scaling.origin, arrays.scaled(back, columns=scaling.unit * scaling.kept)


def _varying_or_second(program: FlatProgram, axes: Sparse, split: int) -> Mask:
    """Mark the columns that are not constant over the set once the first stage is fixed."""
    plain = np.r_[np.arange(program.plain - axes.shape[0]) >= split, arrays.row_sizes(axes) > 0]
    return np.r_[plain, plain[program.factors].any(axis=1)]


def _row_factors(program: FlatProgram, axes: Sparse, integer: Mask) -> Array:
    """Return factors that scale the rows by their terms over the set, as the solver did."""
    region, decisions, plain = program.region, len(integer), program.plain
    variable, parameter = program.factors.T
    widths = arrays.row_max(abs(axes))[parameter - decisions]
    merged = region.magnitudes[:, plain:] @ arrays.selector(variable, decisions, widths)
    terms = region.magnitudes[:, decisions:plain] @ abs(axes)
    swings = arrays.without_residue(region.matrix[:, decisions:plain] @ axes, NOISE * terms)
    matrix = arrays.hstack([region.magnitudes[:, :decisions] + merged, swings])
    residue = NOISE * arrays.row_max(abs(swings))
    sides = [np.where(abs(end) > residue, end, 0.0) for end in (region.row_lower, region.row_upper)]
    is_integer = np.pad(integer, (0, swings.shape[1]))
    return balance(matrix, sides, [], np.ones_like(is_integer), is_integer)[0]


def _cancelling(rows: Polyhedron, variables: int, centre: Array) -> Mask:
    """Mark the parameters whose term at the centre is far larger than what it leaves of a side."""
    matrix = rows.matrix[:, variables : variables + len(centre)]
    left = np.minimum(*(np.abs(end - matrix @ centre) for end in (rows.row_lower, rows.row_upper)))
    cancels = np.abs(matrix.data * centre[matrix.indices]) > LOOSE * left[arrays.entry_rows(matrix)]
    return np.bincount(matrix.indices, cancels, len(centre)) > 0


def _forgiven(rows: Polyhedron, activity: Array, chosen: Mask) -> Polyhedron:
    """Relax the chosen rows by the violation that the solver's tolerance left in them."""
    missed = np.where(chosen, np.clip(activity, rows.row_lower, rows.row_upper) - activity, 0.0)
    return rows.with_limits(row_lower=rows.row_lower - missed, row_upper=rows.row_upper - missed)


def _in_standard_form(rows: Polyhedron, variables: int) -> Polyhedron:
    """Write each inequality as `>=`. Bounds that cross or lie far below zero become rows."""
    own = np.arange(rows.size) < variables
    awkward = own & ((rows.lower < -LOOSE) | (rows.lower > rows.upper))
    lower, upper = (awkward & np.isfinite(end) for end in (rows.lower, rows.upper))
    return as_greater_equal(rows.with_bounds_as_rows(lower, upper))
