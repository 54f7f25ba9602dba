"""This module reads a user's declared model as a two-stage robust program."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData

from ...errors import NONLINEAR_ROBUST, StructureError
from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...robust.normalization import FlatProgram, two_stage_problem
from ...robust.problem import TwoStageProblem
from ...robust.risk import Nominal
from ...robust.sets.thin import thin_mixing
from ...robust.sets.uncertainty import UncertaintySet
from ..checks.policies import StatedModel
from ..checks.scenarios import ScenarioCheck
from .components import Symbol, active_parts, is_within, names_of
from .declaration import Declaration
from .pyros_priorities import nominal_rows, with_rows_at
from .reader import Flat, flatten, the_objective
from .scenario_input import scenario_array
from .sets import read_set

_PRODUCT_OF_PARAMETERS = (
    "A model must be linear in its uncertain parameters: make the product a parameter of its own, "
    "with a range that covers it, or use PyROS"
)
_NOT_NOMINAL = (
    "The nominal scenario is not a point of the uncertainty set. Pass one as "
    "nominal_uncertain_param_vals."
)


@dataclass(frozen=True, eq=False)
class Costs:
    """This is the user's objective, in the user's units and sense."""

    first: Array
    second: Array
    scenario: Array
    constant: float
    products: Sparse | None = None  # a row for each of `first` and `second`, a column a parameter


@dataclass(frozen=True, eq=False)
class TwoStageModel:
    """This is a two-stage problem together with the model's components that it came from.

    `second` lists the declared second-stage variables, and `is_free` marks those that are not
    fixed.
    """

    problem: TwoStageProblem
    sign: float  # -1 if the user maximizes
    root: BlockData
    first: list[VarData]
    first_bounds: tuple[Array, Array]
    uncertain_bounds: Mask  # which first-stage variables have a parameter in a bound
    second: list[VarData]
    is_free: Mask
    fixed_values: Array  # the values of the fixed second-stage variables, and zeros for the others
    parameters: list[Symbol]
    costs: Costs
    replaced: list[ComponentData]  # the constraints, those of the set too, and the objective
    # What release 3d65041 pickled has neither of the next two.
    stated: StatedModel | None = None
    declared_set: UncertaintySet | None = None  # in the user's own parameters
    nominal: Array | None = None  # the nominal scenario, if it was given or is needed
    nominal_rows: tuple[str, ...] = ()  # the names of the rows that hold in that scenario only

    def user_first_stage(self, first: Array) -> Array:
        return np.clip(self.problem.units.first * first, *self.first_bounds) + 0.0

    @property
    def uncertainty(self) -> UncertaintySet:
        return self.declared_set or self.problem.uncertainty

    @property
    def cost_unit(self) -> float:
        return self.sign * self.problem.units.cost


@dataclass(frozen=True)
class Focus:
    """This holds what PyROS's keywords change in the problem (Isenberg et al., 2021)."""

    has_static_rules: bool = False  # for the declared second stage; state variables still adapt
    is_nominal: bool = False
    nominal_values: Any = None  # by default the parameters' own
    priorities: Mapping[str, Any] = field(default_factory=dict)  # of separation, by name

    @property
    def has_nominal_values(self) -> bool:
        given = self.nominal_values
        return not (given is None or (isinstance(given, list | tuple) and not given))


_WORST_CASE = Focus()


