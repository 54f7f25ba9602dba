"""This module makes policies from a solver's solutions, and finds the values to load from them."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...robust.solutions import DecisionRule, PiecewiseRule, TreeRule, TwoStageSolution
from ...runtime.control import Control
from ..reading.auxiliaries import Auxiliaries
from ..reading.components import (
    check_model,
    stored,
)
from ..reading.two_stage_model import TwoStageModel
from .affine_policy import AffinePolicy
from .base_policy import Policy
from .piecewise_policy import PiecewisePolicy
from .policy_data import Binding, PolicyData
from .recourse_policy import RecoursePolicy
from .second_stage import SecondStage
from .stated_stage import stated_stage
from .tree_policy import _TreePolicy


def policy_of(reading: TwoStageModel, solution: TwoStageSolution, cost: float | None) -> Policy:
    """Return a solution as a policy in the user's units. `cost` is its scaled worst case."""
    problem, own = reading.problem, len(reading.second)
    first = reading.with_auxiliaries(reading.user_first_stage(solution.first))
    cost = cost if problem.risk.cost_scenario is None else None
    data = _data(reading, first, None if cost is None else reading.cost_unit * cost)
    if solution.tree is not None or solution.piecewise is not None:
        return _nonlinear_policy(reading, solution, _without_auxiliaries(data, reading))
    if solution.rule is None:
        if reading.stated is None:
            stage = SecondStage.of_reduced(
                problem, solution.first, reading.is_free, reading.fixed_values
            )
        else:
            stage = stated_stage(reading, first)
        return RecoursePolicy(_without_auxiliaries(data, reading), _binding(reading), stage)
    rule, free = problem.in_user_units(solution.rule), np.flatnonzero(reading.is_free)
    spread = arrays.selector(free, len(reading.is_free)).T
    slopes = arrays.csr(spread @ rule.slopes)
    slopes.sort_indices()
    intercept = reading.fixed_values + spread @ rule.intercept
    if problem.risk.cost_scenario is not None:
        linear = _with_constant_factors(data, intercept, slopes)
        data = replace(data, guarantee=_worst_cost(linear, intercept, slopes, reading.sign))
    implied = rule.implied and rule.implied.renumbered(own, free[rule.implied.states])
    rule = DecisionRule(intercept[:own], slopes[:own], implied)
    data = _with_constant_factors(_without_auxiliaries(data, reading), rule.intercept, rule.slopes)
    return AffinePolicy(data, _binding(reading), rule)


def _nonlinear_policy(
    reading: TwoStageModel, solution: TwoStageSolution, data: PolicyData
) -> Policy:
    units, scaling, own = (
        reading.problem.units,
        reading.problem.uncertainty.scaling,
        len(reading.second),
    )
    spread = arrays.csr(arrays.selector(np.flatnonzero(reading.is_free), len(reading.is_free)).T)[
        :own
    ]
    varying = arrays.selector(np.flatnonzero(scaling.kept), len(scaling.kept))

    def declared(seconds: Array) -> Array:
        return reading.fixed_values[:own] + (spread @ (units.origin + units.second * seconds).T).T

    if (tree := solution.tree) is not None:
        points, seen = (
            np.array(list(map(scaling.restored, tree.points))),
            spread @ tree.seen @ varying > 0,
        )
        return _TreePolicy(data, _binding(reading), TreeRule(points, declared(tree.seconds), seen))
    rule = solution.piecewise
    assert rule is not None
    per_unit = arrays.kron(
        arrays.identity(2), arrays.scaled(varying, rows=1 / scaling.unit[scaling.kept])
    )
    slopes = arrays.csr(spread @ arrays.scaled(rule.slopes, rows=units.second) @ per_unit)
    slopes.sort_indices()
    own_rule = PiecewiseRule(scaling.restored(rule.centre), declared(rule.intercept), slopes)
    return PiecewisePolicy(data, _binding(reading), own_rule)


def _data(reading: TwoStageModel, first: Array, guarantee: float | None) -> PolicyData:
    costs, products = reading.costs, reading.costs.products
    if products is None:  # as release 3d65041 pickled a transformed model
        products = arrays.zeros(len(first) + len(costs.second), len(costs.scenario))
    fixed_cost, later = float(costs.constant + costs.first @ first), products[len(first) :]
    scenario_cost = costs.scenario + first @ products[: len(first)]
    data = PolicyData(
        first, fixed_cost, costs.second, scenario_cost, guarantee, reading.uncertainty
    )
    if reading.switches is not None and len((resting := reading.switches.resting(first))[0]):
        data = replace(data, resting=resting)
    measure = getattr(reading.problem.risk, "name", data.measure)
    return replace(data, multiplied_cost=later if later.nnz else None, measure=measure)


