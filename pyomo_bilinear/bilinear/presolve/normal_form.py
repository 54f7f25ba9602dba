"""This module rescales a problem so that every bounded variable ranges over [0, 1]."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import Array
from ...lp.integrality import on_steps
from ...lp.normal import LOOSE, Substitution, natural_units, require_a_point, with_derived_bounds
from ...lp.tolerances import DATA_ROUNDING
from ...reformulation import Kind, Reformulation
from ...runtime.control import Control
from ..problem import BilinearProblem, BilinearReformulation, Pair
from .dominance import with_dominance_bounds


@dataclass(frozen=True, eq=False)
class NormalForm:
    """`problem` has the same objective values as the problem that it came from."""

    problem: BilinearProblem
    x: Substitution
    y: Substitution
    # Scaled by wide bounds, the tolerances admit points that the source's do not.
    kind: Kind = field(default=Kind.RELAXATION, kw_only=True)

    @property
    def reformulation(self) -> BilinearReformulation:
        return Reformulation("scaling", self.problem, self.kind, self.restored, None)

    def restored(self, point: Pair) -> Pair:
        return self.x.restored(point[0]), self.y.restored(point[1])


def normal_form(problem: BilinearProblem, control: Control) -> NormalForm:
    """Derive bounds and rescale, keeping at least one optimum. Raises `Infeasible`."""
    natural = natural_form(problem)
    form = unit_form(with_bounds(natural.problem, control))
    return NormalForm(form.problem, form.x.after(natural.x.unit), form.y.after(natural.y.unit))


def natural_form(problem: BilinearProblem) -> NormalForm:
    """Rescale, without a shift, so that the entries and the right-hand sides are near 1."""
    return in_units(problem, (natural_units(problem.x), natural_units(problem.y)))


def in_units(problem: BilinearProblem, units: Pair) -> NormalForm:
    x, y = (Substitution(np.zeros(len(unit)), unit, np.ones(len(unit), bool)) for unit in units)
    moved = BilinearProblem(
        problem.x.substituted(x.origin, x.unit).rows_scaled(),
        problem.y.substituted(y.origin, y.unit).rows_scaled(),
        arrays.scaled(problem.products, x.unit, y.unit),
        problem.x_cost * x.unit,
        problem.y_cost * y.unit,
        problem.constant,
        _steps(problem, x, y),
    )
    return NormalForm(moved, x, y, kind=Kind.EQUIVALENT)


def with_evident_bounds(problem: BilinearProblem) -> BilinearProblem:
    """Close the open ends that propagation and dominance can, unless that shows a side empty."""
    if problem.is_bounded:
        return problem
    x, y = (on_steps(ranges.propagated(v.x), v.x_steps) for v in (problem, problem.swapped))
    bounded = with_dominance_bounds(replace(problem, x=x, y=y), None)
    is_empty = any((side.lower > side.upper).any() for side in (bounded.x, bounded.y))
    return problem if is_empty else bounded


def with_bounds(problem: BilinearProblem, control: Control) -> BilinearProblem:
    """Give a problem in natural units the bounds that its rows and its objective imply."""
    x, y = (with_derived_bounds(v.x, v.in_product, control) for v in (problem, problem.swapped))
    if problem.steps is not None:
        x, y = on_steps(x, problem.x_steps), on_steps(y, problem.y_steps)
        for side in (x, y):
            require_a_point(side, control)
    problem = replace(problem, x=x, y=y)
    if any((side.upper - side.lower > LOOSE).any() for side in (x, y)):
        return with_dominance_bounds(problem, control)
    return problem


def without_loose_bounds(problem: BilinearProblem) -> BilinearProblem | None:
    """Relax a problem in natural units by the bounds that stand in for infinity, if it has any."""
    sides, relaxed = [], False
    for side in (problem.x, problem.y):
        limits = {}
        for name, sign in (("lower", -1), ("row_lower", -1), ("upper", 1), ("row_upper", 1)):
            loose = sign * getattr(side, name) > LOOSE
            limits[name] = np.where(loose, sign * np.inf, getattr(side, name))
            relaxed |= bool(np.isfinite(getattr(side, name)[loose]).any())
        sides.append(side.with_limits(**limits))
    return replace(problem, x=sides[0], y=sides[1]) if relaxed else None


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
        _steps(problem, x, y),
    )
    return NormalForm(moved, x, y)


def _steps(problem: BilinearProblem, x: Substitution, y: Substitution) -> Pair | None:
    """Return the steps after a substitution with integer origins, without rounding error."""
    if problem.steps is None:
        return None
    scaled = (problem.x_steps * x.unit)[x.kept], (problem.y_steps * y.unit)[y.kept]
    x_steps, y_steps = (
        np.where(
            np.isclose(steps, np.round(steps), rtol=DATA_ROUNDING, atol=0), np.round(steps), steps
        )
        for steps in scaled
    )
    return x_steps, y_steps


def _slope(view: BilinearProblem, origin: Array) -> Array:
    """Return the gradient at the other side's origin, with cancellation error set to 0."""
    gradient = view.gradient(origin)
    return np.where(
        np.abs(gradient) <= DATA_ROUNDING * (abs(view.products) @ np.abs(origin)), 0.0, gradient
    )