def read_two_stage(
    model: BlockData,
    declaration: Declaration,
    keep_mild_units: bool = False,
    focus: Focus = _WORST_CASE,
) -> TwoStageModel:
    parameters = declaration.uncertain_params
    stated_set, auxiliary = read_set(declaration.uncertainty_set, parameters, model)
    sets = [declaration.uncertainty_set, declaration.overridden_set]
    constraints, objectives = active_parts(model, skipped=sets)
    objective, adapting = the_objective(objectives, model), declaration.second_stage_variables
    flat = flatten(model, constraints, objective, parameters, adapting, NONLINEAR_ROBUST)
    count = len(flat.symbols) - len(parameters)
    _check_apart(flat.symbols[:count], auxiliary, stated_set.label)
    _check_set_rows(flat, count)

    second, is_free, later = _second_stage(flat, declaration)
    earlier = np.setdiff1d(np.arange(count), later)
    order = np.r_[earlier, later, np.arange(count, len(flat.symbols))]
    information = _information(declaration, second, focus.has_static_rules)
    information = None if information is None else information[is_free]
    observing = later if information is None else later[information.any(axis=1)]
    sees_parameters = np.isin(np.arange(len(flat.symbols)), observing)
    exempt = nominal_rows(model, constraints, flat, count, sees_parameters, focus.priorities)
    nominal = None
    if focus.is_nominal or focus.has_nominal_values or exempt.any():
        nominal = _nominal(focus, parameters, model)
        flat = with_rows_at(flat, exempt, nominal) if exempt.any() else flat
    sign = 1.0 if objective.is_minimizing() else -1.0
    program = _program(flat, objective, order, count, sign)
    integer = flat.integer[earlier], flat.integer[later]
    is_convex = not (integer[1].any() or (program.factors[:, 0] >= len(earlier)).any())
    uncertainty = stated_set.normalized(for_convex_costs=is_convex)
    if nominal is not None and not uncertainty.contains(nominal):
        raise StructureError(_NOT_NOMINAL)
    cost_scenario = nominal if focus.is_nominal else None
    stated = StatedModel(
        program, np.concatenate(integer), stated_set, np.zeros(count), cost_scenario
    )
    problem = _problem(stated, integer, uncertainty, information, keep_mild_units)

    second_cost, fixed_values = np.zeros(len(second)), np.zeros(len(second))
    second_cost[is_free] = flat.cost[later]
    fixed_values[~is_free] = [second[k].value or 0.0 for k in np.flatnonzero(~is_free)]
    multiplied = flat.products[:count, count:]
    spread = arrays.selector(np.flatnonzero(is_free), len(second)).T
    multiplied = arrays.vstack([multiplied[earlier], spread @ multiplied[later]])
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
        is_free=is_free,
        fixed_values=fixed_values,
        parameters=parameters,
        costs=Costs(flat.cost[earlier], second_cost, flat.cost[count:], flat.constant, multiplied),
        replaced=[*constraints, *set_rows, objective],
        stated=replace(stated, usual=np.abs(np.r_[problem.units.first, problem.units.second])),
        declared_set=uncertainty,
        nominal=nominal,
        nominal_rows=tuple(dict.fromkeys(flat.region.row_names[k] for k in np.flatnonzero(exempt))),
    )


def _second_stage(flat: Flat, declaration: Declaration) -> tuple[list[VarData], Mask, Indices]:
    """Return the second-stage variables, which are not fixed, and where those stand in `flat`."""
    variables = flat.symbols[: len(flat.symbols) - len(declaration.uncertain_params)]
    second = list(declaration.second_stage_variables)
    if declaration.first_stage_variables is not None:
        listed = set(map(id, second + declaration.first_stage_variables))
        second += [variable for variable in variables if id(variable) not in listed]
    position = {id(variable): k for k, variable in enumerate(variables)}
    is_free = np.array([id(variable) in position for variable in second], bool)
    later = np.array([position[id(each)] for each in second if id(each) in position], int)
    return second, is_free, later


def _check_apart(variables: list[VarData], auxiliary: list[VarData], label: str) -> None:
    in_model = set(map(id, variables))
    if shared := [variable for variable in auxiliary if id(variable) in in_model]:
        raise StructureError(
            f"{label} shares the variable '{shared[0].name}' with the model, but it is not in "
            "uncertain_params. List it there: a set cannot depend on decisions."
        )