def _with_constant_factors(data: PolicyData, intercept: Array, slopes: Sparse) -> PolicyData:
    """Make the cost linear in the parameters, if they multiply only variables that do not move."""
    later = data.multiplied_cost
    if later is None or arrays.row_sizes(later) @ arrays.row_sizes(slopes):
        return data
    return replace(data, scenario_cost=data.scenario_cost + intercept @ later, multiplied_cost=None)


def _without_auxiliaries(data: PolicyData, reading: TwoStageModel) -> PolicyData:
    """Keep the user's own variables. The cost of the others becomes a function of these."""
    if reading.auxiliaries is None:
        return data
    first, second, parameters = len(reading.first), len(reading.second), len(reading.parameters)
    added_first, added_second = len(data.first) - first, len(data.second_cost) - second
    own = first + second + parameters
    late = own + added_first + np.arange(added_second)
    places = np.r_[
        np.arange(first),
        own + np.arange(added_first),
        first + np.flatnonzero(reading.is_free[:second]),
        late,
        first + second + np.arange(parameters),
    ]
    size = own + added_first + added_second + 1
    later = data.multiplied_cost
    later = arrays.zeros(second + added_second, parameters) if later is None else later
    products = later[second:].tocoo()
    row = np.zeros(size)
    row[late] = data.second_cost[second:]
    factors = np.c_[late[products.row], first + second + products.col]
    cost = arrays.csr(np.r_[row, products.data][None])
    total = Auxiliaries(np.array([size - 1]), np.zeros(1), cost, factors)
    return replace(
        data,
        first=data.first[:first],
        second_cost=data.second_cost[:second],
        multiplied_cost=later[:second] if later[:second].nnz else None,
        maxima=reading.auxiliaries.renumbered(places, size).joined(total) if cost.nnz else None,
    )


def _worst_cost(data: PolicyData, intercept: Array, slopes: Sparse, sign: float) -> float:
    scaling, rate = data.uncertainty.scaling, data.scenario_cost + data.second_cost @ slopes
    if data.multiplied_cost is not None:
        assert data.uncertainty.points is not None
        scenarios = np.array(list(map(scaling.restored, data.uncertainty.points)))
        return sign * float((sign * data.cost(intercept + scenarios @ slopes.T, scenarios)).max())
    form = arrays.csr(sign * (rate * scaling.unit)[scaling.kept][None])
    worst = rate @ scaling.origin + sign * data.uncertainty.support(form, Control())[0]
    return float(data.fixed_cost + data.second_cost @ intercept + worst)


def rebound(policy: Policy, model: BlockData) -> Policy:
    """Return the same policy, bound to the components of the same names in another model."""
    bound = copy(policy)
    bound._binding = Binding(model, *policy._components(model))
    return bound


def _binding(reading: TwoStageModel) -> Binding:
    return Binding(reading.root, reading.first, reading.second, reading.parameters)


def get_policy(model: BlockData) -> Any:
    """Return the policy of the solution that was last loaded into a two-stage model."""
    check_model(model)
    if (unloaded := stored(model).get("unloaded")) is not None:
        # After load_solutions=False, Pyomo's load_from sets the values without telling us.
        policy, variables, values = unloaded
        if all(v.fixed or v.value == value for v, value in zip(variables, values, strict=True)):
            return policy
    if "policy" not in stored(model):
        raise ValueError(
            f"Model '{model.name}' holds no policy. Solve it as a two-stage model, or call "
            "pull_back."
        )
    return stored(model)["policy"]


def current_values(
    policy: Policy, model: BlockData, nominal: Array | None = None
) -> tuple[list[Any], list[float | None], list[str]]:
    """Return variables, their values at the parameters' current values, and any notes on them.

    A `nominal` scenario takes the place of the current values.
    """
    first, second, parameters = policy._components(model)
    uncertainty, notes = policy._data.uncertainty, []
    current = np.array([parameter(exception=False) for parameter in parameters], float)
    unset = ~np.isfinite(current)
    if nominal is not None:
        current = nominal
    elif unset.any():
        current[unset] = uncertainty.scaling.restored(uncertainty.lowest_point())[unset]
    if second and not policy._membership.contains_all(current[None]):
        notes.append(
            "The parameters' current values lie outside the set, so the second-stage values "
            "loaded for them carry no guarantee."
        )
    try:
        values = policy._values(current).tolist()
    except ValueError:
        values = [None] * len(second)
    filled = [k for k in np.flatnonzero(unset) if parameters[k].is_variable_type()]
    variables = first + second + [parameters[k] for k in filled]
    return variables, policy._data.first.tolist() + values + current[filled].tolist(), notes
