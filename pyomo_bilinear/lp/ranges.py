"""This module bounds variables and linear forms over a polyhedron."""

from dataclasses import replace

import numpy as np

from ..runtime.control import Control
from ..runtime.work import SECOND_OF_WORK
from . import arrays
from .arrays import Array, Mask, Sparse
from .batched_support import affordable_steps, batched_support
from .highs import PRIMAL_SIMPLEX, PersistentModel
from .polyhedron import Polyhedron
from .tolerances import DATA_ROUNDING, LP_ACCURACY, NOISE, SUM_ROUNDING

_RANGE_WORK = SECOND_OF_WORK  # above which ranges are not worth an LP each
_PIVOTS_A_FORM = 20
_NONZEROS_A_COLUMN = 20  # what a column adds to a pivot's cost
_REUSED_NONZEROS = 100_000  # of the forms, up to which each point is tried on all of them
_FEW_OPEN_FORMS, _CLEAR_RISE = 10, 1e-3  # the second is of a scaled form along a unit ray
_SAME_END = 1e-10  # relative; derived bounds this close fix their variable
_ROUNDS = 3  # each passes a bound on through one more row


def propagated(region: Polyhedron, rounds: int = _ROUNDS) -> Polyhedron:
    """Tighten bounds by propagating each row (Savelsbergh, 1994).

    This is exact for packing polytopes.
    """
    if region.matrix.nnz == 0:
        return region
    sided = region.inequalities()
    matrix, right = sided.matrix, sided.row_upper
    rows, columns, data = arrays.entry_rows(matrix), matrix.indices, matrix.data
    lower, upper = region.lower, region.upper
    for _ in range(rounds):
        least = data * np.where(data > 0, lower[columns], upper[columns])
        others, noise = _other_terms(rows, least, -np.inf)
        implied = (right[rows] - others + noise) / data
        new_lower, new_upper = lower.copy(), upper.copy()
        np.minimum.at(new_upper, columns[data > 0], implied[data > 0])
        np.maximum.at(new_lower, columns[data < 0], implied[data < 0])
        tight = narrowed(replace(region, lower=lower, upper=upper), new_lower, new_upper)
        if (tight.lower == lower).all() and (tight.upper == upper).all():
            break
        lower, upper = tight.lower, tight.upper
    return region.with_limits(lower=lower, upper=upper)


def _other_terms(rows: Array, terms: Array, infinity: float) -> tuple[Array, Array]:
    """Return for each entry the sum of its row's other terms, and that sum's rounding error.

    The sum is `infinity` if one of them is infinite.
    """
    is_infinite = np.isinf(terms)
    finite = np.where(is_infinite, 0.0, terms)
    total, size, unknown = (
        np.bincount(rows, part)[rows] for part in (finite, np.abs(finite), is_infinite)
    )
    return np.where(unknown > is_infinite, infinity, total - finite), SUM_ROUNDING * size


def pushed(region: Polyhedron, falls: Mask, rises: Mask, steps: Array | None = None) -> Polyhedron:
    """Bound variables that may be lowered (`falls`) or raised (`rises`) at no loss.

    Above some level a falling variable meets every row that it helps, whatever the others are, so
    any excess can be given up. Doing so one variable at a time keeps a point feasible. A variable
    whose product with its entry of `steps` must be an integer stops at the next such level.
    """
    sided, equal = region.one_sided()
    free_to_move = arrays.column_sizes(equal.matrix) == 0
    falls, rises = falls & free_to_move, rises & free_to_move
    rows, columns, data = arrays.entry_rows(sided.matrix), sided.matrix.indices, sided.matrix.data
    for _ in range(_ROUNDS):
        lower, upper = region.lower, region.upper
        most = data * np.where(data > 0, upper[columns], lower[columns])
        others, noise = _other_terms(rows, most, np.inf)
        level = (sided.row_upper[rows] - others - noise) / data
        enough, affordable = lower.copy(), upper.copy()
        np.maximum.at(enough, columns[data < 0], level[data < 0])
        np.minimum.at(affordable, columns[data > 0], level[data > 0])
        if steps is not None:
            unit = np.where(steps > 0, steps, 1.0)
            enough = np.where(steps > 0, np.ceil(enough * unit) / unit, enough)
            affordable = np.where(steps > 0, np.floor(affordable * unit) / unit, affordable)
        # A variable that no row and no bound holds back has no level to be pushed to.
        upper = np.where(falls & (enough > -np.inf), np.minimum(upper, enough), upper)
        raised = np.minimum(np.maximum(lower, affordable), upper)
        lower = np.where(rises & (affordable < np.inf), raised, lower)
        region = propagated(region.with_limits(lower=lower, upper=upper), rounds=1)
    return region


def narrowed(region: Polyhedron, lower: Array, upper: Array) -> Polyhedron:
    """Adopt the implied bounds that gain more than noise; close the ranges that are only noise."""
    noise = LP_ACCURACY * np.minimum(1.0, region.upper - region.lower)
    lower = np.where(lower > region.lower + noise, lower, region.lower)
    upper = np.where(upper < region.upper - noise, upper, region.upper)
    moved = (lower != region.lower) | (upper != region.upper)
    shut = moved & np.isclose(lower, upper, rtol=_SAME_END, atol=NOISE)
    end = np.where(lower == region.lower, lower, np.minimum(upper, region.upper))
    # The padding of two derived bounds around 0 must not become the variable's value.
    end = np.where((lower <= 0) & (upper >= 0), 0.0, end)
    return region.with_limits(lower=np.where(shut, end, lower), upper=np.where(shut, end, upper))


