"""Narrower bounds from the best value so far, so that the scale follows the answer.

A penalty or a wide range makes the objective's terms far larger than the optimum, and the
relaxations' tolerances with them. No better point comes near such an end, so it can be cut off.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lp import arrays, ranges
from ...lp.integrality import on_steps
from ...runtime.control import Control
from ..forms.normal_form import unit_form
from ..problem import BilinearProblem
from .envelope import envelope_builder, terms_of

_SPARE = 1e-9  # of the largest term; the level is lowered by it, so that the LPs stay feasible


def zoomed(problem: BilinearProblem, level: float, control: Control) -> BilinearProblem:
    """The problem within the bounds that every point worth `level` or more obeys."""
    for _ in range(2):
        form = unit_form(problem)
        unit = form.problem
        terms = terms_of(unit, ranges.form_ranges(unit.y, unit.products, control))
        program = envelope_builder(unit, terms).build(unit.constant)
        top = arrays.largest(program.cost) or 1.0
        lowest = (level - program.offset) / top - _SPARE
        region = program.region.with_rows(program.cost[None] / top, lower=lowest)
        own = arrays.selector(np.arange(unit.x.size), region.size)
        lower, upper = map(form.x.restored, ranges.form_ranges(region, own, control))
        narrower = ranges.propagated(ranges.narrowed(problem.x, lower, upper))
        problem = replace(problem, x=on_steps(narrower, problem.x_steps)).swapped
    return problem
