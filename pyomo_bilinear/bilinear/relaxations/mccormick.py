"""This module relaxes each x_i * (M y)_i by its envelopes (McCormick, 1976), in a small LP."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.highs import PersistentModel
from ...lp.integrality import on_steps, rounded_inwards
from ...lp.names import Names
from ...lp.program import Builder, Status
from ...lp.solve import PROVING_OPTIONS, solve
from ...lp.tolerances import SUM_ROUNDING
from ...runtime.control import Control
from ..exact.tree import Outcome, split_interval
from ..presolve.normal_form import unit_form
from ..problem import BilinearProblem

_FEW_PARTNERS = 8  # products for each variable, up to which each is a term of its own

Ranges: TypeAlias = tuple[Array, Array]  # the least and greatest value of each entry of M y
_ROUTED_NONZEROS = 200_000  # from which the LP goes by whichever route suits it
_SPARE = 1e-9  # of the largest term; the level is lowered by it, so that the LPs stay feasible


@dataclass(frozen=True, eq=False)
class Terms:
    """The products are the sum of x[owner[k]] * (forms[k] @ y), and the forms have these ranges."""

    owner: Indices
    forms: Sparse
    least: Array
    greatest: Array


def terms_of(problem: BilinearProblem, form_ranges: Ranges) -> Terms:
    """Make a term of each product if M is sparse and y nearly a box, and else of each row of M."""
    products = problem.products
    owner: Indices = np.flatnonzero(problem.in_product)
    forms = products[owner]
    if products.nnz <= _FEW_PARTNERS * len(owner) and problem.y.matrix.nnz <= problem.y.size:
        owner = arrays.entry_rows(products)
        forms = arrays.selector(products.indices, problem.y.size, products.data)
        return Terms(owner, forms, *arrays.row_ranges(forms, problem.y.lower, problem.y.upper))
    return Terms(owner, forms, form_ranges[0][owner], form_ranges[1][owner])


def envelope_builder(
    problem: BilinearProblem, terms: Terms, integer: Mask | bool = False, is_integral: bool = False
) -> Builder:
    """Build the columns x, y and `term`, with each term below its two concave envelopes.

    For x in [l, u] and w in [L, U]: (x - l)(U - w) >= 0 and (u - x)(w - L) >= 0. If the problem
    `is_integral`, as `in_integers` leaves it, its integers are integer columns.
    """
    builder = Builder(maximize=True)
    builder.polyhedron(
        "x", problem.x, problem.x_cost, integer | (is_integral & (problem.x_steps > 0))
    )
    builder.polyhedron("y", problem.y, problem.y_cost, is_integral & (problem.y_steps > 0))
    count, size = len(terms.owner), problem.x.size
    lower, upper = problem.x.lower[terms.owner], problem.x.upper[terms.owner]
    with np.errstate(invalid="ignore"):
        corners = np.array([a * b for a in (lower, upper) for b in (terms.least, terms.greatest)])
    corners[np.isnan(corners)] = 0.0
    unit = np.abs(np.where(np.isfinite(corners), corners, 0.0)).max(axis=0, initial=0.0)
    unit = np.maximum(unit, arrays.row_max(abs(terms.forms)))
    builder.columns("term", Names(count), corners.min(0) / unit, corners.max(0) / unit, unit)
    for group, end, limit in (
        ("from_lower", lower, terms.greatest),
        ("from_upper", upper, terms.least),
    ):
        k = np.flatnonzero(np.isfinite(end) & np.isfinite(limit))
        blocks = {
            "term": arrays.selector(k, count),
            "x": arrays.selector(terms.owner[k], size, -limit[k] / unit[k]),
            "y": arrays.scaled(terms.forms[k], rows=-end[k] / unit[k]),
        }
        builder.rows(group, Names(len(k)), blocks, upper=-end[k] * limit[k] / unit[k])
    return builder


def interval_bound(problem: BilinearProblem) -> float:
    """Return the sum of each term's largest value over the variables' bounds."""
    x, y, products = problem.x, problem.y, problem.products
    rows, columns = arrays.entry_rows(products), products.indices
    with np.errstate(invalid="ignore"):
        terms = [
            [
                products.data * a[rows] * b[columns]
                for a in (x.lower, x.upper)
                for b in (y.lower, y.upper)
            ],
            [problem.x_cost * x.lower, problem.x_cost * x.upper],
            [problem.y_cost * y.lower, problem.y_cost * y.upper],
        ]
    tops = np.concatenate([np.where(np.isnan(ends), 0.0, ends).max(axis=0) for ends in terms])
    return float(problem.constant + tops.sum() + SUM_ROUNDING * np.abs(tops).sum())


def enclosed_envelopes(
    problem: BilinearProblem, terms: Terms, control: Control
) -> tuple[float, float]:
    """Return a value that the envelopes' LP reaches over the unit box, and a bound on that LP.

    The bound takes each form at its greatest. At a fixed y the envelopes do so too, for small x.
    """
    slopes = np.bincount(terms.owner, terms.greatest, problem.x.size) + problem.x_cost
    model = PersistentModel(problem.x, control)
    of_x, of_y = (
        model.maximize(slopes),
        PersistentModel(problem.y, control).maximize(problem.y_cost),
    )
    bound = of_x.bound + of_y.bound + problem.constant
    if of_y.point is None:
        return -np.inf, bound
    upper, widths = problem.x.upper.copy(), terms.greatest - terms.least
    crossings = (terms.forms @ of_y.point - terms.least) * arrays.reciprocal(widths)
    np.minimum.at(upper, terms.owner, np.where(widths > 0, crossings, 1.0))
    model.set_bounds(problem.x.lower, upper)
    small = model.maximize(slopes)
    return -np.inf if small.point is None else small.value + of_y.value + problem.constant, bound


@dataclass(frozen=True, eq=False)
class McCormick:
    """A node of this relaxation is a box for x. With `is_integral`, its bound is a MILP's."""

    problem: BilinearProblem
    terms: Terms
    is_integral: bool = False
    name = "McCormick envelopes"
    releases_gil = False

    def root(self) -> tuple[Array, Array]:
        return self.problem.x.lower, self.problem.x.upper

    def evaluate(self, box: tuple[Array, Array], cutoff: float, control: Control) -> Outcome:
        side = self.problem.x.with_limits(lower=box[0], upper=box[1])
        if self.is_integral:
            side = rounded_inwards(side, self.problem.x_steps > 0)
            box = side.lower, side.upper
        builder = envelope_builder(
            replace(self.problem, x=side), self.terms, False, self.is_integral
        )
        program = builder.build(self.problem.constant)
        if program.integer.any():
            found = solve(program, control, **PROVING_OPTIONS)
        elif program.region.matrix.nnz < _ROUTED_NONZEROS:
            found = PersistentModel(program.region, control).maximize(program.cost)
            found = found.mapped(1.0, program.offset)
        else:
            found = solve(program, control)
        if found.point is None or found.status is Status.UNBOUNDED:
            return Outcome(found.bound)
        x, y, term = (found.point[program.columns[group]] for group in ("x", "y", "term"))
        claimed = term * program.cost[program.columns["term"]]
        excess = claimed - x[self.terms.owner] * (self.terms.forms @ y)
        score = np.bincount(self.terms.owner, excess, len(x))
        if self.is_integral:  # a split at an integer would leave it in both children
            x = np.where(self.problem.x_steps > 0, np.minimum(x + 0.25, box[1] - 0.25), x)
        children = split_interval(*box, x, score) if found.bound > cutoff else []
        return Outcome(found.bound, children, [(1, y), (0, x)])


def tightened(problem: BilinearProblem, level: float, control: Control) -> BilinearProblem:
    """Return the problem within the bounds that every point worth `level` or more obeys.

    This is optimization-based bound tightening (Gleixner, Berthold, Müller and Weltge, 2017).
    """
    for _ in range(2):
        form = unit_form(problem)
        unit = form.problem
        terms = terms_of(unit, ranges.form_ranges(unit.y, unit.products, control))
        program = envelope_builder(unit, terms).build(unit.constant)
        top = arrays.largest(program.cost) or 1.0
        lowest = (level - program.offset) / top - _SPARE
        region = program.region.with_rows(program.cost[None] / top, lower=lowest)
        own = arrays.selector(np.arange(unit.x.size), region.size)
        lower, upper = map(form.x.restored, ranges.form_ranges(region, own, control))
        narrower = ranges.propagated(ranges.narrowed(problem.x, lower, upper))
        problem = replace(problem, x=on_steps(narrower, problem.x_steps)).swapped
    return problem
