"""This module reads an uncertainty set that is written as a Block of constraints."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr.visitor import replace_expressions

from ...errors import StructureError
from ...lp import arrays
from ...lp.arrays import Array
from ...lp.cones import Cones
from ...lp.mixed_conic import MixedConicSet
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import SUM_ROUNDING
from .components import Symbol, active_parts, name_of
from .convex_terms import ConvexTerms
from .quadratics import Blurred, NotConvex, cone_of
from .reader import Flat, flatten, own_bounds

_CANCELLING = 1e-4  # of a side, below which what its integers leave of it has lost digits

# Takes a row's name, 1 for its upper side or -1 for its lower, and a point. None means unknown.
SlackAt = Callable[[str, float, Array], float | None]
_ADVICE = (
    "A set may have linear and convex quadratic rows, abs() and integer variables. Enclose it in "
    "such a set, which is safe but may cost more"
)


def read_block(block: BlockData, parameters: list[Symbol]) -> tuple[MixedConicSet, list[Any]]:
    """Return the set over the parameters and then the auxiliary Vars, and those Vars."""
    root, constraints, convex = block.model(), active_parts(block)[0], ConvexTerms(takes_norms=True)
    flat = flatten(root, constraints, uncertain=parameters, advice=_ADVICE, convex=convex)
    _check_convex_position(flat, convex)
    count = len(flat.symbols) - len(parameters)
    lower, upper, integer = flat.region.lower.copy(), flat.region.upper.copy(), flat.integer.copy()
    variables = [k for k in range(count, len(flat.symbols)) if flat.symbols[k].is_variable_type()]
    own = own_bounds([flat.symbols[k] for k in variables], root)
    lower[variables], upper[variables], integer[variables] = own

    region = flat.region.with_limits(lower=lower, upper=upper)
    needs_names = integer.any() or len(flat.row_terms.row)
    by_name = {name_of(each, root): each for each in constraints} if needs_names else {}
    # A row that holds an epigraph variable cannot be evaluated as it was written.
    slack_at = partial(_slack_at, {} if convex.epigraphs else by_name, flat.symbols)
    region, cones = _with_cones(flat, region, slack_at)
    order = np.roll(np.arange(len(flat.symbols)), -count)
    mixed_conic = MixedConicSet(region.columns(order), cones.columns(order), integer[order])
    if integer.any():
        symbols = [flat.symbols[k] for k in order]
        mixed_conic = _with_exact_sides(mixed_conic, partial(_slack_at, by_name, symbols))
    return mixed_conic, flat.symbols[:count]


def _with_cones(flat: Flat, region: Polyhedron, slack_at: SlackAt) -> tuple[Polyhedron, Cones]:
    """Turn each quadratic row into a cone, or into equalities if its radius is 0."""
    quadratic = flat.row_terms.by_row()
    linear = region.rows(~np.isin(np.arange(region.row_count), list(quadratic)))
    signed = linear.with_singletons_as_bounds() if quadratic else linear
    cones = []
    for row, terms in quadratic.items():
        name = region.row_names[row]
        own = region.rows(np.array([row])).with_limits(lower=signed.lower, upper=signed.upper)
        if np.isinf(own.row_lower[0]) and np.isinf(own.row_upper[0]):
            continue
        sign = 1.0 if np.isfinite(own.row_upper[0]) else -1.0
        try:
            cone = cone_of(own, terms, partial(slack_at, name, sign))
        except NotConvex:
            raise StructureError(
                f"Constraint '{name}' of the uncertainty set is not convex, or multiplies a "
                f"parameter by a decision. {_ADVICE}."
            ) from None
        except Blurred:
            raise StructureError(
                f"Constraint '{name}' of the uncertainty set has axes that differ too much in "
                "length to survive being multiplied out. Give each squared term a Var of its own, "
                "or pass PyROS's EllipsoidalSet."
            ) from None
        if cone.matrix.indptr[1] > 0 or cone.offset[0] > 0:
            cones.append(cone)
        else:  # its head is a constant, and unless that is 0 nothing meets the first of these
            names = region.row_names.take(np.full(len(cone.offset), row))
            linear = linear.with_rows(cone.matrix, -cone.offset, -cone.offset, names)
    return linear, Cones.joined(cones, region.size)


def _slack_at(
    by_name: dict[str, ConstraintData], symbols: list[Symbol], name: str, sign: float, point: Array
) -> float | None:
    """Return the slack of a constraint's upper side if `sign` is 1, or else of its lower side."""
    if name not in by_name:
        return None
    lower, body, upper = by_name[name].to_bounded_expression()
    side = upper if sign > 0 else lower
    if side is None:
        return None
    values = dict(zip(map(id, symbols), point.tolist(), strict=True))
    side, body = (pyo.value(replace_expressions(part, values)) for part in (side, body))
    return float(sign * (side - body))


