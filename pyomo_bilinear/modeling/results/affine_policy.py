"""This module defines the policy whose second stage is an affine decision rule."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData

from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...lp.implied_slopes import ImpliedSlopes
from ...robust.solutions import DecisionRule
from . import display, plots, policy_file
from .base_policy import Policy
from .policy_data import Binding, PolicyData

_MOST_HELD = 300_000  # implied slopes that are written out at once
_MOST_SAVED = 4_000_000  # the same in a file, which beyond that would near the limit on its size


class AffinePolicy(Policy):
    """The second stage is `intercept + slopes @ h`, where h holds the model's own parameters.

    `bilinear_round` returns one as `results.policy`, and `pull_back` after a restriction. Call it
    with a scenario to get the second stage there. Outside the set it warns and still applies its
    rule, which may then break constraints.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_bilinear as pb
        >>> model = pb.instances.two_stage_family(4, L=2)
        >>> policy = pyo.SolverFactory("bilinear_round").solve(model).policy
        >>> bool(policy.cost([0.1, 0, 0, 0.2]) <= policy.guarantee)
        True
    """

    __module__ = "pyomo_bilinear"
    _FORMAT = policy_file.AFFINE_FORMAT

    _implied: ImpliedSlopes | None = None  # the slopes of a large network's states

    def __init__(self, data: PolicyData, binding: Binding | None, rule: DecisionRule) -> None:
        super().__init__(data, binding)
        self._take_rule(rule)

    def _take_rule(self, rule: DecisionRule) -> None:
        self.intercept = rule.intercept
        if rule.implied is None or rule.implied.count <= _MOST_HELD:
            self.slopes = _written_out(rule)
        else:
            self._explicit, self._implied = rule.slopes, rule.implied

    @property
    def _rule(self) -> DecisionRule:
        if self._implied is None:
            return DecisionRule(self.intercept, self.slopes)
        return DecisionRule(self.intercept, self._explicit, self._implied)

    @cached_property
    def slopes(self) -> Sparse:
        """A row for each second-stage variable, and a column for each parameter.

        For a large network it is computed only when it is asked for, and may take gigabytes.
        """
        return _written_out(self._rule)

    def _slopes_of(self, row: int) -> Sparse:
        rule = self._rule
        if rule.implied is None:
            return rule.slopes[[row]]
        own = arrays.selector(np.array([row]), len(rule.intercept))
        return arrays.csr(rule.slopes[[row]] + rule.implied.of_forms(own))

    def expression(self, variable: VarData) -> Any:
        """Return a second-stage variable's rule as a Pyomo expression in its model's parameters."""
        row, parameters = self._row_and_parameters(variable)
        rule = self._slopes_of(row)
        terms = [
            slope * parameters[k] for k, slope in zip(rule.indices, rule.data.tolist(), strict=True)
        ]
        return sum(terms, float(self.intercept[row]))

    def plot_slopes(self, axes: Any = None) -> Any:
        """Draw the slope of each second-stage variable in each parameter."""
        return plots.slopes(self.slopes, self.variable_names, self.parameter_names, axes)

    def _second_stage_values(self, scenarios: Array) -> Array:
        return self._rule.at(scenarios)

    def _rows(self) -> list[tuple[str, str]]:
        rules = self.intercept, arrays.row_sizes(self._rule.slopes), self._slopes_of
        return super()._rows() + display.formulas(self.variable_names, self.parameter_names, *rules)

    def _depends_on(self, parameters: Mask) -> Mask:
        """Random moves of those parameters show which implied slopes are not zero."""
        rule = self._rule
        depends = abs(rule.slopes) @ parameters > 0
        if rule.implied is None:
            return depends
        moves = parameters * np.random.default_rng(0).uniform(1, 2, len(parameters))
        return depends | (rule.implied.moves(moves) != 0)

    def _document(self, data: PolicyData) -> dict[str, Any]:
        rule = self._rule
        if rule.implied is not None and rule.implied.count <= _MOST_SAVED:
            rule = DecisionRule(rule.intercept, _written_out(rule))
        return policy_file.affine_document(data, rule)

    def _take_document(self, document: Any, source: str) -> None:
        self._data, rule = policy_file.affine_policy(document, source)
        self._take_rule(rule)


def _written_out(rule: DecisionRule) -> Sparse:
    if rule.implied is None:
        return rule.slopes
    slopes = arrays.csr(rule.slopes + rule.implied.written_out())
    slopes.sort_indices()
    return slopes
