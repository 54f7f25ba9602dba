"""This module bounds the dual of a network whose arcs are switched by binaries.

An attack that multiplies an arc's flow in the balances becomes a product in that arc's dual row.
Each value of the binary leaves a row of some network's dual. So a box around the vertices of all
those rows serves every attack, unless one of them opens a ray.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask
from ...lp.polyhedron import Polyhedron
from ...lp.potentials import NetworkDual, as_network_dual
from ...lp.program import LinearProgram
from ...runtime.control import Control
from ..presolve.network_duals import gains_nothing
from .envelopes import BinaryProducts


def with_vertex_bounds(
    region: Polyhedron, integer: Mask, products: BinaryProducts, cost: Array, control: Control
) -> Polyhedron:
    """Return the region with bounds that keep a maximum of the cost, where such are proven."""
    if integer[products.factor].any():
        return region
    reals = np.setdiff1d(np.flatnonzero(~integer), products.product)
    is_arc = region.magnitudes @ ~integer > 0
    network = _network(region.rows(is_arc), reals, integer, products)
    if network is None:
        return region
    if not gains_nothing(_rays(region, is_arc, network, integer, products, cost), control):
        return region
    return region.within(network.lower, network.upper)


def _network(
    arcs: Polyhedron, reals: Indices, integer: Mask, products: BinaryProducts
) -> NetworkDual | None:
    """Write each row with its one binary at 0 and at 1, and each version with its own slacks."""
    size, owner = arcs.size, np.arange(arcs.size)
    owner[products.product] = products.binary
    binaries = arrays.csr(arcs.magnitudes @ arrays.selector(owner, size, integer[owner]))
    is_binary = (arcs.lower >= 0) & (arcs.upper <= 1)
    if arrays.row_sizes(binaries).max(initial=0) > 1 or not is_binary[binaries.indices].all():
        return None
    off = arcs.columns(reals)
    switched = arcs.matrix[:, products.product] @ arrays.selector(products.factor, size)[:, reals]
    on, shift = arrays.net(off.matrix, switched), arcs.matrix @ integer
    is_slack = arrays.column_sizes(arrays.csr(abs(on) + off.magnitudes)) <= 1
    has_binary = arrays.row_sizes(binaries) > 0
    both = off.with_columns(off.lower[is_slack], off.upper[is_slack]).with_rows(
        arrays.hstack([arrays.scaled(on, columns=1.0 * ~is_slack), on[:, is_slack]])[has_binary],
        (off.row_lower - shift)[has_binary],
        (off.row_upper - shift)[has_binary],
    )
    if (network := as_network_dual(both)) is None:
        return None

    def largest(values: Array, elsewhere: float) -> Array:
        merged = np.full(size, -np.inf)
        np.maximum.at(merged, np.r_[reals, reals[is_slack]], values)
        return np.where(np.isin(np.arange(size), reals), merged, elsewhere)

    bounds = -largest(-network.lower, np.inf), largest(network.upper, np.inf)
    return NetworkDual(*bounds, largest(network.ray_reach, 1.0), largest(network.step, 0.0))


def _rays(
    region: Polyhedron,
    is_arc: Mask,
    network: NetworkDual,
    integer: Mask,
    products: BinaryProducts,
    cost: Array,
) -> LinearProgram:
    """Seek an attack that the rows in the integers allow, and a ray that gains under it."""
    cone = network.rays(region.rows(is_arc))
    lower, upper = np.where(integer, [region.lower, region.upper], [cone.lower, cone.upper])
    lower[products.product], upper[products.product] = -np.inf, np.inf
    cone = replace(cone, matrix=arrays.scaled(cone.matrix, columns=1.0 * ~integer))
    attacks = region.rows(~is_arc)
    cone = cone.with_rows(attacks.matrix, attacks.row_lower, attacks.row_upper)
    # In these units a potential is -1, 0 or 1, and no factor's bound is large.
    unit = np.where(integer, 1.0, network.ray_reach)
    unit[products.product] = unit[products.factor]
    cone = cone.with_limits(lower=lower, upper=upper).substituted(0 * unit, unit).rows_scaled()
    is_integer = integer | (network.step > 0)
    return LinearProgram(products.enveloped(cone), cost * unit * ~integer, True, is_integer)
