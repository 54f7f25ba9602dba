"""This module writes exact MILPs, in which binaries choose a vertex of the x side.

The envelopes of a product are exact where one factor is binary (Glover, 1975).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import Array, Mask, Sparse
from ...lp.highs import HIGHS_INT_MAX, PersistentModel
from ...lp.integrality import binary_at_vertices, rounded_inwards
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...lp.program import Builder, LinearProgram, Status
from ...lp.solve import PROVING_OPTIONS
from ...lp.tolerances import DATA_ROUNDING, LP_ACCURACY
from ...reformulation import Kind, Reformulation
from ...runtime.control import Control
from ...runtime.progress import Progress
from ..problem import BilinearProblem, BilinearReformulation, Pair
from ..relaxations.mccormick import Terms, envelope_builder

_LARGEST_INTEGER = 1e6  # coefficient whose steps HiGHS still resolves
_REACHED, _NEXT_STEP, _SHORT_OF_STEP = 1e-6, 0.99, 1e-3  # shares of a step, against rounding


def has_binary_vertices(problem: BilinearProblem) -> bool:
    """Tell whether the x in products are 0 or 1 at every vertex, so that envelopes are exact."""
    return bool(_binary(problem)[problem.in_product].all())


def _binary(problem: BilinearProblem) -> Mask:
    side = problem.x
    return binary_at_vertices(side) | (problem.x_steps == 1) & (side.lower == 0) & (side.upper == 1)


def objective_step(problem: BilinearProblem) -> float:
    """Return the common divisor of integer coefficients over 0/1 vertices, and otherwise 0."""
    terms: Array = np.r_[problem.products.data, problem.x_cost, problem.y_cost]
    rounded = np.round(terms)
    binary = _binary(problem).all() and _binary(problem.swapped).all()
    if (
        not binary
        or np.abs(terms - rounded).sum() > LP_ACCURACY
        or arrays.largest(rounded) > _LARGEST_INTEGER
    ):
        return 0.0
    return float(np.gcd.reduce(rounded.astype(int)))


def _is_one_budget(side: Polyhedron) -> bool:
    alike = np.abs(side.matrix.data - 1).max(initial=0.0) <= DATA_ROUNDING
    return bool(side.row_count == 1 and side.row_lower[0] <= 0 and alike and side.is_bounded_box)


def has_compact_milp(problem: BilinearProblem) -> bool:
    """Tell whether binaries can name x's vertices outright, which makes a strong MILP."""
    return has_binary_vertices(problem) or _is_one_budget(problem.x)


def vertex_milp(problem: BilinearProblem, terms: Terms, control: Control) -> LinearProgram:
    """Return a MILP with the problem's optimum; x lies in [0, 1] and the terms are bounded.

    Any steps are 0 or 1, and x has none unless it has binary vertices.
    """
    if has_binary_vertices(problem):
        return envelope_builder(problem, terms, problem.in_product, True).build(problem.constant)
    builder = envelope_builder(problem, terms, is_integral=True)
    if _is_one_budget(problem.x):
        _add_budget_vertices(builder, problem, terms)
    else:
        _add_optimality_conditions(builder, problem, terms, control)
    return builder.build(problem.constant)


def _term_units(builder: Builder) -> Array:
    program = builder.build()
    return program.cost[program.columns["term"]]


