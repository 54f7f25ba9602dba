"""The kinds of uncertainty set that users pass, read into one form."""

from __future__ import annotations

import sys
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from scipy import sparse

from ...errors import StructureError
from ...lp import arrays
from ...lp.arrays import Array
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from .components import Symbol, active_parts, names_of
from .domains import ignored_bounds, with_domains
from .labels import labels_of, order_by_labels
from .reader import flatten, own_bounds
from .stated_set import StatedSet


class PackingSet:
    """The set {origin + u : 0 <= u <= upper, R u <= r}.

    Args:
        R: a non-negative matrix, dense or sparse, with a column for each uncertain parameter.
        r: a limit for each row of R, or one number for all.
        upper: the largest deviation of each parameter, or one number for all; by default none.
        origin: the scenario without any deviation, or one number for all; by default zero.

    A Series or DataFrame is matched by label, if its labels are the parameters' names or indices.
    """

    __module__ = "pyomo_bilinear"
    _labels: tuple[list[Any] | None, ...] = (None, None, None)  # of R's columns, upper and origin

    def __init__(self, R: Any, r: Any, upper: Any = None, origin: Any = None) -> None:
        self._labels = labels_of(R), labels_of(upper, "index"), labels_of(origin, "index")
        budgets, limited = labels_of(R, "index"), labels_of(r, "index")
        if budgets and limited and sorted(map(str, budgets)) == sorted(map(str, limited)):
            r = r.to_numpy()[order_by_labels(limited, map(str, budgets), "PackingSet's r")]
        try:
            self.R = arrays.csr(
                R if sparse.issparse(R) else np.atleast_2d(np.array(R, float))
            ).copy()
        except (TypeError, ValueError) as error:
            raise StructureError(f"PackingSet's R must be a matrix of numbers ({error}).") from None
        self.R.sum_duplicates()
        rows, size = self.R.shape
        self.r = _vector("r", r, rows, "rows")
        self.upper = _vector("upper", np.inf if upper is None else upper, size, "columns")
        self.origin = _vector("origin", 0.0 if origin is None else origin, size, "columns")
        for name, values in (("R", self.R.data), ("r", self.r), ("origin", self.origin)):
            if not np.isfinite(values).all():
                raise StructureError(f"PackingSet's {name} has a NaN or infinite entry.")
        if (self.R.data < 0).any():
            entry = np.argmax(self.R.data < 0)
            position = arrays.entry_rows(self.R)[entry], self.R.indices[entry]
            raise StructureError(
                f"PackingSet's R[{position[0]}, {position[1]}] is negative. For a general "
                "polyhedron, pass a Block of constraints or a PyROS PolyhedralSet."
            )
        for name, values in (("r", self.r), ("upper", self.upper)):
            if not (values >= 0).all():
                k = np.argmin(values >= 0)
                raise StructureError(
                    f"PackingSet's {name}[{k}] is {values[k]}, so the set is empty."
                )

    def __repr__(self) -> str:
        return f"PackingSet({self.R.shape[0]} rows, {self.R.shape[1]} parameters)"


def _vector(name: str, values: Any, size: int, counted: str) -> Array:
    try:
        vector = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise StructureError(f"PackingSet's {name} must hold numbers ({error}).") from None
    if vector.shape not in ((), (size,), (size, 1)):
        raise StructureError(
            f"PackingSet's {name} has shape {vector.shape}, but R has {size} {counted}."
        )
    return np.broadcast_to(vector.ravel(), size).copy()


def read_set(given: Any, parameters: list[Symbol], model: BlockData) -> tuple[StatedSet, list[Any]]:
    """Return the set, and the auxiliary variables of the model that it uses."""
    names = names_of(parameters, model)
    if isinstance(given, BlockData):
        region, integer, auxiliary = _block_region(given, parameters)
        stated = StatedSet(region, len(names), f"The uncertainty set '{given.name}'")
        return with_domains(stated, parameters, integer), auxiliary
    stated, integer = _given_set(given, names)
    stated = with_domains(stated, parameters, integer)
    return replace(stated, notes=stated.notes + ignored_bounds(stated, parameters)), []


