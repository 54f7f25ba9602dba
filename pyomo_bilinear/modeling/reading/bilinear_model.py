"""This module reads a user's model as a disjoint bilinear program, or linearizes it into one."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData

from ...bilinear.integer_products.linearization import QuadraticModel, linearized
from ...bilinear.presolve.sides import Split, split_quadratic, with_integers
from ...bilinear.problem import Pair
from ...errors import GLOBAL_SOLVER, StructureError
from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask
from ...lp.tolerances import FEASIBILITY
from ...runtime.progress import Progress
from ..checks.points import StatedRows
from .components import active_parts, check_model
from .convex_terms import ConvexTerms
from .epigraph import Definition, declared_bound, without_epigraphs
from .maxima import Maxima, with_selectors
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
    maxima: Maxima | None = field(default=None, kw_only=True)  # which no transformation takes

    @property
    def is_users(self) -> Mask:
        """This marks the variables that stand in the user's model."""
        return np.ones(len(self.variables), bool) if self.maxima is None else ~self.maxima.hidden

    @property
    def may_bind(self) -> bool:
        """Tell whether a bound was dropped that the model's optimum may need."""
        bounds = [bound for each in self.definitions for bound in each.bounds_on_terms]
        return bool(np.isfinite(bounds).any())

    def checked_point(self, point: Pair) -> tuple[float, Array] | None:
        """Return the maximized objective and each variable's value; None if they fail the check."""
        problem = self.split.problem
        values = self.split.joined((problem.x.clip(point[0]), problem.y.clip(point[1])))
        values[self.integer] = np.round(values[self.integer]) + 0.0
        if self.stated is None:
            value, violation = problem.value(*self.split.parted(values)), problem.violation(*point)
            return (value, self._defined(values)) if violation <= FEASIBILITY else None
        values = self._defined(values)
        if self.maxima is not None:
            values = self._defined(self.maxima.completed(values))
        if not self.stated.hold_at(values):
            return None
        return self.sign * self.stated.objective_at(values), values

    def _defined(self, values: Array) -> Array:
        for definition in self.definitions:
            values[definition.column] = definition.value(values)
        return values

    def point_in_model(self) -> tuple[float, Array] | None:
        """Check the values that the variables hold now, like any other point."""
        values = np.array([variable.value for variable in self.variables], float)
        if self.maxima is not None:
            values = self.maxima.completed(values)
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
    """Read a disjoint bilinear program, and raise a `StructureError` for any other model."""
    return StatedProducts.of(model, takes_maxima=False).as_disjoint()


def is_solvable(model: BlockData) -> bool:
    """Tell whether a model is disjoint, or can be made so."""
    for reading in (StatedProducts.as_disjoint, StatedProducts.as_linearized):
        with suppress(StructureError):
            reading(StatedProducts.of(model))
            return True
    return False


@dataclass(frozen=True, eq=False)
class StatedProducts:
    """This is a model with products in arrays, before its class is known."""

    flat: Flat
    replaced: list[Any]  # the constraints and the objective
    maxima: Maxima | None

    @staticmethod
    def of(model: BlockData, takes_maxima: bool = True) -> StatedProducts:
        check_model(model)
        constraints, objectives = active_parts(model)
        objective = the_objective(objectives, model)
        convex = ConvexTerms(takes_norms=False) if takes_maxima else None
        flat = flatten(model, constraints, objective, convex=convex)
        flat, maxima = with_selectors(flat, _sign_of(objective))
        return StatedProducts(flat, [*constraints, objective], maxima)

    @property
    def has_integer_factors(self) -> bool:
        flat = self.flat
        factors = np.concatenate([flat.row_terms.factors.ravel(), *flat.products.nonzero()])
        return bool(flat.integer[factors].any())

    @cached_property
    def has_switched_rows(self) -> bool:
        """Tell whether several rows have integer factors, and define no free variable.

        Substituting them would drop bounds that are likely to bind.
        """
        flat, terms = self.flat, self.flat.row_terms
        is_free = np.isinf(flat.region.lower) & np.isinf(flat.region.upper)
        is_free[terms.factors] = False
        may_define = flat.region.magnitudes @ is_free > 0
        has_integer = flat.integer[terms.factors].any(axis=1)
        return bool(has_integer.all() and (~may_define[np.unique(terms.row)]).sum() > 1)

    def as_disjoint(self) -> BilinearModel:
        """Linear definitions are substituted only if the sides do not come apart otherwise."""
        plain, definitions = without_epigraphs(self._maximized)
        try:
            split = self._split(plain)
        except StructureError:
            if plain.products.diagonal().any():
                raise
            plain, definitions = without_epigraphs(self._maximized, joining=True)
            split = self._split(plain)
        if plain.integer.any():
            split = with_integers(split, plain.integer)
        return self._model(split, plain, definitions)

    def as_linearized(self) -> BilinearModel:
        """Definitions are substituted only if that drops no bound, so the result is exact."""
        plain, definitions = self._maximized, list[Definition]()
        with suppress(StructureError):
            substituted = (
                (plain, definitions) if self.has_switched_rows else without_epigraphs(plain)
            )
            if not any(np.isfinite(each.bounds_on_terms).any() for each in substituted[1]):
                plain, definitions = substituted
        terms, costly = plain.row_terms, plain.products
        model = QuadraticModel(
            plain.region,
            plain.integer,
            plain.cost,
            plain.constant,
            np.r_[terms.row, np.full(costly.nnz, plain.region.row_count)],
            np.r_[terms.factors, np.c_[arrays.entry_rows(costly), costly.indices]],
            np.r_[terms.value, costly.data],
            self.replaced[-1].name,
        )
        return self._model(linearized(model), plain, definitions)

    @cached_property
    def _maximized(self) -> Flat:
        flat, sign = self.flat, _sign_of(self.replaced[-1])
        objective = {name: sign * getattr(flat, name) for name in ("cost", "products", "constant")}
        return replace(flat, **objective)

    def _split(self, plain: Flat) -> Split:
        objective = plain.products, plain.cost, plain.constant, self.replaced[-1].name
        return split_quadratic(plain.region, *objective)

    def _model(self, split: Split, plain: Flat, definitions: list[Definition]) -> BilinearModel:
        flat, defined = self.flat, [definition.column for definition in definitions]
        alone = np.flatnonzero(flat.cost).tolist() if flat.products.nnz == 0 else []
        return BilinearModel(
            split,
            _sign_of(self.replaced[-1]),
            flat.symbols,
            flat.integer,
            definitions,
            len(alone) == 1 and alone == defined,
            self.replaced,
            StatedRows.of(flat, defined),
            declared_bound(self._maximized, plain.region, definitions),
            flat.sources,
            maxima=self.maxima,
        )


def _sign_of(objective: Any) -> float:
    return -1.0 if objective.is_minimizing() else 1.0
