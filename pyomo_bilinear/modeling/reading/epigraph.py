"""The epigraph spelling: `maximize t` with `t <= x * y`, or with `t == x * y`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...errors import GLOBAL_SOLVER, StructureError
from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.tolerances import LP_ACCURACY
from .reader import Flat, RowTerms


@dataclass(frozen=True, eq=False)
class Definition:
    """At an optimum, z[column] = constant + linear @ z + z @ products @ z, if its bounds allow."""

    column: int
    constant: float
    linear: Sparse
    products: Sparse
    lower: float
    upper: float
    cost: float  # of the variable, in the maximized objective
    one_sided: bool

    def value(self, z: Array) -> float:
        return float(self.constant + (self.linear @ z)[0] + z @ (self.products @ z))

    def admits(self, value: float) -> bool:
        return (
            self.lower - LP_ACCURACY * abs(value) <= value <= self.upper + LP_ACCURACY * abs(value)
        )


def without_epigraphs(flat: Flat) -> tuple[Flat, list[Definition]]:
    """Move each row with products into a maximized objective, through the variable it defines.

    That variable is left fixed at 0, and its own bounds are dropped, which relaxes the model.
    """
    plain = np.ones(flat.region.row_count, bool)
    plain[list(flat.row_products)] = False
    region = flat.region.rows(plain).with_singletons_as_bounds()
    if not flat.row_products:
        return replace(flat, region=region), []
    every = [flat.products, *flat.row_products.values()]
    multiplied = np.concatenate([np.r_[arrays.entry_rows(m), m.indices] for m in every])
    uses = arrays.column_sizes(region.matrix) + arrays.column_sizes(flat.region.matrix[~plain])
    eligible = (uses == 1) & (flat.cost != 0) & ~flat.integer
    eligible[multiplied] = False
    lower, upper = region.lower.copy(), region.upper.copy()
    cost, constant = flat.cost.copy(), flat.constant
    definitions, moved = [], [flat.products]
    for row, products in flat.row_products.items():
        linear = flat.region.matrix[[row]]
        sides = flat.region.row_lower[row], flat.region.row_upper[row]
        limit = np.where(linear.data * flat.cost[linear.indices] > 0, sides[1], sides[0])
        usable = np.flatnonzero(eligible[linear.indices] & np.isfinite(limit))
        if len(usable) == 0:
            first, second = (region.names[end[0]] for end in products.nonzero())
            raise StructureError(
                f"Constraint '{flat.region.row_names[row]}' has the product {first} * {second}. "
                "Products may stand only in the objective, or in a constraint that defines a "
                "continuous variable used nowhere but in the objective. "
                f"Use {GLOBAL_SOLVER}."
            )
        entry = usable[np.argmax((upper - lower)[linear.indices[usable]])]
        column, pivot = int(linear.indices[entry]), linear.data[entry]
        rest = arrays.csr(
            arrays.with_data(linear, np.where(linear.indices == column, 0.0, -linear.data / pivot))
        )
        one_sided = bool(np.isinf(sides).any())
        own = lower[column], upper[column], flat.cost[column], one_sided
        definitions.append(Definition(column, limit[entry] / pivot, rest, -products / pivot, *own))
        cost[rest.indices] += flat.cost[column] * rest.data
        constant += flat.cost[column] * limit[entry] / pivot
        moved.append(flat.cost[column] * definitions[-1].products)
        cost[column] = lower[column] = upper[column] = 0.0
    products = arrays.from_blocks([(part, 0, 0) for part in moved], flat.products.shape)
    region = region.with_limits(lower=lower, upper=upper)
    plain_model = replace(flat, region=region, row_terms=RowTerms.none(), products=products)
    return replace(plain_model, cost=cost, constant=constant), definitions
