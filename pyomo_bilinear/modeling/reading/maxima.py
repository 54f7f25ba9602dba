"""This module makes absolute values, maxima and minima exact where a model gains from raising them.

Reading puts an epigraph variable above the pieces of each such term. Where that is not enough,
binaries select one piece, and the variable may not exceed it. A maximized |t| so becomes the
product (2 s - 1) t, which keeps a model disjoint.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...errors import GLOBAL_SOLVER, StructureError
from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask
from .auxiliaries import Auxiliaries
from .convex_terms import detached_variable
from .reader import Flat, RowTerms


@dataclass(frozen=True, eq=False)
class Maxima:
    """The last variables of a model are selectors, one for each of the pieces in `selected`.

    The first piece of a term has no selector, and counts when none of the others is selected.
    """

    auxiliaries: Auxiliaries
    selected: Indices

    @property
    def hidden(self) -> Mask:
        """Mark the variables that are not the user's."""
        is_epigraph = np.isin(np.arange(self.auxiliaries.size), self.auxiliaries.owner)
        return np.r_[is_epigraph, np.ones(len(self.selected), bool)]

    def completed(self, values: Array) -> Array:
        """Give each term its true value, and select a piece that attains it."""
        terms = self.auxiliaries
        values = terms.completed(values[: terms.size])
        pieces = terms.constant + terms.matrix @ np.r_[values, values[terms.factors].prod(axis=1)]
        order = np.lexsort((-pieces, terms.owner))
        largest = order[np.unique(terms.owner[order], return_index=True)[1]]
        return np.r_[values, np.isin(self.selected, largest)]


def with_selectors(flat: Flat, sign: float) -> tuple[Flat, Maxima | None]:
    """Add what the maxima need, in a model whose objective times `sign` is maximized."""
    if len(flat.pieces) == 0:
        return flat, None
    (rows, owner), size = flat.pieces.T, flat.region.size
    terms = Auxiliaries.of_rows(flat, rows, owner)
    rises, falls = _pressures(flat, sign, terms)
    slopes, region = terms.matrix[:, :size], flat.region
    for piece in np.flatnonzero(rises[owner] & (arrays.row_sizes(terms.matrix[:, size:]) > 0))[:1]:
        raise StructureError(
            f"'{region.row_names[rows[piece]]}' has a product inside {region.names[owner[piece]]}, "
            f"and is not convex in that term. Use {GLOBAL_SOLVER}."
        )
    raised, first = np.unique(owner, return_index=True)
    raised, first = raised[rises[raised]], first[rises[raised]]
    selected = np.setdiff1d(np.flatnonzero(rises[owner]), first)
    term, count = np.searchsorted(raised, owner[selected]), len(selected)

    # variable <= first piece + sum of selector * (its piece - first piece)
    leads = arrays.csr(slopes[selected] - slopes[first[term]])
    steps = terms.constant[selected] - terms.constant[first[term]]
    own = arrays.selector(raised, size) - slopes[first]
    limits = arrays.hstack([own, arrays.selector(term, len(raised), -steps).T])
    choices = arrays.from_entries(1.0, term, size + np.arange(count), limits.shape)
    names, row_names = region.names.take(owner[selected]), region.row_names.take(rows[first])
    is_kept = ~np.isin(np.arange(region.row_count), rows[rises[owner] & ~falls[owner]])
    region = region.with_limits(lower=np.where(rises & ~falls, -np.inf, region.lower))
    region = region.rows(is_kept).with_columns(np.zeros(count), np.ones(count), names)
    selector = arrays.entry_rows(leads)
    products = RowTerms(
        np.r_[np.cumsum(is_kept)[flat.row_terms.row] - 1, region.row_count + term[selector]],
        np.r_[flat.row_terms.factors, np.c_[leads.indices, size + selector]],
        np.r_[flat.row_terms.value, -leads.data],
    )
    region = region.with_rows(limits, upper=terms.constant[first], names=row_names)
    region = region.with_rows(choices, upper=1.0, names=row_names)
    extended = replace(
        flat,
        symbols=[*flat.symbols, *map(detached_variable, names)],
        integer=np.r_[flat.integer, np.ones(count, bool)],
        symbolic_bounds=np.pad(flat.symbolic_bounds, (0, count)),
        region=region,
        row_terms=products.take(np.argsort(products.row, kind="stable")),
        cost=np.pad(flat.cost, (0, count)),
        products=arrays.from_blocks([(flat.products, 0, 0)], (size + count,) * 2),
        sources=np.r_[flat.sources[is_kept], np.full(2 * len(raised), -1)],
        pieces=np.zeros((0, 2), int),
    )
    return extended, Maxima(terms, selected)


def _pressures(flat: Flat, sign: float, terms: Auxiliaries) -> tuple[Mask, Mask]:
    """Mark the epigraph variables that something gains from raising, and from lowering."""
    region, size = flat.region, flat.region.size
    own = np.full(region.row_count, -1)
    own[flat.pieces[:, 0]] = terms.owner
    rows, columns, data = (
        arrays.entry_rows(region.matrix),
        region.matrix.indices,
        region.matrix.data,
    )
    has_side = np.isfinite([region.row_lower, region.row_upper])[:, rows] & (own[rows] != columns)
    rises, falls = sign * flat.cost > 0, sign * flat.cost < 0
    rises[columns[np.where(data > 0, *has_side)]] = True
    falls[columns[np.where(data < 0, *has_side)]] = True
    either = np.concatenate([flat.row_terms.factors.ravel(), *flat.products.nonzero()])
    is_epigraph = np.isin(np.arange(size), terms.owner)
    while True:
        rises[either] = falls[either] = True
        # A selector multiplies whatever stands in its piece.
        either = terms.matrix[rises[terms.owner]][:, :size].indices
        if (rises & falls)[either].all():
            return rises & is_epigraph, falls & is_epigraph
