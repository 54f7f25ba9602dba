"""This module defines what all kinds of policy do: evaluate, load, save and show a solution."""

from __future__ import annotations

import os
import warnings
from copy import copy, deepcopy
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from ... import _moved
from ...errors import StructureError
from ...lp import arrays
from ...lp.arrays import Array, Mask
from ...lp.names import Names
from ...lp.tolerances import USER_TOLERANCE
from .. import plain_data
from ..reading.components import (
    Symbol,
    assign,
    check_assignable,
    check_distinct,
    check_model,
    find_by_name,
    name_of,
)
from ..reading.protection import at_rest
from ..reading.scenario_input import key_name, labels_of, partial_scenario, scenario_array
from ..reading.tables import row_name
from . import display, plots, policy_file
from .membership import Membership
from .policy_data import Binding, PolicyData, Unmet, computing, finite

_OUTSIDE = "A scenario lies outside the uncertainty set, where the policy guarantees nothing."


class Policy:
    """A policy is a first stage, and a second stage for each scenario.

    Solvers and `pull_back` make policies.
    """

    _FORMAT: str

    def __init__(self, data: PolicyData, binding: Binding | None) -> None:
        self._data, self._binding = data, binding

    @cached_property
    def _names(self) -> tuple[tuple[str, ...], ...]:
        if self._binding is None:
            return self._data.names
        root, *groups = self._binding
        return tuple(tuple(name_of(entry, root) for entry in group) for group in groups)

    @cached_property
    def _membership(self) -> Membership:
        return Membership(self._data.uncertainty)

    @property
    def first_stage(self) -> dict[str, float]:
        """These are the first-stage values by variable name."""
        check_distinct(self._names[0])
        return dict(zip(self._names[0], self._data.first.tolist(), strict=True))

    @property
    def variable_names(self) -> tuple[str, ...]:
        """These are the names of the second-stage variables, in declared order."""
        return self._names[1]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """These are the names of the uncertain parameters, in declared order."""
        return self._names[2]

    @property
    def guarantee(self) -> float | None:
        """This is the objective's proven worst case, or None if the policy is a relaxation's.

        Under a distribution it limits the mean or the risk instead, and not each scenario.
        """
        return self._data.guarantee

    def __call__(self, h: Any) -> Array:
        """Return the second stage in one scenario or in several, in the order of `variable_names`.

        Args:
            h: a vector in the order of `parameter_names`, a matrix with one scenario a row, a map
                from parameters or their names to values, or a labelled Series or DataFrame.
        """
        return self._values(self._scenarios(h), h)

    def cost(self, h: Any) -> Any:
        """Return the objective's value in one scenario, or in each of several."""
        return self._cost(self._scenarios(h), h)

    def decide(self, known: Any) -> dict[str, float]:
        """Return the value of each variable that some parameters settle, by name.

        `known` is a Series, or a map from parameters or their names to values. The result has the
        first stage, and each later variable whose rule needs no other parameter.
        """
        names, scaling = self.parameter_names, self._data.uncertainty.scaling
        scenario = partial_scenario(known, names, self._root)
        if self._data.resting is not None:
            scenario = at_rest(scenario, self._data.resting)
        is_open = np.isnan(scenario) & scaling.kept
        scenario = np.where(np.isnan(scenario), scaling.origin, scenario)
        if not is_open.any():
            self._scenarios(scenario)
        elif not self._may_hold(scenario, ~is_open):
            warnings.warn(_OUTSIDE, stacklevel=2)
        settled = np.flatnonzero(~self._depends_on(is_open))
        values = self._values(scenario)[settled].tolist() if len(settled) else []
        return self.first_stage | {
            self.variable_names[k]: value for k, value in zip(settled, values, strict=True)
        }

    def table(self, h: Any = None, variable: Any = None) -> Any:
        """Return decisions as a pandas Series, or as a DataFrame with a row for each scenario.

        Without `h` it is the first stage alone. `variable` may be a Var or an Expression of the
        model, whose entries then stand under their own indices, or a list of those, whose entries
        stand under their names. By default it is all variables. A Param that is not uncertain
        counts with the value that it has now.
        """
        names, values = self._names[0], self._data.first
        later = self._names[1] + self._names[2]
        if h is not None:
            scenarios = self._scenarios(h)
            names += later
            values = arrays.side_by_side(values, self._values(scenarios, h), scenarios)
        if variable is not None:
            return display.of_components(values, names, h, variable, self._root, later)
        count = len(self._names[0]) + len(self._names[1])
        return display.labelled(values[..., :count], names[:count], h)

    def load(self, model: BlockData, h: Any) -> None:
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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as versioned JSON. An existing file is replaced whole, or not at all."""
        check_distinct(name for group in self._names for name in group)
        policy_file.write(path, self._document(replace(self._data, names=self._names)))

    @classmethod
    def read(cls, path: str | os.PathLike[str], max_bytes: float = policy_file.MAX_BYTES) -> Any:
        """Read a saved policy of any kind; any other file raises ValueError with the cause."""
        document = policy_file.read(path, max_bytes)
        named = document.get("format") if isinstance(document, dict) else None
        kind = next((each for each in Policy.__subclasses__() if named == each._FORMAT), cls)
        policy = object.__new__(cls if issubclass(cls, kind) else kind)
        policy._binding = None
        policy._take_document(document, f"'{path}'")
        return policy

    def plot_costs(self, samples: int = 500, seed: int = 0, axes: Any = None) -> Any:
        """Draw the objective over scenarios sampled from the set, against the guarantee."""
        if self.guarantee is None:
            raise ValueError("This policy has no guarantee to draw.")
        if not (isinstance(samples, Integral) and isinstance(seed, Integral) and samples > 0):
            raise ValueError(
                f"samples and seed must be whole numbers, not {samples!r} and {seed!r}."
            )
        with computing("The policy's uncertainty set cannot be sampled"):
            scenarios = finite(self._data.uncertainty.sample(samples, np.random.default_rng(seed)))
        return plots.costs(self._cost(scenarios), self.guarantee, self._data.measure, axes)

    def _second_stage_values(self, scenarios: Array) -> Array:
        raise NotImplementedError

    def _depends_on(self, parameters: Mask) -> Mask:
        """Mark the second-stage variables that may change with some of these parameters."""
        return np.full(len(self._data.second_cost), parameters.any())

    def _may_hold(self, scenario: Array, known: Mask) -> bool:
        """Tell whether the set may hold these known values. The others are within their ranges."""
        own = self._data.uncertainty.scaling.reduced(scenario)
        return bool((np.abs(own - 1 / 2) <= 1 / 2 + USER_TOLERANCE).all())

    def _row_and_parameters(self, variable: Any) -> tuple[int, list[Any]]:
        """Return a second-stage variable's position, and the parameters of its own model."""
        if isinstance(variable, str):
            raise ValueError(f"expression needs the Var itself, not its name '{variable}'.")
        row = self._positions.get(key_name(variable, self._root))
        if row is None:
            raise ValueError(
                f"'{key_name(variable, self._root)}' is not one entry of the policy's "
                "second-stage variables."
            )
        is_own = self._binding is not None and self._binding.second[row] is variable
        return row, self._components(self._root if is_own else variable.model())[2]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.variable_names)}

    def _values(self, scenarios: Array, given: Any = None) -> Array:
        """Return the second stages. An error names a row by its label in the `given` table."""
        try:
            with computing("The policy cannot compute the second stage of this scenario"):
                return finite(self._second_stage_values(scenarios))
        except Unmet as unmet:
            which, advice = "this scenario", ""
            if scenarios.ndim > 1:
                which = f"the scenario in {row_name(unmet.position, labels_of(given, 'index'))}"
                advice = " pb.evaluate goes on past such scenarios."
            raise ValueError(f"No second stage meets {which}; see {unmet.rows}.{advice}") from None

    def _cost(self, scenarios: Array, given: Any = None) -> Any:
        values = self._values(scenarios, given)
        with computing("The policy cannot compute the cost of this scenario"):
            return finite(self._data.cost(values, scenarios))

    def _components(self, model: BlockData) -> tuple[list[Any], list[Any], list[Any]]:
        if self._binding is not None and self._binding.root is model:
            return self._binding[1:]
        found = find_by_name(model, (name for group in self._names for name in group), "the policy")
        first, variables = len(self._names[0]), len(self._names[0]) + len(self._names[1])
        for component in found[:variables]:
            if not component.is_variable_type():
                raise StructureError(
                    f"'{component.name}' is a Param in this model, but a variable of the policy."
                )
        return found[:first], found[first:variables], found[variables:]

    @property
    def _root(self) -> Any:
        return None if self._binding is None else self._binding.root

    def _scenarios(self, h: Any) -> Array:
        scenarios = scenario_array(
            h, Names(len(self._data.scenario_cost), lambda k: self.parameter_names[k]), self._root
        )
        if self._data.resting is not None:
            scenarios = at_rest(scenarios, self._data.resting)
        with computing("The policy cannot compare this scenario with its uncertainty set"):
            is_covered = self._membership.contains_all(np.atleast_2d(scenarios))
        if not is_covered:
            warnings.warn(_OUTSIDE, stacklevel=3)
        return scenarios

    def _rows(self) -> list[tuple[str, str]]:
        first, names = self._data.first, self._names[0]
        order = np.argsort(first == 0, kind="stable")
        shown = display.shortened(
            len(first), lambda k: f"{names[order[k]]} = {first[order[k]]:.6g}"
        )
        return [
            (self._data.measure, display.number(self.guarantee)),
            ("first stage", shown or "none"),
        ]

    def _title(self) -> str:
        variables, parameters = len(self._data.second_cost), len(self._data.scenario_cost)
        sizes = f"{variables:,} second-stage variables, {parameters:,} uncertain parameters"
        return f"{type(self).__name__}: {sizes}"

    def __repr__(self) -> str:
        return display.as_text(self._title(), self._rows())

    def _repr_html_(self) -> str:
        return display.as_html(self._title(), self._rows())

    def __copy__(self) -> Policy:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Policy:
        """Return a copy that shares the numbers, and is bound to the cloned components."""
        twin = memo[id(self)] = copy(self)
        twin._binding = deepcopy(self._binding, memo)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """Return a versioned document and plain lists, so that a pickle names nothing private."""
        data = self._data
        if self._binding is not None:  # names then come from the components, and need not differ
            groups = zip("xyh", self._binding[1:], strict=True)
            names = (tuple(f"{kind}{k}" for k in range(len(group))) for kind, group in groups)
            data = replace(data, names=tuple(names))
        components = None if self._binding is None else tuple(self._binding)
        return {"document": self._document(data), "components": components}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "document" not in state:  # release 3d65041 pickled the attributes themselves
            binding = state.pop("_binding")
            self._binding = None if binding is None else Binding(*binding)
            self._take_attributes(
                {name: plain_data.decoded(_moved.as_plain_data(old)) for name, old in state.items()}
            )
            return
        self._take_document(state["document"], "The pickle")
        self._binding = None if state["components"] is None else Binding(*state["components"])

    def _document(self, data: PolicyData) -> dict[str, Any]:
        raise NotImplementedError

    def _take_document(self, document: Any, source: str) -> None:
        raise NotImplementedError

    def _take_attributes(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)


def _set_parameters(parameters: list[Symbol], values: list[float]) -> None:
    """Set all parameters or none, since a Param's domain may refuse a value."""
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