def _add_budget_vertices(builder: Builder, problem: BilinearProblem, terms: Terms) -> None:
    """Under one fractional budget, a vertex is some ones and at most one fractional entry."""
    side = problem.x
    ones, fraction = divmod(side.row_upper[0], 1.0)
    size, count, unit = side.size, len(terms.owner), _term_units(builder)
    counted, eye = arrays.dense_row(side.matrix, 0)[None], arrays.identity(size)
    owner, each = arrays.selector(terms.owner, size), arrays.identity(count)
    least, greatest = terms.least / unit, terms.greatest / unit
    for part, limit in (("full", ones), ("partial", 1.0)):
        builder.columns(part, Names(size), 0.0, 1.0, integer=True)
        builder.columns(f"{part}_term", Names(count), np.minimum(least, 0), np.maximum(greatest, 0))
        builder.rows(f"{part}_count", Names(1), {part: counted}, upper=limit)
        blocks = {f"{part}_term": each, part: arrays.scaled(owner, -greatest)}
        builder.rows(f"{part}_off", Names(count), blocks, upper=0.0)
    forms, raised = arrays.scaled(terms.forms, -1 / unit), arrays.scaled(owner, -least)
    for name, parts in (
        ("full", ["full"]),
        ("partial", ["partial"]),
        ("both", ["full", "partial"]),
    ):
        blocks = (
            {"y": forms} | {f"{part}_term": each for part in parts} | dict.fromkeys(parts, raised)
        )
        builder.rows(f"{name}_on", Names(count), blocks, upper=-least)
    builder.rows("either", Names(size), {"full": eye, "partial": eye}, upper=1.0)
    builder.rows(
        "level", Names(size), {"x": -eye, "full": eye, "partial": fraction * eye}, 0.0, 0.0
    )
    blocks = {"term": each, "full_term": -each, "partial_term": -fraction * each}
    builder.rows("exact", Names(count), blocks, upper=0.0)


def _add_optimality_conditions(
    builder: Builder, problem: BilinearProblem, terms: Terms, control: Control
) -> None:
    """Make x a best response to y by its KKT conditions (Fortuny-Amat and McCarl, 1981).

    With g = M y + c, multipliers p and slacks s, any feasible x' has p @ s(x') = g @ (x - x').
    Taking the x' with the largest slack in one row bounds that row's multiplier.
    """
    side = problem.x
    sided, equal = side.one_sided(bounds=True)
    room = sided.row_upper + ranges.support(side, -sided.matrix, control, exact=True)
    steepest = np.maximum(*(
        np.abs(np.bincount(terms.owner, end, side.size) + problem.x_cost)
        for end in (terms.least, terms.greatest)
    ))  # fmt: skip
    unit = steepest.max() or 1.0
    loose = np.flatnonzero(room > LP_ACCURACY)
    upper = np.full(sided.row_count, np.inf)
    upper[loose] = steepest.sum() / unit / room[loose]
    if ranges.is_packing(side):
        # Lowering a multiplier to what any one of its variables needs keeps it dual feasible.
        needs = steepest[sided.matrix.indices] / unit / sided.matrix.data
        upward = arrays.row_max(sided.matrix) > 0
        upper[upward] = np.minimum(upper, arrays.row_max(sided.matrix, needs))[upward]
    builder.columns("multiplier", Names(sided.row_count), 0.0, upper)
    builder.columns("free_multiplier", Names(equal.row_count), -np.inf, np.inf)
    builder.columns("tight", Names(len(loose)), 0.0, 1.0, integer=True)
    gradient = {
        "multiplier": sided.matrix.T,
        "free_multiplier": equal.matrix.T,
        "y": -problem.products / unit,
    }
    builder.rows(
        "stationary", Names(side.size), gradient, problem.x_cost / unit, problem.x_cost / unit
    )
    count, each = len(loose), np.arange(len(loose))
    complementary = {
        "multiplier": arrays.selector(loose, sided.row_count),
        "tight": arrays.selector(each, count, -upper[loose]),
    }
    builder.rows("complementary", Names(count), complementary, upper=0.0)
    touching = {"x": sided.matrix[loose], "tight": arrays.selector(each, count, -room[loose])}
    builder.rows("touching", Names(count), touching, lower=(sided.row_upper - room)[loose])
    duality = {
        "term": _term_units(builder)[None] / unit,
        "x": problem.x_cost[None] / unit,
        "multiplier": -sided.row_upper[None],
        "free_multiplier": -equal.row_upper[None],
    }
    builder.rows("duality", Names(1), duality, upper=0.0)


