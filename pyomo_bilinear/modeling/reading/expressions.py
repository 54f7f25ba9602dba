"""This module reads Pyomo expressions as polynomials of degree at most two.

Pyomo's own visitors evaluate mutable Params, which must stay symbols here.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import InequalityExpression
from pyomo.core.expr.visitor import evaluate_expression

from .components import Symbol
from .long_sums import LongSums

_VARIABLES = {VarData, ScalarVar}
_LONG_SUM = 30  # terms, from which reading without a Python loop is quicker
_SHOWN_LENGTH = 70  # of an expression in a message


class Unreadable(Exception):
    """This error's message finishes a sentence that begins with the component being read."""


@dataclass(slots=True)
class Polynomial:
    """This holds terms in the order met. `symbols` may repeat, and may include fixed variables."""

    constant: float = 0.0
    constant_size: float = 0.0  # the sum of the magnitudes that went into the constant
    symbols: list[Symbol] = field(default_factory=list)
    coefficients: list[float] = field(default_factory=list)
    products: list[tuple[Any, Any, float]] = field(default_factory=list)
    long_sums: LongSums | None = None  # which takes those that it can

    def add_constant(self, value: float) -> None:
        self.constant += value
        self.constant_size += abs(value)

    @property
    def is_constant(self) -> bool:
        return not (self.symbols or self.products)


def current_value(leaf: Symbol) -> float:
    """Return the value of a Param or a fixed Var."""
    value = leaf(exception=False)
    if value is None:
        kind = "fixed variable" if leaf.is_variable_type() else "Param"
        raise Unreadable(f"uses the {kind} '{leaf.name}', which has no value")
    try:
        return float(value)
    except (TypeError, ValueError):
        raise Unreadable(f"uses '{leaf.name}', whose value {value!r} is not a number") from None


