"""Any disjoint bilinear program, rescaled so that every bounded variable ranges over [0, 1]."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..lp import arrays
from ..lp.arrays import Array
from ..lp.control import Control
from ..lp.normal import Substitution, natural_units, with_derived_bounds
from .dominance import without_dominated_ends
from .problem import BilinearProblem, Pair


@dataclass(frozen=True, eq=False)
class NormalForm:
    """`problem` has the same objective values as the problem that it came from."""

    problem: BilinearProblem
    x: Substitution
    y: Substitution

    def restored(self, point: Pair) -> Pair:
        return self.x.restored(point[0]), self.y.restored(point[1])


def normal_form(problem: BilinearProblem, control: Control) -> NormalForm:
    """Derive bounds and rescale, keeping at least one optimum. Raises `Infeasible`."""
    x_unit, y_unit = natural_units(problem.x), natural_units(problem.y)
    x, y = (
        with_derived_bounds(
            view.x.substituted(0 * unit, unit).rows_scaled(), view.in_product, control
        )
        for view, unit in ((problem, x_unit), (problem.swapped, y_unit))
    )
    products = arrays.scaled(problem.products, x_unit, y_unit)
    costs = problem.x_cost * x_unit, problem.y_cost * y_unit
    problem = BilinearProblem(x, y, products, *costs, problem.constant)
    if not (x.is_bounded_box and y.is_bounded_box):
        problem = without_dominated_ends(problem, control)
    form = unit_form(problem)
    return NormalForm(form.problem, form.x.after(x_unit), form.y.after(y_unit))


def unit_form(problem: BilinearProblem) -> NormalForm:
    """Rescale by the bounds that a feasible problem has, and drop the variables that they fix."""
    x, y = Substitution.onto_unit_box(problem.x), Substitution.onto_unit_box(problem.y)
    moved = BilinearProblem(
        x.applied(problem.x),
        y.applied(problem.y),
        arrays.scaled(problem.products, x.unit, y.unit)[x.kept][:, y.kept],
        (_slope(problem, y.origin) * x.unit)[x.kept],
        (_slope(problem.swapped, x.origin) * y.unit)[y.kept],
        problem.value(x.origin, y.origin),
    )
    return NormalForm(moved, x, y)


def _slope(view: BilinearProblem, origin: Array) -> Array:
    """The gradient at the other side's origin, with what is only cancellation error set to 0."""
    gradient = view.gradient(origin)
    return np.where(
        np.abs(gradient) <= 1e-12 * (abs(view.products) @ np.abs(origin)), 0.0, gradient
    )
