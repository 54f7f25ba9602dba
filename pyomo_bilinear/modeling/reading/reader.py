"""This module reads constraints, bounds and an objective into arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData
from pyomo.core.expr import relational_expr as relations
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from scipy import sparse

from ...errors import GLOBAL_SOLVER, SHOWN, StructureError
from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import CANCELLED
from .components import Symbol, declared_variables, interval_of, name_of, names_of
from .convex_terms import ConvexTerms
from .expressions import Collector, Polynomial, Unreadable, current_value
from .long_sums import LongSums

_PLAIN = int, float, np.float64


@dataclass(frozen=True, eq=False)
class RowTerms:
    """Term k adds value[k] times the two symbols in factors[k], the earlier first, to row[k]."""

    row: Indices
    factors: Indices
    value: Array

    @staticmethod
    def none() -> RowTerms:
        return RowTerms(np.zeros(0, int), np.zeros((0, 2), int), np.zeros(0))

    def take(self, chosen: Mask | Indices | slice) -> RowTerms:
        return RowTerms(self.row[chosen], self.factors[chosen], self.value[chosen])

    def by_row(self) -> dict[int, RowTerms]:
        rows, starts = np.unique(self.row, return_index=True)
        ends = np.r_[starts, len(self.row)][1:]
        return {int(k): self.take(slice(a, b)) for k, a, b in zip(rows, starts, ends, strict=True)}

    def matrix(self, size: int) -> Sparse:
        return arrays.from_entries(self.value, self.factors[:, 0], self.factors[:, 1], (size, size))


@dataclass(frozen=True, eq=False)
class Flat:
    """This is a model over its `symbols`: the free variables in declared order, then parameters.

    Products are upper triangular matrices; those of rows are kept apart from the rows' linear part.
    """

    symbols: list[Symbol]
    integer: Mask
    symbolic_bounds: Mask  # which variables have a bound that became a row
    region: Polyhedron
    row_terms: RowTerms
    cost: Array
    products: Sparse
    constant: float
    sources: Indices  # the position of each row's constraint; -1 for a bound, or for a piece
    pieces: Indices  # each row that holds an epigraph variable up, and that variable

    @cached_property
    def row_products(self) -> dict[int, Sparse]:
        return {row: own.matrix(len(self.symbols)) for row, own in self.row_terms.by_row().items()}


def the_objective(objectives: list[ObjectiveData], model: BlockData) -> Any:
    if not objectives:
        raise StructureError(f"Model '{model.name}' has no active Objective; it needs exactly one.")
    if len(objectives) > 1:
        listed = ", ".join(f"'{objective.name}'" for objective in objectives[:SHOWN])
        raise StructureError(f"The Objectives {listed} are all active; deactivate all but one.")
    return objectives[0]


def flatten(
    root: BlockData,
    constraints: list[ConstraintData],
    objective: ObjectiveData | None = None,
    uncertain: Sequence[Symbol] = (),
    required: Sequence[Any] = (),
    advice: str = f"Use {GLOBAL_SOLVER}",
    convex: ConvexTerms | None = None,
) -> Flat:
    """Read a model. The `uncertain` and `required` components are symbols even if unused.

    Uncertain parameters come last, in the order given, and without bounds. `advice` is for a
    nonlinear term that is not one of the `convex` ones.
    """
    reader = _Reader(root, uncertain, advice, convex)
    with PauseGC():  # which would walk the whole model again and again, and find nothing
        for position, constraint in enumerate(constraints):
            reader.source = position
            reader.read(constraint, reader.constraint)
        reader.read(objective, reader.objective)
        return reader.finished(required)


class _Reader:
    """This collects all rows into one polynomial, with the objective as a row without sides."""

    def __init__(
        self,
        root: BlockData,
        uncertain: Sequence[Symbol],
        advice: str,
        convex: ConvexTerms | None = None,
    ) -> None:
        self._convex = convex
        self._root, self._uncertain = root, list(uncertain)
        self._uncertain_ids = {id(parameter) for parameter in uncertain}
        epigraph = None if convex is None else convex.epigraph
        self._collector = Collector(self._uncertain_ids, advice, epigraph)
        self._long_sums = LongSums()
        self._terms = Polynomial(long_sums=self._long_sums)
        self._ends = [0]
        self._rows: list[tuple[float, float, float, float]] = []  # sides, constant, its size
        self._owners: list[Any] = []
        self._products: dict[int, list[tuple[Any, Any, float]]] = {}
        self._objective_row = 0
        self.source = -1  # the position of the constraint that is being read
        self._sources: list[int] = []
        self._pieces: list[tuple[int, Any]] = []

    def read(self, component: ComponentData, how: Any) -> Any:
        try:
            return how(component)
        except Unreadable as reason:
            raise StructureError(f"{_described(component)} {reason}.") from None
        except RecursionError:
            raise StructureError(
                f"{_described(component)} nests its products too deeply to read."
            ) from None

    def objective(self, objective: ObjectiveData) -> None:
        self._objective_row, self.source = len(self._rows), -1
        self._row(
            objective, [] if objective is None else [(objective.expr, 1.0)], -math.inf, math.inf
        )
        self._define_epigraphs(objective)
        self._collector.epigraph = None  # the bounds come next, and their variables are settled

    def constraint(self, constraint: ConstraintData) -> None:
        if (relation := getattr(constraint, "expr", None)) is None:
            raise Unreadable("has no expression. Write it as an ordinary Constraint")
        if isinstance(relation, relations.EqualityExpression):
            self._compare(constraint, relation.args[0], relation.args[1], equal=True)
        elif isinstance(relation, relations.InequalityExpression):
            self._compare(constraint, *relation.args)
        elif isinstance(relation, relations.RangedExpression):
            low, body, high = relation.args
            lower, upper = self._constant(low, -math.inf), self._constant(high, math.inf)
            if lower is not None and upper is not None:
                self._row(constraint, [(body, 1.0)], lower, upper)
            else:
                self._compare(constraint, low, body)
                self._compare(constraint, body, high)
        else:
            raise Unreadable("is not an equality or an inequality")
        self._define_epigraphs(constraint)

    def _define_epigraphs(self, owner: ComponentData) -> None:
        self.source = -1
        while self._convex is not None and self._convex.undefined:
            piece, above = self._convex.undefined.pop()
            if above.is_variable_type():
                self._pieces.append((len(self._rows), above))
            self._compare(owner, piece, above)

    def _compare(self, owner: ComponentData, left: Any, right: Any, equal: bool = False) -> None:
        """Add left <= right, or left == right."""
        if left is None or right is None:
            return
        if left.__class__ in native_numeric_types:
            self._row(owner, [(right, 1.0)], float(left), float(left) if equal else math.inf)
        elif right.__class__ in native_numeric_types:
            self._row(owner, [(left, 1.0)], float(right) if equal else -math.inf, float(right))
        elif not left.is_potentially_variable():
            self._row(owner, [(right, 1.0), (left, -1.0)], 0.0, 0.0 if equal else math.inf)
        else:
            self._row(owner, [(left, 1.0), (right, -1.0)], 0.0 if equal else -math.inf, 0.0)

    def _constant(self, expression: Any, default: float) -> float | None:
        """Return the value of a bound, or None if it holds symbols."""
        if expression is None or expression.__class__ in native_numeric_types:
            return default if expression is None else float(expression)
        value = self._collector.resolved(expression)
        return value.constant if value.is_constant else None

    def _row(
        self, owner: ComponentData, parts: list[tuple[Any, float]], lower: float, upper: float
    ) -> None:
        terms = self._terms
        terms.constant = terms.constant_size = 0.0
        self._long_sums.row = len(self._rows)
        for expression, factor in parts:
            self._collector.add(terms, expression, factor)
        if terms.products:
            self._products[len(self._rows)], terms.products = terms.products, []
        self._ends.append(len(terms.symbols))
        self._rows.append((lower, upper, terms.constant, terms.constant_size))
        self._owners.append(owner)
        self._sources.append(self.source)

    def _bounds(self, variable: VarData) -> tuple[float, float]:
        """Return the numeric bounds; one that holds an uncertain parameter becomes a row."""
        # The properties behind these slots build an expression with the domain's bounds.
        low, high = variable._lb, variable._ub
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        is_plain = low.__class__ in _PLAIN and high.__class__ in _PLAIN
        if is_plain and low < math.inf and high > -math.inf:
            return low, high
        try:
            own = variable.lower, variable.upper
        except ValueError as error:
            raise Unreadable(f"has an invalid bound ({error})") from None
        lower, upper = -math.inf, math.inf
        for below, bound in zip((True, False), own, strict=True):
            # Pyomo joins a mutable bound to the domain's with max() or min().
            joined = isinstance(bound, MaxExpression if below else MinExpression)
            for part in bound.args if joined else [] if bound is None else [bound]:
                value = self._constant(part, 0.0)
                if value is None:
                    self._compare(variable, *((part, variable) if below else (variable, part)))
                elif below:
                    lower = max(lower, value)
                else:
                    upper = min(upper, value)
                if value is not None and math.isnan(value):
                    raise Unreadable("has a bound that is NaN")
        if not (lower < math.inf and upper > -math.inf):
            raise Unreadable(f"has the bounds ({lower}, {upper}); bounds must be finite or absent")
        return lower, upper

    def bounds(self, variables: list[VarData]) -> tuple[Array, Array, Array]:
        """Return the lower bounds, the upper bounds, and which variables are integer."""
        intervals: dict[int, tuple[float, float, float]] = {}
        for variable in variables:
            if id(variable.domain) not in intervals:
                if (interval := interval_of(variable.domain)) is None:
                    raise StructureError(
                        f"{_described(variable)} has a domain that is not a range of reals or "
                        "integers."
                    )
                intervals[id(variable.domain)] = interval
        domains = np.array([intervals[id(v.domain)] for v in variables], float).reshape(-1, 3)
        own = np.array([self.read(v, self._bounds) for v in variables], float).reshape(-1, 2)
        return (
            np.maximum(own[:, 0], domains[:, 0]),
            np.minimum(own[:, 1], domains[:, 1]),
            domains[:, 2] == 1,
        )

    def finished(self, required: Sequence[Any]) -> Flat:
        terms, first_bound = self._terms, len(self._rows)
        distinct, inverse = _distinct(terms.symbols)
        met = {id(symbol): symbol for symbol in (*self._long_sums.variables, *distinct)}
        factors = (
            symbol for row in self._products.values() for product in row for symbol in product[:2]
        )
        met.update((id(symbol), symbol) for symbol in (*factors, *required))
        others = {key: symbol for key, symbol in met.items() if key not in self._uncertain_ids}
        declared = declared_variables(self._root)
        ordered = [others.pop(id(v)) for v in declared if id(v) in others] + list(others.values())
        free, fixed = [v for v in ordered if not v.fixed], [v for v in ordered if v.fixed]
        lower, upper, integer = self.bounds(free)
        for variable in fixed if self._uncertain else ():
            with suppress(Unreadable):
                self._bounds(variable)  # as in PyROS, its uncertain bounds still count
        if len(self._rows) > first_bound:  # bounds have added rows
            distinct, inverse = _distinct(terms.symbols)
            added = {id(symbol): symbol for symbol in (*self._long_sums.variables, *distinct)}
            known = met.keys() | self._uncertain_ids
            fixed += [symbol for key, symbol in added.items() if key not in known]

        symbols = free + self._uncertain
        column = {id(symbol): k for k, symbol in enumerate(symbols + fixed)}
        matrix = self._matrix(column, distinct, inverse)
        self._check_entries(matrix, symbols + fixed)
        row_lower, row_upper, constants, sizes = np.array(self._rows).T
        if fixed:
            part, matrix = matrix[:, len(symbols) :], matrix[:, : len(symbols)]
            values = self._fixed_values(fixed, part)
            constants, sizes = constants + part @ values, sizes + abs(part) @ np.abs(values)
        sides = self._sides(row_lower, row_upper, constants, sizes)
        products = self._row_terms(column)

        matrix, objective = arrays.csr(matrix), self._objective_row
        padding = 0, len(self._uncertain)
        owners, root = self._owners, self._root
        region = Polyhedron(
            matrix,
            sides[0],
            sides[1],
            np.pad(lower, padding, constant_values=-np.inf),
            np.pad(upper, padding, constant_values=np.inf),
            Names(
                len(owners),
                lambda k: name_of(owners[k], root) + (".bound" if k >= first_bound else ""),
            ),
            names_of(symbols, root),
        )
        in_rows = products.take(products.row != objective)
        pieces = [(row - (row > objective), column[id(above)]) for row, above in self._pieces]
        return Flat(
            symbols,
            np.pad(integer, padding),
            np.isin(np.arange(len(symbols)), [column[id(v)] for v in owners[first_bound:]]),
            region.rows(np.arange(len(owners)) != objective),
            replace(in_rows, row=in_rows.row - (in_rows.row > objective)),
            arrays.dense_row(matrix, objective),
            products.take(products.row == objective).matrix(len(symbols)),
            float(constants[objective]),
            np.delete(np.array(self._sources, int), objective),
            np.array(pieces, int).reshape(-1, 2),
        )

    def _matrix(self, column: dict[int, int], distinct: list[Symbol], inverse: Array) -> Sparse:
        def places(symbols: list[Any]) -> Indices:
            return np.array([column[id(symbol)] for symbol in symbols], np.int32)

        shape, data = (len(self._rows), len(column)), np.array(self._terms.coefficients, float)
        starts = np.array(self._ends, np.int32)
        matrix = sparse.csr_array((data, places(distinct)[inverse], starts), shape)
        matrix.sum_duplicates()
        if not self._long_sums.variables:
            return matrix
        long_sums = self._long_sums.matrix(places(self._long_sums.variables), shape)
        long_sums.sum_duplicates()
        return long_sums + matrix if matrix.nnz else long_sums

    def _fail(self, row: Any, reason: str) -> StructureError:
        return StructureError(f"{_described(self._owners[row])} {reason}.")

    def _check_entries(self, matrix: Sparse, symbols: list[Symbol]) -> None:
        if not np.isfinite(matrix.data).all():
            entry = np.argmin(np.isfinite(matrix.data))
            reason = (
                f"has coefficient {matrix.data[entry]} on {symbols[matrix.indices[entry]].name}"
            )
            raise self._fail(arrays.entry_rows(matrix)[entry], f"{reason}; data must be finite")

    def _fixed_values(self, fixed: list[VarData], part: Sparse) -> Array:
        values = np.zeros(len(fixed))
        for k, entry in zip(*np.unique(part.indices, return_index=True), strict=True):
            try:
                values[k] = current_value(fixed[k])
                if not math.isfinite(values[k]):
                    raise Unreadable(f"uses '{fixed[k].name}', which is fixed at {values[k]}")
            except Unreadable as reason:
                raise self._fail(arrays.entry_rows(part)[entry], str(reason)) from None
        return values

    def _sides(self, lower: Array, upper: Array, constants: Array, sizes: Array) -> list[Array]:
        """Move the constants to the sides, which may be infinite only if they restrict nothing."""
        sides = []
        with np.errstate(invalid="ignore"):
            for side in (lower, upper):
                moved = np.where(np.isinf(side), side, side - constants)
                sides.append(
                    np.where(np.isfinite(moved) & (np.abs(moved) <= CANCELLED * sizes), 0.0, moved)
                )
        sound = (sides[0] < np.inf) & (sides[1] > -np.inf) & ~np.isnan(constants)
        sound[self._objective_row] &= math.isfinite(constants[self._objective_row])
        if not sound.all():
            raise self._fail(
                np.argmin(sound), "has a constant that is NaN or infinite; data must be finite"
            )
        return sides

    def _row_terms(self, column: dict[int, int]) -> RowTerms:
        """Return the products of all rows in order, with repeated ones merged."""
        listed = [product for products in self._products.values() for product in products]
        if not listed:
            return RowTerms.none()
        row = np.repeat(list(self._products), list(map(len, self._products.values())))
        first, second = np.sort([(column[id(a)], column[id(b)]) for a, b, _ in listed], axis=1).T
        values = np.array([coefficient for _, _, coefficient in listed], float)
        if not np.isfinite(values).all():
            a, b, value = listed[position := int(np.argmin(np.isfinite(values)))]
            reason = f"has coefficient {value} on {a.name} * {b.name}; data must be finite"
            raise self._fail(row[position], reason)
        size = len(column)
        merged = arrays.from_entries(values, row, first * size + second, (len(self._rows), size**2))
        return RowTerms(
            arrays.entry_rows(merged), np.c_[np.divmod(merged.indices, size)], merged.data
        )


def _distinct(symbols: list[Symbol]) -> tuple[list[Any], Array]:
    """Return the distinct symbols in the order met, and the position of each entry among them."""
    addresses = np.fromiter(map(id, symbols), np.intp, len(symbols))
    known = np.sort(addresses)  # np.unique would argsort, at four times the cost
    known = known[np.diff(known, prepend=-1) != 0]
    inverse, firsts = np.searchsorted(known, addresses), np.zeros_like(known)
    firsts[inverse[::-1]] = np.arange(len(inverse))[::-1]
    return [symbols[k] for k in np.sort(firsts).tolist()], np.argsort(np.argsort(firsts))[inverse]


def own_bounds(variables: list[VarData], root: BlockData) -> tuple[Array, Array, Array]:
    """Return the numeric lower and upper bounds of some variables, and which are integer."""
    return _Reader(root, (), "Give it constant bounds").bounds(variables)


def _described(component: ComponentData) -> str:
    kind = "Variable" if component.ctype is pyo.Var else component.ctype.__name__
    return f"{kind} '{component.name}'"
