"""This module reads a two-stage model and its set as rows that are linear in the decisions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData

from ...errors import NONLINEAR_ROBUST, StructureError
from ...lp import arrays
from ...lp.arrays import Array, Indices
from ...lp.tolerances import NOISE
from ...robust.normalization import FlatProgram
from .auxiliaries import Auxiliaries, check_convex_position
from .components import active_parts, names_of
from .convex_terms import ConvexTerms
from .declaration import Declaration
from .protection import Switches, with_switches, without_protection
from .reader import Flat, flatten, the_objective
from .samples import Samples
from .sets import read_set
from .stages import second_stage_variables
from .stated_set import StatedSet

_PRODUCT_OF_PARAMETERS = (
    "A model must be linear in its uncertain parameters: make the product a parameter of its own, "
    "with a range that covers it, or use PyROS"
)
_SQUARE = (
    f"{NONLINEAR_ROBUST} as they are written. Or replace a convex square by the largest of some "
    "of its chords, in a MaxExpression: within their range that never understates it"
)


class Replacement(NamedTuple):
    """This set takes the declared one's place. Only a model that `is_optimized` must be convex."""

    uncertainty: StatedSet
    is_optimized: bool


@dataclass(frozen=True, eq=False)
class LinearForm:
    """`flat` has auxiliary variables in place of convex terms, and the set has no protection."""

    flat: Flat
    uncertainty: StatedSet
    constraints: list[ConstraintData]
    objective: Any
    auxiliaries: Auxiliaries | None
    switches: Switches | None
    samples: Samples | None = None

    @property
    def sign(self) -> float:
        return 1.0 if self.objective.is_minimizing() else -1.0

    def program(self, order: Indices) -> FlatProgram:
        """Return the minimized model over the symbols in `order`, and then their products."""
        flat, (row, factors, values) = self.flat, _products(self.flat)
        region, cost = flat.region.columns(order), flat.cost[order]
        keys, column = np.unique(np.argsort(order)[factors] @ [len(order), 1], return_inverse=True)
        factors, free = np.c_[np.divmod(keys, max(len(order), 1))], np.full(len(keys), np.inf)
        if len(keys):
            table = arrays.from_entries(values, row, column, (region.row_count + 1, len(keys)))
            names = region.names.cross(region.names).take(keys.astype(np.int64))
            matrix = arrays.hstack([region.matrix, table[:-1]])
            region = replace(region.with_columns(-free, free, names), matrix=matrix)
            cost = np.r_[cost, arrays.dense_row(table, region.row_count)]
        return FlatProgram(region, self.sign * cost, self.sign * flat.constant, factors)


def read_linear_form(
    model: BlockData, declaration: Declaration, over: Replacement | None = None
) -> LinearForm:
    """Read a model. A set to solve it `over` replaces the declared one, except for protection."""
    parameters, given = declaration.uncertain_params, declaration.uncertainty_set
    uncertainty, in_set, samples = None, list[Any](), None
    if isinstance(given, BlockData) or (over is None and (given is not None or not parameters)):
        uncertainty, in_set = read_set(given, parameters, model)
    constraints, objectives = active_parts(model, skipped=[given, declaration.overridden_set])
    objective, convex = the_objective(objectives, model), ConvexTerms(takes_norms=False)
    adapting = declaration.second_stage_variables
    flat = flatten(model, constraints, objective, parameters, adapting, NONLINEAR_ROBUST, convex)
    count = len(flat.symbols) - len(parameters)
    _check_set_rows(flat, count)
    _check_products(flat, count, objective.name)
    later = second_stage_variables(declaration, flat.symbols[:count])
    switches = None
    if uncertainty is not None:
        uncertainty, switches = without_protection(uncertainty, in_set, flat, later)
    if over is None and declaration.distribution is not None:
        names = names_of(parameters, model)
        samples = Samples.of(
            declaration.distribution, declaration.risk, uncertainty, parameters, names
        )
    uncertainty = samples.solved_set if samples else over.uncertainty if over else uncertainty
    assert uncertainty is not None
    form = LinearForm(flat, uncertainty, constraints, objective, None, switches, samples)
    if len(flat.pieces) and (over is None or over.is_optimized):
        ends = (np.pad(end, (count, 0)) for end in _ranges(form.uncertainty))
        check_convex_position(flat, form.sign, next(ends), next(ends), objective.name)
    added = None
    if switches is not None:
        flat, added = with_switches(flat, switches, len(parameters))
    if len(flat.pieces):
        maxima = Auxiliaries.of_rows(flat, *flat.pieces.T)
        added = maxima if added is None else added.joined(maxima)
    return replace(form, flat=flat, auxiliaries=added)


def _ranges(stated: StatedSet) -> tuple[Array, Array]:
    """Return each parameter's least and greatest value in the set, with rounding residue as 0."""
    scaling = stated.normalized().scaling
    ends = np.array([scaling.origin, scaling.origin + scaling.unit * scaling.kept])
    ends[np.abs(ends) <= NOISE * scaling.unit * scaling.kept] = 0.0
    return ends[0], ends[1]


def _products(flat: Flat) -> tuple[Indices, Indices, Array]:
    """Return the row, the factors and the coefficient of each product. The objective comes last."""
    terms, costly = flat.row_terms, flat.products
    row = np.r_[terms.row, np.full(costly.nnz, flat.region.row_count)]
    factors = np.r_[terms.factors, np.c_[arrays.entry_rows(costly), costly.indices]]
    return row, factors, np.r_[terms.value, costly.data]


def _check_products(flat: Flat, variables: int, objective: str) -> None:
    """Refuse any product but that of a variable and a parameter."""
    region, (row, factors, _) = flat.region, _products(flat)
    for term in np.flatnonzero((factors[:, 0] >= variables) | (factors[:, 1] < variables))[:1]:
        place = f"Objective '{objective}'"
        if row[term] < region.row_count:
            place = f"Constraint '{region.row_names[row[term]]}'"
        a, b = (region.names[factor] for factor in factors[term])
        advice = _SQUARE if a == b else NONLINEAR_ROBUST
        advice = advice if factors[term, 1] < variables else _PRODUCT_OF_PARAMETERS
        raise StructureError(f"{place} has the product {a} * {b}. {advice}.")


def _check_set_rows(flat: Flat, variables: int) -> None:
    """Refuse a row in uncertain Vars alone, which was almost surely meant to describe the set."""
    matrix = flat.region.matrix
    decisions = arrays.row_max(matrix, (matrix.indices < variables).astype(float), empty=1.0)
    decisions[flat.row_terms.row] = 1.0
    for row in np.flatnonzero(decisions == 0):
        if all(
            flat.symbols[k].is_variable_type() and not flat.symbols[k].fixed
            for k in matrix[[row]].indices
        ):
            raise StructureError(
                f"Constraint '{flat.region.row_names[row]}' holds only uncertain parameters. If it "
                "describes the set, move it into the Block that is passed as uncertainty_set."
            )
