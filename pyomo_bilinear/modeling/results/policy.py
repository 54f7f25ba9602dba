"""This module makes policies from a solver's solutions, and finds the values to load from them."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...robust.problem import DecisionRule, TwoStageSolution
from ...runtime.control import Control
from ..reading.components import (
    check_model,
    stored,
)
from ..reading.two_stage_model import TwoStageModel
from .affine_policy import AffinePolicy
from .base_policy import Policy
from .policy_data import Binding, PolicyData
from .recourse_policy import RecoursePolicy
from .second_stage import SecondStage
from .stated_stage import stated_stage


def policy_of(reading: TwoStageModel, solution: TwoStageSolution, cost: float | None) -> Policy:
    """Return a solution as a policy in the user's units. `cost` is its scaled worst case."""
    problem, costs = reading.problem, reading.costs
    first = reading.user_first_stage(solution.first)
    guarantee = (
        None if cost is None or problem.risk.cost_scenario is not None else reading.cost_unit * cost
    )
    fixed_cost = float(costs.constant + costs.first @ first)
    products = costs.products
    if products is None:  # as release 3d65041 pickled a transformed model
        products = arrays.zeros(len(first) + len(costs.second), len(costs.scenario))
    scenario_cost, later = costs.scenario + first @ products[: len(first)], products[len(first) :]
    data = PolicyData(
        first, fixed_cost, costs.second, scenario_cost, guarantee, reading.uncertainty
    )
    if solution.rule is None:
        data = replace(data, multiplied_cost=later if later.nnz else None)
        if reading.stated is None:
            stage = SecondStage.of_reduced(
                problem, solution.first, reading.is_free, reading.fixed_values
            )
        else:
            stage = stated_stage(reading, first)
        return RecoursePolicy(data, _binding(reading), stage)
    rule = problem.in_user_units(solution.rule)
    spread = arrays.selector(np.flatnonzero(reading.is_free), len(reading.second)).T
    slopes = arrays.csr(spread @ rule.slopes)
    slopes.sort_indices()
    intercept = reading.fixed_values + spread @ rule.intercept
    if arrays.row_sizes(later) @ arrays.row_sizes(slopes):
        data = replace(data, multiplied_cost=later)
    else:
        data = replace(data, scenario_cost=scenario_cost + intercept @ later)
    if problem.risk.cost_scenario is not None:
        data = replace(data, guarantee=_worst_cost(data, intercept, slopes, reading.sign))
    implied = rule.implied
    if implied is not None:
        implied = implied.renumbered(
            len(intercept), np.flatnonzero(reading.is_free)[implied.states]
        )
    return AffinePolicy(data, _binding(reading), DecisionRule(intercept, slopes, implied))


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
