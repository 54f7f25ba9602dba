"""This module reads a user's model as a disjoint bilinear program."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData

from ...bilinear.presolve.sides import Split, in_two_copies, split_sides
from ...bilinear.problem import Pair
from ...errors import GLOBAL_SOLVER, StructureError
from ...lp.arrays import Array, Indices, Mask
from ...lp.integrality import fractional_at_vertices, rounded_inwards, with_integral_rhs
from ...lp.tolerances import FEASIBILITY
from ...runtime.progress import Progress
from ..checks.points import StatedRows
from .components import active_parts, check_model
from .epigraph import Definition, declared_bound, without_epigraphs
from .reader import Flat, flatten, the_objective


@dataclass(frozen=True, eq=False)
class BilinearModel:
    """This is a bilinear problem together with the model's components that it came from."""

    split: Split  # always maximized
    sign: float  # -1 if the user minimizes
    variables: list[VarData]
    integer: Mask
    definitions: list[Definition]
    is_one_definition: bool  # whether the objective is a single epigraph variable
    replaced: list[ComponentData]  # the constraints and the objective
    stated: StatedRows | None = None  # absent from what release 3d65041 pickled
    objective_bound: float | None = None  # which the dropped bounds imply, as it is maximized
    sources: Indices | None = None  # the position in `replaced` of each stated row, or -1

    def checked_point(self, point: Pair) -> tuple[float, Array] | None:
        """Return the maximized objective and each variable's value; None if they fail the check."""
        problem = self.split.problem
        values = self.split.joined((problem.x.clip(point[0]), problem.y.clip(point[1])))
        values[self.integer] = np.round(values[self.integer]) + 0.0
        value = problem.value(*self.split.parted(values))
        for definition in self.definitions:
            values[definition.column] = definition.value(values)
        if self.stated is None:
            return (value, values) if problem.violation(*point) <= FEASIBILITY else None
        if not self.stated.hold_at(values):
            return None
        return self.sign * self.stated.objective_at(values), values

    def point_in_model(self) -> tuple[float, Array] | None:
        """Check the values that the variables hold now, like any other point."""
        values = np.array([variable.value for variable in self.variables], float)
        values[[definition.column for definition in self.definitions]] = 0.0
        return self.checked_point(self.split.parted(values)) if np.isfinite(values).all() else None

    def enforce_epigraph_bounds(self, progress: Progress[Array]) -> None:
        """Account for the bounds that were dropped from epigraph variables, if they matter."""
        values = progress.incumbent
        if progress.status == "unbounded" and progress.meets_goal:
            progress.update_status(None)  # only the problem without those bounds is
        for definition in self.definitions:
            bound = definition.upper if definition.cost > 0 else definition.lower
            bounds = [bound] if self.is_one_definition else definition.bounds_on_terms
            if progress.status == "unbounded" and np.isfinite(bounds).any():
                raise self._binding(definition)
            if values is None or progress.status or definition.admits(values[definition.column]):
                continue
            allowed = np.clip(values[definition.column], definition.lower, definition.upper)
            level = progress.value + definition.cost * (allowed - values[definition.column])
            if not self.is_one_definition or (level < progress.value and not definition.one_sided):
                raise self._binding(definition)
            progress.history.clear()
            if level < progress.value and definition.lower <= definition.upper:
                values[definition.column] = allowed
                progress.withdraw_incumbent()
                progress.update_incumbent(level, values)
                progress.update_bound(level)
            else:
                proven = progress.bound < level or definition.lower > definition.upper
                progress.declare("infeasible" if proven else "noSolution")
                name = self.variables[definition.column].name
                progress.notes.append(f"No point was found that keeps '{name}' within its bounds.")

    def _binding(self, definition: Definition) -> StructureError:
        return StructureError(
            f"A bound on the variable '{self.variables[definition.column].name}' limits the "
            "product that defines it, which joins the two sides. "
            f"Remove the bound, or use {GLOBAL_SOLVER}."
        )


def read_bilinear(model: BlockData) -> BilinearModel:
    check_model(model)
    constraints, objectives = active_parts(model)
    objective = the_objective(objectives, model)
    flat = as_written = flatten(model, constraints, objective)
    sign = -1.0 if objective.is_minimizing() else 1.0
    alone = np.flatnonzero(flat.cost).tolist() if flat.products.nnz == 0 else []
    flat = replace(
        flat, cost=sign * flat.cost, products=sign * flat.products, constant=sign * flat.constant
    )
    split, plain, definitions = _split(flat, objective.name)
    if plain.integer.any():
        split = _with_integers(split, plain.integer)
    defined = [definition.column for definition in definitions]
    stated, replaced = StatedRows.of(as_written, defined), [*constraints, objective]
    is_one = len(alone) == 1 and alone == defined
    bound = declared_bound(flat, plain.region, definitions)
    return BilinearModel(
        split,
        sign,
        flat.symbols,
        flat.integer,
        definitions,
        is_one,
        replaced,
        stated,
        bound,
        flat.sources,
    )


def _split(flat: Flat, objective: str) -> tuple[Split, Flat, list[Definition]]:
    """Split a model into its two blocks of variables.

    Linear definitions are substituted only if the blocks do not come apart otherwise.
    """
    plain, definitions = without_epigraphs(flat)
    if (squares := plain.products.diagonal()).any():
        if copies := in_two_copies(plain.region, plain.products, plain.cost, plain.constant):
            return copies, plain, definitions
        name = plain.region.names[np.argmax(squares != 0)]
        raise StructureError(
            f"Objective '{objective}' has the square of {name}. "
            "Squares are accepted only in a convex objective that is maximized, or a concave one "
            f"that is minimized. Use a quadratic solver, or {GLOBAL_SOLVER}."
        )
    try:
        split = split_sides(plain.region, plain.products, plain.cost, plain.constant)
    except StructureError:
        plain, definitions = without_epigraphs(flat, joining=True)
        split = split_sides(plain.region, plain.products, plain.cost, plain.constant)
    return split, plain, definitions


def _with_integers(split: Split, integer: Mask) -> Split:
    """Add the integrality that is needed.

    A variable that is integer at every vertex needs only its bounds rounded.
    """
    sides, steps = [], []
    for side, own in zip((split.problem.x, split.problem.y), split.parted(integer), strict=True):
        sides.append(with_integral_rhs(rounded_inwards(side, own), own))
        steps.append(1.0 * fractional_at_vertices(sides[-1], own))
    needed = (steps[0], steps[1]) if steps[0].any() or steps[1].any() else None
    return replace(split, problem=replace(split.problem, x=sides[0], y=sides[1], steps=needed))