def solve_milp(
    program: LinearProgram,
    progress: Progress[Any],
    submit: Callable[[Pair], None],
    control: Control,
    nodes: float = np.inf,
    step: float = 0.0,
) -> float:
    """Look for points above the cutoff, publishing HiGHS's bound as it falls; return the work.

    `step` is the least by which the values of two vertices can differ.
    """
    unit, work = arrays.largest(program.cost) or 1.0, 0.0
    while not progress.closed:
        cutoff = progress.cutoff
        needed = cutoff
        if step and np.isfinite(cutoff):
            reached = np.floor((progress.value - program.offset) / step + _REACHED)
            needed = max(cutoff, program.offset + (reached + _NEXT_STEP) * step)
        proven = progress.value if needed > cutoff else cutoff  # if nothing reaches `needed`
        region = program.region
        if np.isfinite(cutoff):
            region = region.with_rows(
                program.cost[None] / unit, lower=(needed - program.offset) / unit
            )

        def on_bound(bound: float, needed: float = needed, proven: float = proven) -> bool:
            bound += program.offset
            bound = proven if bound < needed - _SHORT_OF_STEP * step else max(bound, proven)
            progress.update_bound(bound + DATA_ROUNDING * unit)  # HiGHS drops smaller entries
            return progress.closed

        limits = {"mip_rel_gap": 0.0, "mip_max_nodes": int(min(nodes, HIGHS_INT_MAX))}
        model = PersistentModel(region, control, program.integer, **(PROVING_OPTIONS | limits))
        model.watch(on_bound)
        found = model.maximize(program.cost)
        work += model.work
        if found.status is Status.INFEASIBLE and not np.isfinite(cutoff):
            break
        on_bound(found.bound)
        if found.point is not None:
            submit((found.point[program.columns["x"]], found.point[program.columns["y"]]))
        control.check()
        if progress.cutoff <= cutoff:
            break
    return work


def in_integers(problem: BilinearProblem, in_digits: bool) -> BilinearReformulation:
    """Rescale a problem in normal form so that each step is 0 or 1, as a MILP needs.

    With `in_digits`, the integers of x that are in products get a binary expansion.
    """
    expanded = in_digits & problem.in_product & np.isfinite(problem.x.upper - problem.x.lower)
    x, x_lift, x_steps = _side(problem.x, problem.x_steps, expanded & (problem.x_steps > 1))
    y, y_lift, y_steps = _side(problem.y, problem.y_steps, np.zeros(problem.y.size, bool))
    products = arrays.csr(x_lift.T @ problem.products @ y_lift)
    costs = problem.x_cost @ x_lift, problem.y_cost @ y_lift
    integral = BilinearProblem(x, y, products, *costs, problem.constant, (x_steps, y_steps))

    def primal(point: Pair) -> Pair:
        return x_lift @ point[0], y_lift @ point[1]

    return Reformulation("integer units", integral, Kind.EQUIVALENT, primal, None)


def _side(side: Polyhedron, steps: Array, expanded: Mask) -> tuple[Polyhedron, Sparse, Array]:
    digits = np.where(expanded, np.ceil(np.log2(steps + 1 - LP_ACCURACY)), 1).astype(int)
    owner = np.repeat(np.arange(side.size), digits)
    place = np.arange(len(owner)) - (np.cumsum(digits) - digits)[owner]
    worth = 2.0**place * arrays.reciprocal(steps)[owner]
    lift = arrays.csr(arrays.selector(owner, side.size, worth).T)
    upper = np.where(expanded[owner], 1.0, side.upper[owner] / worth)
    box = Polyhedron.box(side.lower[owner] / worth, upper, side.names.take(owner))
    region = box.with_rows(arrays.csr(side.matrix @ lift), side.row_lower, side.row_upper)
    region = region.with_rows(lift[expanded], upper=side.upper[expanded])
    is_integral = steps[owner] > 0
    return rounded_inwards(region.rows_scaled(), is_integral), lift, 1.0 * is_integral