def _program(
    flat: Flat, objective: ObjectiveData, order: Indices, variables: int, sign: float
) -> FlatProgram:
    """Return the minimized model over the symbols in `order`, with a column for each product."""
    region, terms, costly = flat.region, flat.row_terms, flat.products
    row = np.r_[terms.row, np.full(costly.nnz, region.row_count)]
    factors = np.r_[terms.factors, np.c_[arrays.entry_rows(costly), costly.indices]]
    for term in np.flatnonzero((factors[:, 0] >= variables) | (factors[:, 1] < variables))[:1]:
        in_row = row[term] < region.row_count
        place = (
            f"Constraint '{region.row_names[row[term]]}'"
            if in_row
            else f"Objective '{objective.name}'"
        )
        a, b = (region.names[factor] for factor in factors[term])
        advice = NONLINEAR_ROBUST if factors[term, 1] < variables else _PRODUCT_OF_PARAMETERS
        raise StructureError(f"{place} has the product {a} * {b}. {advice}.")

    region, cost = region.columns(order), flat.cost[order]
    keys, column = np.unique(np.argsort(order)[factors] @ [len(order), 1], return_inverse=True)
    factors, free = np.c_[np.divmod(keys, max(len(order), 1))], np.full(len(keys), np.inf)
    if len(keys):
        shape = region.row_count + 1, len(keys)
        table = arrays.from_entries(np.r_[terms.value, costly.data], row, column, shape)
        names = region.names.cross(region.names).take(keys.astype(np.int64))
        matrix = arrays.hstack([region.matrix, table[:-1]])
        region = replace(region.with_columns(-free, free, names), matrix=matrix)
        cost = np.r_[cost, arrays.dense_row(table, region.row_count)]
    return FlatProgram(region, sign * cost, sign * flat.constant, factors)


def _nominal(focus: Focus, parameters: list[Symbol], model: BlockData) -> Array:
    given = focus.nominal_values
    if not focus.has_nominal_values:
        given = [parameter(exception=False) for parameter in parameters]
        if None in given:
            raise StructureError(
                f"The nominal scenario needs a value of '{parameters[given.index(None)].name}'. "
                "Give it one, or pass nominal_uncertain_param_vals."
            )
    scenario = scenario_array(given, names_of(parameters, model), model)
    if scenario.ndim > 1:
        raise StructureError(_NOT_NOMINAL)
    return scenario


def _problem(
    stated: StatedModel,
    integer: tuple[Mask, Mask],
    uncertainty: UncertaintySet,
    information: Mask | None,
    keep_mild_units: bool,
) -> TwoStageProblem:
    program, decisions, mixing = stated.program, len(stated.usual), None
    rows, cost = program.region, program.cost
    if stated.uncertainty.is_linear and not (uncertainty.is_packing or len(program.factors)):
        forms = [
            stated.uncertainty.parameter_rows,
            rows.matrix[:, decisions:],
            cost[None, decisions:],
        ]
        mixing = thin_mixing(uncertainty, arrays.vstack(forms), information)
    if mixing is not None:
        uncertainty = stated.uncertainty.mixed(mixing).normalized()
        rows = replace(rows, matrix=mixing.applied(rows.matrix, decisions))
        cost = arrays.dense_row(mixing.applied(arrays.csr(cost[None]), decisions), 0)
        program = replace(program, region=rows, cost=cost)
        information = None if information is None else mixing.seen(information)
    problem = two_stage_problem(program, integer, uncertainty, information, keep_mild_units)
    check = ScenarioCheck(stated.uncertainty, uncertainty, mixing, problem.has_worst_vertex)
    problem = replace(problem, mixing=mixing, uncertainty=replace(uncertainty, check=check))
    if stated.nominal is None:
        return problem
    return replace(problem, risk=Nominal(problem.own_scenario(stated.nominal)))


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


def _information(declaration: Declaration, second: list[VarData], is_static: bool) -> Mask | None:
    """Return which parameters each second-stage variable may see, or None if all see all.

    A variable that `depends_on` names in several pairs sees the parameters of all of them.
    """
    if not (declaration.depends_on or is_static):
        return None
    rows = {id(variable): k for k, variable in enumerate(second)}
    columns = {id(parameter): k for k, parameter in enumerate(declaration.uncertain_params)}
    information, limited = np.zeros((len(rows), len(columns)), bool), np.zeros(len(rows), bool)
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
        information[np.ix_(chosen, [columns[id(parameter)] for parameter in parameters])] = True
    information |= ~limited[:, None]
    information[: len(declaration.second_stage_variables)] &= not is_static
    return information


def require_full_information(reading: TwoStageModel, method: str) -> None:
    information = reading.problem.information
    if information is not None:
        name = reading.problem.recourse.names[np.argmin(information.all(axis=1))]
        raise StructureError(
            f"depends_on limits what '{name}' may see, but {method} lets the second stage see the "
            'whole scenario. Use bilinear_round with policy="affine", or drop depends_on.'
        )
