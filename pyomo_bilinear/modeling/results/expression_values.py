"""This module computes a model's Vars and Expressions in many scenarios, without changing it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from ...lp.arrays import Array

_KINDS = pyo.Var, pyo.Expression, pyo.Objective, pyo.Param
_ON_ARRAYS = nodes.SumExpression, nodes.ProductExpression, nodes.NegationExpression


def entries_in(given: Any) -> list[Any]:
    """Flatten Vars, Expressions, Objectives, mutable Params, and any iterables of these."""
    if isinstance(given, Component | ComponentData) and given.ctype in _KINDS:
        return entries_in(list(given.values())) if given.is_indexed() else [given]
    if isinstance(given, str | Component | ComponentData) or not isinstance(given, Iterable):
        name = f"'{given.name}'" if isinstance(given, Component | ComponentData) else repr(given)
        raise ValueError(f"A table takes Vars and Expressions of the model, not {name}.")
    return [entry for item in given for entry in entries_in(item)]


def value_of(expression: Any, leaf_values: Callable[[Any], Array | float]) -> Array | float:
    """Evaluate an expression, given each Var's and Param's value or vector of values."""

    def before(_: Any, child: Any, __: int) -> tuple[bool, Any]:
        if child.__class__ in native_types:
            return False, child
        return (True, None) if child.is_expression_type() else (False, leaf_values(child))

    def after(node: Any, parts: list[Any]) -> Any:
        if node.is_named_expression_type():
            return parts[0]
        if isinstance(node, _ON_ARRAYS):
            return node._apply_operation(parts)
        return np.vectorize(lambda *row: _applied(node, row), otypes=[float])(*parts)

    if not expression.is_expression_type():
        return leaf_values(expression)
    visitor = StreamBasedExpressionVisitor(beforeChild=before, exitNode=after)
    value: Array | float = visitor.walk_expression(expression)
    return value


def _applied(node: Any, arguments: tuple[Any, ...]) -> float:
    """An argument is NaN in a scenario that cannot be met, and so is a value that is undefined."""
    if any(argument != argument for argument in arguments):
        return np.nan
    try:
        return float(node._apply_operation(list(arguments)))
    except (ArithmeticError, TypeError, ValueError):
        return np.nan
