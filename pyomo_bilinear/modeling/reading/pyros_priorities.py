"""This module reads PyROS's separation priority of None, which makes a row only nominal.

Such a row need hold in the nominal scenario alone.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.suffix import SuffixFinder

from ...errors import StructureError
from ...lp import arrays
from ...lp.arrays import Array, Mask
from ...lp.tolerances import CANCELLED
from .components import declared_variables, name_of, plain_name
from .reader import Flat

_SUFFIX = "pyros_separation_priority"
_ADVICE = (
    "That is supported only where no variable adapts, as with decision_rule_order=0 and no state "
    "variable. Remove the priority, or use PyROS."
)


def nominal_rows(
    model: BlockData,
    constraints: list[ConstraintData],
    flat: Flat,
    variables: int,
    adapting: Mask,
    priorities: Mapping[str, Any],
) -> Mask:
    """Mark the rows that hold an uncertain parameter and have a separation priority of None.

    The first `variables` symbols of `flat` are variables, and `adapting` marks the symbols that
    follow the scenario. A row or bound of that priority with such a variable is refused. As in
    PyROS, the Suffix overrides the `priorities` by name, and a Var's priority is its bounds'.
    """
    region, terms = flat.region, flat.row_terms
    exempt = {plain_name(str(name)) for name, priority in priorities.items() if priority is None}
    if not exempt and all(
        each.local_name != _SUFFIX for each in model.component_objects(pyo.Suffix)
    ):
        return np.zeros(region.row_count, bool)
    finder = SuffixFinder(_SUFFIX, default=..., context=model)

    def is_exempt(component: Any) -> bool:
        priority = finder.find(component)
        return name_of(component, model) in exempt if priority is ... else priority is None

    def holding(symbols: Mask) -> Mask:
        rows = region.magnitudes @ symbols > 0
        rows[terms.row[symbols[terms.factors].any(axis=1)]] = True
        return rows

    is_bounded = np.isfinite(region.lower) | np.isfinite(region.upper) | flat.symbolic_bounds
    for k in np.flatnonzero(adapting & is_bounded):
        if is_exempt(flat.symbols[k]):
            raise StructureError(
                f"Variable '{region.names[k]}' adapts to the scenario, and its bounds have a "
                f"separation priority of None. {_ADVICE}"
            )
    bounded = [*flat.symbols[:variables], *(v for v in declared_variables(model) if v.fixed)]
    names = {name_of(each, model) for each in constraints if is_exempt(each)}
    names |= {f"{name_of(each, model)}.bound" for each in bounded if is_exempt(each)}
    rows = np.array([name in names for name in region.row_names], bool)
    for row in np.flatnonzero(rows & holding(adapting))[:1]:
        held = np.r_[region.matrix[[row]].indices, terms.factors[terms.row == row].ravel()]
        raise StructureError(
            f"Constraint '{region.row_names[row]}' has a separation priority of None, and holds "
            f"'{region.names[held[adapting[held]][0]]}', which adapts to the scenario. {_ADVICE}"
        )
    return rows & holding(np.arange(region.size) >= variables)


def with_rows_at(flat: Flat, rows: Mask, scenario: Array) -> Flat:
    """Return the model with the scenario's values in place of the parameters in these rows."""
    region, terms = flat.region, flat.row_terms
    matrix, variables = region.matrix, region.size - len(scenario)
    values, row = np.r_[np.zeros(variables), scenario], arrays.entry_rows(matrix)
    kept = ~rows[row] | (matrix.indices < variables)
    first, second = terms.factors.T
    linear = rows[terms.row] & (first < variables) & (second >= variables)
    places = np.r_[row[kept], terms.row[linear]], np.r_[matrix.indices[kept], first[linear]]
    entries = np.r_[matrix.data[kept], (terms.value * values[second])[linear]]
    summed = arrays.from_entries(entries, *places, matrix.shape)
    sizes = arrays.from_entries(np.abs(entries), *places, matrix.shape)
    shift, shift_size = rows * (matrix @ values), rows * (region.magnitudes @ np.abs(values))

    def moved(side: Array) -> Array:
        return np.where(np.abs(side - shift) <= CANCELLED * shift_size, 0.0, side - shift)

    region = replace(
        region,
        matrix=arrays.without_residue(summed, CANCELLED * sizes),
        row_lower=moved(region.row_lower),
        row_upper=moved(region.row_upper),
    )
    return replace(flat, region=region, row_terms=terms.take(~linear))