def _given_set(given: Any, names: Names) -> tuple[StatedSet, Array]:
    label = f"The uncertainty set ({type(given).__name__})"
    # PyROS is slow to import, and whoever holds one of its sets has imported it already.
    pyros = sys.modules.get("pyomo.contrib.pyros.uncertainty_sets")
    if not (isinstance(given, PackingSet) or (pyros and isinstance(given, pyros.UncertaintySet))):
        raise StructureError(
            "uncertainty_set must be a PackingSet, a polyhedral PyROS set or a Block of linear "
            f"constraints, not {type(given).__name__}."
        )
    dimension = given.R.shape[1] if isinstance(given, PackingSet) else given.dim
    if dimension != len(names):
        raise StructureError(
            f"{label} has dimension {dimension}, but uncertain_params has {len(names)} entries, "
            f"from '{names[0]}' to '{names[len(names) - 1]}'."
        )
    if isinstance(given, PackingSet):
        columns, upper, origin = (
            order_by_labels(labels, names, f"PackingSet's {part}")
            for labels, part in zip(given._labels, ("R", "upper", "origin"), strict=True)
        )
        region = _shifted(given.R[:, columns], given.r, given.upper[upper], given.origin[origin])
    elif (scenarios := _scenarios(given, pyros, label)) is not None:
        box = Polyhedron.box(scenarios.min(axis=0), scenarios.max(axis=0), names)
        return StatedSet(box, len(names), label, scenarios), np.zeros(len(names), bool)
    else:
        region = _pyros_region(given, pyros)
    limits = np.r_[region.row_lower, region.row_upper, region.lower, region.upper]
    if np.isnan(limits).any() or not np.isfinite(region.matrix.data).all():
        raise StructureError(f"{label} has NaN or infinite data.")
    extra = Names(region.size - len(names), "auxiliary {}".format)
    region = replace(
        region, names=names + extra, row_names=Names(region.row_count, "set row {}".format)
    )
    return StatedSet(region, len(names), label), np.zeros(region.size, bool)


def _shifted(matrix: Any, right: Array, upper: Array | float, origin: Array) -> Polyhedron:
    return Polyhedron.box(origin, origin + upper).with_rows(matrix, upper=right + matrix @ origin)


def _block_region(
    block: BlockData, parameters: list[Symbol]
) -> tuple[Polyhedron, Array, list[Any]]:
    """Return the region, a mask of its integer variables, and its auxiliary Vars."""
    constraints, _ = active_parts(block)
    flat = flatten(block.model(), constraints, uncertain=parameters)
    if flat.row_products:
        name = flat.region.row_names[next(iter(flat.row_products))]
        raise StructureError(
            f"Constraint '{name}' of the uncertainty set is not linear. Only polyhedral sets are "
            "supported; for an ellipsoid use PyROS or RSOME."
        )
    count = len(flat.symbols) - len(parameters)
    lower, upper, integer = flat.region.lower.copy(), flat.region.upper.copy(), flat.integer.copy()
    variables = [k for k in range(count, len(flat.symbols)) if flat.symbols[k].is_variable_type()]
    own = own_bounds([flat.symbols[k] for k in variables], block.model())
    lower[variables], upper[variables], integer[variables] = own
    order = np.roll(np.arange(len(flat.symbols)), -count)
    return (
        flat.region.with_limits(lower=lower, upper=upper).columns(order),
        integer[order],
        flat.symbols[:count],
    )


def _scenarios(given: Any, pyros: Any, label: str) -> Array | None:
    """The points of a finite set; None for a polyhedron."""
    if given.geometry != pyros.Geometry.DISCRETE_SCENARIOS:
        return None
    scenarios = np.array(given.scenarios, float).reshape(-1, given.dim)
    if len(scenarios) == 0 or not np.isfinite(scenarios).all():
        raise StructureError(f"{label} is empty, or has NaN or infinite data.")
    return scenarios