class Collector:
    """This adds expressions to polynomials.

    `uncertain` holds the ids of the Params and Vars that stay symbols even when fixed. `advice`
    ends the message about a nonlinear term, unless `epigraph` returns a multiple of a variable.
    """

    def __init__(
        self, uncertain: set[int], advice: str, epigraph: Callable[[Any, Any], Any] | None = None
    ) -> None:
        self._uncertain, self._advice, self.epigraph = uncertain, advice, epigraph

    def is_symbol(self, leaf: Symbol) -> bool:
        return id(leaf) in self._uncertain or (leaf.is_variable_type() and not leaf.fixed)

    def add(self, into: Polynomial, expression: Any, factor: float = 1.0) -> None:
        """Add factor * expression. Sums and multiples use no recursion, however deep they nest."""
        pending = [(expression, factor)]
        while pending:
            node, factor = pending.pop()
            if node.__class__ in native_numeric_types:
                into.add_constant(factor * float(node))
            elif not hasattr(node, "is_expression_type"):
                raise Unreadable(f"holds {node!r}, which is not a number")
            elif not node.is_expression_type():
                if self.is_symbol(node):
                    into.symbols.append(node)
                    into.coefficients.append(factor)
                else:
                    into.add_constant(factor * current_value(node))
            elif isinstance(node, nodes.SumExpression):
                pending += self._add_plain_terms(into, node.args, factor)
            elif node.is_named_expression_type():
                if node.expr is None:
                    raise Unreadable(f"uses the Expression '{node.name}', which is empty")
                pending.append((node.expr, factor))
            elif isinstance(node, nodes.NegationExpression):
                pending.append((node.args[0], -factor))
            else:
                pending += self._add_nonlinear(into, node, factor)

    def _add_plain_terms(
        self, into: Polynomial, terms: Any, factor: float
    ) -> list[tuple[Any, float]]:
        """Add the terms that are a variable or a multiple of one, and return the others."""
        monomial = nodes.MonomialTermExpression  # locals, since this loop is the reader's hottest
        numbers, variables = native_numeric_types, _VARIABLES
        if len(terms) > _LONG_SUM and into.long_sums and into.long_sums.add(terms, factor):
            return []
        add_symbol, add_coefficient = into.symbols.append, into.coefficients.append
        others = []
        for term in terms:
            if term.__class__ is monomial:
                coefficient, variable = term.args
                if coefficient.__class__ not in numbers:
                    coefficient = self._leaf_value(coefficient)
                    if coefficient is None:
                        others.append((term, factor))
                        continue
                add_symbol(variable)
                add_coefficient(coefficient if factor == 1 else factor * float(coefficient))
            elif term.__class__ in variables:
                add_symbol(term)
                add_coefficient(factor)
            else:
                others.append((term, factor))
        return others

    def _leaf_value(self, node: Any) -> float | None:
        """Return the value of a number, a certain Param or a fixed Var, and None for all else."""
        if node.__class__ in native_numeric_types:
            return float(node)
        return None if node.is_expression_type() or self.is_symbol(node) else current_value(node)

    def resolved(self, expression: Any) -> Polynomial:
        """Read an expression with its fixed variables evaluated and its zero terms dropped."""
        raw = Polynomial()
        merged: dict[int, tuple[Any, float]] = {}
        self.add(raw, expression)
        for symbol, coefficient in zip(raw.symbols, raw.coefficients, strict=True):
            if self.is_symbol(symbol):
                merged[id(symbol)] = (
                    symbol,
                    merged.get(id(symbol), (None, 0.0))[1] + float(coefficient),
                )
            else:
                raw.add_constant(float(coefficient) * current_value(symbol))
        raw.symbols = [symbol for symbol, coefficient in merged.values() if coefficient]
        raw.coefficients = [coefficient for _, coefficient in merged.values() if coefficient]
        return raw

    def _add_nonlinear(self, into: Polynomial, node: Any, factor: float) -> list[tuple[Any, float]]:
        """Add a product, or return what the node reduces to."""
        if isinstance(node, nodes.ProductExpression):
            return self._add_product(into, node.args[0], node.args[1], factor)
        if isinstance(node, nodes.DivisionExpression):
            divisor = self.resolved(node.args[1])
            if divisor.is_constant and divisor.constant == 0:
                raise Unreadable(f"divides by zero in {shown(node)}")
            if divisor.is_constant:
                return [(node.args[0], factor / divisor.constant)]
        elif isinstance(node, nodes.Expr_ifExpression):
            if self.epigraph and (extreme := self._as_extreme(*node.args)) is not None:
                variable, sign = self.epigraph(node, extreme)
                return [(variable, sign * factor)]
            condition = self.resolved(node.args[0])
            if condition.is_constant:
                return [(node.args[1 if condition.constant else 2], factor)]
        if not self._has_symbol(node):
            return [(_evaluated(node), factor)]
        if not all(map(_is_numeric, node.args)):
            raise Unreadable(f"has the nonlinear term {shown(node)}. {self._advice}")
        parts = [self.resolved(argument) for argument in node.args]
        if all(part.is_constant for part in parts):
            try:
                return [(float(node._apply_operation([part.constant for part in parts])), factor)]
            except (ArithmeticError, TypeError, ValueError) as error:
                raise Unreadable(
                    f"holds {shown(node)}, which cannot be evaluated ({error})"
                ) from None
        if isinstance(node, nodes.PowExpression) and parts[1].is_constant:
            if parts[1].constant in (0, 1):
                return [(node.args[0] if parts[1].constant else 1.0, factor)]
            if parts[1].constant == 2:
                return self._add_product(into, node.args[0], node.args[0], factor)
        if self.epigraph is not None and (multiple := self.epigraph(node, node)) is not None:
            return [(multiple[0], multiple[1] * factor)]
        raise Unreadable(f"has the nonlinear term {shown(node)}. {self._advice}")

    def _as_extreme(self, condition: Any, then: Any, otherwise: Any) -> Any:
        """Return the maximum or the minimum that an `Expr_if` spells out, if it is one.

        That is so if its branches differ by a multiple of the condition's slack.
        """
        if not isinstance(condition, InequalityExpression):
            return None
        slack = self.resolved(condition.args[1] - condition.args[0])
        lead = self.resolved(then - otherwise)
        ours, theirs = (
            {0: each.constant} | dict(zip(map(id, each.symbols), each.coefficients, strict=True))
            for each in (slack, lead)
        )
        if slack.products or lead.products or not slack.symbols or ours.keys() != theirs.keys():
            return None
        ratio = theirs[id(slack.symbols[0])] / slack.coefficients[0]
        if not all(math.isclose(theirs[key], ratio * ours[key]) for key in ours):
            return None
        return (nodes.MaxExpression if ratio > 0 else nodes.MinExpression)((then, otherwise))

    def _has_symbol(self, node: Any) -> bool:
        pending = [node]
        while pending:
            node = pending.pop()
            if not hasattr(node, "is_expression_type"):
                continue
            if node.is_expression_type():
                pending += node.args
            elif getattr(node, "is_indexed", bool)():
                if any(self._has_symbol(entry) for entry in node.values()):
                    return True
            elif self.is_symbol(node):
                return True
        return False

    def _add_product(
        self, into: Polynomial, left: Any, right: Any, factor: float
    ) -> list[tuple[Any, float]]:
        if (multiple := self._leaf_value(left)) is not None:
            return [(right, factor * multiple)]
        if (multiple := self._leaf_value(right)) is not None:
            return [(left, factor * multiple)]
        if right.__class__ in _VARIABLES:
            is_multiple = left.__class__ is nodes.MonomialTermExpression
            coefficient, variable = left.args if is_multiple else (1.0, left)
            plain = (
                coefficient.__class__ in native_numeric_types and variable.__class__ in _VARIABLES
            )
            if plain and self.is_symbol(variable):
                into.products.append((variable, right, factor * float(coefficient)))
                return []
        first = self.resolved(left)
        if first.is_constant:
            return [(right, factor * first.constant)]
        second = self.resolved(right)
        if (first.products and not second.is_constant) or second.products:
            raise Unreadable(
                f"has the term {shown(left * right)}, of degree three or more. {self._advice}"
            )
        into.add_constant(factor * first.constant * second.constant)
        for own, other in ((first, second), (second, first)):
            if other.constant:
                into.symbols += own.symbols
                into.coefficients += [factor * other.constant * c for c in own.coefficients]
                into.products += [(a, b, factor * other.constant * c) for a, b, c in own.products]
        into.products += [
            (a, b, factor * c * d)
            for a, c in zip(first.symbols, first.coefficients, strict=True)
            for b, d in zip(second.symbols, second.coefficients, strict=True)
        ]
        return []


def _is_numeric(argument: Any) -> bool:
    is_node = (
        hasattr(argument, "is_expression_type") and not getattr(argument, "is_indexed", bool)()
    )
    return is_node or argument.__class__ in native_numeric_types


def _evaluated(node: Any) -> float:
    """Evaluate a node with Pyomo, whose functions may take strings, integers or indexed Params."""
    try:
        return float(evaluate_expression(node))
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise Unreadable(f"holds {shown(node)}, which cannot be evaluated ({error})") from None


def shown(node: Any) -> str:
    text = str(node)
    return text if len(text) <= _SHOWN_LENGTH else text[: _SHOWN_LENGTH - len("...")] + "..."
