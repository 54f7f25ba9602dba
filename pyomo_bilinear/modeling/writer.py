"""This module writes a linear or second-order cone program into a Pyomo Block."""

from collections import Counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ..lp import arrays
from ..lp.arrays import Array
from ..lp.cones import Cones
from ..lp.program import LinearProgram


def write_program(
    program: LinearProgram, shared: dict[int, Any], units: Array, objective_unit: float
) -> tuple[Any, list[Any]]:
    """Return a new Block, and the Var of each column.

    A column in `shared` is the user's own Var. Each Var holds `units` times its column's value,
    and the objective is `objective_unit` times the program's.
    """
    block, region = pyo.Block(concrete=True), program.region
    variables: list[VarData] = [shared.get(k) for k in range(region.size)]
    used, idle = program.used, region.clip(np.zeros(region.size))
    for group, span in program.columns.items():
        own = [k for k in range(span.start, span.stop) if k not in shared]
        if own:
            labels = _distinct([region.names[k] for k in own])
            block.add_component(group, pyo.Var(labels))
            for k, variable in zip(own, block.component(group).values(), strict=True):
                variable.domain = pyo.Integers if program.integer[k] else pyo.Reals
                variable.bounds = (
                    _finite(region.lower[k] * units[k]),
                    _finite(region.upper[k] * units[k]),
                )
                if not used[k]:  # no solver will give it a value
                    variable.set_value(float(idle[k] * units[k]), skip_validation=True)
                variables[k] = variable
    matrix = arrays.scaled(region.matrix, columns=1 / units)

    def linear(columns: Array, values: Array, constant: float = 0.0) -> Any:
        if len(columns) == 0:
            # Solvers and writers differ on rows and objectives without a variable.
            if block.component("zero") is None:
                block.zero = pyo.Var(bounds=(0, 0), initialize=0)
            return LinearExpression([constant, block.zero])
        terms = [
            MonomialTermExpression((value, variables[k]))
            for k, value in zip(columns.tolist(), values.tolist(), strict=True)
        ]
        return LinearExpression([*terms, constant] if constant else terms)

    for group, span in program.rows.items():
        rows = [
            k
            for k in range(span.start, span.stop)
            if np.isfinite([region.row_lower[k], region.row_upper[k]]).any()
        ]
        if rows:
            labels = _distinct([region.row_names[k] for k in rows])
            constraint = pyo.Constraint(labels)
            block.add_component(f"{group}_rows" if group in program.columns else group, constraint)
            for k, label in zip(rows, labels, strict=True):
                entries = slice(matrix.indptr[k], matrix.indptr[k + 1])
                body = linear(matrix.indices[entries], matrix.data[entries])
                lower = region.row_lower[k]
                upper = region.row_upper[k]
                constraint[label] = (
                    (body, float(upper))
                    if lower == upper
                    else (_finite(lower), body, _finite(upper))
                )
    if program.cones is not None:
        _write_cones(block, program.cones, variables)
    cost = program.cost * objective_unit / units
    expression = linear(
        np.flatnonzero(cost), cost[cost != 0], float(program.offset * objective_unit)
    )
    block.objective = pyo.Objective(
        expr=expression,
        sense=pyo.maximize if program.maximize == (objective_unit > 0) else pyo.minimize,
    )
    return block, variables


def _write_cones(block: Any, cones: Cones, variables: list[VarData]) -> None:
    """Write each cone as a sum of squares <= a square.

    Each entry is a Var and each head is >= 0, which is the form that solvers recognize.
    """
    block.cones = pyo.Constraint(range(len(cones)))
    for number, columns in enumerate(np.split(cones.matrix.indices, cones.heads[1:])):
        head, *tail = (variables[column] for column in columns.tolist())
        block.cones[number] = pyo.quicksum(entry**2 for entry in tail) <= head**2


def _finite(limit: float) -> float | None:
    return float(limit) if np.isfinite(limit) else None


def _distinct(names: list[str]) -> list[str]:
    """Number the names that repeat, or that would once a file writer replaces their punctuation."""
    seen: Counter[str] = Counter()
    labels = []
    for name in names:
        key = "".join(letter if letter.isascii() and letter.isalnum() else "_" for letter in name)
        seen[key] += 1
        labels.append(name if seen[key] == 1 else f"{name} ({seen[key]})")
    return labels
