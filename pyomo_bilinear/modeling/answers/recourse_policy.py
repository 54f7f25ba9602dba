"""A policy that solves the second stage in each scenario."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from ...lp.arrays import Array
from . import policy_file
from .base_policy import Policy
from .policy_data import Binding, PolicyData
from .second_stage import SecondStage


class RecoursePolicy(Policy):
    """The best second stage for each scenario, found by solving its LP."""

    __module__ = "pyomo_bilinear"

    def __init__(
        self, data: PolicyData, binding: Binding | None, second_stage: SecondStage
    ) -> None:
        super().__init__(data, binding)
        self._second_stage = second_stage

    def _values(self, scenarios: Array) -> Array:
        values = self._second_stage.values(np.atleast_2d(scenarios))
        return values if scenarios.ndim == 2 else values[0]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Always raises TypeError: this policy is an LP, and has no table to save."""
        raise TypeError(
            "Only affine policies can be saved. Keep this plan's first_stage values, or solve with "
            "bilinear_round for an affine policy."
        )

    def _rows(self) -> list[tuple[str, str]]:
        return [*super()._rows(), ("second stage", "the optimum of each scenario's LP")]

    def _document(self, data: PolicyData) -> dict[str, Any]:
        return policy_file.recourse_document(data, self._second_stage)

    def _take_document(self, document: dict[str, Any]) -> None:
        self._data, self._second_stage = policy_file.recourse_policy(document, "The pickle")

    def _take_attributes(self, attributes: dict[str, Any]) -> None:
        parts = (attributes[name] for name in ("_problem", "_first", "_adapts", "_held"))
        self._data, self._binding = attributes["_data"], attributes["_binding"]
        self._second_stage = SecondStage.of(*parts)
