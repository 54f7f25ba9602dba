"""Bounding the worst cost when the recourse's duals have no bounds.

The duals p meet the scenario only through q = H^T p. Choose any box |q| <= M. The duals inside it
make an ordinary bounded problem. Duals outside it, and rays, can be scaled down onto one of its
faces, as a pair (p, t) with t in [0, 1]. If on every face the scaled cost is at most t * v, then no
dual outside the box beats v, and no ray shows a scenario infeasible. So M affects only speed. Ayoub
and Poss (2016) normalize the dual cone in a similar manner.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....bilinear import BilinearProblem
from ....lp import arrays
from ....lp.arrays import Array, Sparse
from ....lp.names import Names
from ....lp.program import Builder

_ROOM, _LEAST_DUAL = 3, 1e-2  # the box is that many times the duals seen


def _lifted(
    dual: BilinearProblem, reach: float, level: float, scale: tuple[float, float]
) -> BilinearProblem:
    """Return the problem over (q / M, t, p / M), with objective (cost - t * level) / M."""
    duals, active = dual.y, np.flatnonzero(dual.in_product)
    forms, size = _forms(dual)
    sided, equal = duals.one_sided(bounds=True)
    builder = Builder(maximize=True)
    least, greatest = arrays.row_ranges(forms, *duals.signs())
    builder.columns(
        "q", Names(len(active)), np.where(least < 0, -1.0, 0.0), np.where(greatest > 0, 1.0, 0.0)
    )
    builder.columns("t", Names(1), *scale, cost=(dual.constant - level) / reach)
    builder.columns("p", duals.names, -np.inf, np.inf, dual.y_cost)
    builder.rows(
        "q", Names(len(active)), {"q": -arrays.identity(len(active)), "p": forms}, 0.0, 0.0
    )
    for group, rows, lower in (("sided", sided, -np.inf), ("equal", equal, 0.0)):
        builder.rows(
            group,
            rows.row_names,
            {"p": rows.matrix, "t": -rows.row_upper[:, None] / reach},
            lower,
            0.0,
        )
    program = builder.build()
    shape = (dual.x.size, program.region.size)
    products = arrays.from_entries(size, active, np.arange(len(active)), shape)
    everyone = np.arange(dual.x.size)
    products = products + arrays.from_entries(
        dual.x_cost / reach, everyone, 0 * everyone + len(active), shape
    )
    region = program.region.with_singletons_as_bounds()
    return BilinearProblem(dual.x, region, arrays.csr(products), 0 * dual.x_cost, program.cost)


def _forms(dual: BilinearProblem) -> tuple[Sparse, Array]:
    """Return H^T with each row's largest entry at 1, and the rows' sizes."""
    forms = dual.products[dual.in_product]
    size = arrays.row_max(abs(forms))
    return arrays.scaled(forms, 1 / size), size


def dual_box(dual: BilinearProblem, subgradient: Array) -> float:
    """Return the size of a box that holds the duals seen at one scenario with room to spare."""
    seen = (np.pad(subgradient, (0, dual.x.size - len(subgradient))) - dual.x_cost)[dual.in_product]
    return _ROOM * max(arrays.largest(seen / _forms(dual)[1]), _LEAST_DUAL)


def inside(dual: BilinearProblem, reach: float) -> BilinearProblem:
    """Return the dual problem with its duals held in the box."""
    lifted = _lifted(dual, reach, 0.0, (1.0, 1.0))
    return replace(lifted, products=lifted.products * reach, y_cost=lifted.y_cost * reach)


def box_faces(
    dual: BilinearProblem, reach: float, level: float | None
) -> Iterator[BilinearProblem]:
    """Yield problems that must have no positive value. Without a level, only rays are covered."""
    lifted = _lifted(dual, reach, level or 0.0, (0.0, 0.0 if level is None else 1.0))
    side = lifted.y
    for k in range(int(dual.in_product.sum())):
        for end in (side.upper[k], side.lower[k]):
            if abs(end) == 1:
                lower, upper = side.lower.copy(), side.upper.copy()
                lower[k] = upper[k] = end
                yield replace(lifted, y=side.with_limits(lower=lower, upper=upper))
