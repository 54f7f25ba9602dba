"""Policies: a plan, and what the second stage does in each scenario."""

from __future__ import annotations

import os
import warnings
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import SHOWN, StructureError
from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.names import Names
from ...robust.problem import Plan, TwoStageProblem
from ...robust.separation.recourse import Recourse
from ...runtime.control import Control
from ..reading.components import (
    assign,
    check_assignable,
    check_distinct,
    check_model,
    find_by_name,
    name_of,
    stored,
)
from ..reading.scenario_input import key_name, scenario_array
from ..reading.two_stage_model import TwoStageModel
from . import display, plots, policy_file
from .policy_data import Binding, PolicyData

_SHOWN_TERMS = 3  # of a rule's formula


class Policy:
    """A first-stage plan with its second stage. Solvers and `pull_back` make these."""

    def __init__(self, data: PolicyData, binding: Binding | None) -> None:
        self._data, self._binding = data, binding

    @cached_property
    def _names(self) -> tuple[tuple[str, ...], ...]:
        if self._binding is None:
            return self._data.names
        root, *groups = self._binding
        return tuple(tuple(name_of(entry, root) for entry in group) for group in groups)

    @property
    def first_stage(self) -> dict[str, float]:
        """The plan, by variable name."""
        check_distinct(self._names[0])
        return dict(zip(self._names[0], self._data.first.tolist(), strict=True))

    @property
    def variable_names(self) -> tuple[str, ...]:
        """The second-stage variables, in declared order."""
        return self._names[1]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self._names[2]

    @property
    def guarantee(self) -> float | None:
        """The objective's proven worst case; None for the plan of a relaxation."""
        return self._data.guarantee

    def __call__(self, h: Any) -> Array:
        """Return the second-stage values for a vector, a scenario per row, or a ComponentMap."""
        return self._values(self._scenarios(h))

    def cost(self, h: Any) -> Any:
        """Return the objective's value in one scenario, or in each of several."""
        return self._cost(self._scenarios(h))

    def load(self, model: Any, h: Any) -> None:
        """Set the model's uncertain parameters to h, and its variables to this policy's values.

        Any model with the same component names will do.
        """
        check_model(model)
        scenario = self._scenarios(h)
        if scenario.ndim != 1:
            raise ValueError(f"load takes one scenario, but got {len(scenario)}.")
        first, second, parameters = self._components(model)
        values = self._data.first.tolist() + self._values(scenario).tolist()
        check_assignable(first + second, values)
        _set_parameters(parameters, scenario.tolist())
        assign(first + second, values)

    def plot_costs(self, samples: int = 500, seed: int = 0, axes: Any = None) -> Any:
        """Draw the objective over scenarios sampled from the set, against the guarantee."""
        if self.guarantee is None:
            raise ValueError("This plan comes from a relaxation and has no guarantee to draw.")
        scenarios = self._data.uncertainty.sample(samples, np.random.default_rng(seed))
        return plots.costs(self._cost(scenarios), self.guarantee, axes)

    def _values(self, scenarios: Array) -> Array:
        raise NotImplementedError

    def _cost(self, scenarios: Array) -> Any:
        data = self._data
        return (
            data.fixed_cost
            + self._values(scenarios) @ data.second_cost
            + scenarios @ data.scenario_cost
        )

    def _components(self, model: Any) -> tuple[list[Any], list[Any], list[Any]]:
        if self._binding is not None and self._binding.root is model:
            return self._binding[1:]
        found = find_by_name(model, (name for group in self._names for name in group), "the policy")
        plan, variables = len(self._names[0]), len(self._names[0]) + len(self._names[1])
        for component in found[:variables]:
            if not component.is_variable_type():
                raise StructureError(
                    f"'{component.name}' is a Param in this model, but a variable of the policy."
                )
        return found[:plan], found[plan:variables], found[variables:]

    @property
    def _root(self) -> Any:
        return None if self._binding is None else self._binding.root

    def _scenarios(self, h: Any) -> Array:
        scenarios = scenario_array(
            h, Names(len(self._data.scenario_cost), lambda k: self.parameter_names[k]), self._root
        )
        if not all(map(self._data.uncertainty.contains, np.atleast_2d(scenarios))):
            message = (
                "A scenario lies outside the uncertainty set, where the policy guarantees nothing."
            )
            warnings.warn(message, stacklevel=3)
        return scenarios

    def _rows(self) -> list[tuple[str, str]]:
        plan, names = self._data.first, self._names[0]
        order = np.argsort(plan == 0, kind="stable")
        shown = display.shortened(len(plan), lambda k: f"{names[order[k]]} = {plan[order[k]]:.6g}")
        return [("worst case", display.number(self.guarantee)), ("first stage", shown or "none")]

    def _title(self) -> str:
        variables, parameters = len(self._data.second_cost), len(self._data.scenario_cost)
        sizes = f"{variables:,} second-stage variables, {parameters:,} uncertain parameters"
        return f"{type(self).__name__}: {sizes}"

    def __repr__(self) -> str:
        return display.as_text(self._title(), self._rows())

    def _repr_html_(self) -> str:
        return display.as_html(self._title(), self._rows())


