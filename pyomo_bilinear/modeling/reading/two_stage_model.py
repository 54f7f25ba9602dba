"""A user's declared model read as a two-stage robust program."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData

from ...errors import StructureError
from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask
from ...robust.normalization import two_stage_problem
from ...robust.problem import TwoStageProblem
from ...robust.sets.thin import thin_mixing
from ...robust.sets.uncertainty import UncertaintySet
from ..checks.policies import StatedModel
from .components import Symbol, active_parts, is_within
from .declaration import Declaration
from .reader import Flat, flatten, the_objective
from .sets import read_set


@dataclass(frozen=True, eq=False)
class Costs:
    """The user's objective, in the user's units."""

    first: Array
    second: Array
    scenario: Array
    constant: float


@dataclass(frozen=True, eq=False)
class TwoStageModel:
    """`second` lists the declared variables, fixed ones too; `adapts` marks the others."""

    problem: TwoStageProblem
    sign: float  # -1 if the user maximizes
    root: BlockData
    first: list[VarData]
    first_bounds: tuple[Array, Array]
    uncertain_bounds: Mask  # which first-stage variables have a parameter in a bound
    second: list[VarData]
    adapts: Mask
    held: Array  # the values of the fixed second-stage variables, and zeros for the others
    parameters: list[Symbol]
    costs: Costs
    replaced: list[ComponentData]  # the constraints, those of the set too, and the objective
    # What release 3d65041 pickled has neither of the next two.
    stated: StatedModel | None = None
    declared_set: UncertaintySet | None = None  # in the user's own parameters

    def user_plan(self, first: Array) -> Array:
        return np.clip(self.problem.units.first * first, *self.first_bounds) + 0.0

    @property
    def uncertainty(self) -> UncertaintySet:
        return self.declared_set or self.problem.uncertainty

    @property
    def cost_unit(self) -> float:
        return self.sign * self.problem.units.cost


def read_two_stage(
    model: BlockData, declaration: Declaration, keep_mild_units: bool = False
) -> TwoStageModel:
    parameters = declaration.uncertain_params
    stated_set, auxiliary = read_set(declaration.uncertainty_set, parameters, model)
    uncertainty = stated_set.normalized()
    sets = [declaration.uncertainty_set, declaration.overridden_set]
    constraints, objectives = active_parts(model, skipped=sets)
    objective = the_objective(objectives, model)
    flat = flatten(model, constraints, objective, parameters, declaration.second_stage_variables)
    count = len(flat.symbols) - len(parameters)
    _check_linear(flat, objective, count)
    _check_apart(flat.symbols[:count], auxiliary, stated_set.label)
    _check_set_rows(flat, count)

    second, adapts, later = _second_stage(flat, declaration)
    earlier = np.setdiff1d(np.arange(count), later)
    order = np.r_[earlier, later, np.arange(count, len(flat.symbols))]
    sign = 1.0 if objective.is_minimizing() else -1.0
    rows, cost, constant = flat.region.columns(order), sign * flat.cost[order], sign * flat.constant
    stated = StatedModel(rows, cost, constant, flat.integer[earlier], stated_set, np.zeros(count))
    problem = _problem(stated, uncertainty, _visible(declaration, second, adapts), keep_mild_units)

    second_cost, held = np.zeros(len(second)), np.zeros(len(second))
    second_cost[adapts] = flat.cost[later]
    held[~adapts] = [second[k].value or 0.0 for k in np.flatnonzero(~adapts)]
    own_sets = [each for each in sets if isinstance(each, BlockData) and is_within(each, model)]
    set_rows = [row for block in own_sets for row in active_parts(block)[0]]
    return TwoStageModel(
        problem=problem,
        sign=sign,
        root=model,
        first=[flat.symbols[k] for k in earlier],
        first_bounds=(flat.region.lower[earlier], flat.region.upper[earlier]),
        uncertain_bounds=flat.symbolic_bounds[earlier],
        second=second,
        adapts=adapts,
        held=held,
        parameters=parameters,
        costs=Costs(flat.cost[earlier], second_cost, flat.cost[count:], flat.constant),
        replaced=[*constraints, *set_rows, objective],
        stated=replace(stated, usual=np.abs(np.r_[problem.units.first, problem.units.second])),
        declared_set=uncertainty,
    )


def _second_stage(flat: Flat, declaration: Declaration) -> tuple[list[VarData], Mask, Indices]:
    """Return its variables, which of them are not fixed, and where those stand in `flat`."""
    variables = flat.symbols[: len(flat.symbols) - len(declaration.uncertain_params)]
    second = list(declaration.second_stage_variables)
    if declaration.first_stage_variables is not None:
        listed = set(map(id, second + declaration.first_stage_variables))
        second += [variable for variable in variables if id(variable) not in listed]
    position = {id(variable): k for k, variable in enumerate(variables)}
    adapts = np.array([id(variable) in position for variable in second], bool)
    later = np.array([position[id(each)] for each in second if id(each) in position], int)
    if flat.integer[later].any():
        name = flat.region.names[later[np.argmax(flat.integer[later])]]
        raise StructureError(
            f"The second-stage variable '{name}' is integer, but recourse must be continuous. "
            "Make it first-stage, or continuous."
        )
    return second, adapts, later


def _check_apart(variables: list[VarData], auxiliary: list[VarData], label: str) -> None:
    in_model = set(map(id, variables))
    if shared := [variable for variable in auxiliary if id(variable) in in_model]:
        raise StructureError(
            f"{label} shares the variable '{shared[0].name}' with the model, but it is not in "
            "uncertain_params. List it there: a set cannot depend on decisions."
        )


def _problem(
    stated: StatedModel, uncertainty: UncertaintySet, visible: Mask | None, keep_mild_units: bool
) -> TwoStageProblem:
    rows, cost, decisions = stated.region, stated.cost, len(stated.usual)
    forms = [stated.uncertainty.parameter_rows, rows.matrix[:, decisions:], cost[None, decisions:]]
    mixing = (
        None if uncertainty.is_packing else thin_mixing(uncertainty, arrays.vstack(forms), visible)
    )
    if mixing is not None:
        uncertainty = stated.uncertainty.mixed(mixing).normalized()
        rows = replace(rows, matrix=mixing.applied(rows.matrix, decisions))
        cost = arrays.dense_row(mixing.applied(arrays.csr(cost[None]), decisions), 0)
        visible = None if visible is None else mixing.seen(visible)
    problem = two_stage_problem(
        rows, cost, stated.constant, stated.integer, uncertainty, visible, keep_mild_units
    )
    return replace(problem, mixing=mixing)


def _check_linear(flat: Flat, objective: ObjectiveData, variables: int) -> None:
    places = [(f"Objective '{objective.name}'", flat.products)] if flat.products.nnz else []
    places += [
        (f"Constraint '{flat.region.row_names[row]}'", m)
        for row, m in list(flat.row_products.items())[:1]
    ]
    for place, products in places:
        first, second = (int(end[0]) for end in products.nonzero())
        a, b = flat.region.names[first], flat.region.names[second]
        if first < variables <= second:
            raise StructureError(
                f"{place} multiplies the variable {a} by the uncertain parameter {b}. Uncertain "
                "parameters may only be added, as right sides; for uncertain coefficients use "
                "PyROS or RSOME."
            )
        raise StructureError(
            f"{place} has the product {a} * {b}, but a two-stage model must be linear. Use PyROS."
        )


def _check_set_rows(flat: Flat, variables: int) -> None:
    """A row in uncertain Vars alone was almost surely meant to describe the set."""
    matrix = flat.region.matrix
    decisions = arrays.row_max(matrix, (matrix.indices < variables).astype(float), empty=1.0)
    for row in np.flatnonzero(decisions == 0):
        if all(
            flat.symbols[k].is_variable_type() and not flat.symbols[k].fixed
            for k in matrix[[row]].indices
        ):
            raise StructureError(
                f"Constraint '{flat.region.row_names[row]}' holds only uncertain parameters. If it "
                "describes the set, move it into the Block that is passed as uncertainty_set."
            )


def _visible(declaration: Declaration, second: list[VarData], adapts: Mask) -> Array | None:
    """A variable that is named in several pairs sees the parameters of all of them."""
    if not declaration.depends_on:
        return None
    rows = {id(variable): k for k, variable in enumerate(second)}
    columns = {id(parameter): k for k, parameter in enumerate(declaration.uncertain_params)}
    visible, limited = np.zeros((len(rows), len(columns)), bool), np.zeros(len(rows), bool)
    for variables, parameters in declaration.depends_on:
        for entries, known, role in (
            (variables, rows, "a second-stage variable"),
            (parameters, columns, "in uncertain_params"),
        ):
            if strangers := [entry for entry in entries if id(entry) not in known]:
                raise StructureError(
                    f"'{strangers[0].name}' is named in depends_on, but is not {role}."
                )
        chosen = [rows[id(variable)] for variable in variables]
        limited[chosen] = True
        visible[np.ix_(chosen, [columns[id(parameter)] for parameter in parameters])] = True
    return (visible | ~limited[:, None])[adapts]


def require_full_information(reading: TwoStageModel, method: str) -> None:
    visible = reading.problem.visible
    if visible is not None:
        name = reading.problem.recourse.names[np.argmin(visible.all(axis=1))]
        raise StructureError(
            f"depends_on limits what '{name}' may see, but {method} lets the second stage see the "
            'whole scenario. Use bilinear_round with policy="affine", or drop depends_on.'
        )
