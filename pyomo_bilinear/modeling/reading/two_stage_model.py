"""This module reads a user's declared model as a two-stage robust program."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData

from ...errors import StructureError
from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.names import Names
from ...robust.distributions.measure import WorstExpectation
from ...robust.normalization import FlatProgram, two_stage_problem
from ...robust.problem import TwoStageProblem
from ...robust.risk import Nominal
from ...robust.sets.thin import Mixing, thin_mixing
from ...robust.sets.uncertainty import UncertaintySet
from ...robust.solutions import Outcomes
from ..checks.policies import StatedModel
from ..checks.scenarios import ScenarioCheck
from .auxiliaries import Auxiliaries
from .components import Symbol, active_parts, is_within, names_of
from .declaration import Declaration
from .linear_form import Replacement, read_linear_form
from .protection import Switches
from .pyros_priorities import nominal_rows, with_rows_at
from .reader import Flat
from .scenario_input import scenario_array
from .stages import Stages

_NOMINAL_WITH_DISTRIBUTION = (
    "A distribution cannot be combined with PyROS's nominal objective_focus, or with a separation "
    "priority of None. Leave one of them out."
)
_SWITCHED_OFF_IS_SEEN = (
    "'{}' can be switched off, and a decision that follows a rule or an order of time would still "
    "see its value in the distribution's scenarios. Put those values at rest in the data for each "
    "choice of the protection, and solve with that choice fixed; or solve for the worst case."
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

    `first` and `second` list the user's variables, and `is_free` marks those of `second` that are
    not fixed. Every array over a stage goes on with that stage's auxiliary variables.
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
    auxiliaries: Auxiliaries | None = None  # over the plain columns of the stated model
    switches: Switches | None = None
    sources: Indices | None = None  # the position in `replaced` of each stated row, or -1

    def with_auxiliaries(self, first: Array) -> Array:
        """Return a first stage in the user's units, with its auxiliaries computed from the rest."""
        if self.auxiliaries is None:
            return first
        point = np.pad(first, (0, self.auxiliaries.size - len(first)))
        return self.auxiliaries.completed(point)[: self.problem.first.size]

    def user_distribution(self, outcomes: Outcomes) -> tuple[Array, Array]:
        """Return a distribution's points in the user's units, and its probabilities."""
        assert self.stated is not None and isinstance(self.problem.risk, WorstExpectation)
        stated = self.stated.uncertainty
        if not self.problem.risk.is_ball and stated.points is not None:
            return stated.points.copy(), outcomes.probabilities.copy()
        points = np.array(list(map(self.problem.user_scenario, outcomes.points)))
        box = stated.region.lower[: stated.size], stated.region.upper[: stated.size]
        return np.clip(points, *box), outcomes.probabilities.copy()

    def stated_points(self, first: Array, second: Array, scenarios: Array) -> Array:
        """Return a row over the stated model's plain columns for each of some scenarios."""
        earlier, free = self.problem.first.size, second[..., self.is_free[: len(self.second)]]
        added = earlier - first.shape[-1], self.problem.recourse.size - free.shape[-1]
        points = arrays.side_by_side(first, np.zeros(added[0]), free, np.zeros(added[1]), scenarios)
        return points if self.auxiliaries is None else self.auxiliaries.completed(points)

    def first_stage_in_model(self) -> Array:
        """Return the first stage that the model's variables hold now, in the user's units."""
        values = np.array([variable.value for variable in self.first], float)
        if not np.isfinite(values).all():
            variable = self.first[np.argmin(np.isfinite(values))]
            raise StructureError(
                f"The first-stage variable '{variable.name}' has no value. Solve the model, or "
                "give it the value to test."
            )
        return self.with_auxiliaries(values)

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
    """This holds what the options change in the problem, mostly PyROS's (Isenberg et al., 2021)."""

    has_static_rules: bool = False  # for the declared second stage; state variables still adapt
    is_nominal: bool = False
    nominal_values: Any = None  # by default the parameters' own
    priorities: Mapping[str, Any] = field(default_factory=dict)  # of separation, by name
    has_piecewise_rules: bool = False  # which need the parameters as they were stated
    has_slopes: bool = False  # whether an affine or a piecewise rule is asked for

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
    over: Replacement | None = None,
) -> TwoStageModel:
    """Read a model over its declared set, or else `over` another one."""
    parameters, form = declaration.uncertain_params, read_linear_form(model, declaration, over)
    flat, stated_set, constraints = form.flat, form.uncertainty, form.constraints
    count, stages = (
        len(flat.symbols) - len(parameters),
        Stages.of(flat, declaration, form.auxiliaries),
    )
    earlier, later = stages.earlier, stages.later
    order = np.r_[earlier, later, np.arange(count, len(flat.symbols))]
    information = stages.information(declaration, focus.has_static_rules)
    observing = later if information is None else later[information.any(axis=1)]
    sees_parameters = np.isin(np.arange(len(flat.symbols)), observing)
    exempt = nominal_rows(model, constraints, flat, count, sees_parameters, focus.priorities)
    nominal = None
    if focus.is_nominal or focus.has_nominal_values or exempt.any():
        nominal = _nominal(focus, parameters, model)
        form = replace(form, flat=with_rows_at(flat, exempt, nominal)) if exempt.any() else form
    program = form.program(order)
    integer = flat.integer[earlier], flat.integer[later]
    is_convex = not (integer[1].any() or (program.factors[:, 0] >= len(earlier)).any())
    # A mixture of scenarios can cost more than each of them, if it hides which one has occurred.
    is_convex &= form.samples is None and not (declaration.depends_on or focus.has_piecewise_rules)
    uncertainty = stated_set.normalized(for_convex_costs=is_convex)
    if form.samples is not None and (focus.is_nominal or exempt.any()):
        raise StructureError(_NOMINAL_WITH_DISTRIBUTION)
    if form.samples is not None and form.switches is not None:
        _refuse_unseen_samples(form.switches, information, focus, form.samples.names)
    if nominal is not None and not uncertainty.contains(nominal):
        raise StructureError(_NOT_NOMINAL)
    cost_scenario = nominal if focus.is_nominal else None
    stated = StatedModel(
        program, np.concatenate(integer), stated_set, np.zeros(count), cost_scenario
    )
    is_tree = bool(declaration.depends_on) and not uncertainty.is_convex
    may_mix = not (form.samples or focus.has_piecewise_rules or is_tree)
    problem = _problem(stated, integer, uncertainty, information, keep_mild_units, may_mix)
    if form.samples is not None:
        problem = replace(problem, risk=form.samples.measure(problem))
        uncertainty = form.samples.policy_set or uncertainty

    fixed_values = np.zeros(len(stages.is_free))
    for k in np.flatnonzero(~stages.is_free):
        fixed_values[k] = stages.second[k].value or 0.0
    sets = declaration.uncertainty_set, declaration.overridden_set
    own_sets = [each for each in sets if isinstance(each, BlockData) and is_within(each, model)]
    set_rows = [row for block in own_sets for row in active_parts(block)[0]]
    places, auxiliaries, switches = np.argsort(order), form.auxiliaries, form.switches
    return TwoStageModel(
        problem=problem,
        sign=form.sign,
        root=model,
        first=stages.first,
        first_bounds=(flat.region.lower[earlier], flat.region.upper[earlier]),
        uncertain_bounds=flat.symbolic_bounds[earlier],
        second=stages.second,
        is_free=stages.is_free,
        fixed_values=fixed_values,
        parameters=parameters,
        costs=_costs(flat, stages, count),
        replaced=[*constraints, *set_rows, form.objective],
        stated=replace(stated, usual=np.abs(np.r_[problem.units.first, problem.units.second])),
        declared_set=uncertainty,
        nominal=nominal,
        nominal_rows=tuple(dict.fromkeys(flat.region.row_names[k] for k in np.flatnonzero(exempt))),
        auxiliaries=auxiliaries and auxiliaries.renumbered(places, len(places)),
        switches=switches and replace(switches, binary=places[switches.binary]),
        sources=flat.sources,
    )


