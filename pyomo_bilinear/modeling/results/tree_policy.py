"""This module defines the policy that has a decision for each history of a finite set."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...lp.arrays import Array, Mask
from ...lp.tolerances import USER_TOLERANCE
from ...robust.solutions import TreeRule
from . import policy_file
from .base_policy import Policy
from .policy_data import Binding, PolicyData


class _TreePolicy(Policy):
    """Each variable takes its value in the listed scenario that is nearest in what it sees.

    On a listed scenario that is the optimal decision. On any other it still uses only the past, but
    may break constraints.
    """

    __module__ = "pyomo_bilinear"
    _FORMAT = policy_file.TREE_FORMAT

    def __init__(self, data: PolicyData, binding: Binding | None, rule: TreeRule) -> None:
        super().__init__(data, binding)
        self._rule = rule

    def _second_stage_values(self, scenarios: Array) -> Array:
        return self._rule.at(scenarios)

    def _depends_on(self, parameters: Mask) -> Mask:
        rule = self._rule
        sees = (rule.seen & parameters & (np.ptp(rule.points, axis=0) > 0)).any(axis=1)
        return sees & (np.ptp(rule.seconds, axis=0) > 0)

    def _may_hold(self, scenario: Array, known: Mask) -> bool:
        points = self._rule.points[:, known]
        is_near = np.abs(points - scenario[known]) <= USER_TOLERANCE * np.abs(points).max(axis=0)
        return bool(is_near.all(axis=1).any())

    def _title(self) -> str:
        return super()._title().replace("_TreePolicy", "Policy on a scenario tree")

    def _rows(self) -> list[tuple[str, str]]:
        return [
            *super()._rows(),
            ("second stage", f"by history, in {len(self._rule.points):,} scenarios"),
        ]

    def _document(self, data: PolicyData) -> dict[str, Any]:
        return policy_file.tree_document(data, self._rule)

    def _take_document(self, document: Any, source: str) -> None:
        self._data, self._rule = policy_file.tree_policy(document, source)
