"""This module defines the policy that solves the second stage in each scenario."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import abridged
from ...lp.arrays import Array
from . import display, policy_file
from .base_policy import Policy
from .policy_data import Binding, PolicyData, Unmet
from .second_stage import SecondStage, are_far


class RecoursePolicy(Policy):
    """The second stage is the best one for each scenario, found by solving its LP or MILP.

    `bilinear_exact` returns one as `results.policy`. Call it with a scenario to get the second
    stage there. Outside the set it warns and still solves the model's own second stage, and it
    raises `ValueError` if that has no solution. A saved policy needs no model.
    """

    __module__ = "pyomo_bilinear"
    _FORMAT = policy_file.RECOURSE_FORMAT

    def __init__(
        self, data: PolicyData, binding: Binding | None, second_stage: SecondStage
    ) -> None:
        super().__init__(data, binding)
        self._second_stage = second_stage

    def __getattr__(self, name: str) -> Any:
        """Explain a missing rule in an AttributeError, so that `hasattr` tells the kinds apart."""
        if name in ("intercept", "slopes", "expression", "plot_slopes"):
            raise AttributeError(
                f"A RecoursePolicy has no '{name}': it solves the second stage in each scenario. "
                'For a rule, solve with bilinear_round and policy="affine".'
            )
        return super().__getattribute__(name)

    def _second_stage_values(self, scenarios: Array) -> Array:
        self._check_known(table := np.atleast_2d(scenarios))
        values = np.zeros((len(table), len(self._data.second_cost)))
        far = are_far(table, self._data.uncertainty)
        for k, response in enumerate(self._second_stage.responses(table, far)):
            if not response.choices:
                rows = self._second_stage.rows.row_names.take(response.unmet)
                raise Unmet(k, abridged(list(rows)))
            values[k] = self._first_within_guarantee(response.choices, table[k])
        return values if scenarios.ndim == 2 else values[0]

    def _check_known(self, table: Array) -> None:
        if len(moved := np.flatnonzero(self._second_stage.unknown_deviations(table))):
            names = display.shortened(len(moved), lambda k: f"'{self.parameter_names[moved[k]]}'")
            raise ValueError(
                f"The uncertainty set does not allow this deviation in {names}, and the earlier "
                "release that saved this policy did not record what it does to the second stage. "
                "Solve the model again for a policy that answers it."
            )

    def _first_within_guarantee(self, choices: list[Array], scenario: Array) -> Array:
        if len(choices) == 1 or self.guarantee is None:
            return choices[0]
        costs = self._data.cost(np.array(choices), scenario)
        is_within = (costs - self.guarantee) * (costs[-1] - costs[0]) >= 0
        return choices[int(np.argmax(is_within)) if is_within.any() else -1]

    def _rows(self) -> list[tuple[str, str]]:
        return [*super()._rows(), ("second stage", "the optimum of each scenario")]

    def _document(self, data: PolicyData) -> dict[str, Any]:
        return policy_file.recourse_document(data, self._second_stage)

    def _take_document(self, document: Any, source: str) -> None:
        self._data, self._second_stage = policy_file.recourse_policy(document, source)

    def _take_attributes(self, attributes: dict[str, Any]) -> None:
        parts = (attributes[name] for name in ("_problem", "_first", "_adapts", "_held"))
        self._data = attributes["_data"]
        self._second_stage = SecondStage.of_reduced(*parts)
