"""This module puts an epigraph variable in the place of an absolute value, a maximum or a norm.

Nothing changes as long as no row and no cost gains from a higher value of that variable.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes

from .expressions import shown


@dataclass(frozen=True, eq=False)
class EpigraphVariable:
    """The variable lies above `pieces` linear terms, or else its square lies above one term."""

    term: Any
    variable: VarData
    pieces: int
    sign: float = 1.0  # -1 for a minimum, which is minus the maximum of its negated pieces


def detached_variable(name: str, lower: float | None = None) -> VarData:
    """Return a Var that belongs to no model."""
    variable = pyo.Var(name=name, bounds=(lower, None))
    variable.construct()
    return variable


class ConvexTerms:
    """This collects the epigraph variables of one model or set, and the rows that define them."""

    def __init__(self, takes_norms: bool) -> None:
        self._takes_norms = takes_norms
        self.epigraphs: dict[int, EpigraphVariable] = {}
        self.undefined: list[tuple[Any, Any]] = []  # rows left <= right, for the reader to add

    def epigraph(self, term: Any, meaning: Any) -> tuple[VarData, float] | None:
        """Return a variable and its factor for a term, which is the same as the node `meaning`."""
        if id(term) not in self.epigraphs:
            if (added := self._new(term, meaning)) is None:
                return None
            self.epigraphs[id(term)] = added
        known = self.epigraphs[id(term)]
        return known.variable, known.sign

    def _new(self, term: Any, node: Any) -> EpigraphVariable | None:
        function = node.getname() if isinstance(node, nodes.UnaryFunctionExpression) else None
        is_power = isinstance(node, nodes.PowExpression) and pyo.is_fixed(node.args[1])
        is_root = function == "sqrt" or (is_power and pyo.value(node.args[1]) == 0.5)
        if is_root and self._takes_norms:
            variable = detached_variable(shown(term), 0)
            self.undefined.append((node.args[0], variable * variable))
            return EpigraphVariable(term, variable, 0)
        sign = -1.0 if isinstance(node, nodes.MinExpression) else 1.0
        if function == "abs":
            pieces = [node.args[0], -node.args[0]]
        elif isinstance(node, nodes.MaxExpression | nodes.MinExpression):
            pieces = [piece if sign > 0 else -piece for piece in node.args]
        else:
            return None
        variable = detached_variable(shown(term), 0 if function == "abs" else None)
        self.undefined += [(piece, variable) for piece in pieces]
        return EpigraphVariable(term, variable, len(pieces), sign)