class AffinePolicy(Policy):
    """The second stage y = intercept + slopes @ h, in the user's own parameters h."""

    def __init__(
        self, data: PolicyData, binding: Binding | None, intercept: Array, slopes: Sparse
    ) -> None:
        super().__init__(data, binding)
        self.intercept, self.slopes = intercept, slopes

    def expression(self, variable: Any) -> Any:
        """Return a second-stage variable's rule as a Pyomo expression in its model's parameters."""
        if isinstance(variable, str):
            raise ValueError(f"expression needs the Var itself, not its name '{variable}'.")
        row = self._positions.get(key_name(variable, self._root))
        if row is None:
            raise ValueError(
                f"'{key_name(variable, self._root)}' is not one entry of the policy's "
                "second-stage variables."
            )
        own = self._binding is not None and self._binding.second[row] is variable
        parameters = self._components(
            self._binding.root if self._binding and own else variable.model()
        )[2]
        rule = self.slopes[[row]]
        terms = [
            slope * parameters[k] for k, slope in zip(rule.indices, rule.data.tolist(), strict=True)
        ]
        return sum(terms, float(self.intercept[row]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as versioned JSON. An existing file is replaced whole, or not at all."""
        check_distinct(name for group in self._names for name in group)
        policy_file.write(path, self._data.named(self._names), self.intercept, self.slopes)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> AffinePolicy:
        """Read a saved policy; a file that is not one raises ValueError with the cause."""
        data, intercept, slopes = policy_file.read(path)
        return cls(data, None, intercept, slopes)

    def plot_slopes(self, axes: Any = None) -> Any:
        """Draw how each second-stage variable answers each parameter."""
        return plots.slopes(self.slopes, self.variable_names, self.parameter_names, axes)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.variable_names)}

    def _values(self, scenarios: Array) -> Array:
        return self.intercept + (self.slopes @ scenarios.T).T

    def _rows(self) -> list[tuple[str, str]]:
        order = np.lexsort((self.intercept == 0, arrays.row_sizes(self.slopes) == 0))
        rows = [(self.variable_names[row], f"= {self._formula(row)}") for row in order[:SHOWN]]
        more = [("...", f"{len(order) - len(rows):,} more rules")] if len(order) > len(rows) else []
        return super()._rows() + rows + more

    def _formula(self, row: int) -> str:
        rule = self.slopes[[row]]
        terms = [
            f" {'-' if rule.data[k] < 0 else '+'} {abs(rule.data[k]):.4g} "
            f"{self.parameter_names[rule.indices[k]]}"
            for k in np.argsort(-np.abs(rule.data), kind="stable")[:_SHOWN_TERMS]
        ]
        more = f" + ... ({rule.nnz - _SHOWN_TERMS} more)" if rule.nnz > _SHOWN_TERMS else ""
        return f"{self.intercept[row]:.6g}{''.join(terms)}{more}"


class RecoursePolicy(Policy):
    """The best second stage for each scenario, found by solving its LP."""

    def __init__(self, data: PolicyData, reading: TwoStageModel, first: Array) -> None:
        super().__init__(data, _binding(reading))
        self._problem: TwoStageProblem = reading.problem
        self._first, self._adapts, self._held = first, reading.adapts, reading.held

    def _values(self, scenarios: Array) -> Array:
        problem, recourse = self._problem, Recourse(self._problem, self._first, Control())
        values = np.tile(self._held, (len(np.atleast_2d(scenarios)), 1))
        for row, scenario in zip(values, np.atleast_2d(scenarios), strict=True):
            outcome = recourse.evaluate(problem.own_scenario(scenario))
            if outcome.second is None:
                rows = problem.recourse.row_names.take(outcome.unmet)
                raise ValueError(
                    "No second stage meets this scenario; see "
                    f"{display.shortened(len(rows), rows.__getitem__)}."
                )
            row[self._adapts] = problem.units.origin + problem.units.second * outcome.second
        return values if scenarios.ndim == 2 else values[0]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Always raises TypeError: this policy is an LP, and has no table to save."""
        raise TypeError(
            "Only affine policies can be saved. Keep this plan's first_stage values, or solve with "
            "bilinear_round for an affine policy."
        )

    def _rows(self) -> list[tuple[str, str]]:
        return [*super()._rows(), ("second stage", "the optimum of each scenario's LP")]


def policy_of(reading: TwoStageModel, plan: Plan, cost: float | None) -> Policy:
    """Express a plan in the user's units; `cost` is its guaranteed worst case in the problem's."""
    problem, costs = reading.problem, reading.costs
    first = reading.user_plan(plan.first)
    guarantee = None if cost is None else reading.cost_unit * cost
    fixed_cost = float(costs.constant + costs.first @ first)
    data = PolicyData(
        first, fixed_cost, costs.second, costs.scenario, guarantee, reading.uncertainty
    )
    if plan.rule is None:
        return RecoursePolicy(data, reading, plan.first)
    rule = problem.in_user_units(plan.rule)
    spread = arrays.selector(np.flatnonzero(reading.adapts), len(reading.second)).T
    slopes = arrays.csr(spread @ rule.slopes)
    slopes.sort_indices()
    return AffinePolicy(data, _binding(reading), reading.held + spread @ rule.intercept, slopes)


def rebound(policy: Policy, model: Any) -> Policy:
    """The same policy, bound to the components of those names in another model."""
    bound = copy(policy)
    bound._binding = Binding(model, *policy._components(model))
    return bound


def _binding(reading: TwoStageModel) -> Binding:
    return Binding(reading.root, reading.first, reading.second, reading.parameters)


def _set_parameters(parameters: list[Any], values: list[float]) -> None:
    """Set all or none: a Param's domain may refuse a value."""
    before = [parameter(exception=False) for parameter in parameters]
    try:
        for parameter, value in zip(parameters, values, strict=True):
            if parameter.is_variable_type():
                parameter.set_value(value, skip_validation=True)
            else:
                parameter.set_value(value)
    except ValueError:
        for parameter, old in zip(parameters, before, strict=True):
            if old is not None and parameter(exception=False) != old:
                parameter.set_value(old)
        raise


def get_policy(model: Any) -> Any:
    """Return the policy of the answer that was last loaded into a two-stage model."""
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


def current_values(policy: Policy, model: Any) -> tuple[list[Any], list[float | None], list[str]]:
    """Return variables, their values at the parameters' current values, and any notes on them."""
    first, second, parameters = policy._components(model)
    uncertainty, notes = policy._data.uncertainty, []
    current = np.array([parameter(exception=False) for parameter in parameters], float)
    unset = ~np.isfinite(current)
    if unset.any():
        current[unset] = uncertainty.way.restored(uncertainty.lowest_point())[unset]
    if not uncertainty.contains(current):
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
