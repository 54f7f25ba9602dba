"""This module dualizes rows that are linear in the decisions and in the scenario.

A row s + t u >= 0 holds on {u >= 0 : G u <= g, E u = e, M u + m in cones} if, for some alpha >= 0,
beta, and gamma in the cones,

    s >= g alpha + e beta + m gamma,    t + G^T alpha + E^T beta - M^T gamma >= 0.

This is the robust counterpart (Ben-Tal and Nemirovski, 1999). A row gets multipliers only for the
independent blocks of the set that it touches.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.cones import Cones
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...lp.program import Builder
from ...lp.tolerances import LP_ACCURACY
from ..problem import Products
from ..sets.uncertainty import UncertaintySet


@dataclass(frozen=True, eq=False)
class RobustRows:
    """The rows are levels z + products of u and z >= right + rhs_uncertainty u, for all u.

    Those in `equal` hold with equality.
    """

    levels: Sparse
    products: Products
    right: Array
    rhs_uncertainty: Sparse
    equal: Mask
    names: Names

    def take(self, chosen: Indices) -> RobustRows:
        return RobustRows(
            self.levels[chosen],
            self.products.rows(chosen),
            self.right[chosen],
            self.rhs_uncertainty[chosen],
            self.equal[chosen],
            self.names.take(chosen),
        )

    def net_rhs_uncertainty(self, z: Array) -> Sparse:
        """Return each row's coefficients of u at the decisions z, moved to the right-hand side."""
        return arrays.csr(
            self.rhs_uncertainty - self.products.at_decision(z, self.rhs_uncertainty.shape[1])[0]
        )


@dataclass(frozen=True, eq=False)
class Description:
    """This describes a set for dualization. Of `region` only the names and signs count."""

    region: Polyhedron
    sided: Polyhedron
    equal: Polyhedron
    cones: Cones

    @staticmethod
    def of(uncertainty: UncertaintySet) -> Description:
        """Describe a set, without the signs that an ellipsoid implies: each costs a multiplier."""
        region = uncertainty.region
        implied = uncertainty.cones.ellipsoids.ranges()[0] >= region.lower - LP_ACCURACY
        implied &= np.isfinite(region.lower)
        region = region.with_limits(
            lower=np.where(implied, -np.inf, region.lower),
            upper=np.where(implied, np.inf, region.upper),
        )
        return Description(region, *uncertainty.description, uncertainty.cones)

    def with_unit_intervals(self, count: int) -> Description:
        """Add that many coordinates, which range over [0, 1] whatever the others do."""
        size = self.region.size + count
        lower = np.pad(self.region.lower, (0, count))
        upper = np.pad(self.region.upper, (0, count), constant_values=1.0)
        box = Polyhedron.box(lower, upper)
        sided, equal = (
            box.with_rows(arrays.widened(rows.matrix, size), upper=rows.row_upper)
            for rows in (self.sided, self.equal)
        )
        sided = sided.with_rows(arrays.selector(np.arange(size - count, size), size), upper=1.0)
        cones = replace(self.cones, matrix=arrays.widened(self.cones.matrix, size))
        return Description(box, sided, equal, cones)

    def blocks(self) -> tuple[Indices, Mask]:
        """Return each coordinate's block, and whether that block is down-closed."""
        sided, binding = self.sided.matrix, arrays.vstack([self.equal.matrix, self.cones.pattern])
        block = arrays.components(arrays.vstack([sided, binding]))[1]
        irregular = (self.region.lower != 0) | (arrays.column_sizes(binding) > 0)
        irregular[sided.indices[sided.data < 0]] = True
        return block, ~np.isin(block, block[irregular])