def _check_convex_position(flat: Flat, convex: ConvexTerms) -> None:
    """Refuse a set in which any row but its definition bounds an epigraph variable from below."""
    if not convex.epigraphs:
        return
    region, column = flat.region, {id(symbol): k for k, symbol in enumerate(flat.symbols)}
    matrix, rows = region.matrix, arrays.entry_rows(region.matrix)
    holds_up = np.isfinite(
        np.where(matrix.data > 0, region.row_lower[rows], region.row_upper[rows])
    )
    lower_rows = np.bincount(matrix.indices, holds_up, region.size)
    factors = np.bincount(flat.row_terms.factors.ravel(), minlength=region.size)
    for epigraph in convex.epigraphs.values():
        own = column[id(epigraph.variable)]
        if lower_rows[own] != epigraph.pieces or factors[own] != (0 if epigraph.pieces else 2):
            touching = np.r_[rows[matrix.indices == own], flat.row_terms.row]
            raise StructureError(
                f"Constraint '{region.row_names[touching[0]]}' of the uncertainty set is not "
                f"convex: {epigraph.variable.name} may only be added to the smaller side of an "
                "inequality. Write the cases with a binary variable."
            )


def _with_exact_sides(mixed_conic: MixedConicSet, slack_at: SlackAt) -> MixedConicSet:
    """Keep the digits that a big-M row loses when it is multiplied out. New variables come last.

    The right-hand side of `h >= 0.01 - M * (1 - on)` becomes 0.01 - M, which has few of the digits
    of 0.01. So `1 - on` gets a variable of its own, and the right-hand side is taken from the row
    as it was written, with the indicator variable at its tightest value.
    """
    region = mixed_conic.region
    box, matrix = region.with_singletons_as_bounds(), region.matrix
    sides = {1.0: region.row_upper.copy(), -1.0: region.row_lower.copy()}
    sizes = region.magnitudes.data * mixed_conic.integer[matrix.indices]
    complements: dict[tuple[int, float], int] = {}  # the column of each variable's shifted copy
    rewritten: list[tuple[int, Array, Array, float]] = []
    for sign, side in sides.items():
        for row in np.flatnonzero((arrays.row_max(matrix, sizes) > 0) & (side != 0)).tolist():
            span = slice(*matrix.indptr[row : row + 2])
            columns, values = matrix.indices[span].copy(), sign * matrix.data[span]
            tight = np.where(values > 0, np.floor(box.upper[columns]), np.ceil(box.lower[columns]))
            tight = np.where(sizes[span] > _CANCELLING * abs(side[row]), tight, 0.0)
            rough = sign * side[row] - values @ tight if np.isfinite(tight).all() else np.inf
            if not abs(rough) < _CANCELLING * abs(side[row]):
                continue
            point = np.bincount(columns, tight, region.size)
            exact = slack_at(region.row_names[row], sign, point)
            if exact is None or exact == rough == 0:
                continue
            if abs(exact - rough) > SUM_ROUNDING * abs(side[row]):
                continue  # the row holds the epigraph variable of a term, which is not 0 there
            for k in np.flatnonzero(tight).tolist():
                key = int(columns[k]), float(tight[k])
                columns[k] = complements.setdefault(key, region.size + len(complements))
            rewritten.append((row, columns, values, exact))
            side[row] = sign * np.inf
    if not rewritten:
        return mixed_conic
    region = region.with_limits(row_lower=sides[-1.0], row_upper=sides[1.0])
    region = region.rows(np.isfinite(region.row_lower) | np.isfinite(region.row_upper))
    wide = _with_shifted_copies(replace(mixed_conic, region=region), box, list(complements))
    rows, own_columns, own_values, exact_sides = zip(*rewritten, strict=True)
    owners = np.repeat(np.arange(len(rows)), list(map(len, own_columns)))
    table = arrays.from_entries(
        np.concatenate(own_values),
        owners,
        np.concatenate(own_columns),
        (len(rows), wide.region.size),
    )
    names = mixed_conic.region.row_names.take(np.array(rows))
    return replace(wide, region=wide.region.with_rows(table, -np.inf, np.array(exact_sides), names))


def _with_shifted_copies(
    mixed_conic: MixedConicSet, box: Polyhedron, shifts: list[tuple[int, float]]
) -> MixedConicSet:
    """Add an integer that equals x[k] - value for each pair (k, value)."""
    region, (variables, values) = mixed_conic.region, map(np.array, zip(*shifts, strict=True))
    names = region.names.take(variables).suffixed(".shifted")
    size = region.size + len(shifts)
    wide = region.with_columns(box.lower[variables] - values, box.upper[variables] - values, names)
    links = arrays.selector(variables, size) - arrays.selector(np.arange(region.size, size), size)
    integer = np.pad(mixed_conic.integer, (0, len(shifts)), constant_values=True)
    cones = Cones.joined([mixed_conic.cones], size)
    return MixedConicSet(wide.with_rows(links, values, values, names), cones, integer)