def _pyros_region(given: Any, pyros: Any) -> Polyhedron:
    """Read the common sets from their arrays, since `set_as_constraint` is slow on large ones."""
    size, kind = given.dim, type(given)
    everywhere = Polyhedron.box(np.full(size, -np.inf), np.full(size, np.inf))
    if isinstance(given, pyros.EllipsoidalSet | pyros.AxisAlignedEllipsoidalSet):
        raise StructureError(
            f"The uncertainty set is an ellipsoid ({kind.__name__}), but only polyhedral sets are "
            "supported. Enclose it in a polyhedron, or use PyROS or RSOME."
        )
    if kind is pyros.BoxSet:
        return Polyhedron.box(*np.array(given.bounds, float).T)
    if kind is pyros.BudgetSet:
        matrix, right = (
            np.array(given.budget_membership_mat, float),
            np.array(given.budget_rhs_vec, float),
        )
        return _shifted(matrix, right, np.inf, np.array(given.origin, float))
    if kind is pyros.CardinalitySet and not np.any(getattr(given, "negative_deviation", 0)):
        deviation = np.array(given.positive_deviation, float)
        shares = arrays.reciprocal(deviation, 0.0)[None]
        return _shifted(
            shares, np.array([given.gamma], float), deviation, np.array(given.origin, float)
        )
    if kind is pyros.PolyhedralSet:
        return everywhere.with_rows(
            np.array(given.coefficients_mat, float), upper=np.array(given.rhs_vec, float)
        )
    if kind is pyros.IntersectionSet:
        return _intersection([_pyros_region(part, pyros) for part in given.all_sets], size)
    if kind.__name__ == "CartesianProductSet" and kind.__module__ == pyros.__name__:
        return _product([(_pyros_region(part, pyros), part.dim) for part in given._all_sets])
    scratch = pyo.ConcreteModel(name=kind.__name__)
    try:
        quantified = given.set_as_constraint(block=scratch)
    except NotImplementedError:
        raise StructureError(
            f"The uncertainty set ({kind.__name__}) cannot be written as constraints. If it mixes "
            "finite and continuous parts, list its scenarios in a DiscreteScenarioSet."
        ) from None
    region, integer, _ = _block_region(scratch, list(quantified.uncertain_param_vars))
    if integer.any():
        raise StructureError(
            f"The uncertainty set ({kind.__name__}) has the integer variable "
            f"'{region.names[int(np.argmax(integer))]}'. Pass its constraints as a Block."
        )
    # PyROS's own sets state all their limits as rows, and some need a solver for their bounds.
    return region if kind.__module__ == pyros.__name__ else _within_own_bounds(region, given)


def _within_own_bounds(region: Polyhedron, given: Any) -> Polyhedron:
    """A user's own set may leave some of its limits to `parameter_bounds`, as PyROS allows."""
    ends = np.array(given.parameter_bounds or [(None, None)] * given.dim, float).reshape(-1, 2)
    if len(ends) != given.dim:
        raise StructureError(
            f"The uncertainty set ({type(given).__name__}) has {len(ends)} parameter_bounds, "
            f"but the dimension {given.dim}."
        )
    lower, upper = np.pad(ends, ((0, region.size - given.dim), (0, 0)), constant_values=np.nan).T
    return region.with_limits(
        lower=np.fmax(region.lower, lower), upper=np.fmin(region.upper, upper)
    )


def _product(parts: list[tuple[Polyhedron, int]]) -> Polyhedron:
    """Put regions side by side; each comes with its number of parameters."""
    size, start, placed = sum(own for _, own in parts), 0, []
    for region, own in parts:
        places = np.r_[start + np.arange(own), size + np.arange(region.size - own)]
        lower, upper = np.full((2, size + region.size - own), [[-np.inf], [np.inf]])
        lower[places], upper[places] = region.lower, region.upper
        matrix = region.matrix @ arrays.selector(places, len(lower))
        placed.append(
            Polyhedron.box(lower, upper).with_rows(matrix, region.row_lower, region.row_upper)
        )
        start += own
    return _intersection(placed, size)


def _intersection(parts: list[Polyhedron], size: int) -> Polyhedron:
    """Intersect regions that share their first `size` variables, and no others."""
    total = size + sum(part.size - size for part in parts)
    lower, upper, start = np.full(total, -np.inf), np.full(total, np.inf), size
    whole = Polyhedron.box(lower, upper)
    for part in parts:
        places = np.r_[np.arange(size), start + np.arange(part.size - size)]
        start += part.size - size
        lower[places] = np.maximum(lower[places], part.lower)
        upper[places] = np.minimum(upper[places], part.upper)
        matrix = part.matrix @ arrays.selector(places, total)
        whole = whole.with_rows(matrix, part.row_lower, part.row_upper)
    return whole.with_limits(lower=lower, upper=upper)
