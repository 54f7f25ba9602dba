"""This module defines the policy that is affine in each parameter's rise and fall."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import MaxExpression

from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...robust.solutions import PiecewiseRule
from . import display, plots, policy_file
from .base_policy import Policy
from .policy_data import Binding, PolicyData


class PiecewisePolicy(Policy):
    """The second stage is affine in how far each parameter has risen or fallen from a centre.

    For a scenario h it is `intercept + rise_slopes @ max(h - centre, 0) + fall_slopes @ max(centre
    - h, 0)`. `bilinear_round` returns one for `policy="piecewise"`, and `bilinear_exact` may under
    an order of time.
    """

    __module__ = "pyomo_bilinear"
    _FORMAT = policy_file.PIECEWISE_FORMAT

    def __init__(self, data: PolicyData, binding: Binding | None, rule: PiecewiseRule) -> None:
        super().__init__(data, binding)
        self._rule = rule

    @property
    def centre(self) -> Array:
        """The scenario from which the rises and the falls are measured."""
        return self._rule.centre

    @property
    def intercept(self) -> Array:
        """The second stage at the centre."""
        return self._rule.intercept

    @property
    def rise_slopes(self) -> Sparse:
        """The change of each second-stage variable for a unit of each parameter's rise."""
        return self._rule.slopes[:, : len(self.centre)]

    @property
    def fall_slopes(self) -> Sparse:
        """The change of each second-stage variable for a unit of each parameter's fall."""
        return self._rule.slopes[:, len(self.centre) :]

    def expression(self, variable: VarData) -> Any:
        """Return a second-stage variable's rule as a Pyomo expression in its model's parameters."""
        row, parameters = self._row_and_parameters(variable)
        rule, total = self._rule.slopes[[row]], float(self.intercept[row])
        for column, slope in zip(rule.indices.tolist(), rule.data.tolist(), strict=True):
            is_fall, k = divmod(column, len(parameters))
            change = parameters[k] - float(self.centre[k])
            total = total + slope * MaxExpression((-change if is_fall else change, 0))
        return total

    def plot_slopes(self, axes: Any = None) -> Any:
        """Draw the slope of each second-stage variable in each rise and each fall."""
        return plots.slopes(self._rule.slopes, self.variable_names, self._moves, axes)

    @property
    def _moves(self) -> list[str]:
        return [f"{move} of {name}" for move in ("rise", "fall") for name in self.parameter_names]

    def _second_stage_values(self, scenarios: Array) -> Array:
        return self._rule.at(scenarios)

    def _depends_on(self, parameters: Mask) -> Mask:
        return abs(self._rule.slopes) @ np.tile(parameters, 2) > 0

    def _rows(self) -> list[tuple[str, str]]:
        slopes = self._rule.slopes
        rules = self.intercept, arrays.row_sizes(slopes), lambda row: slopes[[row]]
        return super()._rows() + display.formulas(self.variable_names, self._moves, *rules)

    def _document(self, data: PolicyData) -> dict[str, Any]:
        return policy_file.piecewise_document(data, self._rule)

    def _take_document(self, document: Any, source: str) -> None:
        self._data, self._rule = policy_file.piecewise_policy(document, source)
