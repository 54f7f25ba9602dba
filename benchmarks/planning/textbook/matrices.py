"""A planning model as arrays."""

import math
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse


class Columns(NamedTuple):
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray


class Rows(NamedTuple):
    """lower <= first @ x + recourse @ y + parameters @ u <= upper."""

    constraints: list
    first: sparse.csr_array
    recourse: sparse.csr_array
    parameters: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray


class Matrices(NamedTuple):
    first: Columns
    recourse: Columns
    parameters: Columns
    first_rows: Rows
    recourse_rows: Rows
    budget_rows: Rows


def _ranges(components):
    lower = [-math.inf if component.lb is None else component.lb for component in components]
    upper = [math.inf if component.ub is None else component.ub for component in components]
    return np.array(lower, float), np.array(upper, float)


def _linear(expressions, variables):
    """Return the expressions' coefficients, one row each, and their constants."""
    position = {id(variable): column for column, variable in enumerate(variables)}
    values, columns, starts, constants = [], [], [0], []
    for expression in expressions:
        terms = generate_standard_repn(expression, quadratic=False)
        values += terms.linear_coefs
        columns += [position[id(variable)] for variable in terms.linear_vars]
        starts.append(len(columns))
        constants.append(terms.constant)
    shape = len(constants), len(variables)
    matrix = sparse.csr_array((values, columns, starts), shape, dtype=float)
    matrix.eliminate_zeros()
    return matrix, np.array(constants, float)


def read(model):
    """The objective is taken to be a cost with no constant and no parameter."""
    recourse, parameters = model.stages
    later = {id(variable) for variable in recourse + parameters}
    first = [v for v in model.component_data_objects(pyo.Var) if id(v) not in later]
    variables = first + recourse + parameters
    first, second = len(first), len(first) + len(recourse)
    stages = slice(first), slice(first, second), slice(second, None)

    cost = _linear([model.cost.expr], variables)[0].toarray().ravel()
    integer = np.array([variable.is_integer() for variable in variables])
    columns = [Columns(cost[part], *_ranges(variables[part]), integer[part]) for part in stages]

    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    matrix, constants = _linear([row.body for row in constraints], variables)
    lower, upper = (side - constants for side in _ranges(constraints))
    in_set = np.array([row.parent_block() is model.budgets for row in constraints])
    waits = np.diff(matrix[:, first:].indptr) > 0

    def rows(mask):
        kept = np.flatnonzero(mask)
        blocks = [matrix[kept][:, part] for part in stages]
        return Rows([constraints[k] for k in kept], *blocks, lower[kept], upper[kept])

    return Matrices(*columns, rows(~waits), rows(waits & ~in_set), rows(in_set))
