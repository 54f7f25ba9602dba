"""`abs`, `max` and `sqrt` in an uncertainty set, each replaced by a variable that lies above it.

That changes nothing as long as every row would rather have the variable low.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes

from .expressions import shown


@dataclass(frozen=True, eq=False)
class StandIn:
    """Its own definition has `floors` linear rows that hold it up, or else one with its square."""

    term: Any
    variable: VarData
    floors: int


class ConvexTerms:
    def __init__(self) -> None:
        self.stand_ins: dict[int, StandIn] = {}
        self.undefined: list[tuple[Any, Any]] = []  # rows left <= right, for the reader to add

    def stand_in(self, node: Any) -> VarData | None:
        if id(node) in self.stand_ins:
            return self.stand_ins[id(node)].variable
        function = node.getname() if isinstance(node, nodes.UnaryFunctionExpression) else None
        is_power = isinstance(node, nodes.PowExpression) and pyo.is_fixed(node.args[1])
        is_root = function == "sqrt" or (is_power and pyo.value(node.args[1]) == 0.5)
        is_largest = isinstance(node, nodes.MaxExpression)
        if not (is_root or is_largest or function == "abs"):
            return None
        variable = pyo.Var(name=shown(node), bounds=(None if is_largest else 0, None))
        variable.construct()
        floors = [] if is_root else list(node.args) if is_largest else [node.args[0], -node.args[0]]
        self.undefined += [(floor, variable) for floor in floors]
        if is_root:
            self.undefined.append((node.args[0], variable * variable))
        self.stand_ins[id(node)] = StandIn(node, variable, len(floors))
        return variable
