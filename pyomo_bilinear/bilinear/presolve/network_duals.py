"""This module bounds a side that is the dual of a network flow, as in interdiction (Wood, 1993).

Against any fixed point of the other side, some best response is a vertex, unless a ray improves
without end. So the box around the vertices loses nothing once a MILP rules out such rays.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lp import arrays
from ...lp.normal import LOOSE
from ...lp.potentials import NetworkDual, as_network_dual
from ...lp.program import LinearProgram
from ...lp.solve import PROVING_OPTIONS, solve
from ...lp.tolerances import ZERO_REDUCED_COST
from ...runtime.control import Control
from ..exact import milp
from ..problem import BilinearProblem
from ..relaxations.mccormick import Terms, envelope_builder
from .normal_form import unit_form

_RAY_NODES = 1_000


def with_vertex_bounds(problem: BilinearProblem, control: Control) -> BilinearProblem:
    for _ in range(2):
        side = problem.y
        is_open = not (side.is_bounded_box or problem.y_steps.any()) and problem.x.is_bounded_box
        network = as_network_dual(side) if is_open else None
        is_modest = network is not None and arrays.largest(network.upper - network.lower) <= LOOSE
        if network is not None and is_modest and gains_nothing(_rays(problem, network), control):
            problem = replace(problem, y=side.within(network.lower, network.upper))
        problem = problem.swapped
    return problem


def gains_nothing(rays: LinearProgram, control: Control) -> bool:
    """Tell whether the LP, or else a short MILP, proves that a program's maximum is 0."""
    nothing = ZERO_REDUCED_COST * arrays.largest(rays.cost)
    if solve(replace(rays, integer=np.zeros_like(rays.integer)), control).bound <= nothing:
        return True
    return solve(rays, control, **PROVING_OPTIONS, mip_max_nodes=_RAY_NODES).bound <= nothing


def _rays(problem: BilinearProblem, network: NetworkDual) -> LinearProgram:
    """Relax the search for a ray of y that gains at some x."""
    steps = problem.x_steps, arrays.reciprocal(network.step, 0.0)
    rays = replace(problem, y=network.rays(problem.y), x_cost=0 * problem.x_cost, constant=0.0)
    rays = milp.in_integers(unit_form(replace(rays, steps=steps)).problem, in_digits=True).target
    products = rays.products
    forms = arrays.selector(products.indices, rays.y.size, products.data)
    ends = arrays.row_ranges(forms, rays.y.lower, rays.y.upper)
    terms = Terms(arrays.entry_rows(products), forms, *ends)
    is_binary = rays.in_product & milp.has_binary_vertices(rays)
    return envelope_builder(rays, terms, is_binary, is_integral=True).build(rays.constant)