def dualize(
    builder: Builder, groups: dict[str, slice], rows: RobustRows, description: Description
) -> Indices:
    """Add the rows, whose z are the columns of `groups`.

    Returns the robust row and the coordinate of each row in the group "slope".
    """
    region, cones, count = description.region, description.cones, len(rows.right)
    width, products = max(region.size, 1), rows.products
    product_row, product = arrays.entry_rows(products.matrix), products.matrix.indices
    multiplied = product_row * width + products.parameter[product]
    in_rhs = arrays.entry_rows(rows.rhs_uncertainty) * width + rows.rhs_uncertainty.indices
    program, variable = builder.build(), products.variable[product]
    least, most = program.region.lower[variable], program.region.upper[variable]
    may_hurt = np.where(products.matrix.data > 0, least < 0, most > 0)
    keys = _needed_rates(rows, description, np.r_[multiplied, in_rhs], may_hurt)
    row, coordinate = np.divmod(keys, width)

    # An equality must hold on the set's affine hull, so it has neither alpha nor gamma.
    loose = ~rows.equal[row]
    entries = Polyhedron.box(region.lower, region.upper).with_rows(
        -cones.matrix, upper=cones.offset, names=Names(len(cones.offset), "entry {}".format)
    )
    families = {
        "alpha": (description.sided, loose, 0.0, None),
        "beta": (description.equal, loose | True, -np.inf, None),
        "gamma": (entries, loose, -np.inf, cones),
    }
    dual_costs, rates = {}, {}
    for group, (constraints, takes_part, least, own_cones) in families.items():
        owner, constraint, rates[group] = _multipliers(
            constraints.matrix, row, coordinate, takes_part, own_cones
        )
        names = rows.names.cross(constraints.row_names)
        is_head = False if own_cones is None else ~own_cones.in_tail[constraint]
        lower = np.where(is_head, 0.0, least)
        builder.columns(group, names.take(owner * constraints.row_count + constraint), lower)
        dual_costs[group] = arrays.selector(owner, count, -constraints.row_upper[constraint]).T
        if own_cones is not None:
            builder.cones(group, np.flatnonzero(is_head))
    upper = np.where(rows.equal, rows.right, np.inf)
    builder.rows(
        "worst_case", rows.names, by_group(rows.levels, groups) | dual_costs, rows.right, upper
    )

    shape = len(keys), rows.levels.shape[1]
    is_kept = np.isin(multiplied, keys)
    position = np.searchsorted(keys, multiplied[is_kept])
    own = arrays.from_entries(products.matrix.data[is_kept], position, variable[is_kept], shape)
    is_kept = np.isin(in_rhs, keys)
    position = np.searchsorted(keys, in_rhs[is_kept])
    right = np.bincount(position, rows.rhs_uncertainty.data[is_kept], len(keys)).astype(float)
    # Variables in normal form are >= 0, <= 0 or free, which sets the sense of their rows.
    loose_above = np.isfinite(region.lower)[coordinate] & loose
    loose_below = (np.isinf(region.lower) & np.isfinite(region.upper))[coordinate] & loose
    rhs = np.where(loose_below, -np.inf, right), np.where(loose_above, np.inf, right)
    names = rows.names.cross(region.names).take(keys)
    builder.rows("slope", names, by_group(own, groups) | rates, *rhs)
    return np.c_[row, coordinate]


def by_group(matrix: Sparse, groups: dict[str, slice]) -> dict[str, Sparse]:
    return {group: matrix[:, span] for group, span in groups.items()}


def _needed_rates(
    rows: RobustRows, description: Description, pairs: Indices, product_may_hurt: Mask
) -> Indices:
    """Return the pairs of a row and a coordinate that need a dual constraint.

    A pair is coded as row * width + coordinate. `pairs` has those of the products' entries, and
    then those of the right-hand sides' entries.
    """
    width = max(description.region.size, 1)
    block, is_packing = description.blocks()
    # In a packing block, a coordinate that can only add to a row is best left at 0.
    may_hurt = np.r_[product_may_hurt, rows.rhs_uncertainty.data > 0]
    keys = np.unique(pairs[may_hurt | ~is_packing[pairs % width] | rows.equal[pairs // width]])
    row, coordinate = np.divmod(keys[~is_packing[keys % width]], width)
    row, touched = np.divmod(np.unique(row * width + block[coordinate]), width)
    members = arrays.csr(arrays.selector(block, width).T)
    position, coordinate, _ = arrays.expanded_rows(members, touched)
    return np.union1d(keys, row[position] * width + coordinate)


def _multipliers(
    constraints: Sparse, row: Indices, coordinate: Indices, takes_part: Mask, cones: Cones | None
) -> tuple[Indices, Indices, Sparse]:
    """Return each multiplier's robust row and constraint, and their dual constraint matrix."""
    count, chosen = max(constraints.shape[0], 1), np.flatnonzero(takes_part)
    position, constraint, value = arrays.expanded_rows(
        arrays.csr(constraints.T), coordinate[chosen]
    )
    owner = row[chosen][position]
    keys = np.unique(owner * count + constraint)
    if cones is not None:  # a cone has multipliers for all its entries, or for none
        pairs = np.unique(owner * count + cones.owner[constraint])
        pair, entry, _ = arrays.expanded_rows(cones.members, pairs % count)
        keys = np.sort(pairs[pair] // count * count + entry)
    column = np.searchsorted(keys, owner * count + constraint)
    rates = arrays.from_entries(value, chosen[position], column, (len(row), len(keys)))
    return keys // count, keys % count, rates