def form_ranges(region: Polyhedron, forms: Sparse, control: Control) -> tuple[Array, Array]:
    """Return proven lower and upper bounds on each row of `forms` over a nonempty polyhedron."""
    return -support(region, -forms, control), support(region, forms, control)


def support(region: Polyhedron, forms: Sparse, control: Control, exact: bool = False) -> Array:
    """Bound each form from above by an LP, or more cheaply where LPs cost too much.

    With `exact`, every form gets an LP.
    """
    _, bounds = arrays.row_ranges(forms, region.lower, region.upper)
    if region.row_count == 0:
        return bounds
    pivot_work = region.matrix.nnz + _NONZEROS_A_COLUMN * region.size
    is_wanted = arrays.row_sizes(forms) > 0
    is_wanted &= ~_rising_along_rays(region, forms, np.isinf(bounds), control)
    steps = 0 if exact else affordable_steps(region, int(is_wanted.sum()))
    steps *= forms.nnz > is_wanted.sum()  # propagation bounds single variables as well
    affordable = exact or is_wanted.sum() * _PIVOTS_A_FORM * pivot_work <= _RANGE_WORK
    wanted = np.flatnonzero(is_wanted & (affordable or steps > 0 or np.isinf(bounds)))
    model = PersistentModel(region, control, simplex_strategy=PRIMAL_SIMPLEX)
    seen = np.full(len(bounds), -np.inf)
    for done, k in enumerate(wanted.tolist()):
        if seen[k] >= bounds[k]:
            continue  # an earlier point already attains the interval's end
        if steps and model.work * len(wanted) > _RANGE_WORK * done:
            rest = wanted[done:]
            bounds[rest] = np.minimum(
                bounds[rest], batched_support(region, forms[rest], steps, control)
            )
            break
        control.check()
        found = model.maximize(arrays.dense_row(forms, k))
        if found.point is not None:
            bounds[k] = min(bounds[k], found.bound)
            if forms.nnz <= _REUSED_NONZEROS:
                seen = np.maximum(seen, forms @ found.point)
    return bounds


def _rising_along_rays(region: Polyhedron, forms: Sparse, is_open: Mask, control: Control) -> Mask:
    """Mark the open forms that some ray shows to be unbounded. One ray mostly serves many."""
    rising = np.zeros(len(is_open), bool)
    if is_open.sum() < _FEW_OPEN_FORMS:
        return rising
    cone = PersistentModel(region.unit_rays(), control, simplex_strategy=PRIMAL_SIMPLEX)
    forms = arrays.scaled(forms, arrays.reciprocal(arrays.row_max(abs(forms))))
    rng = np.random.default_rng(0)  # random weights keep the forms from cancelling in their sum
    while (untried := is_open & ~rising).any():
        control.check()
        ray = cone.maximize((untried * rng.random(len(untried))) @ forms).point
        if ray is None or not (shown := untried & (forms @ ray > _CLEAR_RISE)).any():
            break
        rising |= shown
    return rising


def tightened(region: Polyhedron, wanted: Mask, control: Control) -> Polyhedron:
    """Give the `wanted` variables of a nonempty polyhedron the tightest bounds within reach."""
    region = propagated(region)
    if is_packing(region):
        return region
    lower, upper = region.lower.copy(), region.upper.copy()
    chosen = np.flatnonzero(wanted)
    lower[chosen], upper[chosen] = form_ranges(
        region, arrays.selector(chosen, region.size), control
    )
    return narrowed(region, lower, upper)


def is_packing(region: Polyhedron) -> bool:
    """Tell whether the polyhedron holds its lower corner and is down-closed."""
    if not np.isfinite(region.lower).all():
        return False
    sided, equal = region.without_slack_rows().one_sided()
    return bool(
        equal.row_count == 0
        and (sided.matrix.data > 0).all()
        and (sided.matrix @ region.lower <= sided.row_upper + DATA_ROUNDING).all()
    )


def always_tight(region: Polyhedron, sided: Polyhedron, tolerance: float) -> Mask:
    """Mark the rows of `sided` whose slack is proven to stay within `tolerance` over the region."""
    model = PersistentModel(region, Control(), simplex_strategy=PRIMAL_SIMPLEX)
    tight = np.ones(sided.row_count, bool)
    while tight.any():
        # No slack is negative, so a bound on their sum is a bound on each.
        found = model.maximize(-(tight @ sided.matrix)).mapped(1.0, sided.row_upper[tight].sum())
        if found.bound <= tolerance:
            break
        slack = np.inf if found.point is None else sided.row_upper - sided.matrix @ found.point
        largest = np.max(np.where(tight, slack, -np.inf))
        tight &= slack < min(largest, tolerance)
    return tight


def needed_rows(region: Polyhedron) -> tuple[Polyhedron, Polyhedron]:
    """Return the inequalities and the equalities of a region in normal form.

    The inequalities have the form `<=`, and include the upper bounds that no row implies.
    """
    capped = np.isfinite(region.upper) & np.isfinite(region.lower)
    opened = region.with_limits(upper=np.where(capped, np.inf, region.upper))
    loose = np.flatnonzero(capped & (propagated(opened, rounds=1).upper > region.upper + NOISE))
    names = region.names.take(loose).suffixed(".ub")
    bounds = arrays.selector(loose, region.size)
    return region.with_rows(bounds, upper=region.upper[loose], names=names).one_sided()