def _refuse_unseen_samples(
    switches: Switches, information: Mask | None, focus: Focus, names: Names
) -> None:
    """Refuse a decision that could tell samples apart by a parameter that is switched off.

    A worst case gains nothing from that, because the set also holds each scenario at rest.
    """
    seen = np.ones((1, len(names)), bool) if information is None else information
    limited = seen if focus.has_slopes else seen[~seen.all(axis=1)]
    for parameter in switches.parameter[limited[:, switches.parameter].any(axis=0)][:1]:
        raise StructureError(_SWITCHED_OFF_IS_SEEN.format(names[parameter]))


def _costs(flat: Flat, stages: Stages, variables: int) -> Costs:
    earlier, later, multiplied = stages.earlier, stages.later, flat.products[:variables, variables:]
    spread = arrays.selector(np.flatnonzero(stages.is_free), len(stages.is_free)).T
    multiplied = arrays.vstack([multiplied[earlier], spread @ multiplied[later]])
    linear = flat.cost[earlier], spread @ flat.cost[later], flat.cost[variables:]
    return Costs(*linear, flat.constant, multiplied)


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
    may_mix: bool,
) -> TwoStageProblem:
    program, decisions, mixing = stated.program, len(stated.usual), None
    rows, cost = program.region, program.cost
    if (
        may_mix
        and stated.uncertainty.is_linear
        and not (uncertainty.is_packing or len(program.factors))
    ):
        forms = [
            stated.uncertainty.parameter_rows,
            rows.matrix[:, decisions:],
            cost[None, decisions:],
        ]
        mixing = thin_mixing(uncertainty, arrays.vstack(forms), information)
    if mixing is not None:
        uncertainty = stated.uncertainty.mixed(mixing).normalized()
        program = in_mixed_parameters(program, mixing, decisions)
        information = None if information is None else mixing.seen(information)
    problem = two_stage_problem(program, integer, uncertainty, information, keep_mild_units)
    check = ScenarioCheck(stated.uncertainty, uncertainty, mixing, problem.has_worst_vertex)
    problem = replace(problem, mixing=mixing, uncertainty=replace(uncertainty, check=check))
    if stated.nominal is None:
        return problem
    return replace(problem, risk=Nominal(problem.own_scenario(stated.nominal)))


def in_mixed_parameters(program: FlatProgram, mixing: Mixing, decisions: int) -> FlatProgram:
    rows = replace(program.region, matrix=mixing.applied(program.region.matrix, decisions))
    cost = arrays.dense_row(mixing.applied(arrays.csr(program.cost[None]), decisions), 0)
    return replace(program, region=rows, cost=cost)
