"""This module removes protection from a set, where a binary decision switches a parameter off.

Let a parameter h be held at its resting value r whenever a switch s is 0. If moving h to r never
leaves the set, then r + s (h - r) ranges over exactly the allowed scenarios while h ranges over the
set without protection (Nohadani and Sharma, 2018). So the model gets that term in the place of h.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from ...errors import StructureError
from ...lp import arrays, ranges
from ...lp.arrays import Array, Indices
from ...lp.mixed_conic import MixedConicSet
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import DATA_ROUNDING
from .auxiliaries import Auxiliaries
from .components import Symbol, active_parts
from .convex_terms import detached_variable
from .reader import Flat, RowTerms
from .sets import read_set
from .stated_set import StatedSet

_ADVICE = (
    "A set may depend on a decision only where a first-stage binary switches parameters off, as in "
    "loss <= most * (1 - protected). Otherwise write the parameter in the model as a share, from a "
    "fixed set, times the range that the decision leaves; or fix the variable at each of its "
    "values in turn, and solve. If it is no decision, list it in uncertain_params"
)


@dataclass(frozen=True, eq=False)
class Switches:
    """Each parameter rests at its value of `rest` if the variable `binary` has the value `off`."""

    parameter: Indices
    binary: Indices
    off: Array
    rest: Array

    def take(self, chosen: Any) -> Switches:
        parts = self.parameter, self.binary, self.off, self.rest
        return Switches(*(part[chosen] for part in parts))

    def resting(self, first: Array) -> tuple[Indices, Array]:
        """Return the parameters that a first stage switches off, and their values."""
        active = self.take(np.abs(first[self.binary] - self.off) < 1 / 2)
        return active.parameter, active.rest

    def applied(self, scenario: Array, first: Array) -> Array:
        """Return the scenario as it occurs after this first stage."""
        return at_rest(scenario, self.resting(first))


def at_rest(scenarios: Array, resting: tuple[Indices, Array]) -> Array:
    scenarios = scenarios.copy()
    scenarios[..., resting[0]] = resting[1]
    return scenarios


def resting_by_fixed_binaries(
    given: Any, parameters: list[Symbol], model: BlockData
) -> tuple[Indices, Array]:
    """Return the parameters that a Block holds constant in a row with a fixed binary."""
    beside = set[int]()
    for constraint in active_parts(given)[0] if isinstance(given, BlockData) else ():
        own = list(identify_variables(constraint.expr, include_fixed=True))
        if any(each.fixed and each.is_binary() for each in own):
            beside.update(map(id, [*own, *identify_mutable_parameters(constraint.expr)]))
    if not beside:
        return np.zeros(0, int), np.zeros(0)
    scaling = read_set(given, parameters, model)[0].normalized().scaling
    chosen = np.flatnonzero(~scaling.kept & [id(each) in beside for each in parameters])
    return chosen, scaling.origin[chosen]


def without_protection(
    stated: StatedSet, auxiliary: list[Any], flat: Flat, second_stage: list[Any]
) -> tuple[StatedSet, Switches | None]:
    """Return the set with every switch on, and the switches among the columns of `flat`."""
    column = {id(symbol): k for k, symbol in enumerate(flat.symbols)}
    shared = {stated.size + k: each for k, each in enumerate(auxiliary) if id(each) in column}
    if not shared:
        return stated, None
    conic, later, found = stated.mixed_conic, set(map(id, second_stage)), list[Any]()
    region = conic.region
    by_column, on = arrays.csr(region.matrix.T), np.zeros(region.size)
    box = region.with_singletons_as_bounds()
    for place, variable in shared.items():
        is_binary = conic.integer[place] and (region.lower[place], region.upper[place]) == (0, 1)
        if id(variable) in later or not is_binary or conic.cones.matrix[:, [place]].nnz:
            raise _refusal(stated, variable, "is not a first-stage binary in linear rows")
        own = region.rows(by_column[[place]].indices).with_limits(lower=box.lower, upper=box.upper)
        held = np.setdiff1d(own.matrix.indices, place)
        rests = {off: _forced(own, place, off, held) for off in (0.0, 1.0)}
        off, rest = min(rests.items(), key=lambda each: each[1] is None)
        if rest is None or len(held) == 0 or held.max() >= stated.size:
            raise _refusal(stated, variable, "does more there than switch parameters off")
        on[place] = 1 - off
        found += [(k, place, off, value) for k, value in zip(held, rest, strict=True)]
    kept = ~np.isin(np.arange(region.size), list(shared))
    region = region.substituted(on, np.ones(region.size)).columns(kept)
    free = MixedConicSet(region, conic.cones.columns(kept), conic.integer[kept])
    bounded = replace(free, region=region.with_singletons_as_bounds().inequalities())
    for parameter, place, _, value in found:
        if not _may_rest(bounded, parameter, value):
            reason = f"switches '{region.names[parameter]}' off, which restricts other parameters"
            raise _refusal(stated, shared[place], reason)
    found = [(k, column[id(shared[place])], *values) for k, place, *values in found]
    return replace(stated, mixed_conic=free), Switches(*map(np.array, zip(*found, strict=True)))


def _refusal(stated: StatedSet, variable: Any, reason: str) -> StructureError:
    return StructureError(
        f"{stated.label} shares the variable '{variable.name}' with the model, and it {reason}. "
        f"{_ADVICE}."
    )


def _forced(rows: Polyhedron, place: int, value: float, held: Indices) -> Array | None:
    """Return the only values that the rows leave to `held`, with a variable at this value."""
    origin = value * (np.arange(rows.size) == place)
    rows = rows.substituted(origin, np.ones(rows.size)).columns(held)
    rows = rows.with_singletons_as_bounds().inequalities()
    least = arrays.row_ranges(rows.matrix, rows.lower, rows.upper)[0]
    tight = rows.matrix[np.isclose(least, rows.row_upper, rtol=DATA_ROUNDING, atol=0)]
    lower, upper = rows.lower.copy(), rows.upper.copy()
    upper[tight.indices[tight.data > 0]] = rows.lower[tight.indices[tight.data > 0]]
    lower[tight.indices[tight.data < 0]] = rows.upper[tight.indices[tight.data < 0]]
    is_point = np.allclose(lower, upper, rtol=DATA_ROUNDING, atol=0)
    return lower + 0.0 if is_point and rows.violation(lower) <= DATA_ROUNDING else None


def _may_rest(conic: MixedConicSet, parameter: int, rest: float) -> bool:
    """Tell whether every point of a set of inequalities stays in it if a parameter goes to rest."""
    region, cones = conic.region, conic.cones
    lower, upper = region.lower[parameter], region.upper[parameter]
    if not lower <= rest <= upper or (conic.integer[parameter] and rest != round(rest)):
        return False
    rates = region.matrix[:, [parameter]].toarray()[:, 0]
    rows = region.rows(((rates > 0) & (lower < rest)) | ((rates < 0) & (upper > rest)))
    rows = rows.fixed(np.arange(rows.size) == parameter, rest)
    most = arrays.row_ranges(rows.matrix, rows.lower, rows.upper)[1]
    rates = cones.matrix[:, [parameter]].toarray()[:, 0]
    vanishes = cones.in_tail & (arrays.row_sizes(cones.matrix) == 1)
    vanishes &= np.isclose(rates * rest, -cones.offset, rtol=DATA_ROUNDING, atol=0)
    is_met = most <= rows.row_upper + DATA_ROUNDING * np.abs(rows.row_upper)
    return bool(is_met.all() and vanishes[rates != 0].all())


def with_switches(
    flat: Flat, switches: Switches, parameters: int
) -> tuple[Flat, Auxiliaries | None]:
    """Substitute each protected parameter. Return the variables that this adds too, if any."""
    added = None
    while len(switches.parameter):
        is_now = np.zeros(len(switches.parameter), bool)
        is_now[np.unique(switches.parameter, return_index=True)[1]] = True
        flat, places, new = _Substitution(flat, switches.take(is_now), parameters).result()
        added = new if added is None else added.renumbered(places, new.size).joined(new)
        switches = switches.take(~is_now)
    return flat, added if added is not None and len(added.owner) else None


class _Substitution:
    """This substitutes parameters of one switch each, where that switch is s = base + slope * x.

    Where a parameter multiplies a variable v, a new variable stands for s v. Its four rows are
    exact because s is binary (McCormick, 1976). The objective is treated as one more row.
    """

    def __init__(self, flat: Flat, switches: Switches, parameters: int) -> None:
        self._flat, self._count = flat, len(flat.symbols) - parameters
        self._switches, size = switches, flat.region.size
        self._switch_of = np.full(size, -1)
        self._switch_of[self._count + switches.parameter] = np.arange(len(switches.parameter))
        costly, own = flat.products.tocoo(), flat.row_terms
        self._terms = RowTerms(
            np.r_[own.row, np.full(costly.nnz, flat.region.row_count)],
            np.r_[own.factors, np.c_[costly.row, costly.col]],
            np.r_[own.value, costly.data],
        )
        variable, switch = self._terms.factors[:, 0], self._switch_of[self._terms.factors[:, 1]]
        self._is_switched = (switch >= 0) & (variable < self._count)
        triples = np.c_[variable, switches.binary[switch], switches.off[switch]].astype(int)
        triples, new = np.unique(triples[self._is_switched], axis=0, return_inverse=True)
        self._new, (self._variable, self._binary, off) = self._count + new.ravel(), triples.T
        self._base, self._slope = 1.0 * off, 1.0 - 2 * off
        self._places = np.arange(size) + len(triples) * (np.arange(size) >= self._count)
        self._size = size + len(triples)

    def result(self) -> tuple[Flat, Indices, Auxiliaries]:
        """Return the new model, the new place of each old column, and the new variables."""
        flat, old, count = self._flat, self._flat.region, self._count
        matrix, constants, terms = self._rows()
        new = [
            detached_variable(f"{old.names[variable]} as switched by {old.names[binary]}")
            for variable, binary in zip(self._variable, self._binary, strict=True)
        ]
        symbols = [*flat.symbols[:count], *new, *flat.symbols[count:]]
        names = old.names + Names(len(new), lambda k: new[k].name)
        order = np.argsort(np.r_[self._places, count + np.arange(len(new))])
        least, most = self._ranges()
        box = Polyhedron.box(
            np.r_[old.lower, np.minimum(least, 0)], np.r_[old.upper, np.maximum(most, 0)], names
        )
        sides = old.row_lower - constants[:-1], old.row_upper - constants[:-1]
        region = box.columns(order).with_rows(matrix[:-1], *sides, old.row_names)
        region = self._with_envelopes(region, least, most)
        substituted = replace(
            flat,
            symbols=symbols,
            integer=np.pad(flat.integer, (0, len(new)))[order],
            symbolic_bounds=np.pad(flat.symbolic_bounds, (0, len(new)))[order],
            region=region,
            row_terms=terms.take(terms.row < old.row_count),
            cost=arrays.dense_row(matrix, old.row_count),
            products=terms.take(terms.row == old.row_count).matrix(self._size),
            constant=flat.constant + float(constants[-1]),
            sources=np.pad(flat.sources, (0, 4 * len(new)), constant_values=-1),
        )
        own = np.arange(len(new))
        pieces = arrays.selector(self._variable, self._size + len(new), self._base)
        pieces += arrays.selector(self._size + own, self._size + len(new), self._slope)
        factors = np.c_[self._variable, self._binary]
        return substituted, self._places, Auxiliaries(count + own, 0.0 * own, pieces, factors)

    def _rows(self) -> tuple[arrays.Sparse, Array, RowTerms]:
        """Return the rows' linear terms, constants and products after the substitution."""
        flat, switches, places = self._flat, self._switches, self._places
        linear = arrays.vstack([flat.region.matrix, flat.cost[None]]).tocoo()
        hit = self._switch_of[linear.col] >= 0
        own, row, rate = (
            switches.take(self._switch_of[linear.col[hit]]),
            linear.row[hit],
            linear.data[hit],
        )
        base, slope, values = own.off, 1 - 2 * own.off, linear.data.copy()
        values[hit] *= base
        constants = np.bincount(row, rate * own.rest * (1 - base), linear.shape[0])

        terms, switched = self._terms, self._terms.take(self._is_switched)
        resting = switched.value * switches.rest[self._switch_of[switched.factors[:, 1]]]
        matrix = arrays.from_entries(
            np.r_[values, -rate * own.rest * slope, resting, -resting],
            np.r_[linear.row, row, switched.row, switched.row],
            np.r_[places[linear.col], own.binary, switched.factors[:, 0], self._new],
            (linear.shape[0], self._size),
        )
        factors = places[terms.factors]
        factors[self._is_switched, 0] = self._new
        factors = np.r_[factors, np.c_[own.binary, places[linear.col[hit]]]]
        order = np.argsort(rows := np.r_[terms.row, row], kind="stable")
        values = np.r_[terms.value, rate * slope]
        return matrix, constants, RowTerms(rows[order], factors[order], values[order])

    def _ranges(self) -> tuple[Array, Array]:
        region = self._flat.region
        linear = region.rows(~np.isin(np.arange(region.row_count), self._flat.row_terms.row))
        box = ranges.propagated(linear) if len(self._variable) else region
        least, most = box.lower[self._variable], box.upper[self._variable]
        for k in np.flatnonzero(~np.isfinite(most - least))[:1]:
            raise StructureError(
                f"'{region.names[self._variable[k]]}' is multiplied by a parameter that "
                f"'{region.names[self._binary[k]]}' switches off, so it needs finite bounds. Give "
                "it a lower and an upper bound that no good solution passes."
            )
        return least, most

    def _with_envelopes(self, region: Polyhedron, least: Array, most: Array) -> Polyhedron:
        columns = self._count + np.arange(len(least))
        new, names = arrays.selector(columns, self._size), region.names.take(columns)
        rest = new - arrays.selector(self._variable, self._size)
        for rows, end, shift, side in (
            (new, most, 0, "upper"),
            (new, least, 0, "lower"),
            (rest, least, 1, "upper"),
            (rest, most, 1, "lower"),
        ):
            matrix = rows - arrays.selector(self._binary, self._size, end * self._slope)
            limit = {side: end * (self._base - shift)}
            region = region.with_rows(arrays.csr(matrix), names=names, **limit)
        return region
